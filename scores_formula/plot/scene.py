"""What a picture shows: the band's values and each level's sets, as flat arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..data.bounds import read_array
from ..data.labelled import in_band_order
from ..errors import ScoresError
from ..regions import RELATIONS, Regions, SetType, invert_band
from ..regions.levels import Level
from .layout import Layout, distinct
from .style import BLUE, RED, YELLOW, as_text


@dataclass(frozen=True, eq=False)
class Patch:
    """One set at one level. `inside` has a value per point."""

    name: str
    level: str
    inside: Bools
    margins: Floats  # (1 or 2, points): how far within each limit of the set; NaN where unknown
    is_inner: bool


@dataclass(frozen=True, eq=False)
class Threshold:
    """A level's ends at each point, and its sets in the order in which they are painted."""

    label: str  # "2"
    title: str  # "≥ 2"
    low: Floats
    high: Floats
    varies: bool
    patches: tuple[Patch, ...]

    @property
    def middle(self) -> Floats:
        """The height at which the sets are drawn: the level, or the middle of an interval."""
        low = np.where(np.isinf(self.low), self.high, self.low)
        return (low + np.where(np.isinf(self.high), low, self.high)) / 2


@dataclass(frozen=True, eq=False)
class Scene:
    """A band, laid out. `center` is the estimate, or the truth if the user gave it."""

    band: Any
    layout: Layout
    center: Floats
    center_name: str
    thresholds: tuple[Threshold, ...]
    set_colors: dict[str, str]  # in the legend's order
    legend_title: str
    pointwise: tuple[Floats, Floats] | None = None  # lower and upper limits

    @property
    def band_name(self) -> str:
        alpha = self.band.alpha
        return "band" if alpha is None else f"{100 * (1 - alpha):g}% band"

    @property
    def pointwise_name(self) -> str:
        return self.band_name.replace("band", "pointwise")

    @property
    def confident(self) -> Bools:
        """The points in any inner set."""
        inner = [p.inside for t in self.thresholds for p in t.patches if p.is_inner]
        return np.any([np.zeros(len(self.center), bool), *inner], axis=0)

    def values(self, pointwise: bool = False) -> pd.DataFrame:
        """The layout's points, with `_lower`, `_center`, `_upper` and `_thin`."""
        at = self.layout.points.index
        lower, upper = (pointwise and self.pointwise) or (self.band.lower, self.band.upper)
        is_thin = np.isinf(self.band.lower) & np.isinf(self.band.upper) | np.isinf(self.band.se)
        is_thin |= self.band._thin is not None and self.band._thin
        return self.layout.points.assign(
            _thin=is_thin.ravel()[at],
            _lower=lower.ravel()[at],
            _center=self.center[at],
            _upper=upper.ravel()[at],
        )


def make_scene(
    band: Any, layout: Layout, levels: Any, type: SetType, truth: Any, pointwise: bool
) -> Scene:
    """Invert the band at `levels`, with `truth` in the estimate's place if there is one."""
    masked = np.isnan(band.lower)
    if masked.all():
        raise ScoresError("Every point of this band is masked, so there is nothing to draw.")
    center, center_name, middle_set = band.estimate, "estimate", "estimated"
    if truth is not None:
        truth = in_band_order(truth, band._domain, "truth")
        center = np.where(masked, np.nan, read_array(truth, "truth", center.shape))
        center_name, middle_set = "truth", "true set"
        if not np.isfinite(center).any():
            raise ScoresError("truth has no finite value where the band has one.")
    if pointwise and layout.y:
        raise ScoresError(
            "A map cannot show pointwise intervals. Draw them along a slice, such as "
            f"band.sel({{{layout.y.name!r}: ...}}).plot(pointwise=True)."
        )
    limits = band._pointwise() if pointwise else None
    if levels is None:
        return Scene(band, layout, center.ravel(), center_name, (), {}, "", limits)

    regions = invert_band(band.lower, center, band.upper, band._domain, levels, type)
    low, high = band.lower, band.upper
    # A set's colour, members, and the values that must reach its low end and stay under its high.
    sets: dict[str, tuple[str, Regions, str, Floats, Floats]]
    if regions.above and regions.below:
        sets = {
            "surely above": (RED, regions.above, "inner", low, high),
            "may equal": (YELLOW, regions, "outer", high, low),
            "surely below": (BLUE, regions.below, "inner", low, high),
        }
        # Where a limit only touches the level, the target may still equal it.
        painted = ["surely below", "surely above", "may equal"]
    else:
        sets = {
            "surely (inner)": (RED, regions, "inner", low, high),
            middle_set: (YELLOW, regions, "estimate", center, center),
            "possibly (outer)": (BLUE, regions, "outer", high, low),
        }
        painted = list(sets)[::-1]

    thresholds = []
    labels = distinct([as_text(level.label) for level in regions._levels])
    for at, (label, level) in enumerate(zip(labels, regions._levels, strict=True)):
        title = f"{RELATIONS[type]} {label}" if type != "two-sided" else f"level {label}"
        patches = []
        for name in painted:
            _, source, which, at_least, at_most = sets[name]
            margins = _margins(at_least, at_most, level, source.type)
            inside = getattr(source, which)[at].ravel()
            patches.append(Patch(name, title, inside, margins, which == "inner"))
        ends = (np.broadcast_to(end, center.shape).ravel() for end in (level.low, level.high))
        thresholds.append(
            Threshold(label, title, next(ends), next(ends), level.varies, (*patches,))
        )
    legend_title = {"two-sided": "Against the level", "interval": "In the interval"}.get(
        type, f"Where {RELATIONS[type]} level"
    )
    colors = {name: color for name, (color, *_) in sets.items()}
    return Scene(
        band, layout, center.ravel(), center_name, (*thresholds,), colors, legend_title, limits
    )


def _margins(at_least: Floats, at_most: Floats, level: Level, type: SetType) -> Floats:
    pairs = [(at_least, level.low)] * (type != "lower") + [(level.high, at_most)] * (
        type != "upper"
    )
    with np.errstate(invalid="ignore"):
        return np.array([np.where(a == b, 0, a - b).ravel() for a, b in pairs])
