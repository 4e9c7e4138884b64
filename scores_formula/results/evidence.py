"""The data under a band, on its own scale: raw estimates, or rows adjusted to its settings."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data.domain import Domain, as_numbers, is_continuous
from ..errors import ScoresError, quietly
from ..options import Sampling
from ..solvers.least_squares import whiten
from ..targets import Estimand, Predictor, Request
from ..targets.grids import curve_grid
from ..targets.smooths import SmoothTerm
from ..threads import on_one_thread
from .checks import MOST_POINTS, stretches
from .observed import Observed

Evidence = tuple[pd.DataFrame, Floats, str]  # coordinates, values, and what they are


@on_one_thread
def find_evidence(band: Any, x: str | None) -> Evidence:
    """For the whole of which `band` may be a slice. `x` is the axis, if it is drawn as a curve."""
    if band.fit is None or band._recipe is None:
        raise ScoresError(
            "data=True needs the fit and the call that made the band, and a band from a file, "
            "from bounds or from estimates has neither. Make the band again from the data, or "
            "add your own points with geom_point."
        )
    request, sampling = band._recipe.unpacked()
    sampling = replace(sampling, method=None, n_boot=1, bootstrap_se=None, progress=False)
    raw, at_points = replace(request, smooth=False), None
    with quietly():  # the warnings came with the band
        with suppress(ScoresError):  # only some fits have an estimate at each point
            at_points = band.fit._for_band(raw, sampling)[0].predictor
        if at_points:
            return _unsmoothed(band.fit, at_points, raw, sampling, x)
    observed = next(band.fit._observed(lambda whole: whole))
    if observed.fixed is not None and observed.response.family.is_linear:
        observed = replace(observed, linear=observed.fixed, fixed=None)
    with quietly():
        found = _from_rows(observed, band.fit._estimator(request).predictor, request, x)
    if found is None:
        raise ScoresError(
            f"No observation is on the scale of this band ({band.label}). Leave data=True out, "
            "draw it under a band for target='mean', or see fit.plot_checks()."
        )
    effects = " Predicted random effects are taken out." * (observed.fixed is not None)
    return found[0], found[1], found[2] + effects


def _unsmoothed(
    fit: Any, predictor: Predictor, request: Request, sampling: Sampling, x: str | None
) -> Evidence:
    if predictor.along is not None and x == predictor.along.name:  # at the observed times
        grid = curve_grid(request.grid, predictor.covariates, predictor.along, ()).to_frame()
        settings = [grid.drop(columns=x).drop_duplicates()] * (len(grid.columns) > 1)
        whole = Domain((*settings, predictor.along.to_frame()))
        request = replace(request, grid=whole.to_frame() if settings else None)
    found = fit._answer(request, sampling)[0].estimand
    values = found.scale.inverse(found.estimate) if found.scale else found.estimate
    domain = found.domain if found.domain.axes else Domain.product({"term": [found.label]})
    return (
        domain.to_frame(),
        values.ravel(),
        f"the unsmoothed estimate{f' at each value of {x}' * bool(x)}.",
    )


def _from_rows(
    observed: Observed, predictor: Predictor, request: Request, x: str | None
) -> Evidence | None:
    if request.unwrapped(predictor)[1] or observed.covariates is None:
        return None
    whole, target = request.resolve(predictor), request.read_target(predictor)
    is_pooled = observed.is_grid and observed.response.family.is_linear
    if (request.is_mean and not is_pooled) or isinstance(target, SmoothTerm):
        has_rows = set(whole.domain.names) <= set(observed.covariates)
        return _adjusted(observed, predictor, request, whole, x) if has_rows else None
    # It must be a sum of the design's columns at one value of x, which rows near that can estimate.
    is_linear = request.is_mean or getattr(target, "on", "link") == "link"
    is_local = x in observed.covariates and x not in target.variables() and not whole.parts
    has_columns = whole.columns is not None and whole.columns.any() and not target.derivative.order
    if is_linear and is_local and has_columns:
        return _by_stretch(observed, predictor, request, whole, str(x))
    return None


def _nearest(values: pd.Series, known: pd.Series) -> Ints:
    """For each value, the position of the closest that is known."""
    sizes, first = np.unique(as_numbers(known), return_index=True)
    return first[np.searchsorted((sizes[1:] + sizes[:-1]) / 2, as_numbers(values))]


def _middles(x: pd.Series, bins: Ints) -> Ints:
    """For each bin, the position of its value that is closest to its mean."""
    numbers = pd.Series(as_numbers(x))
    distance = (numbers - numbers.groupby(bins).transform("mean")).abs()
    return distance.groupby(bins).idxmin().to_numpy()


def _settings(rows: pd.DataFrame, domain: Domain, x: str | None) -> tuple[pd.DataFrame, list[str]]:
    """Where in the domain each row is drawn, if at all; and the covariates that this moves."""
    points, own = domain.to_frame(), rows[domain.names].reset_index(drop=True)
    is_path = x and domain.curve_coordinate() and len(domain.varying()[0]) > 1
    found = own.copy()
    for name, known in points.items():
        if not is_continuous(known):
            found = found[found[name].isin(known.cat.categories)]
        elif name != x or is_path:
            guide = x if is_path else name
            at = _nearest(own[guide].take(found.index), points[guide])
            found = found.assign(**{str(name): known.array.take(at)})
    return found, [name for name in found if (found[name] != own[name].take(found.index)).any()]


def _adjusted(
    observed: Observed, predictor: Predictor, request: Request, whole: Estimand, x: str | None
) -> Evidence | None:
    """Each outcome, moved on the link scale by as much as the fit moves to the band's setting."""
    assert observed.covariates is not None
    settings, moved = _settings(observed.covariates, whole.domain, x)
    if not len(rows := settings.index.to_numpy()):
        return None
    response, rng = observed.response, np.random.default_rng(0)
    if is_pooled := observed.response.is_binary or observed.is_grid:
        keys = settings.assign(
            **{x: stretches(as_numbers(settings[x]), observed.is_grid)} if x else {}
        )
        bins = keys.assign(_all=0).groupby([*keys, "_all"], observed=True).ngroup().to_numpy()
        where = f" {'at each value' if observed.is_grid else 'in stretches'} of {x}" * bool(x)
        what = f"the outcome's mean{where}"
    else:
        what = "the rows" if len(rows) <= MOST_POINTS else f"{MOST_POINTS:,} random rows"
        rows = np.sort(rng.permutation(rows)[:MOST_POINTS])
        settings, bins = settings.loc[rows], np.arange(len(rows))
    # All rows give a bin's mean, and a sample of them is enough for its move.
    ranks = pd.Series(rng.random(len(rows))).groupby(bins).rank().to_numpy()
    some = np.flatnonzero(ranks <= max(MOST_POINTS // (bins.max() + 1), 1))
    grid = settings.take(some) if whole.domain.axes else None
    there = np.broadcast_to(replace(request, grid=grid).resolve(predictor).estimate, len(some))
    link, weights = response.family.link, response.weights[rows]

    def pooled(values: Floats, at: Any) -> Floats:
        return np.bincount(bins[at], weights[at] * values) / np.bincount(bins[at], weights[at])

    values, here = pooled(response.outcome[rows], slice(None)), observed.linear[rows[some]]
    with np.errstate(all="ignore"):
        move = link(pooled(link.inverse(there), some)) - link(pooled(link.inverse(here), some))
        if not request.is_mean:  # a smooth's partial residuals, which are finite for counts of 0
            mean = pooled(link.inverse(here), some)
            values = link(mean) + move + (values - mean) * link.deriv(mean)
            what += ", as partial residuals"
        elif not np.allclose(move, 0, atol=1e-8 * np.abs(here).max()):
            moved_mean = link.inverse(link(values) + move)
            values = np.where(response.family.at_boundary(values) != 0, values, moved_mean)
            others = [n for n in predictor.covariates if n in moved or n not in settings]
            what += ", adjusted by the fit" + f" to the band's {', '.join(others)}" * bool(others)
    at = _middles(settings[x], bins) if x and is_pooled else np.unique(bins, return_index=True)[1]
    if not whole.domain.axes:
        settings = settings.assign(term=whole.label)
    return settings.take(at), values, f"{what}."


def _by_stretch(
    observed: Observed, predictor: Predictor, request: Request, whole: Estimand, x: str
) -> Evidence:
    """The fit, plus the target in a regression of the residuals in each stretch."""
    assert observed.covariates is not None
    rows = observed.covariates.reset_index(drop=True)
    bins = stretches(as_numbers(rows[x]), observed.is_grid)
    middles = rows[[x]].take(_middles(rows[x], bins))
    others = whole.domain.to_frame().filter(list(predictor.covariates)).drop(columns=x)
    grid = middles.merge(others.drop_duplicates(), how="cross") if others.shape[1] else middles
    found = replace(request, grid=grid).resolve(predictor)
    points, values, columns = found.domain.to_frame(), found.estimate.copy(), found.columns
    assert columns is not None
    root, residuals = observed.response.pearson(observed.linear)
    design = predictor.encode(rows)[:, : columns.shape[1]] * root[:, None]
    places = _nearest(points[x], middles[x])
    for place, own in rows.groupby(bins).indices.items():
        whitening, here = whiten(design[own].T @ design[own]), places == place
        step = whitening.root @ (residuals[own] @ design[own] @ whitening.root)
        values[here] += np.where(whitening.estimable(columns[here]), columns[here] @ step, np.nan)
    where = f"at each value of {x}" if observed.is_grid else f"in each stretch of {x}"
    nearly = ", by one scoring step from the fit" * (not observed.response.family.is_linear)
    values = found.scale.inverse(values) if found.scale else values
    return points, values, f"the estimate from the rows {where}{nearly}."
