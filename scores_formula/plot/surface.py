"""Maps and regression surfaces: the estimate in colour, with the sets outlined and tinted."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9

from ..arrays import Floats
from .canvas import legend, ordered, panel_shape, start
from .colour_bars import colour_scale
from .contours import Lattice, trace
from .geoms import geom_area_of_color, geom_bars_of_color, geom_cells
from .maps import dot_size, few_slices, map_axes, panel_inches, with_cells
from .scene import Patch, Scene
from .style import LABEL_SIZE, Options, sample_colors


@dataclass(frozen=True, eq=False)
class _Entry:
    """A set, the legend's key for it, and the label for its contour."""

    patch: Patch
    key: str
    label: str


@dataclass(frozen=True, eq=False)
class _Plan:
    """The sets in each view, and the colour of each key."""

    views: dict[str, list[_Entry]]
    colors: dict[str, str]
    legend_title: str

    def panels(self, scene: Scene) -> Iterator[tuple[pd.DataFrame, list[_Entry]]]:
        """Each panel's points, and its sets from the largest down, so that none is painted out."""
        for points in scene.layout.panels():
            for view, entries in self.views.items():
                sizes = {entry: entry.patch.inside[points.index].sum() for entry in entries}
                yield points.assign(_view=view), sorted(entries, key=lambda entry: -sizes[entry])

    def stack(self, scene: Scene, parts: list[pd.DataFrame]) -> pd.DataFrame:
        marks = scene.layout.shown(pd.concat(parts))
        if "_key" in marks:
            marks["_key"] = ordered(marks["_key"], list(self.colors))
        return marks.assign(_view=ordered(marks["_view"], list(self.views)))


def draw_surface(scene: Scene, options: Options) -> p9.ggplot:
    if scene.layout.sliced:
        known = ~np.isnan(scene.band.lower.ravel())
        scene = replace(scene, layout=few_slices(scene.layout, known, scene.confident, "inner"))
    layout = scene.layout
    plan = _plan(scene, options.together and not (layout.labels or layout.sliced))
    values, lattices = with_cells(layout, scene.values())
    heat, colour_bars = colour_scale(scene, values, _heat(scene, values), options)
    views = list(plan.views) or list(heat["_view"].cat.categories)
    inches = panel_inches(layout, *panel_shape(scene, len(views)))
    picture = start(scene, views, inches)
    if plan.views:
        picture += legend(plan.colors, plan.legend_title)
    if lattices:
        cells = p9.aes(xmin="_xmin", xmax="_xmax", ymin="_ymin", ymax="_ymax", fill="_value")
        glaze = 0 if not plan.views else 0.6 if options.palette is None else 0.8
        picture += geom_cells(cells, heat, glaze=glaze)
        if plan.views and layout.labels:
            picture += _bars(scene, plan, values)
        elif plan.views:
            picture += _contours(scene, plan, lattices, options)
    else:
        size = dot_size(layout, inches[0])
        picture += _rings(scene, plan, size) if plan.views else []
        picture += p9.geom_point(
            p9.aes("_x", "_y", fill="_value"), heat, size=size, stroke=0.15, color="#555555"
        )
    if plan.views and not (layout.labels or layout.sliced):  # which have no room for them
        picture += _notes(scene, plan, values)
    return (
        picture
        + p9.guides(color=p9.guide_legend(order=1))
        + colour_bars
        + map_axes(layout, scene.band._provenance.space)
    )


def _plan(scene: Scene, together: bool) -> _Plan:
    thresholds = scene.thresholds
    if not thresholds:
        return _Plan({}, {}, "")
    if not together:
        views = {
            t.title: [_Entry(patch, patch.name, "") for patch in t.patches] for t in thresholds
        }
        return _Plan(views, scene.set_colors, scene.legend_title)
    views = {
        name: [_Entry(p, t.title, t.label) for t in thresholds for p in t.patches if p.name == name]
        for name in reversed(scene.set_colors)
    }
    rising = sorted(thresholds, key=lambda threshold: np.nanmedian(threshold.middle))
    colors = sample_colors("plasma", len(rising), 0.1, 0.8)[::-1]
    return _Plan(views, {t.title: c for t, c in zip(rising, colors, strict=True)}, "Target")


