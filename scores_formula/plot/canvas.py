"""The ggplot that every picture starts from, with its facets and legend."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
import plotnine as p9
from mizani.labels import label_number
from plotnine.scales.scale_continuous import scale_continuous
from plotnine.scales.scales import Scales

from ..data.domain import in_words
from .compositions import Column, Row, in_proportion
from .scene import Scene
from .style import GROUP_COLORS, as_text
from .tails import cut_tails
from .titles import fit_titles

# plotnine refuses to save anything much larger.
_MOST_INCHES = 24


class _ReplaceableScales(Scales):
    """Lets a user's scale take the place of ours without plotnine's warning."""

    def append(self, sc: Any) -> None:
        self[:] = [scale for scale in self if sc.aesthetics[0] not in scale.aesthetics]
        if (
            isinstance(sc, scale_continuous)
            and sc.labels is True
            and sc.trans in (None, "identity")
        ):
            sc.labels = _number_labels
        super().append(sc)


def _number_labels(breaks: Any) -> Sequence[str]:
    """plotnine's labels, except that it would round very small numbers to 0."""
    small = 0 < max(map(abs, breaks), default=0) < 1e-5
    return [f"{value:g}" for value in breaks] if small else label_number()(breaks)


class Picture(p9.ggplot):
    """A ggplot with a size that suits its panels, and scales that the user can replace."""

    room: tuple[float, float] | None = None  # its inches in a composition

    def __init__(self, data: pd.DataFrame, size: tuple[float, float] = (6.4, 4.2)) -> None:
        super().__init__(data)
        self.scales = _ReplaceableScales()
        self.own_size = min(size[0], _MOST_INCHES), min(size[1], _MOST_INCHES)
        self.theme = p9.theme_bw() + p9.theme(
            panel_spacing_x=0.02,  # or the last tick of one panel runs into the first of the next
            figure_size=self.own_size,
            panel_grid_minor=p9.element_blank(),
            strip_background=p9.element_rect(fill="#F0F0F0"),
            legend_spacing=2,
            legend_key=p9.element_blank(),
            legend_title=p9.element_text(size=10),
        )

    def __or__(self, rhs: Any) -> Any:
        return Row([self, rhs])

    def __ror__(self, lhs: Any) -> Any:
        return Row([lhs, self]) if isinstance(lhs, p9.ggplot) else NotImplemented

    def __truediv__(self, rhs: Any) -> Any:
        return Column([self, rhs])

    def __rtruediv__(self, lhs: Any) -> Any:
        return Column([lhs, self]) if isinstance(lhs, p9.ggplot) else NotImplemented

    __sub__, __rsub__ = __or__, __ror__

    def _build(self) -> None:
        # Only now are the user's own layers, scales and size known.
        super()._build()
        cut_tails(self)
        fit_titles(self, self.room or self.theme.getp("figure_size"))

    def save(self, *args: Any, **options: Any) -> None:
        """As `ggplot.save`, but quiet, and `width` or `height` alone keeps the picture's shape."""
        asked = options.get("width"), options.get("height")
        if any(asked):
            size = in_proportion(*asked, self.theme.getp("figure_size"))
            options["width"], options["height"] = size
        super().save(*args, **{"verbose": False, **options})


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


class _facet_wrap(p9.facet_wrap):
    def compute_layout(self, data: list[pd.DataFrame]) -> pd.DataFrame:
        # plotnine repeats the panels for each layer that has only some of their columns.
        whole = [frame for frame in data if frame is not None and set(self.vars) <= set(frame)]
        return super().compute_layout(whole or data)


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


def date_scales(**dtypes: Any) -> list[Any]:
    """Short labels for whichever of the axes `x` and `y` hold dates."""
    scales = {"x": p9.scale_x_datetime, "y": p9.scale_y_datetime}
    return [
        scales[axis](labels=partial(_date_labels, zone=getattr(dtype, "tz", None)))
        for axis, dtype in dtypes.items()
        if pd.api.types.is_datetime64_any_dtype(dtype)
    ]


def _date_labels(breaks: Any, zone: Any) -> list[str]:
    dates = pd.to_datetime(list(breaks), utc=True).tz_convert(zone).round("ms")
    if (dates.second != 0).any():
        pattern = "%H:%M:%S"
    elif (dates != dates.normalize()).any():
        pattern = "%H:%M\n%d %b"
    elif (dates.day != 1).any():
        pattern = "%d %b\n%Y"
    else:
        pattern = "%b\n%Y" if (dates.month != 1).any() else "%Y"
    return list(dates.strftime(pattern))


def wrapped(text: str, width: int) -> str:
    return as_text(textwrap.fill(text, width, break_long_words=False))


def wrap_shape(panels: int) -> tuple[int, int]:
    columns = panels if panels <= 3 else math.ceil(math.sqrt(panels))
    return math.ceil(panels / columns), columns


def panel_grid_size(rows: int, columns: int, each: tuple[float, float]) -> tuple[float, float]:
    """A figure's inches: its panels, and room for the axes and the legend."""
    return 2.3 + each[0] * columns, 0.8 + each[1] * rows


def panel_shape(scene: Scene, views: int) -> tuple[int, int]:
    """The rows and columns of panels: settings by views if there are both, or else wrapped."""
    settings = scene.layout.points["_panel"].nunique()
    if scene.layout.sliced:
        slices = scene.layout.points[scene.layout.sliced].nunique()
        return settings // slices * max(views, 1), slices
    if scene.layout.labels and views <= 1:  # each is tall
        return math.ceil(settings / 4), min(settings, 4)
    if settings > 1 and views > 1:
        return settings, views
    return wrap_shape(settings * max(views, 1))


def start(
    scene: Scene, views: Sequence[str], panel_size: tuple[float, float], free: bool = False
) -> p9.ggplot:
    """An empty picture with a panel for each discrete setting and each of the `_view`s.

    With `free`, each setting has its own scale of values.
    """
    layout, sideways = scene.layout, scene.layout.kind == "names"
    settings = layout.points[list(layout.facets)].sort_index()
    rows, columns = panel_shape(scene, len(views))
    picture: p9.ggplot = Picture(
        scene.band.to_frame().loc[settings.index].assign(**settings),
        panel_grid_size(rows, columns, panel_size),
    )
    picture += date_scales(x=layout.x.dtype, y=layout.y and layout.y.dtype)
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
        "scales": "fixed" if not free else "free_x" if sideways else "free_y",
        "labeller": _Strips(titles),
    }
    if views:
        every = pd.DataFrame({"_view": ordered(views, views)})
        every = settings.drop_duplicates().merge(every, how="cross") if titles else every
        picture += p9.geom_blank(data=every, inherit_aes=False)
    if layout.sliced:
        down = [*list(titles)[:-1], *["_view"][: len(views)]]
        return picture + _facet_wrap([*down, layout.sliced], ncol=columns, **shared)
    if titles and len(views) > 1 and not (free and sideways):  # a grid's rows share their x
        return picture + p9.facet_grid(list(titles), "_view", **shared)
    if titles or views:
        picture += _facet_wrap([*titles, *["_view"][: len(views)]], ncol=columns, **shared)
    return picture
