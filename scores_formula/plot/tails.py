"""Letting a thin tail of a band run off the scale, so that it does not flatten the rest.

Only the view is cut. The layers keep the band's true limits, so a user's own axis shows them.
"""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import plotnine as p9
from matplotlib.transforms import offset_copy
from plotnine.geoms.geom import geom

from ..arrays import Bools, Floats
from .style import LABEL_SIZE

LIMITS = ["_lower", "_center", "_upper"]
# A limit is in a tail if it is this many times as far from the estimate as is usual. Names stand
# for different things, so they may differ more.
_FAR, _FAR_BY_NAME = 3, 10
_MOST_NAMES = 0.3  # the largest share of them that may be in a tail
_MOST_ESTIMATES = 0.05  # the same for points whose estimate runs off with its limits
_MARGIN = 0.25  # of the main part's height, left for a tail to run into
_HEIGHTS = ("y", "ymin", "ymax", "yend", "yintercept", "lower", "middle", "upper")
_ARROW_GAP = 0.03  # of the axis


def shown_range(
    panels: Sequence[Floats], others: Floats, *, by_name: bool = False, cuts: bool = True
) -> tuple[float, float]:
    """The range of a scale that is shared by `(points, 4)` arrays and other values.

    The arrays have the `LIMITS`, and whether a point is unbounded or rests on a few units. Such
    points get only a margin. Any other tail is left out only if it would more than double the
    range, and some of the band shows at each of its points.
    """
    whole = _extremes([others, *(panel[:, :3].ravel() for panel in panels)])
    firm = [panel[panel[:, 3] == 0, :3] for panel in panels]
    main = _extremes([others, *(_main_part(panel, by_name) for panel in firm)])
    if not (cuts and any(map(len, firm))) or main[0] == main[1]:
        return whole
    estimates = _extremes([np.array(main), *(panel[:, 1] for panel in firm)])
    low, high = _widened(main, estimates, margin=0)
    margin, limits = _MARGIN * (high - low), [others, *(panel.ravel() for panel in firm)]
    shown = _widened((low, high), _extremes(limits), _MARGIN)
    return min(shown[0], max(whole[0], low - margin)), max(shown[1], min(whole[1], high + margin))


def _widened(
    main: tuple[float, float], whole: tuple[float, float], margin: float
) -> tuple[float, float]:
    (low, high), span = main, main[1] - main[0]
    return (
        low - margin * span if whole[0] < low - span else whole[0],
        high + margin * span if whole[1] > high + span else whole[1],
    )


def _main_part(panel: Floats, by_name: bool) -> Floats:
    """The values of one panel that must show."""
    (lower, upper), center = np.sort(panel[:, ::2]).T, panel[:, 1]  # an axis may be reversed
    if not np.isfinite(center).any():
        return np.concatenate([lower, upper])
    with np.errstate(invalid="ignore"):
        below, above = center - lower, upper - center
    far = (_FAR_BY_NAME, _MOST_NAMES) if by_name else (_FAR, 0.5)
    is_vague = _is_far(np.minimum(below, above), far[0], 0 if by_name else _MOST_ESTIMATES)
    limits = lower[~_is_far(below, *far)], upper[~_is_far(above, *far)]
    within = [upper[is_vague].min(initial=np.inf), lower[is_vague].max(initial=-np.inf)]
    low, high = _extremes([*limits, center[~is_vague]])
    return np.array([min(low, within[0]), max(high, within[1])])


def _is_far(reach: Floats, times: float, most: float) -> Bools:
    """Where a limit is `times` as far from the estimate as usual, for at `most` that share."""
    if not len(usual := reach[np.isfinite(reach) & (reach > 0)]):
        return np.zeros(len(reach), bool)
    least = max(times * np.median(usual), np.quantile(usual, 1 - most, method="higher"))
    return np.isfinite(reach) & (reach > least)


def _extremes(parts: Sequence[Floats]) -> tuple[float, float]:
    values = np.concatenate(parts)
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)


def in_figures(value: float) -> str:
    """Three significant figures, or for large numbers all of them."""
    text = f"{value:,.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
    return text.replace("inf", "∞")


