"""The log axis of a ratio, on which halving and doubling look alike."""

from typing import Any

import numpy as np
import plotnine as p9
from mizani.breaks import breaks_extended, breaks_log
from mizani.transforms import log10_trans

from ..arrays import Floats
from ..errors import ScoresError
from .scene import Scene


class _Log(log10_trans):
    """A limit of 0, as a one-sided band has, goes to the edge of the panel with no warning."""

    def transform(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return super().transform(x)


def logarithm(values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.log(values)


def _breaks(limits: tuple[float, float]) -> Floats:
    """Round numbers. Over a short range they may as well be evenly spaced."""
    low, high = limits
    if high > 1000 * low:
        return np.asarray(breaks_log()(limits))
    if high > 6 * low:
        steps = [1, 3] if high > 100 * low else [1, 2, 5] if high > 15 * low else [1, 2, 3, 5]
        return np.outer(10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high)), steps).ravel()
    even = np.asarray(breaks_extended()(limits))
    return even[even > 0]


def log_scale() -> dict[str, Any]:
    """The options of a plotnine scale."""
    return {"trans": _Log(), "breaks": _breaks, "labels": lambda at: [f"{x:g}" for x in at]}


def on_ratio_axis(picture: p9.ggplot, scene: Scene) -> p9.ggplot:
    """With a log axis."""
    for level in scene.thresholds:
        if np.any(level.middle <= 0) or np.any((level.low < 0) & np.isfinite(level.low)):
            raise ScoresError(
                f"A ratio is positive, so the level {level.label} cannot be shown on its log axis. "
                "For no effect, use 1."
            )
    return picture + p9.scale_y_continuous(**log_scale())
