"""A prediction band, and new curves over it. Its colour and edges are no confidence band's."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import plotnine as p9

from ..arrays import Bools, Floats
from ..data.domain import Domain, in_words
from ..errors import ScoresError, require_within
from ..regions.intervals import Reading, reading_order
from .canvas import Picture, date_scales, ordered, panel_grid_size, wrap_shape, wrapped
from .layout import MAX_PANELS
from .style import GROUP_COLORS, RED, as_text

GREEN = GROUP_COLORS[2]
_MOST_DOTS = 30  # on a curve, past which they would only thicken its line


@dataclass(frozen=True, eq=False)
class NewCurves:
    points: pd.DataFrame
    names: list[str]  # of each point's curve
    observed: Floats
    outside: Bools
    has_own_limits: bool  # which are then at its points, and not at the band's


def plot_prediction(
    domain: Domain, limits: Floats, curves: NewCurves | None, label: str, title: str, setting: str
) -> p9.ggplot:
    if (reading := reading_order(domain)) is None:
        raise ScoresError(
            f"This band varies over {', '.join(domain.names)}, and a picture needs one coordinate. "
            "Give one as grid= and the others in at=, or use to_frame()."
        )
    own = curves if curves and curves.has_own_limits else None
    # Subjects with one row each have no curve, and share a panel.
    are_rows = bool(own and reading.connected and len(set(own.names)) == len(own.names))
    apart = own.names if own and not are_rows else None
    band = _placed(own.points if own else domain.to_frame(), reading, apart)
    band = band.assign(estimate=limits[0], lower=limits[1], upper=limits[2]).drop_duplicates()
    panels, is_curve = band["_panel"].nunique(), reading.connected
    require_within(panels, MAX_PANELS, "panels", "Draw fewer at a time, or use to_frame().")
    rows, columns = wrap_shape(panels)
    size = panel_grid_size(rows, columns, (2.6, 2.0) if panels > 1 else (4.6, 3.6))
    layers: list[Any] = [p9.facet_wrap("_panel", ncol=columns)] * (panels > 1)
    between = p9.aes("_x", "estimate", ymin="lower", ymax="upper")
    if are_rows:
        layers.append(p9.geom_linerange(between, color=GREEN, size=1.5, alpha=0.4, na_rm=True))
    elif is_curve:
        edges = {"color": GREEN, "linetype": "dashed", "size": 0.5, "outline_type": "both"}
        layers.append(p9.geom_ribbon(between, fill=GREEN, alpha=0.15, **edges))
        layers.append(p9.geom_line(p9.aes("_x", "estimate"), color=GREEN, size=0.8, na_rm=True))
    else:
        layers.append(
            p9.geom_crossbar(between, color=GREEN, fill=GREEN + "26", width=0.3, na_rm=True)
        )
    if curves:
        layers += _new_curves(curves, _placed(curves.points, reading, apart), is_curve)
    across = reading.along if domain.size > 1 else ""
    names = {"x": as_text(across), "y": as_text(label), "title": wrapped(title, 70)}
    return (
        Picture(band, size) + layers + date_scales(x=band["_x"].dtype)
        + p9.labs(**names, subtitle=wrapped(setting, 80), color="")
        + p9.theme(plot_title=p9.element_text(size=11), plot_subtitle=p9.element_text(size=10))
    )  # fmt: skip


def _placed(points: pd.DataFrame, reading: Reading, names: list[str] | None) -> pd.DataFrame:
    points = points.reset_index(drop=True)
    if reading.along in points:
        x = points[reading.along]
    else:  # the band is one interval, so subjects can stand side by side
        x, names = pd.Series(names or reading.curves[0][1].iloc[0], points.index), None
    if not reading.connected:
        x = ordered(words := x.astype(object).map(in_words).map(as_text), pd.unique(words))
    parts = [[f"{k} = {in_words(value)}" for value in points[k]] for k in reading.groups]
    parts = [names or [""] * len(points), *parts]
    panels = [as_text(", ".join(filter(None, own))) for own in zip(*parts, strict=True)]
    return pd.DataFrame({"_x": x, "_panel": ordered(panels, list(dict.fromkeys(panels)))})


def _new_curves(curves: NewCurves, data: pd.DataFrame, is_curve: bool) -> list[Any]:
    data = data.assign(_y=curves.observed, _curve=curves.names, _key="outside")
    counts = data.groupby(["_curve", "_panel"], observed=True)["_y"].transform("size") * is_curve
    parts: Any = (
        (p9.geom_line, counts > 1, {"group": "_curve"}, 0.4),
        (p9.geom_point, counts <= _MOST_DOTS, {}, 0.8),
        (p9.geom_point, curves.outside, {"color": "_key"}, 1.6),
    )
    layers = [
        geom(p9.aes("_x", "_y", **mapped), data[rows], size=size)
        for geom, rows, mapped, size in parts
        if rows.any()
    ]
    return [*layers, p9.scale_color_manual(values=[RED])]
