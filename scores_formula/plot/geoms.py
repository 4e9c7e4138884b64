"""Geoms that maps need and plotnine lacks."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import plotnine as p9
from matplotlib.colors import to_rgba_array


class geom_cells(p9.geom_rect):
    """The cells of a grid, even or not, as one mesh: quick, and without seams.

    With a `glaze`, the cells are drawn again at that opacity over the next layer. Opaque areas in
    that layer then show as tints, and areas that overlap do not mix their colours.
    """

    DEFAULT_PARAMS: ClassVar = {**p9.geom_rect.DEFAULT_PARAMS, "glaze": 0}  # type: ignore[misc]

    def draw_panel(self, data: pd.DataFrame, panel_params: Any, coord: Any, ax: Any) -> None:
        data = coord.transform(data, panel_params)
        edges, cells = [], []
        for axis in "xy":
            ends = data[[f"{axis}min", f"{axis}max"]].to_numpy(dtype=float)
            edges.append(np.unique(ends))
            cells.append(np.searchsorted(edges[-1], ends.min(axis=1)))
        codes, colors = pd.factorize(data["fill"])
        image = np.zeros((len(edges[1]) - 1, len(edges[0]) - 1, 4))
        image[cells[1], cells[0]] = to_rgba_array(list(colors))[codes]
        for opacity, above in ((1, 0), (self.params["glaze"], 1.5)):
            if opacity:
                layer = image * [1, 1, 1, opacity]
                ax.pcolormesh(*edges, layer, zorder=self.params["zorder"] + above, rasterized=True)


class geom_area_of_color(p9.geom_polygon):
    """Polygons filled by the `color` aesthetic, which leaves `fill` to the colour bar."""

    def draw_panel(self, data: pd.DataFrame, panel_params: Any, coord: Any, ax: Any) -> None:
        super().draw_panel(data.assign(fill=data["color"], color="none"), panel_params, coord, ax)

    @staticmethod
    def draw_legend(data: Any, da: Any, lyr: Any) -> Any:
        key = pd.Series({**data, "fill": data["color"], "color": None, "alpha": 0.35})
        return p9.geom_polygon.draw_legend(key, da, lyr)


class geom_bars_of_color(p9.geom_rect):
    """The same for rectangles."""

    def draw_panel(self, data: pd.DataFrame, panel_params: Any, coord: Any, ax: Any) -> None:
        super().draw_panel(data.assign(fill=data["color"], color="none"), panel_params, coord, ax)

    @staticmethod
    def draw_legend(data: Any, da: Any, lyr: Any) -> Any:
        key = pd.Series({**data, "fill": data["color"], "color": None})
        return p9.geom_polygon.draw_legend(key, da, lyr)
