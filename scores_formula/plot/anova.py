"""F tests: a panel per term, with its threshold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9

from ..arrays import Floats
from ..data.domain import Domain, in_words, is_continuous
from ..errors import ScoresError, require_within
from ..regions.intervals import reading_order
from .canvas import Picture, date_scales, ordered, panel_grid_size, wrap_shape
from .layout import MAX_PANELS, distinct
from .style import BLUE, RED, as_text


def plot_anova(
    domain: Domain, tests: Mapping[str, tuple[Floats, float]], alpha: float, xlab: str | None
) -> p9.ggplot:
    """`tests` has each term's F at the points, and its threshold."""
    reading = reading_order(domain) if domain.axes else None
    points, axes = domain.to_frame(), domain.varying()[0]
    if domain.axes and reading is None and len(axes) != 2:
        raise ScoresError(
            f"These tests vary over {', '.join(axes)}, which is too many to draw. Use points()."
        )
    across = reading.along if reading else axes[0] if axes else ""
    places = pd.DataFrame({"_x": points[across] if across else "", "_setting": ""}, points.index)
    for name in reading.groups if reading else domain.varying()[1]:
        places["_setting"] += [f", {name} = {in_words(value)}" for value in points[name]]
    if domain.axes and reading is None:
        places["_y"] = points[axes[1]]
    parts = [
        places.assign(F=f, threshold=threshold, _panel=term + places["_setting"])
        for term, (f, threshold) in tests.items()
    ]
    data = pd.concat(parts, ignore_index=True)
    codes, panels = pd.factorize(data["_panel"])
    require_within(len(panels), MAX_PANELS, "panels", "Choose fewer with terms=.")
    data["_panel"] = pd.Categorical.from_codes(codes, distinct([as_text(p) for p in panels]))
    keys = [f"p ≤ {alpha:g}", f"p > {alpha:g}"]
    data["_key"] = ordered(np.where(data.threshold < data.F, *keys), keys)
    rows, columns = wrap_shape(len(panels))
    size = panel_grid_size(rows, columns, (2.6, 2.0) if len(panels) > 1 else (4.6, 3.2))
    is_map = "_y" in data
    layers = _map(axes[1]) if is_map else _curve(data, keys)
    return (
        Picture(data.dropna(subset="F") if is_map else data, size)
        + p9.facet_wrap("_panel", ncol=columns, scales="fixed" if is_map else "free_y")
        + layers
        + date_scales(x=data["_x"].dtype)
        + p9.labs(x=as_text(across if xlab is None else xlab))
    )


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


def _map(up: str) -> list[Any]:
    return [
        p9.geom_tile(p9.aes("_x", "_y", fill="np.minimum(F / threshold, 2)")),
        p9.scale_fill_gradientn(
            colors=["#FFFFFF", BLUE, "#EEBB33", RED], values=[0, 0.5, 0.5001, 1], limits=(0, 2),
            breaks=[0, 1, 2], labels=["0", "1", "2 or more"],
        ),
        p9.labs(y=as_text(up), fill="F over its\nthreshold"),
    ]  # fmt: skip
