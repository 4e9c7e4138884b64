"""The simultaneous confidence band."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, read_only
from ..data.bounds import read_bounds
from ..data.domain import Domain, setting_in_words, unused_name
from ..data.labelled import in_band_order
from ..data.selection import select
from ..data.voxels import Space, as_image
from ..errors import ScoresError, require_choice
from ..families.scale import ResponseScale
from ..formula import Design
from ..inference.maxima import critical_value, tail_probability
from ..inference.rare_events import margin_for, reach
from ..options import Sampling, Side
from ..plot import plot_cs
from ..printing import Printed, Summary, note_lines
from ..regions import Regions, SetType, invert_band
from ..regions.levels import read_levels
from .calls import CopiedWhole, built
from .evidence import Evidence, find_evidence
from .features import peak, timing
from .markup import Format
from .pickling import band_state, read_state
from .pointwise import Recipe, find_critical_values
from .repeats import distinct_rows
from .report import record, report_band
from .storage import read_band, write_band

if TYPE_CHECKING:
    import plotnine
    import xarray

_ARRAYS = ("estimate", "se", "lower", "upper")
_LISTED = 30  # contrasts, past which a printout has no table


class _NoEffect(int):
    """The default null value. It is 0, but for a ratio 1."""


_NO_EFFECT = _NoEffect(0)


@dataclass(frozen=True)
class Provenance:
    """Where a band came from."""

    description: str
    formula: str | None = None
    n_obs: int | None = None
    n_dropped: int = 0
    notes: tuple[str, ...] = ()
    fit: Any = None
    model: Any = None  # if there is one, and no fit
    unopened: Any = None  # a stored fit that may yet open elsewhere
    space: Space | None = None  # if the data came from images
    record: dict[str, Any] | None = None  # for a report; releases up to 0.2.0 kept none

    @classmethod
    def of(cls, design: Design, description: str, *notes: str) -> "Provenance":
        return cls(description, design.formula.text, len(design.rows), design.n_dropped, notes)

    def lines(self, **more: str | None) -> list[str]:
        """The head of a printout."""
        counts = self.n_obs and f"{self.n_obs:,} used, {self.n_dropped:,} dropped"
        rows = {"Formula": self.formula, "Model": self.description, "Rows": counts, **more}
        return [f"{name + ':':<9}{text}" for name, text in rows.items() if text]


@dataclass(frozen=True, eq=False, repr=False)
class Band(CopiedWhole, Printed):
    """A simultaneous confidence band: `estimate ± critical * se` on the link scale.

    Bands come from `fit_scb`, `scb_from_model` and `Band.from_bounds`. They are immutable, and
    can be saved or pickled.

    Attributes
    ----------
    estimate, se, lower, upper : arrays shaped like the domain
        NaN where masked. Several coefficient functions add a first axis. `se` is on the link scale.
    critical, alpha, side, method : float, float, str, str
        How the band was made. A band made elsewhere has no `critical` or `alpha`.
    label : str
        The target, in words.
    """

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    label: str
    _domain: Domain
    _provenance: Provenance
    critical: float | None = None
    alpha: float | None = None
    side: Side = "two-sided"
    method: str | None = None
    _at: Mapping[str, Any] = field(default_factory=dict)
    _maxima: Floats | None = None  # sorted
    _linear: Floats | None = None  # the estimate on the link scale, if that is not the band's
    _scale: ResponseScale | None = None
    _repeats: bool = False  # whether its axes are contrasts, and rows that may only repeat them
    _pointwise_critical: Floats | None = None  # at each point
    _recipe: Recipe | None = None  # for finding those when they are wanted
    _rare: Floats | None = None  # at each point; see `rare_events`
    _within_one: bool = False  # whether it is for a difference of probabilities
    _is_effect: bool = False  # whether 0 means that there is none
    _is_slice: bool = False
    _thin: Bools | None = None  # at each point: whether it rests on a few units

    def __post_init__(self) -> None:
        for name in _ARRAYS:
            values = np.reshape(getattr(self, name), self._domain.shape)
            object.__setattr__(self, name, read_only(values))

    def __getstate__(self) -> dict[str, Any]:
        return band_state(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = read_state(state)
        vars(self).update(parts, _provenance=Provenance(**parts["_provenance"]))
        self.__post_init__()

    @classmethod
    def from_bounds(
        cls, lower: Any, upper: Any, estimate: Any = None, x: Any = None, y: Any = None
    ) -> "Band":
        """A band made elsewhere, in any number of dimensions.

        `x` and `y` are the coordinates of the first two axes, or of scattered points if the limits
        are flat. Without an `estimate`, the band's midpoint is used.

        Examples
        --------
        >>> band = Band.from_bounds([0, 2, 3], [2, 4, 5], x=[10, 20, 30])
        >>> band.regions(2.5)
        Where the target is ≥ 2.5:
          surely (inner)    x 30
          estimated         x from 20 to 30
          possibly (outer)  x from 20 to 30
        """
        low, middle, high, domain = read_bounds(lower, upper, estimate, x, y)
        notes = (
            ("With no estimate given, the band's midpoint or its one finite limit is used.",)
            if estimate is None
            else ()
        )
        provenance = Provenance("limits given by the user", notes=notes, record=record(warnings=[]))
        return cls(middle, np.full(low.shape, np.nan), low, high, "estimate", domain, provenance)

    @property
    def at(self) -> dict[str, Any]:
        """The covariates that are held fixed, and their values."""
        return dict(self._at)

    @property
    def model(self) -> Any:
        """statsmodels results, a pygam model, or our own fit for other models."""
        return self._provenance.model if self.fit is None else self.fit.model

    @property
    def fit(self) -> Any:
        """The `Fit`, for summaries, predictions and further bands; None if there is none."""
        return built(self._provenance.fit)

    @property
    def n_obs(self) -> int | None:
        """The number of rows used."""
        return self._provenance.n_obs

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values."""
        return self._provenance.n_dropped

    @property
    def n_boot(self) -> int | None:
        """The number of draws used for the critical value."""
        return None if self._maxima is None else len(self._maxima)

    def regions(self, levels: Any, type: SetType = "upper") -> Regions:
        """Inner and outer confidence regions for where the target meets each level.

        Parameters
        ----------
        levels : number, list or dict
            Numbers, or `(low, high)` pairs for "interval". A level may vary over the domain: put
            an array shaped like the band, or a function of the coordinates, in the list. A dict
            names its levels.
        type : {"upper", "lower", "interval", "two-sided"}
        """
        limits = self.lower, self.estimate, self.upper
        found = invert_band(*limits, self._domain, levels, type, self._provenance.space)
        if (shown := self._distinct(levels, type)) is self:
            return found
        return replace(found, _shown=shown.regions(levels, type))

    def _distinct(self, levels: Any = None, type: SetType = "upper") -> "Band":
        """The band to print or draw: each contrast once, unless a level varies over the rows."""
        found = distinct_rows(self._domain, self.estimate, self.se) if self._repeats else None
        if found is None:
            return self
        if levels is not None:
            read = read_levels(levels, self._domain, paired=type == "interval")
            if any(level.varies for level in read):
                return self
        return replace(self._part((slice(None), found[0]), found[1]), _repeats=False)

    @property
    def _is_ratio(self) -> bool:
        return self._scale is not None and self._scale.is_ratio

    @property
    def _no_effect(self) -> int | None:
        return 1 if self._is_ratio else 0 if self._is_effect else None

    def pvalues(self, null: Any = _NO_EFFECT) -> Floats:
        """Adjusted p-values for "the target equals `null`" at each point.

        They are at most `alpha` exactly where the band excludes `null`, and the smallest tests
        all points jointly. None is below 1 / (n_boot + 1). `null` is on the scale of `estimate`.
        By default it is 0, or for a ratio 1.
        """
        if self._maxima is None:
            raise ScoresError("A band made from bounds has no draws, and so no p-values.")
        null = int(self._is_ratio) if null is _NO_EFFECT else null
        null = in_band_order(null, self._domain, "null")
        try:
            value = np.broadcast_to(np.asarray(null, dtype=float), self.estimate.shape)
        except (TypeError, ValueError):
            raise ScoresError(
                f"null must be a number or an array of the band's shape {self.estimate.shape}."
            ) from None
        if self._is_ratio and np.any(value <= 0):
            raise ScoresError("A ratio is positive, so null must be. For no effect, use null=1.")
        gap, side = self.estimate - value, self.side
        if self._scale is not None and self._linear is not None:
            gap, side = self._linear - self._scale.to_link(value), self._scale.link_side(side)
            gap = gap if self._rare is None else margin_for(gap, self._rare)
        with np.errstate(all="ignore"):
            t = np.where((gap == 0) | np.isinf(self.se), 0.0, gap / self.se)
        statistics = {"two-sided": np.abs(t), "lower": t, "upper": -t}[side]
        return tail_probability(self._maxima, statistics)

    def timing(self, level: Any, type: SetType = "upper") -> pd.DataFrame:
        """When the target first and last meets a level, and for how long in all.

        The limits follow from `regions(level, type)`, so they hold whenever the band does. One
        that the data cannot place is infinite, or for dates NaT. If the target surely never meets
        the level, its start and end are NaN. Several curves each get their own three rows.

        Examples
        --------
        >>> band = Band.from_bounds([0, 1, 3, 3, 1], [1, 4, 5, 5, 4], x=[10, 20, 30, 40, 50])
        >>> band.timing(2).loc["start"].tolist(), band.timing(2).loc["end"].tolist()
        ([20.0, 20.0, 30.0], [50.0, 40.0, inf])
        """
        return timing(self, level, type)

    def peak(self, type: Literal["upper", "lower"] = "upper") -> pd.DataFrame:
        """The location and the height of the target's maximum, or with "lower" its minimum.

        The limits allow for having looked. The height's come from the band, and the location's
        from the differences between points (Hsu 1984), each at the band's level. A band with no
        fit, or for a field, can only be inverted, which gives wider limits for the location.
        """
        return peak(self, type)

    def sel(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> "Band":
        """A slice of the band that keeps the whole band's critical value.

        A number or date picks the nearest point, and `at` records it. `slice(low, high)` or a
        list keeps several.

        Examples
        --------
        >>> band = Band.from_bounds([[0, 1], [2, 3]], [[4, 5], [6, 7]], x=[10, 20], y=[1, 2])
        >>> band.sel(x=19).lower, band.sel(x=19).at
        (array([2., 3.]), {'x': 20})
        """
        positions, domain, chosen = select(self._domain, {**(values or {}), **named})
        is_slice = self._is_slice or domain.size < self._domain.size
        return replace(self._part(positions, domain), _at=self.at | chosen, _is_slice=is_slice)

    def _part(self, positions: Any, domain: Domain) -> "Band":
        """The band at some of its points, with all that it holds for each."""
        arrays: dict[str, Any] = {name: getattr(self, name)[positions] for name in _ARRAYS}
        for name in ("_linear", "_pointwise_critical", "_rare", "_thin"):
            if (whole := getattr(self, name)) is not None:
                arrays[name] = whole[positions].reshape(domain.shape)
        if self._recipe:
            points = self._recipe.places(self.se.shape)[positions].reshape(domain.shape)
            arrays["_recipe"] = replace(self._recipe, points=points)
        return replace(self, **arrays, _domain=domain)

    def plot(
        self, levels: Any = None, type: SetType = "upper", **options: Any
    ) -> "plotnine.ggplot":
        """The same picture as `plot_cs(band, levels, type, **options)`."""
        return plot_cs(self, levels, type, **options)

    def report(
        self, levels: Any = None, type: SetType = "upper", *, format: Format = "text"
    ) -> Summary:
        """A methods paragraph, tables of results, warnings and references, as a string.

        `levels` and `type` add regions, as in `regions`. By default an effect has those where it
        is surely above or below none. `format` is "text", "markdown" or "latex".
        """
        return report_band(self._distinct(levels, type), levels, type, format)

    def _evidence(self, x: str | None) -> Evidence:
        return find_evidence(self, x)

    def save(self, path: str | PathLike[str], *, pointwise: bool = False) -> None:
        """Save everything but the model to a file for `load_band`. It contains no pickle.

        `pointwise=True` first computes the pointwise intervals, which need the model.
        """
        if pointwise:
            self._pointwise()
        write_band(self, path)

    def _pointwise(self) -> tuple[Floats, Floats]:
        """The lower and upper limits of the pointwise intervals, at the band's level and side."""
        if (critical := self._pointwise_critical) is None:
            object.__setattr__(self, "_pointwise_critical", critical := find_critical_values(self))
        # Simulation error must not put an interval outside the band.
        margins = _margin(np.minimum(critical, self.critical or 0), self.se)
        linear = self.estimate if self._linear is None else self._linear
        return _limits(linear, margins, self.side, self._scale, self._rare, self._within_one)[1:]

    def to_frame(self) -> pd.DataFrame:
        """A row per point: the domain's columns, then `estimate`, `se`, `lower` and `upper`."""
        return self._domain.tabulate({name: getattr(self, name) for name in _ARRAYS})

    def to_xarray(self) -> "xarray.Dataset":
        """The band's arrays with labelled dimensions. Scattered points lie along "point"."""
        import xarray

        dims: list[str] = []
        coords = {}
        for axis in self._domain.axes:
            names = [unused_name(name, _ARRAYS) for name in axis.columns]
            dims.append(names[0] if len(names) == 1 else unused_name("point", names + dims))
            for name, (_, column) in zip(names, axis.items(), strict=True):
                coords[name] = (dims[-1], column.to_numpy(copy=True))
        about = {k: getattr(self, k) for k in ("label", "method", "critical", "alpha", "side")}
        return xarray.Dataset(
            {name: (dims, getattr(self, name).copy()) for name in _ARRAYS},
            coords,
            {name: value for name, value in about.items() if value is not None},
        )

    def to_image(self, what: str = "estimate", *, outside: float = np.nan) -> Any:
        """A nibabel image with the shape and affine of those that `from_images` read.

        `what` is "estimate", "se", "lower", "upper", or "p" for `pvalues()`. Voxels with no result
        hold `outside`. Several targets give a fourth dimension, in the band's order.
        """
        require_choice("what", what, [*_ARRAYS, "p"])
        values = self.pvalues() if what == "p" else getattr(self, what)
        return as_image(values, self._domain, self._provenance.space, outside)

    def __repr__(self) -> str:
        if (shown := self._distinct()) is self:
            return self._printout()
        text, table = shown._printout(), shown.to_frame()
        text += (
            f"\n  The arrays repeat these {len(table):,} contrasts over "
            f"{self._domain.shape[1]:,} rows of data."
        )
        if len(table) <= _LISTED:
            listed = table.to_string(index=False, float_format="{:.4g}".format)
            text += "\n" + textwrap.indent(listed, "  ")
        return text

    @property
    def _title(self) -> str:
        level = (
            "Simultaneous" if self.alpha is None else f"{100 * (1 - self.alpha):g}% simultaneous"
        )
        kind = "band" if self.side == "two-sided" else f"{self.side} bound"
        return f"{level} confidence {kind} for {self.label}"

    def _printout(self) -> str:
        provenance = self._provenance
        rows = {
            "Over": self._domain.in_words(masked=np.isnan(self.estimate).sum()),
            "At": setting_in_words(self._at),
            "Method": self.method
            and f"{self.method}, {self.n_boot:,} draws, critical value {self.critical:.3f}",
        }
        lines = [f"  {line}" for line in provenance.lines(**rows)]
        return "\n".join([self._title, *lines, *note_lines(provenance.notes)])


def make_band(
    estimate: Floats,
    se: Floats,
    maxima: Floats,
    *,
    domain: Domain,
    label: str,
    at: Mapping[str, Any],
    sampling: Sampling,
    provenance: Provenance,
    scale: ResponseScale | None = None,
    repeats: bool = False,
    rare: Floats | None = None,
    within_one: bool = False,
    **fields: Any,
) -> Band:
    """The band `estimate ± critical * se`, carried to the response `scale` if there is one.

    With a `scale`, the `maxima` must have been simulated with `scale.on_link(sampling)`.
    `fields` are any further ones of the band.
    """
    if not domain.axes:
        domain = Domain.product({"term": [label]})
    maxima = np.sort(maxima)
    critical = critical_value(maxima, sampling.alpha)
    if not np.isfinite(critical):
        raise ScoresError(
            f"method={sampling.method!r} gives no finite critical value: too many draws have no "
            "variance. Use more data or a smaller model, or method='cma'."
        )
    linear, se = estimate.reshape(domain.shape), se.reshape(domain.shape)
    rare = None if rare is None else rare.reshape(domain.shape)
    margin = _margin(critical, se)
    estimate, lower, upper = _limits(linear, margin, sampling.side, scale, rare, within_one)
    provenance = replace(provenance, record=(provenance.record or {}) | record(sampling))
    return Band(
        estimate, se, lower, upper, label, domain, provenance,
        critical, sampling.alpha, sampling.side, sampling.method,
        dict(at), maxima, linear if scale else None, scale, repeats, _rare=rare,
        _within_one=within_one, **fields,
    )  # fmt: skip


def _margin(critical: Floats | float, se: Floats) -> Floats:
    """If no point is bounded, nothing is drawn and the critical value is 0."""
    return np.where(np.isinf(se), 1.0, critical) * se


def _limits(
    linear: Floats, margin: Floats, side: Side, scale: ResponseScale | None, rare: Floats | None,
    within_one: bool,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The estimate, and the lower and upper limits that lie `margin` from it on the link scale."""
    side = scale.link_side(side) if scale else side
    linear = linear.clip(-1, 1) if within_one else linear
    below, above = (margin, margin) if rare is None else (reach(margin, -rare), reach(margin, rare))
    lower = linear - (np.inf if side == "upper" else below)
    upper = linear + (np.inf if side == "lower" else above)
    if within_one:
        return linear, lower.clip(-1, 1), upper.clip(-1, 1)
    return scale.to_response(linear, lower, upper) if scale else (linear, lower, upper)


def load_band(path: str | PathLike[str]) -> Band:
    """Open a file that `Band.save` wrote. No code in it is run, and the band has no model."""
    parts = read_band(path)
    return Band(**{**parts, "_provenance": Provenance(**parts["_provenance"])})


def scb_to_cs(band: Band, levels: Any, type: SetType = "upper") -> Regions:
    """Invert a band into confidence regions; the same as `band.regions(levels, type)`.

    Examples
    --------
    >>> scb_to_cs(Band.from_bounds([0, 2], [2, 4]), [1, 3]).sizes()
       level  inner  estimate  outer
    0    1.0      1         2      2
    1    3.0      0         1      1
    """
    if not isinstance(band, Band):
        raise ScoresError(
            "scb_to_cs takes a Band. Make one with Band.from_bounds(lower, upper), or use "
            "scores_formula.compat.scb_to_cs for R's arguments."
        )
    return band.regions(levels, type)
