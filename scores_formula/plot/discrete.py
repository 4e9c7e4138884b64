"""A band over names, such as coefficients: an interval beside each, with its sets on the levels."""

from typing import Any

import numpy as np
import plotnine as p9

from .canvas import legend, panel_shape, start, wrapped
from .marks import band_and_pointwise, level_ends, level_labels, level_views, members, off_scale
from .scene import Scene
from .style import LABEL_SIZE, Options, band_color

_NAME_WIDTH = 40


def draw_discrete(scene: Scene, options: Options) -> p9.ggplot:
    layout, views = scene.layout, level_views(scene, options)
    names = layout.x.dtype.categories
    lines = max(wrapped(name, _NAME_WIDTH).count("\n") for name in names) + 1
    columns = panel_shape(scene, len(views))[1]
    panel_width = 4.2 if columns == 1 else 2.6
    names_width = 0.07 * min(max(map(len, names)), _NAME_WIDTH)
    height = max(0.6 + (0.06 + 0.13 * lines) * len(names), 2.2)
    free = layout.term is not None
    picture = start(scene, views, (panel_width + names_width / columns, height), free)

    values = layout.shown(scene.values()).assign(_line=scene.center_name)
    picture += p9.geom_blank(p9.aes(x="_x"), values)
    if scene.thresholds:
        picture += [*legend(scene.set_colors, scene.legend_title), *_levels(scene, options)]
        picture += p9.geom_point(
            p9.aes("_x", "_value", color="_key"),
            layout.shown(members(scene, options)),
            shape="|",
            size=4.5,
            stroke=2.4,
        )
    labelled = options.level_label and bool(scene.thresholds)
    if labelled:
        picture += _labels(scene, options, panel_width, free)
    band, *pointwise = (layout.shown(v.dropna(subset="_lower")) for v in band_and_pointwise(scene))
    limits, color = {"x": "_x", "ymin": "_lower", "ymax": "_upper"}, band_color(options, "#333333")
    for intervals in pointwise:
        picture += [
            p9.geom_linerange(p9.aes(**limits, alpha="_band"), intervals, color=color, size=2.2),
            p9.scale_alpha_manual(values=[0.45]),
            p9.labs(alpha=""),
            p9.guides(alpha=p9.guide_legend(order=4)),
        ]
    picture += [
        p9.geom_linerange(p9.aes(**limits, linetype="_band"), band, color=color, size=0.6),
        off_scale(scene, options),
        p9.geom_point(
            p9.aes("_x", "_center", shape="_line"),
            values[np.isfinite(values["_center"])],
            size=2.4 if pointwise else 1.8,
            stroke=0,
        ),
        p9.scale_x_discrete(labels=_readable, expand=(0, 0.6, 0, 1.3 if labelled else 0.6)),
        p9.coord_flip(),
        p9.labs(linetype="", shape=""),
        p9.guides(
            color=p9.guide_legend(order=1),
            shape=p9.guide_legend(order=2),
            linetype=p9.guide_legend(order=3),
        ),
    ]
    return picture


def _readable(names: Any) -> list[str]:
    return [wrapped(str(name), _NAME_WIDTH) for name in names]


def _levels(scene: Scene, options: Options) -> list[Any]:
    """A dashed line for a constant level, and a tick at each name for one that varies."""
    ends = scene.layout.shown(level_ends(scene, options))
    constant = ends[~ends["_varies"]].drop_duplicates("_piece")
    return [
        p9.geom_hline(
            p9.aes(yintercept="_value"), constant, linetype="dashed", color="#555555", size=0.4
        ),
        p9.geom_point(
            p9.aes("_x", "_value"), ends[ends["_varies"]], shape="|", size=6, color="#555555"
        ),
    ]


def _labels(scene: Scene, options: Options, panel_width: float, free: bool) -> list[Any]:
    """Each level's label above the first name."""
    longest = max(len(threshold.label) for threshold in scene.thresholds)
    labels = level_labels(scene, options, (0.1 + 0.08 * longest) / panel_width, free)
    labels["_end"] = labels["_moved"] + labels["_room"] / 2
    count = len(scene.layout.x.dtype.categories)
    return [
        p9.geom_label(
            p9.aes("_x", "_moved", label="_label"),
            labels.assign(_x=count + 0.8),
            size=LABEL_SIZE,
            color=options.label_color,
            label_size=0,
            label_padding=0.15,
        ),
        p9.geom_blank(p9.aes(y="_end"), labels),
    ]
