"""REML for a model whose only parameters are those of its smooths.

It searches their logs from a light penalty, and so ends where mgcv does. `Search` works on roots
of variances, which correlations and variances of 0 need. Where the criterion has two optima, as for
a fast wave or a narrow peak in noise, that often stays at the straight line.
"""

from dataclasses import dataclass

from ...arrays import Floats
from ..reml import Score, optimise
from .criterion import Laplace
from .model import Model
from .solution import Solution


@dataclass(frozen=True)
class _Trial:
    score: Score
    laplace: Laplace


def choose_smoothing(model: Model) -> Solution:
    equations, penalties, latest = model.equations, model.penalties, None

    def fit_at(smoothing: Floats) -> _Trial:
        nonlocal latest
        laplace = Laplace(equations, [], penalties, smoothing, latest)
        latest = laplace.mode.plain
        return _Trial(laplace.score(laplace.slopes()[0]), laplace)

    best = optimise(fit_at, penalties.start, known=penalties.given).laplace
    return Solution(
        model, [], best.smoothing, None, best.mode.plain[:, 0], best.mode.linear, best.scale,
        best.value, random_edf=0.0, converged=best.mode.converged,
    )  # fmt: skip
