"""REML for a model whose only parameters are those of its smooths.

It searches their logs. Where the criterion has several optima, or an outcome has no noise, that
ends elsewhere than the search over roots of variances, which random effects need.
"""

from dataclasses import dataclass

import numpy as np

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
    equations, penalties = model.equations, model.penalties
    unknown, latest = np.isnan(penalties.given), None

    def fit_at(chosen: Floats) -> _Trial:
        nonlocal latest
        smoothing = penalties.given.copy()
        smoothing[unknown] = chosen
        laplace = Laplace(equations, [], penalties, smoothing, latest)
        latest = laplace.mode.plain
        parts = [(each.cost, each.freedom, -each.drift) for each in laplace.slopes()[0]]
        return _Trial(Score(laplace.value, *np.reshape(parts, (-1, 3))[unknown].T), laplace)

    best = optimise(fit_at, penalties.start[unknown]).laplace
    return Solution(
        model, [], best.smoothing, None, best.mode.plain[:, 0], best.mode.linear, best.scale,
        best.value, random_edf=0.0, converged=best.mode.converged,
    )  # fmt: skip
