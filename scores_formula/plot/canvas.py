"""The ggplot that every picture starts from, with its facets and legend."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import plotnine as p9
from plotnine.scales.scales import Scales

from ..domain import in_words
from .scene import Scene
from .style import GROUP_COLORS, as_text


class _ReplaceableScales(Scales):
    """Lets a user's scale take the place of ours without plotnine's warning."""

    def append(self, sc: Any) -> None:
        self[:] = [scale for scale in self if sc.aesthetics[0] not in scale.aesthetics]
        super().append(sc)


class Picture(p9.ggplot):
    """A ggplot whose scales can be replaced, and that keeps its shape if saved by one side."""

    def __init__(self, data: pd.DataFrame, size: tuple[float, float]) -> None:
        super().__init__(data)
        self.scales = _ReplaceableScales()
        self.theme = p9.theme_bw() + p9.theme(
            figure_size=(min(size[0], 24), min(size[1], 24)),
            panel_grid_minor=p9.element_blank(),
            strip_background=p9.element_rect(fill="#F0F0F0"),
            legend_key=p9.element_blank(),
            legend_title=p9.element_text(size=10),
        )

    def save_helper(self, *args: Any, **options: Any) -> Any:
        width, height = options.get("width"), options.get("height")
        across, up = self.theme.getp("figure_size")
        if width and not height:
            options["height"] = width * up / across
        elif height and not width:
            options["width"] = height * across / up
        return super().save_helper(*args, **options)


class scale_color_named(p9.scale_color_manual):
    """Fixed colours for our names, and spare ones for the groups in a user's layers."""

    def map(self, x: Any, limits: Any = None) -> list[str]:
        ours: Any = self.palette(0)
        others = [name for name in self.final_limits if name not in ours]
        spare = GROUP_COLORS[2:] + GROUP_COLORS[:2]
        colors = {name: spare[at % len(spare)] for at, name in enumerate(others)} | ours
        return [colors.get(name, self.na_value) for name in x]


class _Strips(p9.labeller):
    """Writes a panel's values on one line, with the names of those that need them."""

    def __init__(self, titles: Mapping[str, Mapping[str, str]]) -> None:
        super().__init__()
        self.titles = titles

    def __call__(self, label_info: Any) -> Any:
        label_info = label_info.copy()
        label_info.variables = {
            name: self.titles[name].get(str(value), as_text(value))
            if name in self.titles
            else str(value)
            for name, value in label_info.variables.items()
        }
        return label_info.collapse()


def ordered(values: Any, order: Sequence[str]) -> pd.Categorical:
    return pd.Categorical(values, categories=list(order))


def legend(colors: Mapping[str, str], title: str) -> list[Any]:
    """The colour scale for the `_key` column, with a key even for a set that is empty."""
    keys = pd.DataFrame({"_key": ordered(list(colors), list(colors))})
    return [
        p9.geom_blank(p9.aes(color="_key"), keys, inherit_aes=False, show_legend=False),
        scale_color_named(values=dict(colors)),
        p9.labs(color=title),
    ]


def wrapped(text: str, width: int) -> str:
    return as_text(textwrap.fill(text, width, break_long_words=False))


def panel_shape(scene: Scene, views: int) -> tuple[int, int]:
    """The rows and columns of panels: settings by views if there are both, or else wrapped."""
    settings = scene.layout.points["_panel"].nunique()
    if settings > 1 and views > 1:
        return settings, views
    count = settings * max(views, 1)
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    return math.ceil(count / columns), columns


def start(
    scene: Scene, views: Sequence[str], panel_size: tuple[float, float], free_y: bool = False
) -> p9.ggplot:
    """An empty picture with a panel for each discrete setting and each of the `_view`s."""
    layout = scene.layout
    settings = layout.points[list(layout.facets)].sort_index()
    rows, columns = panel_shape(scene, len(views))
    picture: p9.ggplot = Picture(
        scene.band.to_frame().assign(**settings),
        (2.3 + panel_size[0] * columns, 0.8 + panel_size[1] * rows),
    )
    titles = {
        column: {
            str(value): wrapped(
                in_words(value) if name in ("term", "contrast") else f"{name} = {in_words(value)}",
                32,
            )
            for value in settings[column].drop_duplicates()
        }
        for column, name in layout.facets.items()
    }
    shared: dict[str, Any] = {
        "scales": "free_y" if free_y else "fixed",
        "labeller": _Strips(titles),
    }
    if views:
        every = pd.DataFrame({"_view": ordered(views, views)})
        every = settings.drop_duplicates().merge(every, how="cross") if titles else every
        picture += p9.geom_blank(data=every, inherit_aes=False)
    if titles and len(views) > 1:
        return picture + p9.facet_grid(list(titles), "_view", **shared)
    if titles or views:
        picture += p9.facet_wrap([*titles, *["_view"][: len(views)]], ncol=columns, **shared)
    return picture
