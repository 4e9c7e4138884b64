"""First-order autoregressive errors, in discrete or continuous time."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ...arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Serial:
    """A row's error has correlation `ρ ** gap` with that of the row before it in its series."""

    previous: Ints  # (n,): that row, or the row itself if it starts a series
    gaps: Floats  # (n,): whole numbers unless `continuous`
    continuous: bool
    known: float | None = None  # ρ, if it is not to be estimated

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the parameter: ρ stays 1e-4 from 1, and from its other end."""
        return (-9.2, 9.2) if self.continuous else (-4.95, 4.95)

    @property
    def starts(self) -> tuple[float, ...]:
        """A wiggly trend with little correlation, or the reverse: REML may have a mode at each."""
        per_step = np.array([0.25, 0.85]) ** (1 / np.median(self.gaps))
        return tuple((logit if self.continuous else np.arctanh)(per_step))

    def correlation(self, parameter: float | None) -> float:
        if parameter is None:
            return float(self.known or 0.0)
        return float(expit(parameter) if self.continuous else np.tanh(parameter))

    def whitener(self, parameter: float | None, weights: Floats) -> "Whitener":
        follows = self.previous != np.arange(len(self.previous))
        carried = np.where(follows, self.correlation(parameter) ** self.gaps, 0.0)
        left = np.maximum(1 - carried**2, 1e-14)
        unit = np.exp(np.log(left).mean())
        return Whitener(self.previous, carried, np.sqrt(weights), np.sqrt(unit / left), 1 / unit)


@dataclass(frozen=True, eq=False)
class Whitener:
    """From errors to innovations.

    It leaves the determinant alone, so the model's scale is that of a typical innovation, which
    the data fix almost independently of ρ.
    """

    previous: Ints
    carried: Floats
    root_weights: Floats
    stretch: Floats
    variance: float  # of the errors, in units of the model's scale

    def __call__(self, columns: Floats) -> Floats:
        weighted = columns * self.root_weights[:, None]
        return (weighted - self.carried[:, None] * weighted[self.previous]) * self.stretch[:, None]
