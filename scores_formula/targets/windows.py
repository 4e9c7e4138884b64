"""The mean or the integral of a target over stretches of the domain or of a covariate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Floats
from ..data.domain import Domain, as_numbers, in_words, unused_name
from ..errors import ScoresError, require_name
from ..formula import Covariate
from .base import Setting, Target
from .grids import GRID_POINTS, Grid, coordinates, curve_grid, make_grid, require_covariates
from .predictor import Estimand, Predictor
from .request import Request
from .smooths import SmoothTerm
from .summaries import HasSpread, Summarised, Summary, reported, summarised


@dataclass(frozen=True)
class Window(Summary):
    variable: str
    spans: dict[str, tuple[Any, Any]]
    target: Any
    is_area: bool

    @property
    def name(self) -> str:
        return "area()" if self.is_area else "window()"

    @property
    def along(self) -> str:
        return self.variable

    def variables(self) -> set[str]:
        return super().variables() | {self.variable}

    def fixed(self) -> set[str]:
        return super().fixed() | {self.variable}

    def smooths(self, predictor: Predictor) -> bool:
        """An average along linear curves has lost their noise, and smoothing would bias it."""
        is_along = self.variable == getattr(predictor.along, "name", None)
        return not is_along or predictor.scale is not None or self.derivative.order > 0

    def ends(self, covariate: Covariate) -> pd.Series:
        """Each span's start and then its end, as the covariate's values."""
        name = self.variable
        if covariate.levels is not None:
            raise ScoresError(
                f"{self.name} needs a number or a date, and {name!r} is a factor. To average over "
                "its levels, use average='balanced'."
            )
        values = [end for span in self.spans.values() for end in span]
        ends = make_grid({name: values}, {name: covariate}).to_frame()[name]
        if len(wrong := np.flatnonzero(np.diff(coordinates(ends))[::2] <= 0)):
            raise ScoresError(
                f"The stretch {list(self.spans)[wrong[0]]!r} of {self.name} does not start before "
                f"it ends. Write (low, high). For one point, use grid={{{name!r}: [...]}}."
            )
        return ends

    def inner_grid(self, predictor: Predictor, grid: Grid | None, at: Setting | None) -> Any:
        name, covariates, along = self.variable, predictor.covariates, predictor.along
        if name in predictor.axes:
            return grid
        if not isinstance(self.target, Summary):
            inner = Request(self.target).read_target(predictor)
            covariates = inner.smooth.covariates if isinstance(inner, SmoothTerm) else covariates
        require_covariates([name], covariates, self.name)
        ends = self.ends(covariates[name])
        is_along = along is not None and along.name == name
        if along is not None and is_along:
            domain = curve_grid(grid, covariates, along, at or ())
        else:
            domain = Domain() if grid is None else make_grid(grid, covariates)
        if name not in domain.names:
            evenly = np.linspace(0, 1, GRID_POINTS + 1)
            nodes = [a + (b - a) * evenly for a, b in zip(ends[::2], ends[1::2], strict=True)]
            domain = domain.times(Domain.product({name: np.concatenate(nodes)}))
        axes = list(domain.axes)
        nodes = axes[place := _axis_of(domain, name)].drop_duplicates().sort_values(name)
        weights = self.weights(nodes[name], ends)
        axes[place] = nodes[weights.any(axis=0)].reset_index(drop=True)
        return Domain(tuple(axes))

    def weights(self, nodes: pd.Series, ends: pd.Series) -> Floats:
        """`(spans, nodes)`: the integral over each span of the line that joins values at these."""
        x, (low, high) = as_numbers(nodes), as_numbers(ends).reshape(-1, 2).T[..., None]
        slack = 1e-9 * np.ptp(x)
        if len(outside := np.flatnonzero((low < x[0] - slack) | (high > x[-1] + slack))):
            raise ScoresError(
                f"The stretch {list(self.spans)[outside[0]]!r} of {self.name} reaches outside "
                f"{self.variable}, which runs from {in_words(nodes.iloc[0])} to "
                f"{in_words(nodes.iloc[-1])}. Keep it within those."
            )
        start, stop = (np.clip((end - x[:-1]) / np.diff(x), 0, 1) for end in (low, high))
        lengths = np.diff(x) * (stop - start)
        lengths[lengths <= slack] = 0
        to_next = lengths * (start + stop) / 2
        return np.pad(lengths - to_next, ((0, 0), (0, 1))) + np.pad(to_next, ((0, 0), (1, 0)))

    def over(self, domain: Domain) -> tuple[Floats, Domain, int]:
        """The weights on the variable's axis, what the domain becomes, and which axis that is."""
        axes = list(domain.axes)
        nodes = axes[place := _axis_of(domain, self.variable)][self.variable]
        order = np.argsort(as_numbers(nodes))
        covariate = Covariate(self.variable, None, None, nodes.min(), nodes.max())
        weights = self.weights(nodes.iloc[order], self.ends(covariate))[:, np.argsort(order)]
        name = unused_name("window", domain.names)
        axes[place] = Domain.product({name: list(self.spans)}).axes[0]
        return weights, Domain(tuple(axes)), place

    def label(self, inner: str) -> str:
        return f"{inner}, {'area' if self.is_area else 'mean'} over {self.variable}"

    def of(self, inner: Estimand, model: HasSpread) -> Summarised:
        weights, domain, place = self.over(inner.domain)
        if not self.is_area:
            weights /= weights.sum(axis=1, keepdims=True)
        before, after = (sparse.identity(math.prod(p)) for p in _beside(inner.domain.shape, place))
        spread = sparse.csr_array(sparse.kron(sparse.kron(before, weights), after))
        spread.eliminate_zeros()
        values, slopes = reported(inner)
        estimate, jacobian, scale = spread @ values, spread @ sparse.diags(slopes), inner.scale
        if self.is_area or scale is None:
            scale = None
        else:  # on the link scale the band keeps within the range of a probability or a ratio
            jacobian = sparse.diags(scale.link.deriv(estimate)) @ jacobian
            estimate = scale.to_link(estimate)
        return summarised(
            inner, jacobian, estimate=estimate, domain=domain, label=self.label(inner.label),
            scale=scale, within_one=inner.within_one and not self.is_area, is_average=True,
        )  # fmt: skip


