"""Differences and ratios of another target, such as a difference of slopes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Floats
from ..data.domain import Domain
from ..errors import ScoresError, listing, require_choice, require_name, warn
from ..families.scale import ratio_scale
from .averages import Scale
from .base import Derivative, Piece, Setting, Target
from .differences import Comparison, Difference, Pairwise, read_settings
from .grids import Grid, with_setting
from .means import AtSettings, Level, contrasted, read_scale
from .population import Average
from .predictor import Estimand, Predictor
from .ratios import Ratio, warn_if_near_zero
from .summaries import HasSpread, Summarised, Summary, reported, summarised
from .windows import Window

_SIDE = "setting"


@dataclass(frozen=True)
class Across(AtSettings):
    """The `outer` target's contrasts of an `inner` one, or if `is_apart` its value at each side."""

    outer: Comparison | Pairwise
    inner: AtSettings
    is_apart: bool = False

    @property
    def on(self) -> Scale:
        return self.inner.on

    @property
    def derivative(self) -> Derivative:
        return self.inner.derivative

    def sets(self) -> tuple[set[str], set[str]]:
        outer, inner = self.outer.sets(), self.inner.sets()
        return outer[0] | inner[0], outer[1] | inner[1]

    def nudges(self) -> set[str]:
        return self.inner.nudges()

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        settings, contrasts, names = self.outer.contrasts(predictor)
        sides = [self.inner.combine(predictor, with_setting(points, own)) for own in settings]
        rows, (_, axes, label) = np.array([side[0] for side in sides]), sides[0]
        if self.is_apart:
            axes = Domain.product({_SIDE: range(len(settings))}).times(axes)
            return np.vstack(list(rows)), axes, f"{label}; {self.outer.words()}"
        # A derivative comes from finite differences, which leave more than rounding error.
        if not (found := contrasted(contrasts, rows, rounding=1e-9)).any():
            raise ScoresError(
                f"In this model the {label} is the same at every setting of "
                f"{listing(sorted(self.outer.variables()))}. Add their interaction to the formula."
            )
        return found, names.times(axes), f"{label}; {self.outer.words()}"

    def pieces(self, predictor: Predictor) -> list[Piece] | None:
        along, inner = str(getattr(predictor.along, "name", "")), self.inner.pieces(predictor)
        if inner is not None and along not in self.outer.variables():
            return [
                replace(p, target=replace(self, inner=cast(AtSettings, p.target))) for p in inner
            ]
        if inner is None or self.is_apart:
            return None
        label = f"{self.inner.words(predictor)}; {self.outer.words()}"
        return [
            Piece(
                Level(self, {k: v for k, v in side.items() if k != along}, label, own.target),
                sign * own.sign, side.get(along) if own.time is None else own.time, own.order,
            )
            for sign, side in zip((1, -1), self.outer.contrasts(predictor)[0], strict=True)
            for own in inner
        ]  # fmt: skip

    def resolve(
        self, predictor: Predictor, grid: Grid | None, at: Setting | None, average: Average = False
    ) -> Estimand:
        if isinstance(self.inner, Ratio):
            self.inner.check(predictor)
        found = super().resolve(predictor, grid, at, average)
        is_rows = grid is None and predictor.along is None and len(found.domain.axes) == 2
        found = replace(found, repeats=is_rows and not self.is_apart)
        return replace(found, scale=ratio_scale()) if self.on in ("log", "logit") else found


