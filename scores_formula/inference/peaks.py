"""Where a target may be at its highest: Hsu's (1984) comparisons with the best.

A point is ruled out if some other is higher by more than the error of their difference allows.
What units share along their curves cancels in that difference, and stays in a band.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints, blocks
from ..data.domain import Domain
from ..errors import quietly
from ..targets import Estimand
from ..targets.summaries import HasSpread, Summarised, Summary, summarised
from .answer import Answer
from .draws import Draws
from .maxima import critical_value

_ENOUGH_DRAWS = 1_000  # for a covariance: they give each standard error to about 2%


@dataclass(frozen=True, eq=False)
class _Against(Summary):
    """Some points, each less one of them."""

    points: Ints
    reference: int
    sign: int

    def of(self, inner: Estimand, model: HasSpread) -> Summarised:
        unit = sparse.identity(len(inner.estimate), format="csr")
        jacobian = self.sign * (unit[self.points] - unit[np.full(len(self.points), self.reference)])
        domain = Domain.rows(inner.domain.to_frame().take(self.points))
        return summarised(inner, jacobian, estimate=jacobian @ inner.estimate, domain=domain)


def may_be_best(found: Answer, points: Ints, sign: int) -> Bools:
    """Which of these points the data do not rule out. With a `sign` of -1, the best is lowest."""
    assert isinstance(found.errors.draws, Draws)
    values, may = sign * found.estimand.estimate, np.ones(len(points), dtype=bool)
    bounded = np.flatnonzero(np.isfinite(found.errors.se[points]))
    if len(bounded) < 2 or not found.errors.draws.streams:
        return may if len(bounded) < 2 else values[points] == values[points].max()
    top = points[bounded[np.argmax(values[points[bounded]])]]
    bounded = bounded[points[bounded] != top]
    others = points[bounded]
    # The method itself gives the critical value, at the estimated peak. It changes little nearby.
    gaps = found.estimator.summarised(found.estimand, _Against(others, top, sign))
    with quietly():
        errors = found.method.errors(found.estimator, gaps, replace(found.sampling, side="lower"))
        critical = critical_value(np.sort(errors.maxima), found.sampling.alpha)
    may[bounded] = -gaps.estimate <= critical * errors.se
    rivals = np.flatnonzero(may[bounded])
    if not len(rivals):
        return may
    drawn = _draws_at(found.errors.draws, np.append(others, top))
    drawn = drawn[:, :-1] - drawn[:, -1:]
    sd = np.sqrt(np.mean(drawn**2, axis=0))
    # The draws lack any allowance that the standard errors have for few or skewed units.
    known = (sd > 0) & np.isfinite(errors.se)
    excess = np.median(errors.se[known] / sd[known]) if known.any() else 1.0
    for part in blocks(len(rivals), len(others)):
        own = rivals[part]
        variances = sd[own, None] ** 2 + sd**2 - 2 * drawn[:, own].T @ drawn / len(drawn)
        margins = critical * excess * np.sqrt(variances.clip(0) + 1e-14 * sd[own, None] ** 2)
        may[bounded[own]] = np.all(gaps.estimate - gaps.estimate[own, None] <= margins, axis=1)
    return may


def _draws_at(draws: Draws, points: Ints) -> Floats:
    """`(draws, points)` errors in the target's units."""
    stream = draws.streams[0]
    column, count = stream.column[points], min(draws.sampling.draws, _ENOUGH_DRAWS)
    each = stream.blocks(replace(draws.sampling, n_boot=count))
    return np.vstack([b.errors[:, column] for b in each]) * stream.unit[points] * (column >= 0)
