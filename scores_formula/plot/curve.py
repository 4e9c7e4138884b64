"""A band along one continuous coordinate, with each level's sets on the level's line."""

from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9
from matplotlib.patheffects import withStroke

from .canvas import legend, panel_shape, start
from .marks import (
    band_and_pointwise,
    level_ends,
    level_labels,
    level_views,
    members,
    off_scale,
    pieces,
    renumbered,
    stack,
)
from .scene import Scene
from .style import LABEL_SIZE, Options, band_color

# A piece of a set that spans less of the axis than this would not show as a line.
_SHORT = 0.004
_ALPHA = 0.35


def draw_curve(scene: Scene, options: Options) -> p9.ggplot:
    views = level_views(scene, options)
    rows, columns = panel_shape(scene, len(views))
    size = (5.2, 3.7) if rows * columns == 1 else (3.0, 2.5)
    free = scene.layout.term is not None
    picture = start(scene, views, size, free) + _band(scene, band_color(options, "gray"))
    picture += off_scale(scene, options)
    if not scene.thresholds:
        return picture
    picture += [*legend(scene.set_colors, scene.legend_title), *_levels(scene, options)]
    picture += _sets(scene, options)
    if options.level_label:
        picture += _labels(scene, options, size, free)
    return picture


def _split(marks: pd.DataFrame, longer_than: float = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pieces that can be drawn as lines, and those that need points."""
    along = marks.groupby("_piece")["_x"]
    long = along.transform("max") - along.transform("min") > longer_than
    return marks[long], marks[~long]


def _band(scene: Scene, color: str) -> list[Any]:
    values, shown = scene.values(), scene.layout.shown
    values = values.assign(_line=scene.center_name)
    centers = pieces(values, np.isfinite(values["_center"].to_numpy()))
    unconnected = np.inf if scene.layout.kind == "rows" else 0
    line, dots = _split(centers, unconnected)
    both = band_and_pointwise(scene)
    # The pointwise ribbon lies over the band's, and its key must be as dark as the two.
    keys = [1 - (1 - _ALPHA) ** depth for depth in (1, 2)][: len(both)]
    center = {"x": "_x", "y": "_center"}
    layers: list[Any] = [
        p9.scale_alpha_manual(values=[_ALPHA] * len(both)),
        p9.labs(alpha="", linetype="", shape=""),
        p9.guides(
            color=p9.guide_legend(order=1),
            linetype=p9.guide_legend(order=2),
            shape=p9.guide_legend(order=2),
            alpha=p9.guide_legend(order=3, override_aes={"alpha": keys}),
        ),
    ]
    limits = {"x": "_x", "ymin": "_lower", "ymax": "_upper", "alpha": "_band"}
    for at, intervals in enumerate(both):
        ribbon, bars = _split(
            pieces(intervals, intervals["_lower"].notna().to_numpy()), unconnected
        )
        if len(ribbon):
            place = p9.aes(**limits, group="_piece")
            layers.append(p9.geom_ribbon(place, shown(ribbon), fill=color, show_legend=not at))
        if len(bars):
            key = ribbon.empty and not at
            layers.append(
                p9.geom_linerange(
                    p9.aes(**limits), shown(bars), color=color, size=0.8, show_legend=key
                )
            )
    if len(line):
        layers.append(
            p9.geom_path(p9.aes(**center, group="_piece", linetype="_line"), shown(line), size=0.7)
        )
    if len(dots):
        key = {} if len(line) else {"shape": "_line"}
        layers.append(p9.geom_point(p9.aes(**center, **key), shown(dots), size=1, stroke=0))
    return layers


def _levels(scene: Scene, options: Options) -> list[Any]:
    """Dashed lines at the levels, with a tint between the ends of an interval."""
    points, shown = scene.layout.points, scene.layout.shown
    at = points.index
    between = (
        pieces(
            points.assign(_low=t.low[at], _high=t.high[at], _view=t.title), t.low[at] < t.high[at]
        )
        for t in scene.thresholds
    )
    return [
        p9.geom_ribbon(
            p9.aes(x="_x", ymin="_low", ymax="_high", group="_piece"),
            shown(stack(renumbered(between), scene, options)),
            fill="#3377BB",
            alpha=0.07,
        ),
        p9.geom_path(
            p9.aes("_x", "_value", group="_piece"),
            shown(_split(level_ends(scene, options))[0]),
            linetype="dashed",
            color="#555555",
            size=0.4,
        ),
    ]


def _sets(scene: Scene, options: Options) -> list[Any]:
    layout, inside = scene.layout, members(scene, options)
    place = p9.aes("_x", "_value", color="_key", group="_piece")
    if layout.kind == "rows":
        place = p9.aes("_x", "_value", color="_key")
        return [p9.geom_point(place, layout.shown(inside), shape="|", size=3, stroke=1.2)]
    long, short = _split(inside, _SHORT * np.ptp(layout.points["_x"].to_numpy()))
    return [
        p9.geom_path(place, layout.shown(long), size=2),
        p9.geom_point(place, layout.shown(short), size=2.6, stroke=0, show_legend=False),
    ]


def _labels(scene: Scene, options: Options, inches: tuple[float, float], free: bool) -> list[Any]:
    """Each level's label in a margin on the right, tied to its line if it had to move."""
    along = scene.layout.points["_x"]
    labels = level_labels(scene, options, 0.19 / inches[1], free)
    if labels.empty:
        return []
    inch = (along.max() - along.min()) / inches[0]
    width = 0.075 * labels["_label"].str.len().max()
    inches_out = {"_x": 0.02, "_xend": 0.09, "_xtext": 0.14, "_xmax": 0.14 + width}
    labels = labels.assign(**{name: along.max() + out * inch for name, out in inches_out.items()})
    labels = scene.layout.shown(labels)
    # A horizontal tie would be read as a minus sign.
    moved = labels[(labels["_moved"] - labels["_value"]).abs() > 0.4 * labels["_room"]]
    return [
        p9.geom_segment(
            p9.aes("_x", "_value", xend="_xend", yend="_moved"), moved, color="gray", size=0.3
        ),
        p9.geom_text(
            p9.aes("_xtext", "_moved", label="_label"),
            labels,
            ha="left",
            size=LABEL_SIZE,
            color=options.label_color,
            path_effects=[withStroke(linewidth=5, foreground="white")],  # over the line at 0
        ),
        p9.geom_blank(p9.aes(x="_xmax"), labels),
    ]
