"""Whether dropout sets an estimate apart from that of the subjects who are still present.

The regression of their residuals at one time is the step from the model's mean to theirs.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, blocks
from ..data.domain import as_numbers, in_words, is_continuous
from ..errors import ScoresError, quietly
from ..formula.syntax import quote_name
from ..inference.answer import Answer
from ..inference.units import FEW_CLUSTERS
from ..solvers.least_squares import whiten
from ..targets import Predictor, Request

_STAGES = 10  # times, or stretches of time, at which the two are compared
_ENDED, _STARTED = 0.2, 0.9  # the least shares of subjects that make dropout, and a common start
_APART = 3  # standard errors of those present


def dropout_notes(found: Answer, request: Request) -> tuple[str, ...]:
    predictor, estimand = found.estimator.predictor, found.estimand
    if (response := predictor.tally.response) is None or estimand.columns is None:
        return ()
    along = predictor.along
    for name in estimand.domain.names if along is None else [str(along.name)]:
        if name not in predictor.data or not is_continuous(predictor.data[name]):
            continue
        for units in predictor.tally.units:
            try:
                time = _farthest(found, request, name, units)
            except ScoresError:  # some links give the population no mean
                return ()
            if time is not None:
                own = quote_name(name)
                fix = "give id= but no domain= or random terms, and cross the terms with "
                fix += f"factor({own}) or ns({own}, 5)"
                if along is not None and response.family.is_linear:
                    fix = "use method='wild'"
                return (
                    "Many subjects' data end early. The estimate is for everyone, as if none had "
                    f"left or died: their earlier values stand in for later ones. Near {name} = "
                    f"{in_words(time)} it is well away from that of those still present. For "
                    f"theirs, {fix}.",
                )
    return ()


def _farthest(found: Answer, request: Request, name: str, units: Ints) -> object:
    """The time at which the two are farthest apart, or None if they never clearly are."""
    predictor, estimate = found.estimator.predictor, found.estimand.estimate
    times = as_numbers(predictor.data[name])
    stay, count = len(pd.unique(units[times == times.max()])), np.count_nonzero(np.bincount(units))
    if (count - stay) / count < _ENDED:
        return None
    spans = pd.Series(times).groupby(units).agg(["min", "max"])
    starts = np.unique(times)
    if 2 * len(starts) > len(times):  # they share no grid
        starts = np.linspace(starts[0], starts[-1], _STAGES + 1)[:-1]
    # Without a domain, only a common start shows that this covariate is the time.
    if predictor.along is None and np.mean(spans["min"] < starts[1]) < _STARTED:
        return None
    is_late = np.searchsorted(np.sort(spans["max"]), starts) >= _ENDED * len(spans)
    if not is_late.any():
        return None
    request, summaries = request.unwrapped(predictor)
    if name in request.variables():  # a slope or a change in time moves if the mean does
        request, is_own = replace(request, target="mean"), False
    else:
        is_own = not summaries
    with quietly():
        target = request.resolve(predictor)
    points = target.domain.to_frame()[name]
    stages = np.searchsorted(starts, as_numbers(points), "right").clip(1) - 1
    # An estimate for events may lie a step beyond its predictor.
    gaps = target.estimate - estimate if is_own and predictor.scale else np.zeros(len(stages))
    own_stage = np.searchsorted(starts, times, "right") - 1
    ratios, late = np.zeros(len(stages)), np.intersect1d(stages[is_late[stages]], own_stage)
    for stage in late[
        np.unique(np.linspace(0, len(late) - 1, min(len(late), _STAGES)).astype(int))
    ]:
        rows = np.flatnonzero(own_stage == stage)
        here = stages == stage
        step, se = _step(predictor, rows, units[rows], np.asarray(target.columns)[here])
        ratios[here] = np.nan_to_num(np.abs(gaps[here] + step) / se)
    return points.iloc[ratios.argmax()] if ratios.max() > _APART else None


def _step(predictor: Predictor, rows: Ints, units: Ints, columns: Floats) -> tuple[Floats, Floats]:
    """For these weights on the design's columns: the step to these rows' fit, and its error."""
    response, data = predictor.tally.response, predictor.data[[*predictor.covariates]].take(rows)
    assert response
    grids = (data[at] for at in blocks(len(data), len(predictor.coefficients)))
    with quietly():
        means = [Request(grid=grid, average=True).resolve(predictor).estimate for grid in grids]
    own = replace(response, outcome=response.outcome[rows], weights=response.weights[rows])
    root, residuals = own.pearson(np.concatenate(means))
    design = predictor.encode(data.reset_index(drop=True))[:, : columns.shape[1]] * root[:, None]
    whitening = whiten(design.T @ design)
    basis, loadings = design @ whitening.root, columns @ whitening.root
    left = residuals - basis @ (steps := residuals @ basis)
    sums = pd.DataFrame(basis * left[:, None]).groupby(units).sum().to_numpy()
    spare = len(sums) - len(steps)
    pooled = np.sum(loadings**2, axis=1) * np.mean(left**2)
    robust = np.sum(loadings @ (sums.T @ sums) * loadings, axis=1)
    variance = np.maximum(pooled, robust) * len(sums) / max(spare, 1)
    is_known = whitening.estimable(columns) & (variance > 0) & (spare >= FEW_CLUSTERS)
    return loadings @ steps, np.where(is_known, np.sqrt(variance), np.inf)
