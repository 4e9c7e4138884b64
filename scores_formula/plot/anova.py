"""F tests: a panel per term, with its threshold."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9

from ..arrays import Floats
from ..data.domain import Domain, in_words, is_continuous
from ..data.voxels import Space
from ..errors import ScoresError, require_within
from ..regions.intervals import reading_order
from .canvas import Picture, date_scales, ordered, panel_grid_size, wrap_shape
from .geoms import geom_cells
from .layout import MAX_PANELS, MAX_PANELS_OF_LABELS, arrange, crowded_labels, distinct
from .maps import dot_size, few_slices, map_axes, panel_inches, with_cells
from .style import BLUE, RED, YELLOW, as_text

Tests = Mapping[str, tuple[Floats, float]]  # each term's F at the points, and its threshold


def plot_anova(
    domain: Domain, tests: Tests, alpha: float, xlab: str | None, space: Space | None
) -> p9.ggplot:
    reading = reading_order(domain) if domain.axes else None
    most = min(MAX_PANELS_OF_LABELS, MAX_PANELS // len(tests))
    is_image = reading and reading.connected and crowded_labels(domain, most)
    if is_image or (domain.axes and reading is None):
        picture = _map(domain, tests, alpha, most, space)
        return picture if xlab is None else picture + p9.labs(x=as_text(xlab))
    points, across = domain.to_frame(), reading.along if reading else ""
    places = points.assign(_x=points[across] if across else "")
    data = _by_term(places, reading.groups if reading else [], tests)
    keys = [f"p ≤ {alpha:g}", f"p > {alpha:g}"]
    data["_key"] = ordered(np.where(data.threshold < data.F, *keys), keys)
    rows, columns = wrap_shape(data["_panel"].nunique())
    return (
        Picture(data, panel_grid_size(rows, columns, (2.6, 2.0) if columns > 1 else (4.6, 3.2)))
        + p9.facet_wrap("_panel", ncol=columns, scales="free_y")
        + _curve(data, keys)
        + date_scales(x=data["_x"].dtype)
        + p9.labs(x=as_text(across if xlab is None else xlab))
    )


def _by_term(places: pd.DataFrame, groups: list[str], tests: Tests) -> pd.DataFrame:
    """The places, which are indexed by point, for each term. `_panel` names it and the `groups`."""
    setting = pd.Series("", places.index)
    for name in groups:
        setting += [f", {name} = {in_words(value)}" for value in places[name]]
    parts = [
        places.filter(regex="^_[xy]").assign(
            F=f[places.index], threshold=threshold, _panel=term + setting
        )
        for term, (f, threshold) in tests.items()
    ]
    data = pd.concat(parts, ignore_index=True)
    codes, panels = pd.factorize(data["_panel"])
    require_within(len(panels), MAX_PANELS, "panels", "Choose fewer with terms=.")
    names = distinct([as_text(panel) for panel in panels])
    return data.assign(_panel=pd.Categorical.from_codes(codes, names))


def _curve(data: pd.DataFrame, keys: list[str]) -> list[Any]:
    levels = data.drop_duplicates("_panel").assign(_line="threshold")
    layers = [
        p9.geom_hline(p9.aes(yintercept="threshold", linetype="_line"), levels, size=0.4),
        p9.scale_linetype_manual(values=["dashed"]),
        p9.expand_limits(y=0),
        p9.labs(y="F", linetype="", color="", fill=""),
    ]
    if not is_continuous(data["_x"]) or data["_x"].nunique() == 1:
        shown = data.dropna(subset="F")
        shown = shown.assign(_x=ordered(names := shown["_x"].map(as_text), pd.unique(names)))
        colors = p9.scale_color_manual(values=dict(zip(keys, (RED, "#555555"), strict=True)))
        return [*layers, p9.geom_point(p9.aes("_x", "F", color="_key"), shown, size=2.5), colors]
    above = data.assign(_top=np.fmax(data.F, data.threshold), _key=keys[0])
    return [
        p9.geom_ribbon(p9.aes("_x", ymin="threshold", ymax="_top", fill="_key"), above, alpha=0.6),
        p9.scale_fill_manual(values=[RED]),
        *layers,
        p9.geom_line(p9.aes("_x", "F"), size=0.6, na_rm=True),
    ]


def _map(domain: Domain, tests: Tests, alpha: float, most: int, space: Space | None) -> p9.ggplot:
    shares = np.array([f / threshold for f, threshold in tests.values()])
    largest, axes = np.fmax.reduce(shares), domain.varying()[0]
    if len(axes) > 3 or not (layout := arrange(domain, largest, None, most)).y:
        raise ScoresError(
            f"These tests vary over {', '.join(axes)}, which is too many to draw. Use points()."
        )
    if layout.sliced:
        layout = few_slices(layout, ~np.isnan(largest), largest > 1, "significant")
    cells, lattices = with_cells(layout, layout.points)
    groups = list(layout.facets.values())
    places = layout.shown(cells).set_axis(cells.index).rename(columns=layout.facets)
    data = _by_term(places, groups, tests)
    data["_share"] = np.minimum(data.F / data.threshold, 2)
    panels = data["_panel"].nunique()
    columns = cells[layout.sliced].nunique() if layout.sliced else wrap_shape(panels)[1]
    columns = min(panels, 4) if layout.labels else columns
    rows = math.ceil(panels / columns)
    inches = panel_inches(layout, rows, columns)
    layer: Any
    if lattices:
        layer = geom_cells(
            p9.aes(xmin="_xmin", xmax="_xmax", ymin="_ymin", ymax="_ymax", fill="_share")
        )
    else:
        size = 1.5 * dot_size(layout, inches[0])
        layer = p9.geom_point(p9.aes("_x", "_y", fill="_share"), size=size, stroke=0.15)
    return (
        Picture(data.dropna(subset="F"), panel_grid_size(rows, columns, inches))
        + p9.facet_wrap("_panel", ncol=columns)
        + layer
        + p9.scale_fill_gradientn(  # not from white, which marks masked cells
            colors=["#EEF2F7", BLUE, YELLOW, RED], values=[0, 0.5, 0.5001, 1], limits=(0, 2),
            breaks=[0, 1, 2], labels=["0", f"1: p = {alpha:g}", "2 or more"],
        )
        + p9.labs(fill="F over its\nthreshold")
        + date_scales(x=layout.x.dtype, y=places["_y"].dtype)
        + map_axes(layout, space)
    )  # fmt: skip
