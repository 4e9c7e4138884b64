"""Choosing the kind of picture for a domain, and each point's place in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..data.domain import Domain, as_numbers, in_words, is_continuous
from ..errors import ScoresError, listing, require_within, suggestion

# "rows" are unconnected points along a number; "stations" are unconnected points on a map.
Kind = Literal["curve", "rows", "names", "grid", "stations"]

MAX_PANELS = 64
MAX_PANELS_OF_ROWS = 12
MAX_PANELS_OF_LABELS = 16
_RESERVED = ("estimate", "se", "lower", "upper", "PANEL")


@dataclass(frozen=True)
class Axis:
    """A coordinate that is worked on as numbers, and shown in its own type."""

    name: str
    dtype: Any

    def shown(self, numbers: Floats) -> Any:
        if isinstance(self.dtype, pd.CategoricalDtype):
            return pd.Categorical.from_codes(numbers.astype(int), dtype=self.dtype)
        if self.dtype.kind != "M":
            return numbers
        dates = pd.DatetimeIndex(np.round(numbers * 86_400e6).astype("datetime64[us]"), tz="UTC")
        return dates.tz_convert(getattr(self.dtype, "tz", None))


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each point of a domain is drawn.

    `points` is sorted by panel and along x, and indexed by position in `array.ravel()`. It has
    the facets' columns, `_panel`, `_x` and, for a map, `_y`. The drawing code's own columns all
    start with an underscore, and no facet's does.
    """

    kind: Kind
    points: pd.DataFrame
    x: Axis
    y: Axis | None
    facets: Mapping[str, str]  # a column of `points`, and the coordinate that it holds
    labels: tuple[str, ...] = ()  # of a map's rows, which lie at `_y` = 0, -1, ...
    sliced: str | None = None  # the facet's column along which a volume is cut
    caption: str = ""

    @property
    def term(self) -> str | None:
        """The facet's column that tells coefficients apart. Each has units of its own."""
        return next((column for column, name in self.facets.items() if name == "term"), None)

    def panels(self) -> list[pd.DataFrame]:
        return [panel for _, panel in self.points.groupby("_panel")]

    def shown(self, marks: pd.DataFrame) -> pd.DataFrame:
        """`marks` with its `_x...` and `_y...` columns in the coordinates' own types."""
        axes = {"_x": self.x, "_y": self.y}
        converted = {
            name: axis.shown(marks[name].to_numpy(dtype=float))
            for name in marks.columns
            if (axis := axes.get(name[:2]))
        }
        return marks.assign(**converted).reset_index(drop=True)


def arrange(
    domain: Domain, estimate: Floats, x: str | None, most_labels: int = MAX_PANELS_OF_LABELS
) -> Layout:
    """The layout that reads best, along `x` if the user names it. A volume has all its slices."""
    if x is not None and x not in domain.names:
        raise ScoresError(f"x={x!r} is not a coordinate of the band. {suggestion(x, domain.names)}")
    frame = domain.to_frame()
    kind, along, by = _choose(domain, frame, x)
    labels: tuple[str, ...] = ()
    if kind == "curve" and (name := crowded_labels(domain, most_labels)):
        labels = tuple(in_words(label) for label in frame[name].cat.categories)
        frame[name] = -frame[name].cat.codes.astype(float)
        kind, along, by = "grid", [*along, name], [other for other in by if other != name]
    fix = f"Keep fewer values of {listing(by)} with band.sel(...)."
    along, cut = along[:2], along[2:]
    most = MAX_PANELS // (8 if cut else 1)
    require_within(_panel_numbers(frame, by).max() + 1, most, "panels", fix)
    panel = _panel_numbers(frame, by := by + cut)
    facets = {_facet_column(name, at): name for at, name in enumerate(by)}
    points = pd.DataFrame({column: frame[name] for column, name in facets.items()}, frame.index)
    points["_panel"] = panel
    coordinates = [frame[name] for name in along]
    if not coordinates:
        ranks = pd.Series(estimate.ravel()).groupby(panel).rank(method="first", na_option="bottom")
        coordinates = [ranks.rename("Rows, ranked by estimate")]
    axes = []
    for column, values in zip(("_x", "_y"), coordinates, strict=False):
        if kind == "names":
            values = _as_names(values)
        points[column] = values.cat.codes if kind == "names" else as_numbers(values)
        axes.append(Axis(str(values.name), values.dtype))
    known = ~np.isnan(estimate.ravel())
    if kind == "grid" and not labels and (not _is_grid(points) or _is_scattered(points, known)):
        kind, points = "stations", points[known]
    points = points.sort_values(["_panel", "_x"], kind="stable")
    y, sliced = axes[1] if len(axes) > 1 else None, list(facets)[-1] if cut else None
    return Layout(kind, points, axes[0], y, facets, labels, sliced)


def crowded_labels(domain: Domain, most: int) -> str | None:
    """The longest axis of names, if it has more than `most`. Targets keep their own panels."""
    names = set(domain.varying()[1]) - {"term", "contrast"}
    axes = [axis for axis in domain.axes if axis.shape[1] == 1 and axis.columns[0] in names]
    longest = max(axes, key=len, default=None)
    return str(longest.columns[0]) if longest is not None and len(longest) > most else None


