"""Targets that are taken at settings of the covariates: the mean, its differences and slopes."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..domain import Domain, as_numbers, in_words
from ..errors import ScoresError, listing, require_within
from .contrast import Contrast, Predictor
from .grids import MAX_GRID_CELLS, read_setting, require_covariates, warn_outside
from .question import Difference, Pairwise, Question, Slope, Target


def varied_by(target: Target) -> set[str]:
    """The covariates that the target itself sets on both of its sides."""
    if isinstance(target, Difference):
        return set(target.first) & set(target.second)
    return {target.factor} if isinstance(target, Pairwise) else set()


def mean_contrast(question: Question, predictor: Predictor, grid: Domain) -> Contrast:
    """The mean, or a difference or slope of it, at each point of `grid`."""
    target, covariates = question.target, predictor.covariates
    at = read_setting(question.at, covariates, "at")
    varied = varied_by(target)
    for first, second, clash in (
        ("grid", "at", set(grid.names) & set(at)),
        ("the target", "grid", varied & set(grid.names)),
        ("the target", "at", varied & set(at)),
    ):
        if clash:
            raise ScoresError(f"Both {first} and {second} set {listing(sorted(clash))}. Keep one.")
    held = {
        name: at.get(name, covariate.default)
        for name, covariate in covariates.items()
        if name not in grid.names and name not in varied
    }
    _require_room(grid.size, predictor)
    points = _with(grid.to_frame(), held)
    label = predictor.response
    if isinstance(target, Difference):
        rows = _difference(target, predictor, points)
        label += f": {_setting_in_words(target.first)} minus {_setting_in_words(target.second)}"
    elif isinstance(target, Pairwise):
        rows, pairs = _all_pairs(target.factor, predictor, points)
        grid, label = pairs.times(grid), f"{label}: differences between levels of {target.factor}"
    elif isinstance(target, Slope):
        rows = _slope(target.variable, predictor, points)
        label = f"slope of {label} in {target.variable}"
    else:
        rows = _encode(predictor, points)
    warn_outside(points, covariates)
    return Contrast(_estimable(rows[:, :-1], predictor), rows[:, -1], grid, label, held)


def _require_room(points: int, predictor: Predictor) -> None:
    cells = points * len(predictor.column_names)
    require_within(cells, MAX_GRID_CELLS, "grid points times coefficients", "Use a coarser grid.")


def _with(points: pd.DataFrame, setting: Mapping[str, Any]) -> pd.DataFrame:
    points = points.copy(deep=False)
    for name, value in setting.items():
        points[name] = value
    return points


def _setting_in_words(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {in_words(value)}" for name, value in setting.items())


def _encode(predictor: Predictor, points: pd.DataFrame) -> Floats:
    """Rows of the design, with the offset as a last column."""
    offset = predictor.encode_offset(points) if predictor.encode_offset else np.zeros(len(points))
    return np.column_stack([predictor.encode(points), offset])


def _difference(target: Difference, predictor: Predictor, points: pd.DataFrame) -> Floats:
    sides = []
    for given in (target.first, target.second):
        setting = read_setting(given, predictor.covariates, "difference()")
        sides.append(_encode(predictor, _with(points, setting)))
        warn_outside(pd.DataFrame([setting]), predictor.covariates)
    if np.array_equal(sides[0], sides[1]):
        raise ScoresError("The two settings of difference() are the same to this model.")
    return sides[0] - sides[1]


def _all_pairs(factor: str, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain]:
    require_covariates([factor], predictor.covariates, "pairwise()")
    levels = predictor.covariates[factor].levels
    if levels is None:
        raise ScoresError(
            f"pairwise() needs a factor, and {factor!r} is a number. Write factor({factor}) in "
            "the formula, or use difference()."
        )
    _require_room(len(points) * len(levels) * (len(levels) - 1) // 2, predictor)
    rows = [_encode(predictor, _with(points, {factor: level})) for level in levels]
    pairs = list(combinations(range(len(levels)), 2))
    names = [f"{in_words(levels[j])} - {in_words(levels[i])}" for i, j in pairs]
    return np.vstack([rows[j] - rows[i] for i, j in pairs]), Domain.product({"contrast": names})


def _slope(variable: str, predictor: Predictor, points: pd.DataFrame) -> Floats:
    """Central differences. Two step sizes must agree, which they do not across a jump."""
    require_covariates([variable], predictor.covariates, "slope()")
    covariate = predictor.covariates[variable]
    if covariate.levels is not None:
        raise ScoresError(f"{variable!r} is a factor and has no slope. Use difference().")
    values, span = points[variable], covariate.high - covariate.low
    if isinstance(span, pd.Timedelta):
        span = span.as_unit("us")
    _encode(predictor, points)  # a bad grid gets its own error, not the one below

    def central(step: Any) -> Floats:
        ahead, behind = (_with(points, {variable: values + move}) for move in (step, -step))
        run = as_numbers(ahead[variable]) - as_numbers(behind[variable])
        if not run.all():
            raise ScoresError("The step is lost in rounding.")
        return (_encode(predictor, ahead) - _encode(predictor, behind)) / run[:, None]

    for fraction in (1e-5, 1e-7, 1e-9):
        try:
            fine, coarse = central(span * fraction), central(2 * span * fraction)
        except ScoresError:  # the step left the range of a function such as log
            continue
        if not fine.any():
            break
        size = np.abs(fine).max(axis=0) + 1e-3 * np.abs(fine).max()
        if np.all(np.abs(fine - coarse) <= 1e-3 * size):
            return (4 * fine - coarse) / 3
    raise ScoresError(
        f"The model has no slope in {variable!r} on this grid: it is flat, jumps or is undefined "
        "beside a grid point. Move the grid, or use difference()."
    )


def _estimable(rows: Floats, predictor: Predictor) -> Floats:
    """The weights on the kept columns, if the aliased columns add nothing to them."""
    if predictor.alias_map is None or not predictor.aliased:
        return rows
    kept, dropped = np.hsplit(rows, [len(predictor.alias_map)])
    size = np.abs(kept) @ np.abs(predictor.alias_map) + np.abs(dropped)
    size += 1e-3 * np.abs(predictor.alias_map).max(axis=0) * np.abs(kept).max(axis=1)[:, None]
    lost = np.abs(kept @ predictor.alias_map - dropped) > 1e-6 * size
    if lost.any():
        names = [name for name, bad in zip(predictor.aliased, lost.any(axis=0), strict=True) if bad]
        raise ScoresError(
            f"The target cannot be estimated at {lost.any(axis=1).sum()} of {len(rows)} points: "
            f"it depends on {listing(names)}, which the data cannot tell from the other terms "
            "(aliased). Remove that term, or keep to settings that occur in the data."
        )
    return kept
