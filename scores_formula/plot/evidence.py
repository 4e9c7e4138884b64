"""What lies under a band: the line at no effect, and the data."""

import numpy as np
import pandas as pd
import plotnine as p9
from plotnine.geoms.geom import geom

from ..data.domain import as_numbers
from ..errors import ScoresError
from .canvas import wrapped
from .scene import Scene
from .style import LABEL_SIZE

_COLOR = "#1B7F79"  # unlike any set's


def underlay(picture: p9.ggplot, *layers: geom) -> p9.ggplot:
    for layer in layers:
        picture += layer
        picture.layers.insert(0, picture.layers.pop())
    return picture


def with_no_effect(picture: p9.ggplot, scene: Scene) -> p9.ggplot:
    if (value := scene.band._no_effect) is None:
        return picture
    return underlay(picture, p9.geom_hline(yintercept=value, color="#888888"))


def with_evidence(picture: p9.ggplot, scene: Scene) -> p9.ggplot:
    band, layout = scene.band, scene.layout
    if layout.y:
        raise ScoresError(
            "A map cannot show the data as well. Draw them along a slice, such as "
            f"band.sel({{{layout.y.name!r}: ...}}).plot(data=True), or see fit.plot_checks()."
        )
    x = layout.x.name if layout.kind == "curve" else None
    points, values, words = band._evidence(x)
    marks = _placed(points.reset_index(drop=True), scene, x)
    marks["_value"] = values[marks.pop("_row")]
    marks = marks[
        np.isfinite(marks["_value"]) & (marks["_value"] > (0 if band._is_ratio else -np.inf))
    ]
    if marks.empty:
        raise ScoresError(
            "No row of the data lies at this band's points. Leave data=True out, or give grid= "
            "one covariate to run along, and at= the others."
        )
    size, alpha = (2.2, 0.8) if len(marks) < 300 * marks["_panel"].nunique() else (1.6, 0.45)
    beside = p9.position_nudge(x=-0.2) if layout.kind == "names" else "identity"  # of the interval
    # As "_center" they count with the band, so that a thin stretch does not set the axis.
    layers = [
        p9.geom_point(
            p9.aes("_x", name), layout.shown(own.rename(columns={"_value": name})),
            color=_COLOR, size=size, alpha=alpha, stroke=0, position=beside,
        )
        for name, own in (("_value", marks[~marks["_thin"]]), ("_center", marks[marks["_thin"]]))
        if len(own)
    ]  # fmt: skip
    caption = p9.labs(caption=wrapped(f"Points: {words}", 90))
    style = p9.theme(plot_caption=p9.element_text(size=LABEL_SIZE, ha="left"))
    return underlay(picture, *layers) + caption + style


def _placed(points: pd.DataFrame, scene: Scene, x: str | None) -> pd.DataFrame:
    """The layout's columns for those `points` that the picture has, with their `_row`s."""
    band, drawn = scene.band, scene.values()
    own = band._domain.to_frame().loc[drawn.index]
    for name in (name for name in band.at if name in points and name not in own):  # from `sel`
        points = points[points[name] == band.at[name]]
    names = [
        name for name in own if name in points and (not x or name in scene.layout.facets.values())
    ]
    keys = pd.concat([own[names].astype(object), points[names].astype(object)]).assign(_all=0)
    codes = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    drawn = drawn.drop(columns=["_lower", "_center", "_upper"]).assign(_key=codes[: len(own)])
    marks = pd.DataFrame({"_key": codes[len(own) :], "_row": points.index})
    if not x:
        return marks.merge(drawn.drop_duplicates("_key"))
    marks = marks.assign(_x=as_numbers(points[x])).sort_values("_x")
    marks = marks[marks["_x"].between(drawn["_x"].min(), drawn["_x"].max())]
    marks, drawn = marks[marks["_key"].isin(drawn["_key"])], drawn.sort_values("_x")
    return pd.merge_asof(marks, drawn.astype({"_x": float}), "_x", by="_key", direction="nearest")
