"""Pictures of the parts of a functional model: eigenfunctions, scores and fitted curves."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9

from ..arrays import Floats
from ..data.domain import in_words, is_continuous
from ..errors import ScoresError, require_within
from .canvas import Picture, date_scales, ordered, panel_grid_size, wrap_shape
from .layout import MAX_PANELS, distinct
from .style import BLUE, GROUP_COLORS, as_text, group_colors

# The pairs of more components would make panels too small to read.
MOST_PAIRED = 4


Eigenfunctions = tuple[Mapping[str, Floats], Floats]


def plot_eigenfunctions(times: pd.Series, levels: Mapping[str, Eigenfunctions]) -> p9.ggplot:
    """A panel per eigenfunction, titled with its share of the variance.

    Parameters
    ----------
    times : Series of length T
    levels : dict
        For each level of the model, the stem of its components' names, such as "Phi". Its value is
        the `(T, K)` eigenfunctions' parts by name, and their `(K,)` shares of the variance.
    """
    has_slopes = any(len(functions) > 1 for functions, _ in levels.values())
    parts = [
        pd.DataFrame(
            {
                "_x": times.reset_index(drop=True),
                "_y": values[:, at],
                "_key": as_text(name if has_slopes else stem),
                "_panel": as_text(f"{stem}{at + 1} ({share:.1%})"),
            }
        )
        for stem, (functions, shares) in levels.items()
        for at, share in enumerate(shares)
        for name, values in functions.items()
    ]
    if not parts:
        raise ScoresError(
            "The model has no principal components to draw. Fit it with npc=1 or more."
        )
    data = pd.concat(parts, ignore_index=True)
    for column in ("_key", "_panel"):
        data[column] = ordered(data[column], data[column].unique())
    return (
        _wrapped(data, data["_panel"].nunique())
        + p9.geom_hline(yintercept=0, color="#999999", size=0.3)
        + p9.geom_line(p9.aes("_x", "_y", color="_key"), size=0.8, show_legend=has_slopes)
        + p9.scale_color_manual(values=group_colors(data["_key"].nunique()))
        + p9.labs(x=as_text(times.name or "time"), y="eigenfunction", color="")
    )


def plot_variances(variances: pd.DataFrame, on_link: bool) -> p9.ggplot:
    """A line for each column of a frame that the domain indexes."""
    names = distinct([as_text(name) for name in variances.columns])
    data = variances.set_axis(names, axis=1).rename_axis("_x").reset_index()
    data = data.melt("_x", var_name="_key", value_name="_y")
    data["_key"] = ordered(data["_key"], names)
    return (
        Picture(data)
        + p9.geom_line(p9.aes("_x", "_y", color="_key"), size=0.8)
        + p9.scale_color_manual(values=group_colors(len(names)))
        + p9.expand_limits(y=0)
        + date_scales(x=data["_x"].dtype)
        + p9.labs(
            x=as_text(variances.index.name), y="variance" + " (link scale)" * on_link, color="level"
        )
    )


def plot_scores(scores: pd.DataFrame, color: pd.Series | None = None) -> p9.ggplot:
    """Each pair of the first four components' scores, or one component's in increasing order.

    Parameters
    ----------
    scores : frame with a row per subject and a column per component
    color : Series, optional
        A number or group for each subject, matched to `scores` by its index.
    """
    if scores.empty:
        raise ScoresError("The model has no scores to draw. Fit it with npc=1 or more.")
    names = distinct([as_text(name) for name in scores.columns[:MOST_PAIRED]])
    values = scores.to_numpy(dtype=float, na_value=np.nan).T
    subjects, mapping = pd.DataFrame(index=range(len(scores))), {}
    extras: list[Any] = []
    if color is not None:
        matched = color if color.index.equals(scores.index) else color.reindex(scores.index)
        subjects["_key"], extras = _color_key(matched)
        mapping = {"color": "_key"}
    if len(names) == 1:
        data = subjects.assign(_x=pd.Series(values[0]).rank(method="first"), _y=values[0])
        picture = Picture(data) + p9.labs(x="rank", y=f"{names[0]} score")
    else:
        data = pd.concat(
            subjects.assign(_x=values[a], _y=values[b], _across=names[a], _up=names[b])
            for a, b in itertools.combinations(range(len(names)), 2)
        ).reset_index(drop=True)
        data["_across"] = ordered(data["_across"], names[:-1])
        data["_up"] = ordered(data["_up"], names[1:])
        if len(names) == 2:
            picture = Picture(data) + p9.labs(x=f"{names[0]} score", y=f"{names[1]} score")
        else:
            picture = Picture(data, panel_grid_size(len(names) - 1, len(names) - 1, (2, 1.8)))
            picture += [
                p9.facet_grid("_up", "_across", scales="free"),
                p9.labs(x="score", y="score"),
            ]
    picture += p9.geom_point(p9.aes("_x", "_y", **mapping), alpha=0.8, size=2, stroke=0, na_rm=True)
    return picture + extras


def plot_curves(
    curves: pd.DataFrame,
    *,
    x: str,
    observed: str,
    fitted: str,
    panel: str,
    group: str | None = None,
) -> p9.ggplot:
    """A panel per subject, with the observations as points and the fitted curves as lines.

    The keywords name columns of `curves`. `group` tells a subject's curves apart, such as visits.
    A row may lack the observed or the fitted value.
    """
    curves = curves.reset_index(drop=True)
    codes, subjects = pd.factorize(curves[panel])
    if not len(subjects):
        raise ScoresError("There are no curves to draw. Choose at least one subject.")
    require_within(len(subjects), MAX_PANELS, "panels", "Choose fewer subjects.")
    titles = distinct([as_text(f"{panel} = {in_words(subject)}") for subject in subjects])
    data = pd.DataFrame(
        {
            "_x": curves[x],
            "_observed": curves[observed].to_numpy(dtype=float, na_value=np.nan),
            "_fitted": curves[fitted].to_numpy(dtype=float, na_value=np.nan),
            "_panel": pd.Categorical.from_codes(codes, titles),
            "_key": "",
        }
    )
    mapping = {}
    extras: list[Any] = []
    dots: dict[str, Any] = {"color": "#444444"}
    lines: dict[str, Any] = {"color": BLUE}
    if group is not None:
        data["_key"], extras = _color_key(curves[group].astype("category"))
        mapping, dots, lines = {"color": "_key"}, {}, {}
    fits = data.dropna(subset="_fitted")
    alone = fits.groupby(["_panel", "_key"], observed=True)["_x"].transform("size") == 1
    return (
        _wrapped(data, len(subjects))
        + p9.geom_point(
            p9.aes("_x", "_observed", shape="_mark", **mapping),
            data.dropna(subset="_observed").assign(_mark="observed"),
            size=1.6,
            stroke=0,
            alpha=0.6,
            **dots,
        )
        + p9.geom_line(
            p9.aes("_x", "_fitted", linetype="_mark", **mapping),
            fits[~alone].assign(_mark="fitted"),
            size=0.7,
            **lines,
        )
        + p9.geom_point(
            p9.aes("_x", "_fitted", **mapping),
            fits[alone],
            shape="_",
            size=4,
            show_legend=False,
            **lines,
        )
        + extras
        + p9.labs(x=as_text(x), y=as_text(observed), shape="", linetype="")
    )


def _wrapped(data: pd.DataFrame, panels: int) -> p9.ggplot:
    rows, columns = wrap_shape(panels)
    size = panel_grid_size(rows, columns, (2.0, 1.7) if panels > 2 else (3.2, 2.8))
    return (
        Picture(data, size)
        + p9.facet_wrap("_panel", ncol=columns)
        + date_scales(x=data["_x"].dtype)
    )


def _color_key(values: pd.Series) -> tuple[Any, list[Any]]:
    """A column to colour by and its scale. A number with few values is taken as a group."""
    title = p9.labs(color=as_text("" if values.name is None else values.name))
    if is_continuous(values) and values.nunique() > len(GROUP_COLORS):
        dated = values.dtype.kind == "M"
        return values.array if dated else values.to_numpy(dtype=float, na_value=np.nan), [title]
    groups = values.astype("category").cat.remove_unused_categories().cat
    names = [as_text(in_words(name)) for name in groups.categories]
    colors = group_colors(len(names))
    if values.isna().any():
        names, colors = [*names, "missing"], [*colors, "#999999"]
    key = pd.Categorical.from_codes(groups.codes.to_numpy() % len(names), distinct(names))
    return key, [title, p9.scale_color_manual(values=colors)]
