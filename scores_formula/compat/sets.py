"""SCoRES's confidence sets and their pictures, for limits from anywhere."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.bounds import read_array
from ..errors import ScoresError
from ..regions import SetType
from ..results.band import Band
from .conventions import RList, Sets, ignore, partial_matching, read_fields, require_flags

if TYPE_CHECKING:
    import plotnine


@partial_matching
def scb_to_cs(
    scb_up: Any,
    scb_low: Any,
    levels: Any,
    true_mean: Any = None,
    est_mean: Any = None,
    x1: Any = None,
    x2: Any = None,
    type: SetType = "upper",
    return_contain_only: bool = False,
    return_plot: bool = False,
    xlab: str | None = None,
    ylab: str | None = None,
) -> RList:
    """Invert a band into confidence sets (Ren, Telschow and Schwartzman 2024).

    Parameters
    ----------
    scb_up, scb_low : vector or matrix
        The band. A missing point is in no set.
    levels : numbers, or dict
        For "interval", `{"low": ..., "up": ...}` or `(low, high)` pairs.
    true_mean, est_mean : array, optional
        The true function, to check the sets against, and the estimate, for the picture.
    x1, x2 : sequence, optional
        The picture's coordinates.
    type : {"upper", "lower", "interval", "two-sided"}
    return_contain_only : bool
        Leave the sets out.
    return_plot : bool
        Add the picture, with the axis titles `xlab` and `ylab`. Without it, the picture's
        arguments are ignored, with a warning.

    Returns
    -------
    dict
        `levels`, and a mask per level in `U_in` and `U_out`. For "two-sided", the outer sets
        `L_out` and `U_out` of the lower and the upper set. With a truth, `contain_individual` and
        `contain_all`. With `return_plot`, `plot_cs`. Otherwise these three read as None.

    Examples
    --------
    >>> sets = scb_to_cs([2, 4, 5], [0, 2, 3], [2.5], true_mean=[1, 3, 4])
    >>> sets.U_in, sets.U_out, sets.contain_all
    ([array([False, False,  True])], [array([False,  True,  True])], True)
    """
    require_flags(return_contain_only=return_contain_only, return_plot=return_plot)
    if not return_plot:
        of_plot = {"est_mean": est_mean, "x1": x1, "x2": x2, "xlab": xlab, "ylab": ylab}
        ignore("without a picture", of_plot, "add return_plot=True")
    regions = Band.from_bounds(scb_low, scb_up).regions(_read_levels(levels, type), type)
    result = Sets(levels=levels)
    if not return_contain_only:
        sets = {"U_in": regions.inner, "U_out": regions.outer}
        if regions.above and regions.below:
            sets = {"L_out": regions.below.outer, "U_out": regions.above.outer}
        result.update({name: list(masks.copy()) for name, masks in sets.items()})
    if true_mean is not None:
        each = regions.contains(true_mean, each=True)
        result.update(contain_individual=each, contain_all=bool(np.all(each)))
    if return_plot:
        result["plot_cs"] = plot_cs(
            {"scb_up": scb_up, "scb_low": scb_low}, levels, type, x1, x2, est_mean, true_mean,
            xlab="X1" if xlab is None else xlab, ylab="X2" if ylab is None else ylab,
        )  # fmt: skip
    return result


@partial_matching
def plot_cs(
    SCB: Any,
    levels: Any,
    type: SetType = "upper",
    x: Any = None,
    y: Any = None,
    mu_hat: Any = None,
    mu_true: Any = None,
    together: bool = True,
    xlab: str = "X1",
    ylab: str = "X2",
    level_label: bool = True,
    min_size: int = 5,
    palette: str = "gray",
    color_level_label: str = "black",
) -> "plotnine.ggplot":
    """Draw a band and its confidence sets.

    Parameters
    ----------
    SCB : dict or frame
        With `scb_up` and `scb_low`.
    levels, type
        As in `scb_to_cs`.
    x, y : sequence, optional
        The coordinates; by default 0, 1, ... Names in `x` give intervals, sorted by lower limit.
    mu_hat, mu_true : array, optional
        The estimate, by default `SCB`'s own `mu_hat` or `Mean`, or else the middle of the band.
        The truth takes its place.
    together, xlab, ylab, level_label, min_size, palette, color_level_label
        As in `scores_formula.plot_cs`, where the last is `label_color`.

    Examples
    --------
    >>> plot_cs({"scb_up": [2, 4, 5], "scb_low": [0, 2, 3]}, [2.5], x=[10, 20, 30]).labels.x
    'X1'
    """
    upper, lower = read_fields(SCB, "SCB", "scb_up", "scb_low")
    if mu_hat is None:
        mu_hat = next((SCB[name] for name in ("mu_hat", "Mean") if name in SCB), None)
    band = _band(lower, upper, mu_hat, x, y)
    truth = None if mu_true is None else read_array(mu_true, "mu_true", band.lower.shape)
    names = band.to_frame()["x"]
    if band.lower.ndim == 1 and y is None and names.dtype.kind == "O":
        order = np.argsort(band.lower, kind="stable")
        lower, upper, mu_hat = band.lower[order], band.upper[order], band.estimate[order]
        band = _band(lower, upper, mu_hat, np.asarray(names)[order], None)
        truth = None if truth is None else truth[order]
    is_plain = palette == "gray" and band.lower.ndim == 1 and y is None
    return band.plot(
        _read_levels(levels, type), type, truth=truth, together=together, xlab=xlab, ylab=ylab,
        level_label=level_label, min_size=min_size, palette=None if is_plain else palette,
        label_color=color_level_label,
    )  # fmt: skip


def _band(lower: Any, upper: Any, mu_hat: Any, x: Any, y: Any) -> Band:
    """As in R, an estimate is drawn even where it leaves the band."""
    band = Band.from_bounds(lower, upper, None, x, y)
    if mu_hat is None:
        return band
    estimate = read_array(mu_hat, "mu_hat", band.lower.shape)
    return replace(band, estimate=np.where(np.isnan(band.lower), np.nan, estimate))


def _read_levels(levels: Any, type: SetType) -> Any:
    """R's `list(low=, up=)` as pairs."""
    if not isinstance(levels, Mapping | pd.DataFrame):
        return levels
    if type != "interval":
        raise ScoresError(f"For type={type!r}, levels are numbers. low and up need 'interval'.")
    low, up = read_fields(levels, "levels", "low", "up")
    low = read_array(low, "levels' low").ravel()
    return list(zip(low, read_array(up, "levels' up", low.shape), strict=True))