def cut_tails(picture: Any) -> None:
    """Narrow the panels of a built picture, on its own scale, unless the user has set limits."""
    layer = next((each for each in picture.layers if isinstance(each.geom, geom_off_scale)), None)
    coord, layout = picture.coordinates, picture.layout
    if not (layer and layer.geom.params["cuts"] and isinstance(coord, p9.coord_cartesian)):
        return
    for _, sharing in layout.layout.groupby("SCALE_Y"):
        panels = sharing["PANEL"].tolist()
        scale = layout.get_scales(panels[0]).y
        if coord.limits.y is not None or scale.limits is not None:
            return
        own = layer.data[layer.data["PANEL"].isin(panels)].groupby("PANEL", observed=True)
        limits = [part[["ymin", "y", "ymax", "thin"]].to_numpy(dtype=float) for _, part in own]
        others = _other_heights(picture.layers, panels)
        shown = shown_range(limits, others, by_name=layer.geom.params["by_name"])
        if shown != shown_range(limits, others, cuts=False):
            narrower = deepcopy(scale)
            narrower.reset()
            narrower.train(np.array(shown))
            for panel in panels:
                across = layout.get_scales(panel).x
                layout.panel_params[panel - 1] = coord.setup_panel_params(across, narrower)


def _other_heights(layers: Any, panels: list[int]) -> Floats:
    """All that is drawn besides the band: levels, labels and the user's layers."""
    heights = [np.empty(0)]
    for layer in layers:
        is_band = layer.mapping.get("ymin") == "_lower" or layer.mapping.get("y") == "_center"
        if not is_band and len(layer.data):
            rows = layer.data[layer.data["PANEL"].isin(panels)]
            heights.append(rows.filter(_HEIGHTS).to_numpy(dtype=float).ravel())
    return np.concatenate(heights)


class geom_off_scale(geom):
    """Arrowheads on the panel's edge where the band passes it, and how far it goes."""

    REQUIRED_AES: ClassVar = {"x", "y", "ymin", "ymax", "thin"}  # type: ignore[misc]
    DEFAULT_PARAMS: ClassVar = {  # type: ignore[misc]
        **p9.geom_blank.DEFAULT_PARAMS,
        "cuts": True,
        "by_name": False,
    }

    def handle_na(self, data: pd.DataFrame) -> pd.DataFrame:
        return data

    def draw_panel(self, data: pd.DataFrame, panel_params: Any, coord: Any, ax: Any) -> None:
        if not isinstance(coord, p9.coord_cartesian):
            return
        flipped = isinstance(coord, p9.coord_flip)
        along, up = (panel_params.x, panel_params.y)[:: -1 if flipped else 1]
        data = data[data["x"].between(*sorted(along.range))]
        x, ends = data["x"].to_numpy(float), np.sort(data[["ymin", "ymax"]].to_numpy(float)).T
        for values, edge, sign in zip(ends, up.range, (-1, 1), strict=True):
            beyond = np.flatnonzero(sign * values > sign * edge)
            # The open side of a one-sided band needs no mark.
            if len(beyond) and np.isfinite(values).any():
                places = (x[beyond] - along.range[0]) / np.ptp(along.range)
                self._mark(ax, places, sign * values[beyond], sign, flipped, up.scale)

    def _mark(
        self, ax: Any, places: Floats, reach: Floats, sign: int, flipped: bool, scale: Any
    ) -> None:
        """`places` are shares of the other axis, and `sign` tells the far edge from the near."""
        order, edge, by_name = -1 if flipped else 1, (sign + 1) / 2, self.params["by_name"]
        arrows = places if by_name else _spaced(places)
        style = {"color": "#222222", "zorder": 100, "clip_on": False}
        marker = ("<>" if flipped else "v^")[sign > 0]
        right, up = (0, -3.5 * sign)[::order]
        inside = offset_copy(ax.transAxes, ax.figure, right, up, units="points")
        points = (arrows, np.full(len(arrows), edge))[::order]
        ax.plot(*points, marker, markersize=5, transform=inside, **style)
        for at in range(len(places)) if by_name else [reach.argmax()]:
            end = in_figures(float(scale.inverse(np.array([sign * reach[at]]))[0]))
            inward = -1 if places[at] > 0.5 else 1
            offset = (1 if flipped else 4 * inward, -9 * sign)
            sides = (sign < 0, True) if flipped else (inward > 0, sign < 0)
            ax.annotate(
                f"to {end}" if by_name else f"band continues to {end}",
                (places[at], edge)[::order],
                offset[::order],
                xycoords="axes fraction",
                textcoords="offset points",
                ha="left" if sides[0] else "right",
                va="bottom" if sides[1] else "top",
                size=LABEL_SIZE,
                **style,
            )


def _spaced(places: Floats) -> Floats:
    """As many of the places as have room for an arrowhead."""
    kept = [places.min()]
    for place in np.sort(places):
        if place >= kept[-1] + _ARROW_GAP:
            kept.append(place)
    return np.array(kept)
