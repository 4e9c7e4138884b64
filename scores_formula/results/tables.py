"""A band's results as a paper would print them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..data.domain import in_words
from ..printing import limits_in_words
from ..regions import RELATIONS, SetType
from ..regions.intervals import reading_order
from .markup import Part

_LISTED = 30  # points of a curve or a map, past which the table is a summary
_SHOWN = 11  # points of a longer curve
_SETS = {"inner": "surely", "estimate": "estimated", "outer": "possibly"}


def written_p(p: float, draws: int | None, at_most: str = "≤") -> str:
    """No draw can show a p-value below one over their number."""
    smallest = 0 if draws is None else 1 / (draws + 1)
    return f"{at_most}{p:.2g}" if p <= smallest else "<2e-16" if p < 2e-16 else f"{p:.3g}"


def band_tables(band: Any, levels: Any, type: SetType) -> dict[str, Part]:
    """By their titles."""
    points, reading = band._domain.to_frame(), reading_order(band._domain)
    tables: dict[str, Part] = {}
    is_listed = len(points) <= _LISTED or (reading is not None and not reading.connected)
    if is_listed:
        tables["Estimates and simultaneous limits"] = _limits(band, points)
    elif reading and len(reading.curves) * _SHOWN <= 2 * _LISTED:
        evenly = (
            x.index[np.linspace(0, len(x) - 1, _SHOWN).round().astype(int)]
            for _, x in reading.curves
        )
        chosen = pd.unique(np.concatenate(list(evenly)))
        tables["Estimates and simultaneous limits at some points"] = _limits(
            band, points.take(chosen)
        )
    else:
        tables["Summary over the points"] = _ranges(band)
    if levels is not None:
        sets = dict(_sets(band.regions(levels, type)))
    elif band._no_effect is not None and not is_listed:
        null = band._no_effect
        sets = {f"surely > {null}": band.lower > null, f"surely < {null}": band.upper < null}
    else:
        return tables
    return tables | {"Regions": _regions(band, sets)}


def _limits(band: Any, points: pd.DataFrame) -> pd.DataFrame:
    at = points.index
    names = "estimate", "lower", "upper"
    written = map(limits_in_words, *(getattr(band, name).ravel()[at] for name in names))
    columns: dict[str, Any] = dict(zip(names, zip(*written, strict=True), strict=True))
    if band._no_effect is not None and band.n_boot:
        p = band.pvalues().ravel()[at]
        columns["adjusted p"] = ["" if np.isnan(v) else written_p(v, band.n_boot) for v in p]
    return pd.concat([points.astype(object).map(in_words), pd.DataFrame(columns, at)], axis=1)


def _targets(band: Any) -> Iterator[tuple[dict[str, str], Bools]]:
    """Each coefficient or contrast that the band has, and its points."""
    points = band._domain.to_frame()
    names = [name for name in band._domain.varying()[1] if name in ("term", "contrast")]
    for key, rows in points.groupby(names, observed=True) if names else [((), points)]:
        yield dict(zip(names, map(in_words, key), strict=True)), points.index.isin(rows.index)


def _ranges(band: Any) -> pd.DataFrame:
    rows = []
    for target, own in _targets(band):
        for name in ("estimate", "lower", "upper"):
            values = getattr(band, name).ravel()[own]
            values = values[~np.isnan(values)]
            ends = (
                np.quantile(values, [0, 0.5, 1], method="nearest") if len(values) else [np.nan] * 3
            )
            summary = dict(
                zip(("minimum", "median", "maximum"), limits_in_words(*ends), strict=True)
            )
            rows.append({**target, "of the": name, "points": f"{len(values):,}", **summary})
    return pd.DataFrame(rows)


def _sets(regions: Any) -> Iterator[tuple[str, Bools]]:
    for side in (regions.above, regions.below) if regions.above else (regions,):
        for at, level in enumerate(side._levels):
            for name, words in _SETS.items():
                yield f"{words} {RELATIONS[side.type]} {level.label}", getattr(side, name)[at]


def _regions(band: Any, sets: dict[str, Bools]) -> pd.DataFrame:
    """Each set's stretches along curves, or else its size."""
    reading, known = reading_order(band._domain), ~np.isnan(band.estimate.ravel())
    if reading is None:
        return pd.DataFrame(
            {**target, "the target is": name, "points": f"{(inside.ravel() & own).sum():,}",
             "of": f"{(known & own).sum():,}"}
            for target, own in _targets(band)
            for name, inside in sets.items()
        )  # fmt: skip
    ends = [f"{reading.along} from", "to"] if reading.connected else [reading.along]
    rows = []
    for name, inside in sets.items():
        found = [
            [name, *map(in_words, (*setting, *piece[: len(ends)]))]
            for setting, pieces in reading.pieces(inside)
            for piece in pieces
        ]
        rows += found or [[name, *[""] * len(reading.groups), "nowhere", *[""] * (len(ends) - 1)]]
    return pd.DataFrame(rows, columns=["the target is", *reading.groups, *ends])
