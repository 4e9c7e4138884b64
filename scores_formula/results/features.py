"""When a target first and last meets a level, and where it peaks, with limits that always hold."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..data.domain import as_numbers, in_words
from ..errors import ScoresError, require_choice, warn
from ..inference.draws import Draws
from ..inference.peaks import may_be_best
from ..printing import Summary, SummaryTable
from ..regions import RELATIONS, SetType
from ..regions.intervals import reading_order
from ..threads import on_one_thread
from .pointwise import answer_again

_COLUMNS = ["estimate", "lower", "upper"]
Rows = dict[str, Sequence[Any]]


def _by_curve(band: Any, what: str, rows: Callable[[pd.Series], Rows]) -> pd.DataFrame:
    """`rows` gets each curve's coordinate, in order, indexed by the points' places in the band."""
    reading = reading_order(band._domain)
    if reading is None or not reading.connected:
        raise ScoresError(
            f"{what} needs a band along one number or date, and this one is over "
            f"{', '.join(band._domain.names)}. Take a slice with band.sel(...), or give grid=."
        )
    parts = {
        setting: pd.DataFrame.from_dict(rows(x), "index", columns=_COLUMNS)
        for setting, x in reading.curves
    }
    return pd.concat(parts, names=[*reading.groups, None]) if reading.groups else parts[()]


def _is_open(value: Any) -> bool:
    return value is pd.NaT or (isinstance(value, float) and np.isinf(value))


def _printing(table: pd.DataFrame, title: str, *notes: str) -> pd.DataFrame:
    def word(value: Any) -> str:
        return "open" if _is_open(value) else "none" if pd.isna(value) else in_words(value)

    found, notes = SummaryTable(table), tuple(textwrap.fill(note, 88) for note in notes)
    found.attrs["printout"] = Summary.of([], {title: table.astype(object).map(word)}, notes)
    return found


def _level(band: Any) -> str:
    return "" if band.alpha is None else f", with {100 * (1 - band.alpha):g}% limits"


def timing(band: Any, level: Any, type: SetType) -> pd.DataFrame:
    if type == "two-sided":
        raise ScoresError(
            "timing() needs one side of a level: type='upper' or 'lower'. Call it once for each."
        )
    is_one = type == "interval" and np.shape(level) == (2,)
    regions = band.regions([level] if is_one else level, type)
    if len(regions.levels) != 1:
        raise ScoresError(f"timing() takes one level, not {len(regions.levels)}. Call it for each.")
    inner, middle = regions.inner.ravel(), regions.estimate.ravel()
    outer = regions.outer.ravel() | ~regions._known.ravel()  # a masked point may be in the set

    def rows(x: pd.Series) -> Rows:
        sets, is_date = [own[x.index] for own in (middle, inner, outer)], x.dtype.kind == "M"
        early, late = (pd.NaT, pd.NaT) if is_date else (-np.inf, np.inf)
        steps = np.diff(as_numbers(x))

        def end(inside: Bools, at: int, empty: Any) -> Any:
            return x[inside].iloc[at] if inside.any() else empty

        def length(inside: Bools) -> Any:
            days = float(steps @ (inside[1:] & inside[:-1]))
            return pd.Timedelta(days=days) if is_date else days

        estimated, surely, possibly = sets
        never = not possibly.any()
        return {
            "start": [
                end(estimated, 0, np.nan),
                early if possibly[0] else end(possibly, 0, np.nan),
                end(surely, 0, np.nan if never else late),
            ],
            "end": [
                end(estimated, -1, np.nan),
                end(surely, -1, np.nan if never else early),
                late if possibly[-1] else end(possibly, -1, np.nan),
            ],
            "duration": list(map(length, sets)),
        }

    table = _by_curve(band, "timing()", rows)
    title = f"When the target is {RELATIONS[type]} {regions._levels[0].label}{_level(band)}"
    notes = ["The duration is the total over all stretches, within the band's range."]
    if table.astype(object).map(_is_open).any(axis=None):
        notes.append(
            "An open limit is one that the data cannot place: the target may meet the level at "
            "that end of the range, or never."
        )
    return _printing(table, title, *notes)


@on_one_thread
def peak(band: Any, type: str) -> pd.DataFrame:
    require_choice("type", type, ("upper", "lower"))
    sign = 1 if type == "upper" else -1
    estimate, low, high = (sign * v.ravel() for v in (band.estimate, band.lower, band.upper))
    low, high = (low, high)[::sign]
    best, reason = _comparisons(band, sign)

    def rows(coordinates: dict[str, pd.Series], points: Ints) -> Rows:
        if not len(points := points[~np.isnan(estimate[points])]):
            return {name: [np.nan] * 3 for name in (*coordinates, "height")}
        top = points[np.argmax(estimate[points])]
        rivals = points[best(points) if best else high[points] >= low[points].max()]
        limits = sorted(sign * own[points].max() for own in (low, high))
        places = {k: [x[top], x[rivals].min(), x[rivals].max()] for k, x in coordinates.items()}
        return places | {"height": [sign * estimate[top], *limits]}

    continuous, discrete = band._domain.varying()
    if reading_order(band._domain) is None and not discrete:  # a map, or a volume
        frame = band._domain.to_frame()
        own = rows({f"location {name}": frame[name] for name in continuous}, np.arange(len(frame)))
        table = pd.DataFrame.from_dict(own, "index", columns=_COLUMNS)
    else:
        table = _by_curve(band, "peak()", lambda x: rows({"location": x}, x.index.to_numpy()))
    note = "The location's limits come from the differences between points."
    if reason:
        note = (
            f"The location's limits come from inverting the band, since {reason}. They hold, and "
            "may be several times wider than those from the differences between points."
        )
        if band.fit is None:
            warn(f"{note} For those, make the band again from the data.")
    return _printing(table, f"The {'peak' if sign > 0 else 'trough'}{_level(band)}", note)


def _comparisons(band: Any, sign: int) -> tuple[Callable[[Ints], Bools] | None, str]:
    """Which of some points may be the best of them; or else why that cannot be found."""
    if band.fit is None or band._recipe is None:
        return None, "this band has no fit"
    if not band.fit._compares_points:
        return None, "a field's locations are fitted apart"
    found = answer_again(band)[0]
    if not isinstance(found.errors.draws, Draws):
        return None, f"method={band.method!r} draws only the largest error"
    if found.estimand.added_variance is not None:
        return None, "the error of an estimated variance is not in its draws"
    places = band._recipe.places(band.se.shape).ravel()
    on_link = -sign if band._scale and not band._scale.increasing else sign
    return lambda points: may_be_best(found, places[points], on_link), ""
