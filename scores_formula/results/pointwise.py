"""A band's pointwise intervals: at each point, what its method gives for that point alone.

A normal quantile would be too small wherever the method allows for few units, skewness or estimated
variances. So the method is run again when the intervals are first asked for: once if it yields its
draws, and else at each point.
"""

import pickle
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from ..arrays import Floats, Ints
from ..errors import ScoresError, quietly, require_within
from ..inference import CLUSTER, REPLICATE, ROW, Estimator
from ..inference.answer import Answer
from ..inference.draws import Draws
from ..inference.maxima import critical_value
from ..inference.sources import Clustered
from ..options import Sampling
from ..progress import tracked
from ..targets import Request
from ..threads import on_one_thread

MAX_POINTS = 2_000


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a fit was asked for a band."""

    packed: bytes  # so later changes to the user's grid or generator cannot reach it
    points: int | Ints = 0  # their number, or for a slice their places in the whole band

    @classmethod
    def of(cls, request: Request, sampling: Sampling, points: int | Ints = 0) -> "Recipe | None":
        """It packs their fields alone, so that a pickled band does not name their classes."""
        target = request.target
        asked = vars(request) | {"target": str(target) if isinstance(target, str) else target}
        try:
            return cls(pickle.dumps((asked, vars(sampling)), protocol=4), points)
        except Exception:  # a user's own objects may refuse in any way, and the band must not
            return None

    def unpacked(self) -> tuple[Request, Sampling]:
        asked, options = pickle.loads(self.packed)
        known = {field.name for field in fields(Sampling)}
        return Request(**asked), Sampling(**{k: v for k, v in options.items() if k in known})

    def places(self, shape: tuple[int, ...]) -> Ints:
        return (np.arange(self.points) if isinstance(self.points, int) else self.points).reshape(
            shape
        )


def t_quantile(sampling: Sampling, df: float | None) -> float:
    tail = sampling.alpha / (2 if sampling.side == "two-sided" else 1)
    quantile = ndtri(tail) if df is None or np.isinf(df) else stdtrit(df, tail)
    return max(-float(quantile), 0.0)


def _at_points(found: Answer, points: Ints, sampling: Sampling) -> Floats:
    """`sampling` is on the link scale, with the generator as the band found it."""
    estimator, estimand, units = found.estimator, found.estimand, found.estimator.units
    by_id = units.kind is CLUSTER and isinstance(estimator, Clustered)
    is_cma = found.method.name == "cma"  # its draws have the degrees of freedom of the worst point
    if is_cma and not by_id:
        dfs = (sampling.df or estimator.df_at(estimand.gradient[[at]]) for at in points)
        return np.array([t_quantile(sampling, df) for df in dfs])

    def critical(maxima: Floats, df: float | None) -> float:
        """No less than t's: where a few units decide a point, resampling them gives short tails."""
        own = critical_value(np.sort(maxima), sampling.alpha)
        return max(own, t_quantile(sampling, df))

    def alone(point: int) -> float:
        # Every point gets the band's own draws, so that the limits run smoothly.
        options = replace(sampling, rng=deepcopy(sampling.rng), progress=False)
        own, target = estimator.alone(estimand, point)
        return critical(found.method.errors(own, target, options).maxima, _units_df(own))

    if isinstance(draws := found.errors.draws, Draws) and not is_cma:
        return np.array([critical(t, _units_df(estimator)) for t in draws.at_points(points)])
    steps = (slice(at, at + 1) for at in range(len(points)))
    counted = tracked(steps, len(points), "pointwise intervals", sampling.progress)
    return np.array([alone(int(points[step.start])) for step in counted])


def _units_df(estimator: Estimator) -> float | None:
    units = estimator.units
    return estimator.df if units.kind in (ROW, REPLICATE) else max(units.count - 1, 1)


@on_one_thread
def answer_again(band: Any) -> tuple[Answer, Sampling]:
    """What a band was made of, with the same draws; and the options, as yet unused."""
    request, sampling = band._recipe.unpacked()
    sampling = replace(sampling, method=band.method, n_boot=band.n_boot)
    with quietly():  # the warnings came with the band
        own = replace(sampling, rng=deepcopy(sampling.rng))
        return band.fit._answer(request, own)[0], sampling


def find_critical_values(band: Any) -> Floats:
    """Those of the pointwise intervals, for a band that has not got them yet."""
    if band.critical is None:
        raise ScoresError(
            "A band made from bounds has no standard errors, and so no pointwise intervals. Make "
            "it with scb_from_model(estimate=, covariance=), or add your own with geom_ribbon."
        )
    if band.fit is None or band._recipe is None:
        raise ScoresError(
            "Pointwise intervals come from the fit and the call that made the band, and this band "
            "has not kept them. Make the band again. To keep the intervals in a file, write "
            "band.save(path, pointwise=True)."
        )
    found = np.full(band.se.size, band.critical)
    open_points = np.flatnonzero(np.isfinite(band.se) & (band.se > 0))
    fix = "Use a coarser grid=, or draw a slice with band.sel(...)."
    require_within(len(open_points), MAX_POINTS, "points for pointwise intervals", fix)
    again, sampling = answer_again(band)
    on_link = band._scale.on_link(sampling) if band._scale else sampling
    places = band._recipe.places(band.se.shape).ravel()[open_points]
    with quietly():
        found[open_points] = _at_points(again, places, on_link) if len(places) else []
    return found.reshape(band.se.shape)
