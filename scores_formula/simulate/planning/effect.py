"""The least change to a pilot's mean that gives a target the asked values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats
from ...data import read_column
from ...data.domain import Domain, as_numbers
from ...errors import ScoresError, quietly, warn
from ...models.prediction.mean import LinearMean, between
from ...models.prediction.subjects import Subjects
from ...regions.levels import read_levels
from ...results.band import Band
from ...solvers.least_squares import whiten
from ...targets import Estimand, Request
from ...targets.windows import Window

_RANK = 1e-9  # a singular value this small, relative to the largest, is rounding
_MATCH = 1e-6  # and so is such a difference between two effects
_NOT_LINEAR = (
    "power sets the effect by moving the mean, which it can do for a coefficient, a mean, a "
    "difference between settings, or a window of one. It cannot for a ratio, an effect size, or a "
    "change along the domain. Plan for the difference that goes with it."
)


@dataclass(frozen=True, eq=False)
class Effect:
    truth: Floats  # shaped like the band
    shift: Floats  # of each of the pilot's rows
    grid: Domain | None  # these two keep each study's target the same as the pilot's
    at: dict[str, Any]


def set_effect(
    effect: Any, request: Request, pilot: Band, subjects: Subjects, mean: LinearMean
) -> Effect:
    inner, windows = _unwrapped(request, mean)
    along, points = mean.predictor.along, inner.domain.to_frame()
    places = mean.places(points) if mean.points else np.zeros(len(points))
    current = mean.values(mean.coefficients, inner.gradient, places) + inner.estimate
    free = np.ones(len(points), dtype=bool)
    if along is not None:
        times, grid = (mean.numbers(rows, str(along.name)) for rows in (subjects.frame, points))
        exact = np.setdiff1d(times, times[mean.residuals(mean.coefficients) != 0])
        free = ~np.isin(grid, exact)
        current[~free & (np.abs(current) <= mean.rounding)] = 0
    wanted, truth = _wanted(effect, pilot, inner.domain, current, windows, free)
    if along is None:
        gradient: Floats = inner.gradient @ mean.basis
        gap: Floats = wanted - current
        if windows is not None:  # only their values need be met
            gradient, gap = windows @ gradient, windows @ gap
        change = np.linalg.pinv(gradient, _RANK) @ gap
        shift: Floats = mean.rows @ change / mean.roots
        missed: Floats = gradient @ change - gap
    else:
        shift, missed = _along(subjects, mean, inner, wanted, current)
        shift[np.isin(times, exact)] = 0
    miss = max(
        np.abs(missed).max(),
        0 if windows is None else np.ptp([windows @ wanted, truth], axis=0).max(),
    )
    if effect is not None and miss > _MATCH * np.abs([wanted, current]).max():
        message = f"The model cannot have this effect: the nearest differs by up to {miss:.3g}."
        if along is not None or not mean.predictor.smooths:
            raise ScoresError(f"{message} Give values that fit the formula and one another.")
        warn(f"{message} That one is simulated. A larger k would come closer.")
    own = [axis for axis in inner.domain.axes if set(axis) <= set(mean.predictor.covariates)]
    return Effect(
        truth.reshape(pilot.estimate.shape), shift, Domain(tuple(own)) if own else None, inner.at
    )


def _unwrapped(request: Request, mean: LinearMean) -> tuple[Estimand, Any]:
    """The target inside any windows, and their weights on its points."""
    predictor, along = mean.predictor, getattr(mean.predictor.along, "name", None)
    inner, summaries = request.unwrapped(predictor)
    if (
        not all(isinstance(summary, Window) for summary in summaries)
        or inner.read_target(predictor).quotient(predictor)
        or (along and inner.derivative.variable == along)
    ):
        raise ScoresError(_NOT_LINEAR)
    if [summary.along for summary in summaries] == [along]:  # the effect is on the whole curve
        inner = replace(inner, grid=request.grid)
    with quietly():
        found = whole = inner.resolve(predictor)
    if found.scale or found.parts:
        raise ScoresError(_NOT_LINEAR)
    weights = None
    for summary in summaries:
        step = summary.of(whole, None)  # type: ignore[arg-type]  # a window needs no model
        whole, weights = (
            step.chained(),
            step.jacobian if weights is None else step.jacobian @ weights,
        )
    return found, None if weights is None else weights.toarray()


def _wanted(
    effect: Any, pilot: Band, domain: Domain, current: Floats, windows: Any, free: Bools
) -> tuple[Floats, Floats]:
    """The values at the inner target's points, and at the band's."""
    is_outer = not callable(effect) and np.size(effect) in (1, pilot.estimate.size)
    own = pilot._domain if is_outer else domain
    values = pilot.estimate.ravel() if effect is None else _read(effect, own)
    masked = np.isnan(pilot.estimate.ravel()) if own.size == pilot.estimate.size else False
    if not np.all(np.isfinite(values) | masked):
        raise ScoresError("effect has missing or infinite values. Give a number at each point.")
    if is_outer and windows is not None:  # level within each window, and 0 outside
        values = np.where(np.isnan(values), windows @ current, values)
        covered, kept = windows.sum(axis=0), current * ~free
        spread = (windows * free / np.where(covered > 0, covered, 1)).T
        heights = np.linalg.pinv(windows @ spread, _RANK) @ (values - windows @ kept)
        return kept + spread @ heights, values
    values = np.where(np.isnan(values), current, values)
    is_changed = ~free & (np.abs(values - current) > _MATCH * np.abs([values, current]).max())
    if is_changed.any():
        warn(
            "effect is not applied at the times where all of the pilot's curves are equal, as at "
            "a baseline. With no noise there, every study would find it."
        )
    values = np.where(free, values, current)
    return values, values if windows is None else windows @ values


def _read(effect: Any, domain: Domain) -> Floats:
    try:
        (level,) = read_levels([effect], domain, paired=False)
        return np.broadcast_to(level.low, domain.shape).ravel()
    except ScoresError as error:
        raise ScoresError(
            f"effect must be a number, an array of shape {domain.shape}, or a function of "
            f"{', '.join(domain.names)}. It is read as a level of regions() is. {error}"
        ) from None
    except (TypeError, ValueError) as error:
        raise ScoresError(
            f"effect gets whole arrays of {', '.join(domain.names)}, and failed on them ({error}). "
            "Use numpy's functions, such as np.where in place of if."
        ) from error


def _along(
    subjects: Subjects, mean: LinearMean, target: Estimand, wanted: Floats, current: Floats
) -> tuple[Floats, Floats]:
    """For curves: each row's shift, and what the target still lacks.

    The pilot's own effect is taken out at every time, and not only on the grid. The new one runs
    straight between the grid's times.
    """
    predictor, points = mean.predictor, target.domain.to_frame()
    name, width = str(getattr(predictor.along, "name", "")), len(predictor.column_names)
    grid, counts = np.unique(times := as_numbers(points[name]), return_counts=True)
    if np.ptp(counts):
        raise ScoresError("power needs the same settings at every time. Give grid= as a dict.")
    order = np.argsort(times, kind="stable").reshape(len(grid), -1)
    weights = np.asarray(target.columns)[order]
    if not np.allclose(weights, weights[0]):
        raise ScoresError(_NOT_LINEAR)
    with quietly():
        columns = predictor.encode(subjects.frame)[:, :width]
        observed = read_column(subjects.frame, name)
    root = whiten(columns.T @ columns).root
    inverse = root @ np.linalg.pinv(weights[0] @ root, _RANK)
    on_grid = _functions(mean, points[name].iloc[order[:, 0]]) @ weights[0].T
    asked = (wanted - current)[order] + on_grid  # any offset or smooth of a covariate stays
    _, first, back = np.unique(as_numbers(observed), True, True)
    places = np.interp(as_numbers(observed)[first], grid, np.arange(len(grid)))
    change = between(asked, places) - _functions(mean, observed.iloc[first]) @ weights[0].T
    if (period := subjects.options.get("period")) and np.isclose(np.ptp(grid), period):
        ends = wanted[order[[0, -1]]]
        if np.ptp(ends, axis=0).max() > _MATCH * np.abs(wanted).max():
            raise ScoresError("With period= the two ends are one time. Give them one effect.")
    gap = (wanted - current)[order]
    return np.sum(columns * (change @ inverse.T)[back], axis=1), gap @ (
        weights[0] @ inverse
    ).T - gap


def _functions(mean: LinearMean, times: pd.Series) -> Floats:
    """`(times, columns)`: the pilot's coefficient functions."""
    points, predictor = times.to_frame().reset_index(drop=True), mean.predictor
    coefficients = between(mean.coefficients, mean.places(points)) @ mean.basis.T
    if predictor.functions is None:
        return coefficients
    units = np.eye(len(predictor.column_names))
    parts = (predictor.functions(np.tile(unit, (len(points), 1)), points) for unit in units)
    return np.column_stack([weights @ coefficients[0] + known for weights, known in parts])
