"""One page of a fit's checks: its residuals, its means, and each unit's influence."""

from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9

from ..data.domain import in_words
from .canvas import Picture, date_scales, ordered, wrapped
from .compositions import Column
from .layout import Axis
from .style import BLUE, LABEL_SIZE, RED, as_text, group_colors

_MOST_UNITS = 1_000  # of a factor that are drawn, which are those with most influence
_GREY = "#666666"


def plot_checks(checks: Any) -> Column:
    rows, axis = checks.drawn(), Axis(*checks.axis)
    residuals = _residuals(checks, rows, axis) | _distribution(checks, rows)
    return Column([residuals, _means(checks, axis) | _influence(checks.influence)])


def _panel(data: pd.DataFrame, title: str, subtitle: str, **labels: str) -> p9.ggplot:
    return (
        Picture(data, (5.2, 3.9))
        + p9.labs(title=title, subtitle=wrapped(subtitle, 76))
        + p9.labs(**{axis: as_text(text) for axis, text in labels.items()})
        + p9.theme(
            plot_title=p9.element_text(size=11, ha="left"),
            plot_subtitle=p9.element_text(size=LABEL_SIZE, color=_GREY, ha="left"),
        )
    )


def _largest(factor: str, distances: pd.Series) -> str:
    return f"{factor} {in_words(distances.index[np.argmax(distances)])}"


def _along(frame: pd.DataFrame, axis: Axis) -> pd.DataFrame:
    return frame.assign(x=axis.shown(frame["x"].to_numpy()))


def _residuals(checks: Any, rows: pd.DataFrame, axis: Axis) -> p9.ggplot:
    rows, means = _along(rows, axis), _along(checks.means(by_group=False), axis)
    shown = rows[rows["quantile"].notna()]
    words = f"Blue: their mean ± 2 SD. Red: {_largest(*next(iter(checks.influence.items())))}."
    if len(shown) < checks.count:
        words += f" Points: a sample of the {checks.count:,}, and the most extreme."
    size = 1.6 if len(shown) < _MOST_UNITS else 0.9
    picture = (
        _panel(shown, "Residuals", words, x=axis.name, y=f"{checks.kind} residual")
        + p9.geom_hline(yintercept=0, color="#888888")
        + p9.geom_point(p9.aes("x", "residual"), color=_GREY, alpha=0.4, size=size, stroke=0)
        + p9.geom_point(
            p9.aes("x", "residual"), rows[rows.is_marked], color=RED, size=size, stroke=0
        )
        + date_scales(x=axis.dtype)
    )
    for times, linetype in ((0, "solid"), (-2, "dashed"), (2, "dashed")) * (len(means) > 1):
        line = means.assign(y=means.residual + times * means.sd)
        picture += p9.geom_line(p9.aes("x", "y"), line, color=BLUE, linetype=linetype)
    return picture


def _distribution(checks: Any, rows: pd.DataFrame) -> p9.ggplot:
    words = "If the model's distribution is right, they follow the line."
    labels = {"x": "Normal quantile", "y": f"{checks.kind} residual"}
    return (
        _panel(rows.dropna(subset="quantile"), "Their distribution", words, **labels)
        + p9.geom_abline(color=BLUE)
        + p9.geom_point(p9.aes("quantile", "residual"), size=1.4, stroke=0)
    )


def _means(checks: Any, axis: Axis) -> p9.ggplot:
    means = _along(checks.means(by_group=True), axis)
    names = [as_text(name) for name in means["group"].unique()]
    means["group"] = ordered(means["group"].astype(str).map(as_text), names)
    where = "at each place" if checks.is_grid else "in each stretch"
    words = f"Points: the outcome's mean {where}. Line: the fit's."
    lines = means[means.duplicated("group", keep=False)]
    return (
        _panel(means, "Raw means and the fit", words, x=axis.name, y=checks.outcome, color="")
        + p9.geom_point(p9.aes("x", "observed", color="group"), size=1.6, stroke=0, alpha=0.6)
        + p9.geom_line(p9.aes("x", "fitted", color="group"), lines)
        + p9.scale_color_manual(values=group_colors(len(names)))
        + date_scales(x=axis.dtype)
        + p9.theme(legend_position="right" if len(names) > 1 else "none")
    )


def _influence(influence: dict[str, pd.Series]) -> p9.ggplot:
    parts = []
    for factor, own in influence.items():
        at = np.argsort(-own.to_numpy(), kind="stable")[:_MOST_UNITS]
        part = {"unit": at + 1, "distance": own.to_numpy()[at], "factor": as_text(factor)}
        side = "right" if 2 * at[0] >= len(own) else "left"
        parts.append(
            pd.DataFrame(part).assign(name=f" {as_text(_largest(factor, own))} ", side=side)
        )
    data = pd.concat(parts, ignore_index=True)
    data["factor"] = ordered(data["factor"], data["factor"].unique())
    largest = data.drop_duplicates("factor")
    words = f"How far the fit moves without each {' or '.join(influence)}."
    words += " Rows count from 0." * ("row" in influence)
    if max(map(len, influence.values())) > _MOST_UNITS:
        words += f" Only the {_MOST_UNITS:,} largest are drawn."
    picture = (
        _panel(data, "Influence", words, x="Place in order", y="Cook's distance")
        + p9.aes("unit", "distance")
        + p9.geom_segment(p9.aes(xend="unit", yend=0), color=_GREY, size=0.3)
        + p9.geom_point(size=1.4, stroke=0)
        + p9.geom_point(data=largest, color=RED, size=2.4, stroke=0)
        + p9.geom_text(p9.aes(label="name", ha="side"), largest, color=RED, size=LABEL_SIZE + 1)
    )
    return picture + p9.facet_wrap("factor", scales="free") if len(parts) > 1 else picture
