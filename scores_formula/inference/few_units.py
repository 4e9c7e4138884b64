"""Critical values where the independent units are too few to resample.

n random signs have 2^(n - 1) patterns. Five units give 16, which say nothing of a tail of 1%. Only
an assumption can reach that far, and the usual one is that the units' errors are normal.
"""

import numpy as np

from ..arrays import Bools, Floats, Ints, unit_rows

ENOUGH_SIGNS = 12  # the fewest units whose signs have more patterns than the default has draws
_MOST_DF = 100  # each costs a draw, and past this many they change a critical value by under 3%


def are_few(effective: Floats | Ints) -> Bools:
    """Whether these effective numbers of units are too few to resample, rounding aside."""
    return effective < ENOUGH_SIGNS - 1e-6


def satterthwaite(errors: Floats) -> tuple[Floats, Floats]:
    """From `(m, k)` relative errors of a variance: their directions, and its degrees of freedom."""
    moves, size = unit_rows(errors)
    return moves, np.maximum(2 / np.maximum(size**2, 1e-9), 1)


class StudentErrors:
    """Draws of a t process: a normal error, over the root mean square of others like it.

    The variance is then as rough along the domain as the error is, which is what makes a band from
    few units so much wider than their t interval.
    """

    def __init__(self, df: Floats) -> None:
        df = df.clip(1, _MOST_DF)
        self.whole = np.floor(df + 1e-6).astype(int)
        # The weight of one more square that gives the sum these degrees of freedom.
        spare = self.whole * (df - self.whole).clip(0)
        self.last = spare / (self.whole + np.sqrt((self.whole**2 - (df - 1) * spare).clip(0)))
        self.extra = int(self.whole.max()) + 1

    def variances(self, errors: Floats) -> Floats:
        """For all but the last `extra` rows of normal errors, the mean square of the next few."""
        sums, points = np.cumsum(errors**2, axis=0), np.arange(errors.shape[1])
        ends = np.arange(len(errors) - self.extra)[:, None] + self.whole
        total = sums[ends, points] - sums[: -self.extra] + self.last * errors[ends + 1, points] ** 2
        # One tiny square can be lost in the running sum.
        return np.maximum(total, 1e-12) / (self.whole + self.last)
