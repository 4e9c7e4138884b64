"""Sharing information on the variance along a curve, where the subjects are very few.

Their variance is then far too small at some times by chance, and a band must be wide everywhere to
allow for that. So low variances are raised towards their curve's geometric mean. The bootstrap does
the same in each draw, and so does not assume that the variance is constant.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints
from ..data.domain import Domain
from .units import Units

# The curve's weight is the most up to the first number of subjects, and 0 from the second.
_MOST_WEIGHT, _SUBJECTS = 0.5, (10, 15)


@dataclass(frozen=True)
class Sharing:
    curves: Ints  # (m,): each point's function of the domain
    weight: float

    @classmethod
    def of(cls, units: Units, domain: Domain) -> "Sharing | None":
        weight = float(np.interp(units.count, _SUBJECTS, [_MOST_WEIGHT, 0]))
        if not weight or units.domain not in domain.names:
            return None
        points, others = domain.to_frame(), [n for n in domain.names if n != units.domain]
        curves = points.groupby(others, observed=True).ngroup() if others else 0 * points.index
        return cls(np.asarray(curves), weight)

    def at(self, points: Bools, length: Floats) -> Callable[[Floats], Floats]:
        """The rule for the variances of these points, each in units of its own `length`."""
        curves, units = np.unique(self.curves[points], return_inverse=True)[1], length[points] ** 2
        shares = 1 / np.bincount(curves)[curves]
        average = sparse.csr_array((shares, curves, np.arange(len(curves) + 1)))

        def raised(variances: Floats) -> Floats:
            typical = np.exp(np.log(variances * units) @ average)[..., curves] / units
            return variances + self.weight * np.maximum(typical - variances, 0)

        return raised
