"""Derivatives of the linear predictor, or of the mean."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..data.domain import Domain, as_numbers, in_words
from ..errors import ScoresError, require_name, warn
from ..formula import Covariate
from ..options import is_whole
from .averages import Scale
from .base import Derivative, Piece
from .grids import require_covariates, with_setting
from .means import AtSettings, Level, read_scale
from .predictor import Predictor

_DAY = pd.Timedelta(days=1).as_unit("us")
_LEAST_TIME = pd.Timedelta(milliseconds=5)
_CORNER = 0.02  # the most by which the second derivatives of two steps may differ


@dataclass(frozen=True)
class Slope(AtSettings):
    variable: str
    scale: Scale = "link"
    order: int = 1

    @property
    def on(self) -> Scale:
        return self.scale

    @property
    def derivative(self) -> Derivative:
        return Derivative(self.variable, self.order)

    def nudges(self) -> set[str]:
        return {self.variable}

    @property
    def noun(self) -> str:
        return "slope" if self.order == 1 else "second derivative"

    def words(self, predictor: Predictor) -> str:
        return f"{self.noun} of {predictor.response} in {self.variable}"

    def on_response(self) -> "Slope":
        return replace(self, scale="response")

    def pieces(self, predictor: Predictor) -> list[Piece]:
        if self.variable != getattr(predictor.along, "name", None):
            return [Piece(self)]
        return [Piece(Level(self, {}, self.words(predictor)), order=self.order)]

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        """Finite differences. Two step sizes must agree, which they do not across a jump."""
        name, what = self.variable, self.noun
        require_covariates([name], predictor.covariates, "slope()")
        if predictor.covariates[name].levels is not None:
            raise ScoresError(f"{name!r} is a factor and has no slope. Use difference().")
        predictor.linear(points)  # a bad grid gets its own error, not the one below
        own = predictor.covariates[name]
        differences = _Differences(predictor, points, own, own.high - own.low)
        if (rows := differences.of_order(self.order)) is None:
            rows = differences.by_magnitude(self.order)
        if rows is None:
            faults = "flat, jumps" if self.order == 1 else "straight, has a corner"
            raise ScoresError(
                f"The model has no {what} in {name!r} on this grid: it is {faults} or is undefined "
                "beside a grid point. Move the grid, or use difference()."
            )
        return rows, Domain(), self.words(predictor)


@dataclass(frozen=True, eq=False)
class _Differences:
    predictor: Predictor
    points: pd.DataFrame
    covariate: Covariate
    span: Any  # of which a step is a fraction

    def of_order(self, order: int) -> Floats | None:
        return self.slope() if order == 1 else self.curvature()

    def by_magnitude(self, order: int) -> Floats | None:
        """Over many powers of ten, as in log(x), each needs steps of its own size."""
        low = self.covariate.low
        values = np.asarray(self.points.get(self.covariate.name, [low] * len(self.points)))
        if values.dtype.kind not in "if" or not (values > 0).all():
            return None
        powers, parts = np.floor(np.log10(values) - np.log10(values.min())), []
        for power in np.unique(powers):
            points = self.points[powers == power].reset_index(drop=True)
            span = min(10 * values[powers == power].min(), self.span)
            if (rows := replace(self, points=points, span=span).of_order(order)) is None:
                return None
            parts.append(rows)
        return np.vstack(parts)[np.argsort(np.argsort(powers, kind="stable"))]

    def slope(self) -> Floats | None:
        def central(step: Any) -> Floats:
            run: Any = 2 * _as_number(step)
            if (values := self.points.get(self.covariate.name)) is not None:
                run = (as_numbers(values + step) - as_numbers(values - step))[:, None]
            return (self._at(step, 1) - self._at(step, -1)) / run

        for fraction in (1e-5, 1e-7, 1e-9):
            try:
                fine, coarse = central(step := self._step(fraction)), central(2 * step)
            except ScoresError:  # the step left the range of a function such as log
                continue
            if not fine.any():
                break
            size = np.abs(fine).max(axis=0) + 1e-3 * np.abs(fine).max()
            if np.all(np.abs(fine - coarse) <= 1e-3 * size):
                return (4 * fine - coarse) / 3
        return None

    def curvature(self) -> Floats | None:
        """Each point gets the step at which it is surest."""
        rows, doubt = None, np.full(len(self.points), np.inf)
        for fraction in (2e-4, 1e-5, 1e-6):
            try:
                found, gap = self._extrapolated(self._step(fraction, 2))
            except ScoresError:
                continue
            # A small step may lose a real curvature in rounding.
            better = (gap < doubt) & (found.any(axis=1) | (doubt > _CORNER))
            rows = found if rows is None else np.where(better[:, None], found, rows)
            doubt = np.where(better, gap, doubt)
            if doubt.max() < 1e-3:
                break
        if rows is None or not rows[doubt <= _CORNER].any():
            return None
        if self.predictor.expand is None:
            return rows if doubt.max() <= _CORNER else None
        return self._masked(rows, (doubt <= _CORNER) & rows.any(axis=1))

    def _extrapolated(self, step: Any) -> tuple[Floats, Floats]:
        """Second derivatives from this step and twice it, and how far apart the two are."""
        reach = 2 * step

        def second(step: Any) -> tuple[Floats, Floats]:
            near = np.array([self._at(step, count, reach) for count in (-1, 0, 1)])
            bend, size = np.diff(near, 2, axis=0)[0], np.abs(near).max(axis=(0, 1))
            bend[np.abs(bend) <= 2e-14 * size] = 0  # rounding
            return bend / _as_number(step) ** 2, size

        (fine, _), (coarse, size) = second(step), second(2 * step)
        # At a knot, and from one side, the error is in proportion to the step.
        rows = 2 * fine - coarse
        size += 1e-6 * size.max() or 1  # a column may hold nothing but rounding
        left, whole, gap = (np.abs(own / size).max(axis=1) for own in (rows, fine, fine - coarse))
        is_zero = left <= 0.01 * whole
        rows[is_zero] = 0
        with np.errstate(all="ignore"):
            return rows, np.where(is_zero, 0, gap / whole)

    def _masked(self, rows: Floats, sound: Bools) -> Floats:
        """A smooth's basis is no part of the user's model, so what it alone decides is left out."""
        if not sound.all():
            name, where = self.covariate.name, f"{np.sum(~sound):,} of {len(sound):,} points"
            if name in self.points:
                where += f", first {name} = {in_words(self.points[name][~sound].iloc[0])}"
            warn(
                f"The data cannot estimate the second derivative at {where}. The fitted curve is "
                "made straight or has a corner there, as at the ends of a natural spline or beside "
                "an exact time. The band is masked there. Narrow grid= to silence this."
            )
            rows[~sound] = 0
            rows[~sound, -1] = np.nan
        return rows

    def _step(self, fraction: float, order: int = 1) -> Any:
        """About this share of the range. A power of 2 is added to a number without rounding."""
        span = self.span
        if not _as_number(span) > 0:
            raise ScoresError("The covariate has no range.")
        if isinstance(span, pd.Timedelta) and (order > 1 or self.covariate.name not in self.points):
            # As days since 1970, times are rounded to under a microsecond. That must not show.
            fraction = max(fraction, (_LEAST_TIME / span) ** (1 / order))
        step = 2.0 ** np.round(np.log2(_as_number(span) * fraction))
        return step * _DAY if isinstance(span, pd.Timedelta) else step

    def _at(self, step: Any, count: int, reach: Any = None) -> Floats:
        return self.predictor.linear(self.points, partial(self._moved, step, count, reach))

    def _moved(self, step: Any, count: int, reach: Any, points: pd.DataFrame) -> pd.DataFrame:
        """Within `reach` of the data's ends it steps inward, since a spline is straight beyond."""
        name, low, high = self.covariate.name, self.covariate.low, self.covariate.high
        values = points[name]
        if np.any(as_numbers(values + step) == as_numbers(values)):
            raise ScoresError("The step is lost to rounding error.")
        moved = values + count * step
        if reach is not None:
            for end, sign in ((low, 1), (high, -1)):
                # Rounding may put the end of a grid just outside.
                inside = sign * (values - end)
                moved = moved.mask((inside > -step / 1000) & (inside < reach), moved + sign * step)
        return with_setting(points, {name: moved})


def _as_number(length: Any) -> float:
    return length / _DAY if isinstance(length, pd.Timedelta) else length


def slope(
    variable: str, *, order: Literal[1, 2] = 1, scale: Literal["link", "response"] = "link"
) -> Slope:
    """The target "derivative of the mean in `variable`", on the link or the response scale.

    `order=2` gives the second derivative, or acceleration. For dates the unit is a day.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"x": [0, 0, 1, 1, 2, 2], "y": [-1, 1, 0, 2, 3, 5]}
    >>> band = sf.fit_scb("y ~ x + I(x^2)", data, sf.slope("x"), grid={"x": [1, 2]}, method="cma")
    >>> band.estimate.round(6)
    array([2., 4.])
    """
    if not is_whole(order) or order not in (1, 2):
        raise ScoresError(f"order must be 1 for a slope or 2 for acceleration, not {order!r}.")
    return Slope(require_name("slope()'s variable", variable), read_scale(scale), int(order))