def _choose(
    domain: Domain, frame: pd.DataFrame, x: str | None
) -> tuple[Kind, list[str], list[str]]:
    """The kind of picture, the coordinates on its axes (none for ranks), and those in facets.

    A volume has three coordinates, and is cut along the last.
    """
    continuous, discrete = domain.varying()
    counts = frame.nunique()
    if not continuous or (x is not None and x not in continuous):
        name = x or max(reversed(discrete or domain.names), key=counts.__getitem__)
        return "names", [name], [other for other in discrete + continuous if other != name]

    rows = next((axis for axis in domain.axes if set(continuous) <= set(axis.columns)), None)
    in_rows = [name for name in discrete if rows is not None and name in rows]
    outside_rows = [name for name in discrete if name not in in_rows]
    path = domain.curve_coordinate()
    few = [] if path else domain.few_valued(keep=x)
    if rows is not None:
        settings = _panel_numbers(rows, in_rows + few).max() + 1
        # Rows of data, unlike a designed grid, would be cut into many thin panels.
        thin = len(rows) < 3 * settings
        crowded = settings > MAX_PANELS_OF_ROWS and len(rows) < settings * counts[continuous].max()
        if thin or crowded or len(continuous) - len(few) > 1:
            few = []
        several = len(continuous) + len(in_rows) > 2
        if several and (thin or crowded or not (path or few)):
            if len(continuous) == 2 and not crowded:
                places = pd.DataFrame({"_x": rows[continuous[0]], "_y": rows[continuous[1]]})
                if _is_grid(places.assign(_panel=_panel_numbers(rows, in_rows))):
                    return "grid", sorted(continuous, key=lambda name: name != x), discrete
            return "rows", [x] if x else [], outside_rows
    if path:
        return "curve", [x or path], discrete
    along = sorted((name for name in continuous if name not in few), key=lambda name: name != x)
    if len(along) > 2:  # stations are cut along their time
        alone = {axis.columns[0] for axis in domain.axes if axis.shape[1] == 1}
        along.sort(key=lambda name: (name != x, name in alone))
    if len(along) > 3:
        middle = frame[along[-1]].sort_values().iloc[len(frame) // 2]
        value = repr(in_words(middle)) if isinstance(middle, pd.Timestamp) else in_words(middle)
        raise ScoresError(
            f"A picture shows at most three continuous coordinates, and this band varies over "
            f"{listing(along)}. Draw a slice, such as band.sel({{{along[-1]!r}: {value}}}).plot()."
        )
    return "curve" if len(along) == 1 else "grid", along, discrete + few


def _panel_numbers(frame: pd.DataFrame, by: list[str]) -> Any:
    if not by:
        return np.zeros(len(frame), dtype=int)
    return frame.groupby(by, observed=True, dropna=False).ngroup().to_numpy()


def _is_grid(points: pd.DataFrame) -> bool:
    """Whether points take up a fair part of a lattice, with at most one in each cell."""
    nx, ny, panels = (points[name].nunique() for name in ("_x", "_y", "_panel"))
    each = len(points) / panels
    repeated = points.duplicated(["_panel", "_x", "_y"]).any()
    return not repeated and each >= max(1.5 * max(nx, ny), 0.05 * nx * ny)


def _is_scattered(points: pd.DataFrame, known: Bools) -> bool:
    """Whether points only happen to share coordinates, as electrodes on both sides of a head do.

    Their lattice is then uneven, and most of them lack a neighbour along one of its axes.
    """
    lines, cells = zip(
        *(np.unique(points[n], return_inverse=True) for n in ("_x", "_y")), strict=True
    )
    if all(np.ptp(gaps := np.diff(line)) < 0.1 * gaps.min() for line in lines):
        return False
    filled = np.zeros([len(line) + 2 for line in lines], bool)
    filled[cells[0][known] + 1, cells[1][known] + 1] = True
    x, y = np.nonzero(filled)
    joined = (filled[x - 1, y] | filled[x + 1, y]) & (filled[x, y - 1] | filled[x, y + 1])
    return bool(2 * joined.sum() < len(joined))


def _facet_column(name: str, position: int) -> str:
    """The coordinate's own name where that is safe, so that a user's layers find their panels.

    plotnine evaluates a facet's name unless it is an identifier.
    """
    safe = name.isidentifier() and not name.startswith(("_", "facet_")) and name not in _RESERVED
    return name if safe else f"facet_{position}"


def _as_names(values: pd.Series) -> pd.Series:
    """A coordinate as text, with categories from last to first so that it reads downwards."""
    order = np.sort(values.unique()) if is_continuous(values) else values.cat.categories
    order = pd.Index(order)
    names = distinct([in_words(value) for value in order])
    codes = len(order) - 1 - order.get_indexer(values)
    return pd.Series(pd.Categorical.from_codes(codes, names[::-1]), name=values.name)


def distinct(names: list[str]) -> list[str]:
    """The names, with spaces added to repeats so that each can be a category."""
    return [name + " " * names[:at].count(name) for at, name in enumerate(names)]