def _is_bounded(scene: Scene, values: pd.Series) -> pd.Series:
    return np.isfinite(values) & ((values > 0) | (not scene.band._is_ratio))


def _heat(scene: Scene, values: pd.DataFrame) -> pd.DataFrame:
    """The `_value` that colours each point. Without levels, the limits get panels of their own."""
    if scene.thresholds:
        heat = values.assign(_value=values["_center"])
    else:
        names = {"_lower": "lower limit", "_center": scene.center_name, "_upper": "upper limit"}
        names = {
            column: name
            for column, name in names.items()
            if _is_bounded(scene, values[column]).any()
        }
        heat = pd.concat(values.assign(_value=values[k], _view=name) for k, name in names.items())
        heat["_view"] = ordered(heat["_view"], list(names.values()))
    return heat.dropna(subset="_value")


def _paths(points: pd.DataFrame, paths: list[Floats], key: str, first: int) -> pd.DataFrame:
    """The vertices of some paths in the panel of `points`, with `_piece` counting from `first`."""
    vertices = np.concatenate([np.empty((0, 2)), *paths])
    piece = first + np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    rows = points.iloc[np.zeros(len(vertices), dtype=int)]
    return rows.assign(_x=vertices[:, 0], _y=vertices[:, 1], _piece=piece, _key=key)


def _contours(scene: Scene, plan: _Plan, lattices: list[Lattice], options: Options) -> list[Any]:
    x, y = lattices
    cells = pd.DataFrame({"x": x.cell, "y": y.cell}, index=scene.layout.points.index)
    extent = np.array([np.ptp(x.edges), np.ptp(y.edges)])
    areas, outlines, specks, labels = [], [], [], []
    drawn = 0
    for points, entries in plan.panels(scene):
        column, row = cells.loc[points.index].to_numpy().T
        taken: list[Floats] = []
        for entry in entries:
            margins = np.full((len(entry.patch.margins), len(x.centers), len(y.centers)), np.nan)
            margins[:, column, row] = entry.patch.margins[:, points.index]
            inside = np.zeros(margins.shape[1:], dtype=bool)
            inside[column, row] = entry.patch.inside[points.index]
            shape = trace(x.nodes, y.nodes, inside, margins)
            areas.append(_paths(points, shape.areas, entry.key, drawn))
            outlines.append(_paths(points, shape.outlines, entry.key, drawn))
            specks.append(_paths(points, [shape.specks], entry.key, drawn))
            drawn += len(shape.areas) + len(shape.outlines)
            longest = max(shape.outlines, key=len, default=np.empty((0, 2)))
            # An outline has two vertices for each cell that it passes.
            if options.level_label and entry.label and len(longest) >= max(2 * options.min_size, 1):
                taken.append(_label_place(longest, taken, extent))
                label = _paths(points, [taken[-1][None]], entry.key, 0)
                labels.append(label.assign(_label=entry.label))
    place = p9.aes("_x", "_y", color="_key", group="_piece")
    lines = plan.stack(scene, outlines)
    # On a map in colour, an outline needs a dark edge to stand out.
    edge = p9.geom_path(p9.aes("_x", "_y", group="_piece"), lines, size=1.1, color="#222222")
    layers = [
        geom_area_of_color(place, plan.stack(scene, areas)),
        *([edge] if options.palette else []),
        p9.geom_path(place, lines, size=0.6, lineend="round"),
        p9.geom_point(place, plan.stack(scene, specks), size=1.1, stroke=0, show_legend=False),
    ]
    if labels:
        layers.append(
            p9.geom_label(
                p9.aes("_x", "_y", label="_label"),
                plan.stack(scene, labels),
                size=LABEL_SIZE,
                color=options.label_color,
                label_size=0,
                label_padding=0.12,
            )
        )
    return layers


