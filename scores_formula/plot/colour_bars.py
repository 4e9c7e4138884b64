"""A map's colour bar, or one for each coefficient, since each has units of its own."""

from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9
from mizani.bounds import squish
from mizani.breaks import breaks_extended

from .canvas import wrapped
from .geoms import geom_cells
from .ratios import log_scale, logarithm
from .scene import Scene
from .style import LABEL_SIZE, Options, palette_colors
from .tails import LIMITS, in_figures, shown_range

_SHADES = 64


def colour_scale(
    scene: Scene, values: pd.DataFrame, heat: pd.DataFrame, options: Options
) -> tuple[pd.DataFrame, list[Any]]:
    """`heat` with the `_value` to fill by, and the scale and bars that explain it."""
    colors = options.palette or palette_colors("gray" if scene.thresholds else "viridis")
    title = wrapped("truth" if scene.center_name == "truth" else scene.band.label, 18)
    term, shown = scene.layout.term, scene.layout.shown
    if term:
        parts, bars = [], []
        for name, part in heat.groupby(term, observed=True):
            own = values[values[term] == name]
            low, high = _range(scene, own, options)
            shares = ((part["_value"] - low) / (high - low)).clip(0, 1) if high > low else 0.5
            parts.append(part.assign(_value=shares))
            ticks = _ticks(low, high, part["_value"])
            bars.append((own.drop_duplicates("_panel")[list(scene.layout.facets)], ticks))
        scale = p9.scale_fill_gradientn(colors=colors, limits=(0, 1))
        return shown(pd.concat(parts)), [scale, p9.guides(fill="none"), *_bars(scene, values, bars)]

    bar = p9.guide_colorbar(order=2, theme=p9.theme(legend_key_height=70, legend_key_width=12))
    if scene.band._is_ratio:  # on a log scale no tail is long
        logs = logarithm(heat["_value"].to_numpy())
        finite = heat["_value"][np.isfinite(logs)]
        scale = p9.scale_fill_gradientn(colors=colors, **log_scale())
        heat = heat.assign(_value=heat["_value"].clip(finite.min(), finite.max()))
        return shown(heat), [scale, p9.labs(fill=title), p9.guides(fill=bar)]
    low, high = _range(scene, values, options)
    lowest, highest = heat["_value"].min(), heat["_value"].max()
    cut: dict[str, Any] = {}
    if (lowest < low or highest > high) and high > low:
        ticks = _ticks(low, high, heat["_value"])
        cut = {"limits": (low, high), "oob": squish, "labels": list(ticks["_label"])}
        cut["breaks"] = list(low + (high - low) * ticks["_share"])
        title += f"\n({in_figures(lowest)} to {in_figures(highest)})"
    finite = heat["_value"][np.isfinite(heat["_value"])]
    return shown(heat.assign(_value=heat["_value"].clip(finite.min(), finite.max()))), [
        p9.scale_fill_gradientn(colors=colors, **cut),
        p9.labs(fill=title),
        p9.guides(fill=bar),
    ]


def _range(scene: Scene, values: pd.DataFrame, options: Options) -> tuple[float, float]:
    """Under regions only the estimate is painted, and all of that is shown."""
    columns = ["_center"] * 3 if scene.thresholds else LIMITS
    values = values.assign(_thin=False) if scene.thresholds else values
    panels = [panel[[*columns, "_thin"]].to_numpy(float) for _, panel in values.groupby("_panel")]
    return shown_range(panels, np.empty(0), cuts=not options.full_range)


def _ticks(low: float, high: float, values: pd.Series) -> pd.DataFrame:
    """Each label and its share of the bar. An end that also stands for values beyond says so."""
    if low == high:
        return pd.DataFrame({"_share": [0.5], "_label": [in_figures(low)]})
    ticks = {
        (value - low) / (high - low): f"{value:.6g}"
        for value in breaks_extended(n=4)((low, high))
        if low <= value <= high
    }
    for end, share, sign, is_cut in (
        (low, 0.0, "≤", values.min() < low),
        (high, 1.0, "≥", values.max() > high),
    ):
        if is_cut:
            ticks = {at: label for at, label in ticks.items() if abs(at - share) > 0.22}
            ticks[share] = f"{sign} {in_figures(end)}"
    return pd.DataFrame(sorted(ticks.items()), columns=["_share", "_label"])


def _bars(
    scene: Scene, values: pd.DataFrame, bars: list[tuple[pd.DataFrame, pd.DataFrame]]
) -> list[Any]:
    """A bar under the map in each panel, from some panels' facets and their ticks."""
    across, up = (values.filter(regex=f"^_{axis}").to_numpy() for axis in "xy")
    left, width = across.min() + 0.1 * np.ptp(across), 0.8 * np.ptp(across)
    bottom, line = up.min(), 0.05 * np.ptp(up)
    edges = np.linspace(0, 1, _SHADES + 1)
    shades = pd.DataFrame({"_xmin": edges[:-1], "_xmax": edges[1:]}) * width + left
    shades = shades.assign(
        _value=(edges[:-1] + edges[1:]) / 2, _ymin=bottom - 1.8 * line, _ymax=bottom - line
    )
    cells = pd.concat(panels.merge(shades, how="cross") for panels, _ in bars)
    ticks = pd.concat(panels.merge(ticks, how="cross") for panels, ticks in bars)
    heights = {"_y": 1.8, "_yend": 2.1, "_ytext": 2.8}
    ticks = ticks.assign(
        _x=left + width * ticks["_share"], **{k: bottom - v * line for k, v in heights.items()}
    )
    cells, ticks = scene.layout.shown(cells), scene.layout.shown(ticks)
    place = p9.aes(xmin="_xmin", xmax="_xmax", ymin="_ymin", ymax="_ymax", fill="_value")
    return [
        geom_cells(place, cells),
        p9.geom_segment(p9.aes("_x", "_y", xend="_x", yend="_yend"), ticks, size=0.3),
        p9.geom_text(p9.aes("_x", "_ytext", label="_label"), ticks, size=LABEL_SIZE),
    ]