def _beside(shape: tuple[int, ...], place: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return shape[:place], shape[place + 1 :]


def _axis_of(domain: Domain, name: str) -> int:
    place = next(at for at, axis in enumerate(domain.axes) if name in axis)
    if len(domain.axes[place].columns) > 1:
        raise ScoresError(
            f"A window needs {name!r} to vary on its own, and here it comes in rows with other "
            "coordinates. Give grid= as a dict, or put the field on a regular grid."
        )
    return place


def _read_window(name: str, variable: Any, spans: Any, target: Any, is_area: bool) -> Window:
    def is_pair(span: Any) -> bool:
        is_list = isinstance(span, list | tuple | np.ndarray)
        return is_list and len(span) == 2 and not any(map(np.ndim, span))

    given = [spans] if is_pair(spans) else spans
    pairs = list(given.values()) if isinstance(given, Mapping) else given
    if not (
        isinstance(pairs, list | tuple | np.ndarray) and len(pairs) and all(map(is_pair, pairs))
    ):
        raise ScoresError(
            f"{name} takes stretches such as [(100, 200), (300, 500)], or a dict that names them, "
            f"not {spans!r:.100}."
        )
    names = [f"{in_words(low)} to {in_words(high)}" for low, high in pairs]
    names = list(map(str, given)) if isinstance(given, Mapping) else names
    if len(set(names)) < len(names):
        raise ScoresError(f"{name} has the same stretch twice. Keep one.")
    if isinstance(target, Target) and variable in target.fixed():
        raise ScoresError(
            f"Both {name} and its target set {variable!r}, so nothing is left to average. Leave "
            "it out of the target."
        )
    named = dict(zip(names, map(tuple, pairs), strict=True))
    return Window(require_name(f"{name}'s variable", variable), named, target, is_area)


def window(variable: str, stretches: Any, *, target: Any = "mean") -> Window:
    """The target "mean of `target` over each stretch of `variable`", for all of them at once.

    `variable` is the domain or a covariate, and `stretches` are `(low, high)` pairs, or a dict
    that names them. The mean is by the trapezoid rule, and an end may fall between two points.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"x": [0, 0, 1, 1, 2, 2], "y": [-1, 1, 1, 3, 3, 5]}
    >>> halves = sf.window("x", {"early": (0, 1), "late": (1, 2)})
    >>> sf.fit_scb("y ~ x", data, halves, method="cma").to_frame()[["window", "estimate"]].round(6)
      window  estimate
    0  early       1.0
    1   late       3.0
    """
    return _read_window("window()", variable, stretches, target, is_area=False)


def area(variable: str, stretches: Any, *, target: Any = "mean") -> Window:
    """The target "integral of `target` over each stretch of `variable`". It is as for `window`.

    For dates the unit is a day.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"x": [0, 0, 1, 1, 2, 2], "y": [-1, 1, 1, 3, 3, 5]}
    >>> sf.fit_scb("y ~ x", data, sf.area("x", [(0, 2)]), method="cma").estimate.round(6)
    array([4.])
    """
    return _read_window("area()", variable, stretches, target, is_area=True)