def _bars(scene: Scene, plan: _Plan, values: pd.DataFrame) -> list[Any]:
    """Each set's stretches as bars within their labels' rows, which nothing joins."""
    tinted: list[pd.DataFrame] = []
    solid: list[pd.DataFrame] = []
    for points, entries in plan.panels(scene):
        cells = values.loc[points.index].assign(_view=points["_view"]).sort_values(["_y", "_x"])
        new_row = np.diff(cells["_y"], prepend=np.nan) != 0
        for entry in entries:
            inside = entry.patch.inside[cells.index]
            first = inside & (new_row | ~np.roll(inside, 1))
            last = inside & (np.roll(new_row, -1) | ~np.roll(inside, -1))
            bars = cells[first].assign(_xmax=cells["_xmax"].to_numpy()[last], _key=entry.key)
            (solid if entry.patch.is_inner else tinted).append(bars)
    place = p9.aes(xmin="_xmin", xmax="_xmax", ymin="_ymin", ymax="_ymax", color="_key")
    # The cells' glaze falls between the two layers.
    return [geom_bars_of_color(place, plan.stack(scene, parts)) for parts in (tinted, solid)]


def _label_place(line: Floats, taken: list[Floats], extent: Floats) -> Floats:
    """The vertex nearest the middle of a line among those that are clear of other labels."""
    clearance = np.full(len(line), 0.15)
    for other in taken:
        clearance = np.minimum(clearance, np.hypot(*((line - other) / extent).T))
    off_middle = np.abs(np.linspace(-1, 1, len(line)))
    return line[np.argmax(clearance - 0.03 * off_middle)]


def _rings(scene: Scene, plan: _Plan, size: float) -> list[Any]:
    """A ring around each station for each set that holds it, so that smaller sets lie on top."""
    depths: dict[int, list[pd.DataFrame]] = {}
    nested = True
    for points, entries in plan.panels(scene):
        inside = np.array([entry.patch.inside[points.index] for entry in entries])
        nested &= not (inside[1:] & ~inside[:-1]).any() or inside.sum(axis=0).max() < 2
        for at, entry in enumerate(entries):
            depths.setdefault(at, []).append(points[inside[at]].assign(_key=entry.key))
    # The smallest of nested sets implies the others. Otherwise each needs a ring that shows.
    return [
        p9.geom_point(
            p9.aes("_x", "_y", color="_key"),
            plan.stack(scene, parts),
            size=size * (1.8 + (0 if nested else 0.5 * (len(depths) - 1 - at))),
            stroke=0,
        )
        for at, parts in depths.items()
    ]


def _notes(scene: Scene, plan: _Plan, values: pd.DataFrame) -> list[Any]:
    """Words above the map for the sets that have no outline: the empty and the all-covering."""
    notes = []
    for points, entries in plan.panels(scene):
        found: dict[str, list[str]] = {"everywhere": [], "empty": []}
        for entry in entries:
            known = points.index[~np.isnan(entry.patch.margins[:, points.index]).any(axis=0)]
            inside = entry.patch.inside[known]
            if inside.all() or not inside.any():
                found["everywhere" if inside.any() else "empty"].append(entry.key)
        sentences = [f"{word}: {', '.join(keys)}" for word, keys in found.items() if keys]
        lines = [line for sentence in sentences for line in textwrap.wrap(sentence, 42)]
        if lines:
            notes.append(points.iloc[:1].assign(_label="\n".join(lines), _lines=len(lines)))
    if not notes:
        return []
    left = values.filter(regex="^_x").min(axis=None)
    heights = values.filter(regex="^_y").to_numpy()
    top, line = heights.max(), 0.06 * np.ptp(heights)
    notes = [
        note.assign(_x=left, _y=top + 0.4 * line, _ymax=top + line * note["_lines"])
        for note in notes
    ]
    marks = plan.stack(scene, notes)
    return [
        p9.geom_text(
            p9.aes("_x", "_y", label="_label"), marks, ha="left", va="bottom", size=LABEL_SIZE
        ),
        p9.geom_blank(p9.aes(y="_ymax"), marks),
    ]
