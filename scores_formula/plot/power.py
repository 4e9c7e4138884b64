"""What a study would find, against its number of subjects."""

import numpy as np
import pandas as pd
import plotnine as p9
from mizani.breaks import breaks_extended

from .canvas import Picture, ordered, panel_grid_size, wrapped
from .style import group_colors

_PANELS = {
    "power": "Chance of any finding",
    "found": "Share of true region found",
    "width": "Width of the band",
}


def plot_power(table: pd.DataFrame, title: str) -> p9.ggplot:
    counts = table.get("trials", pd.Series(0, table.index))
    keys = [str(count) for count in sorted(set(counts))]
    parts = []
    for name, panel in _PANELS.items():
        value, margin, most = (
            table[name],
            2 * table[f"{name}_error"],
            np.inf if name == "width" else 1,
        )
        limits = {"low": (value - margin).clip(0), "high": (value + margin).clip(upper=most)}
        own = table.assign(
            value=value, **limits, _top=min(most, value.max()) if name == "width" else 1
        )
        parts.append(
            own.assign(_panel=panel, _key=ordered(counts.astype(str), keys))[np.isfinite(value)]
        )
    data = pd.concat(parts, ignore_index=True)
    data["_panel"] = ordered(data["_panel"], list(data["_panel"].unique()))
    has_trials = "trials" in table
    return (
        Picture(data, panel_grid_size(1, data["_panel"].nunique(), (2.4, 2.6)))
        + p9.aes("n", "value", color="_key")
        + p9.facet_wrap("_panel", nrow=1, scales="free_y")
        + [p9.geom_line(show_legend=has_trials)] * (table.n.nunique() > 1)
        + p9.geom_pointrange(p9.aes(ymin="low", ymax="high"), size=0.4, show_legend=has_trials)
        + p9.geom_blank(p9.aes(y="_top"), show_legend=False)
        + p9.expand_limits(y=0)
        + p9.scale_x_continuous(
            breaks=lambda ends: [n for n in breaks_extended()(ends) if n % 1 == 0]
        )
        + p9.scale_color_manual(values=group_colors(len(keys)))
        + p9.labs(x="subjects", y="", color="trials", title=wrapped(title, 80))
        + p9.theme(plot_title=p9.element_text(size=11))
    )
