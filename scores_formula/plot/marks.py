"""The marks that curves and named intervals share: set members and level labels."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import plotnine as p9
from scipy.optimize import isotonic_regression

from ..arrays import Floats
from .canvas import ordered
from .ratios import logarithm
from .scene import Scene
from .style import Options
from .tails import LIMITS, geom_off_scale, shown_range


def level_views(scene: Scene, options: Options) -> list[str]:
    """The titles of the panels for the levels; none if the levels are drawn together."""
    return [] if options.together else [threshold.title for threshold in scene.thresholds]


def stack(parts: Iterable[pd.DataFrame], scene: Scene, options: Options) -> pd.DataFrame:
    """Join the marks of the levels, each of which names its own in `_view`."""
    marks = pd.concat(parts, ignore_index=True)
    views = level_views(scene, options)
    if "_key" in marks:
        marks["_key"] = ordered(marks["_key"], list(scene.set_colors))
    return marks.assign(_view=ordered(marks["_view"], views)) if views else marks


def pieces(marks: pd.DataFrame, keep: np.ndarray) -> pd.DataFrame:
    """The rows to `keep`, with each unbroken run within a panel numbered in `_piece`."""
    new_panel = np.diff(marks["_panel"], prepend=-1) != 0
    starts = keep & (new_panel | ~np.roll(keep, 1))
    return marks.assign(_piece=np.cumsum(starts))[keep]


def renumbered(parts: Iterable[pd.DataFrame]) -> Iterable[pd.DataFrame]:
    """The parts, with `_piece` counting on from one to the next, which is the painting order."""
    used = 0
    for part in parts:
        yield part.assign(_piece=part["_piece"] + used)
        used += int(part["_piece"].to_numpy().max(initial=0))


def band_and_pointwise(scene: Scene) -> list[pd.DataFrame]:
    """The band's values and any pointwise ones, each with its name in `_band`."""
    names = [scene.band_name, scene.pointwise_name][: 1 + bool(scene.pointwise)]
    return [scene.values(pointwise=bool(at)).assign(_band=name) for at, name in enumerate(names)]


def off_scale(scene: Scene, options: Options) -> geom_off_scale:
    """The layer that lets a thin tail run off the scale, and marks whatever does."""
    return geom_off_scale(
        p9.aes("_x", "_center", ymin="_lower", ymax="_upper", thin="_thin"),
        scene.layout.shown(scene.values().dropna(subset="_lower")),
        cuts=not options.full_range,
        by_name=scene.layout.kind == "names",
        show_legend=False,
    )


def members(scene: Scene, options: Options) -> pd.DataFrame:
    """A row per point of each set, at the height `_value` of its level."""
    points = scene.layout.points
    parts = (
        pieces(
            points.assign(
                _value=threshold.middle[points.index], _key=patch.name, _view=patch.level
            ),
            patch.inside[points.index],
        )
        for threshold in scene.thresholds
        for patch in threshold.patches
    )
    return stack(renumbered(parts), scene, options)


def level_ends(scene: Scene, options: Options) -> pd.DataFrame:
    """A row per point of each level's line, or of an interval's two lines, in pieces."""
    points = scene.layout.points
    parts = (
        pieces(
            points.assign(
                _value=end[points.index], _view=threshold.title, _varies=threshold.varies
            ),
            np.isfinite(end[points.index]),
        )
        for threshold in scene.thresholds
        for end in (threshold.low, threshold.high)
        if end is threshold.low or not np.array_equal(threshold.low, end, equal_nan=True)
    )
    return stack(renumbered(parts), scene, options)


def level_labels(scene: Scene, options: Options, room: float, free: bool) -> pd.DataFrame:
    """A label per level and panel, moved from `_value` to `_moved` to keep clear of the others.

    A label takes up `_room`: the share `room` of the value axis, or of its panel's if `free`.
    """
    values = scene.values()
    to_axis, from_axis = (logarithm, np.exp) if scene.band._is_ratio else (np.asarray, np.asarray)
    parts = []
    for _, panel in values.groupby("_panel"):
        extent = panel if free else values
        ends = [end[extent.index] for t in scene.thresholds for end in (t.low, t.high)]
        ends.append(np.array([scene.band._no_effect], dtype=float))
        low, high = shown_range(
            [
                np.c_[to_axis(part[LIMITS].to_numpy()), part["_thin"]]
                for _, part in extent.groupby("_panel")
            ],
            to_axis(np.concatenate(ends)),
            by_name=scene.layout.kind == "names",
            cuts=not options.full_range,
        )
        span = (high - low) or 1.0
        heights = pd.DataFrame({t.title: t.middle[panel.index] for t in scene.thresholds})
        last = heights.where(np.isfinite(heights)).ffill().iloc[-1]
        labels = panel.iloc[[-1] * len(last)].assign(
            _value=last.to_numpy(), _view=last.index, _label=[t.label for t in scene.thresholds]
        )
        labels = labels.dropna(subset="_value")
        moved = spread(to_axis(labels["_value"].to_numpy()), room * span * options.together)
        own = from_axis(moved + room * span / 2) - from_axis(moved - room * span / 2)
        parts.append(labels.assign(_moved=from_axis(moved), _room=own))
    return stack(parts, scene, options)


def spread(wanted: Floats, gap: float) -> Floats:
    """The positions nearest to `wanted` that keep its order and lie at least `gap` apart."""
    order = np.argsort(wanted, kind="stable")
    steps = gap * np.arange(len(wanted))
    moved = np.empty(len(wanted))
    moved[order] = isotonic_regression(wanted[order] - steps).x + steps
    return moved
