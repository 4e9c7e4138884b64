"""A band's pointwise intervals: at each point, what its method gives for that point alone.

A normal quantile would be too small wherever the method allows for few units, skewness or estimated
variances. So the method is run again when the intervals are first asked for: once if it keeps each
point's statistics, and else at each point.
"""

import pickle
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from ..arrays import Floats, Ints
from ..errors import ScoresError, quietly, require_within
from ..inference import CLUSTER, METHODS, ROW, Estimator
from ..inference.cma import model_df
from ..inference.maxima import critical_value, largest
from ..options import Sampling, Side
from ..progress import tracked
from ..targets import Request
from ..threads import on_one_thread

MAX_POINTS = 2_000

# From a point's place in the whole band, and options on the link scale, to its critical value.
AtOnePoint = Callable[[int, Sampling], float]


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


def from_draws(maxima: Floats, sampling: Sampling, df: float | None) -> float:
    """No less than t's: where a few units decide a point, resampling them gives short tails."""
    return max(critical_value(np.sort(maxima), sampling.alpha), t_quantile(sampling, df))


def method_at_one_point(fit: Estimator, request: Request, sampling: Sampling) -> AtOnePoint:
    method = METHODS[str(sampling.method)]
    estimator = method.estimator(fit)
    clusters, resampler = estimator.clusters, estimator.resampler
    estimator = replace(
        estimator, clusters=clusters and cache(clusters), resampler=resampler and cache(resampler)
    )
    estimand = request.resolve(estimator.predictor)
    units_df = estimator.df if estimator.units.kind is ROW else max(estimator.units.count - 1, 1)
    is_t = method.name == "cma" and not (estimator.units.kind is CLUSTER and estimator.clusters)

    @cache
    def at_once(side: Side) -> dict[int, Floats]:
        options = replace(sampling, side=side, rng=deepcopy(sampling.rng), statistics=[])
        try:
            se = method.errors(estimator, estimand, options).se
        except ScoresError:  # at a point that the band has masked
            return {}
        points = np.flatnonzero(np.isfinite(se) & (se > 0)).tolist()
        if not options.statistics or options.statistics[0].shape[1] != len(points):
            return {}
        kept = zip(points, np.vstack(options.statistics).T, strict=True)
        return {point: own for point, own in kept if not np.isnan(own).all()}

    def critical(point: int, options: Sampling) -> float:
        row = estimand.gradient[[point]]
        if is_t:
            return t_quantile(options, options.df or model_df(estimator, row))
        if len(estimand.gradient) <= MAX_POINTS and point in at_once(options.side):
            own = at_once(options.side)[point]
            return from_draws(largest(own[~np.isnan(own), None], options.side), options, units_df)
        alone = np.zeros_like(estimand.gradient)  # methods pass over a point with no gradient
        alone[point] = row
        errors = method.errors(estimator, replace(estimand, gradient=alone), options)
        return from_draws(errors.maxima, options, units_df)

    return critical


@on_one_thread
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
    request, sampling = band._recipe.unpacked()
    sampling = replace(sampling, method=band.method, n_boot=band.n_boot)
    on_link = band._scale.on_link(sampling) if band._scale else sampling
    places = band._recipe.places(band.se.shape).ravel()
    steps = (slice(at, at + 1) for at in range(len(open_points)))
    with quietly():  # the warnings came with the band
        critical = band.fit._at_one_point(request, sampling)
        for step in tracked(steps, len(open_points), "pointwise intervals", sampling.progress):
            at = open_points[step.start]
            # Every point gets the band's own draws, so that the limits run smoothly.
            options = replace(on_link, rng=deepcopy(sampling.rng), progress=False)
            found[at] = critical(int(places[at]), options)
    return found.reshape(band.se.shape)