@dataclass(frozen=True)
class Compared(Summary):
    """Contrasts that are not linear in a target's own scale. Its first axis has the settings."""

    target: Any
    is_ratio: bool

    def of(self, inner: Estimand, model: HasSpread) -> Summarised:
        (values, slopes), (sides, *axes) = reported(inner), inner.domain.axes
        contrasts, domain = np.array([[1.0, -1.0]]), Domain(tuple(axes))
        own: dict[str, Any] = {"is_average": inner.is_average}
        if self.is_ratio:
            values, slopes = _logarithms(values.reshape(2, -1), slopes)
            own |= {"scale": ratio_scale(), "check": warn_if_near_zero}
        spread = sparse.kron(contrasts, sparse.identity(len(values) // len(sides)), format="csr")
        return summarised(
            inner, spread @ sparse.diags(slopes), estimate=spread @ values, domain=domain, **own
        )


def _logarithms(values: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Of the sizes of the two sides of a ratio, which must have the same sign."""
    has_ratio, fix = values.prod(axis=0) > 0, "Use difference()"
    if not has_ratio.any():
        raise ScoresError(f"The two parts of this ratio never have the same sign. {fix}.")
    if count := np.sum(~has_ratio & ~np.isnan(values).any(axis=0)):
        warn(
            f"At {count:,} of {len(has_ratio):,} points the two parts of the ratio do not have the "
            f"same sign, and the band is masked there. {fix}, or narrow grid=."
        )
    values = np.where(has_ratio, values, np.nan).ravel()
    return np.log(np.abs(values)), slopes / values


def _compose(outer: Comparison | Pairwise, target: Any) -> Target:
    is_mean = isinstance(target, str) and target == "mean"
    if is_mean:
        return outer
    if isinstance(target, Window) and not isinstance(outer, Ratio):
        return replace(target, target=_compose(outer, target.target))
    if isinstance(target, Window):
        return Compared(replace(target, target=_across(outer, target.target, True)), True)
    is_log = isinstance(target, AtSettings) and target.on in ("log", "logit")
    if is_log == isinstance(outer, Ratio):
        return _across(outer, target, False)
    if isinstance(outer, Pairwise):
        raise ScoresError(
            "pairwise() takes differences, and not of a ratio. For two levels, write "
            "ratio(first, second, target=ratio(...))."
        )
    return Compared(_across(outer, target, True), isinstance(outer, Ratio))


def _across(outer: Comparison | Pairwise, target: Any, is_apart: bool) -> Across:
    if isinstance(target, str) and target == "mean":
        target = Level(Difference({}, {}, "response"), {})
    if not isinstance(target, AtSettings):
        raise ScoresError(
            f"The target= of {outer.name} must depend on the covariates' settings: 'mean', "
            f"slope(), difference(), ratio(), pairwise(), window() or area(); not {target!r:.100}. "
            "For a term's effect at two settings, write it as a slope() or a difference()."
        )
    if isinstance(outer, Ratio) and outer.of != "mean":
        raise ScoresError("of='odds' is for probabilities. With target=, leave it out.")
    if clash := outer.variables() & target.fixed():
        raise ScoresError(
            f"Both {outer.name} and its target set {listing(sorted(clash))}. Keep one."
        )
    if outer.on == "response" and target.on == "link":
        target = target.on_response()
    return Across(outer, target, is_apart)


def difference(
    first: Mapping[str, Any],
    second: Mapping[str, Any],
    *,
    scale: Literal["link", "response"] = "link",
    target: Any = "mean",
) -> Target:
    """The target "mean at `first` minus mean at `second`", on the link or the response scale.

    Covariates that a setting does not name follow `grid` and `at`, so an empty `first` is each
    point of the grid. `target` takes the place of the mean: `slope("x")` gives a difference of
    slopes, and another difference a difference in differences.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"g": ["a", "a", "a", "b", "b", "b"], "y": [1, 2, 3, 5, 6, 7]}
    >>> band = sf.fit_scb("y ~ g", data, sf.difference({"g": "b"}, {"g": "a"}), method="cma")
    >>> band.estimate.round(6)
    array([4.])
    """
    outer = Difference(*read_settings(Difference.name, first, second), read_scale(scale))
    return _compose(outer, target)


def pairwise(
    factor: str, *, scale: Literal["link", "response"] = "link", target: Any = "mean"
) -> Target:
    """The target "every difference between two levels of `factor`", jointly, on either scale.

    `target` takes the place of the mean, as in `difference`.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"g": ["a", "a", "b", "b", "c", "c"], "y": [1, 3, 2, 4, 6, 8]}
    >>> band = sf.fit_scb("y ~ g", data, sf.pairwise("g"), method="cma")
    >>> band.to_frame()[["contrast", "estimate"]].round(6)
      contrast  estimate
    0    b - a       1.0
    1    c - a       5.0
    2    c - b       4.0
    """
    outer = Pairwise(require_name("pairwise()'s factor", factor), read_scale(scale))
    return _compose(outer, target)


def ratio(
    first: Mapping[str, Any],
    second: Mapping[str, Any],
    *,
    of: Literal["mean", "odds"] = "mean",
    target: Any = "mean",
) -> Target:
    """The target "mean at `first` divided by mean at `second`", or the same for odds.

    The band is built on the log scale, as is `band.se`. Covariates that a setting does
    not name follow `grid` and `at`, so an empty `first` is each point of the grid. `target` takes
    the place of the mean, as in `difference`.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"g": ["a"] * 4 + ["b"] * 4, "y": [0, 0, 0, 1, 0, 0, 1, 1]}
    >>> fit = sf.fit_model("y ~ g", data, family="binomial")
    >>> fit.band(sf.ratio({"g": "b"}, {"g": "a"}), method="cma").estimate.round(6)
    array([2.])
    >>> fit.band(sf.ratio({}, {"g": "a"}, of="odds"), grid="g", method="cma").estimate.round(6)
    array([1., 3.])
    """
    require_choice("of", of, ("mean", "odds"))
    return _compose(Ratio(*read_settings(Ratio.name, first, second), of), target)
