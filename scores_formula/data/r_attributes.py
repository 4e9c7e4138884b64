"""What R keeps with a column and pandas has no place for: contrasts, and a duration's unit.

Contrasts are the name of the factor's categories, which follows it through merges and renaming.
A duration has only `attrs`, which those lose, so there is a warning for a unit that seems lost.
"""

import json
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import warn
from .text import trim

# Keys of `attrs`, each for a dict by column. The second shows where contrasts have been lost.
UNITS, CONTRASTS, VALUE_LABELS = "r_units", "r_contrasts", "value_labels"
SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_MARK = "contrasts "


def with_contrasts(levels: pd.Index, **stored: Any) -> pd.Index:
    """`stored` is a `function`'s name, or a `matrix` and its `columns`."""
    return levels.rename(_MARK + json.dumps({"levels": levels.tolist(), **stored}))


def stored_contrasts(column: Any) -> dict[str, Any] | None:
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    name = str(column.dtype.categories.name) if is_factor else ""
    return json.loads(name.removeprefix(_MARK)) if name.startswith(_MARK + "{") else None


def recorded(column: pd.Series, key: str) -> Any:
    return column.attrs.get(key, {}).get(trim(column.name), "")


def carried(frame: pd.DataFrame, *sources: Any) -> pd.DataFrame:
    """The frame, with the records of the frames that its columns come from."""
    for source in (source for source in sources if isinstance(source, pd.DataFrame)):
        for key in {UNITS, CONTRASTS}.intersection(source.attrs):
            frame.attrs[key] = frame.attrs.get(key, {}) | source.attrs[key]
    return frame


def is_duration(column: pd.Series) -> bool:
    return column.dtype.kind == "m" or pd.api.types.infer_dtype(column).startswith("timedelta")


def duration_unit(column: pd.Series) -> str:
    """What a duration counts, and "" for any other column."""
    return (recorded(column, UNITS) or "days") if is_duration(column) else ""


def in_unit(durations: Any, unit: str) -> Floats:
    return pd.TimedeltaIndex(durations).to_numpy() / np.timedelta64(SECONDS[unit], "s")


def traceable(durations: np.ndarray, unit: str) -> np.ndarray:
    """Weeks, or hours such as 24 and 48, would pass for days if they lost their unit.

    Milliseconds, which pandas does not choose by itself, mark them for `warn_of_lost_unit`.
    """
    return durations.astype("m8[ms]") if unit != "days" and _whole_days(durations) else durations


def _whole_days(durations: Any) -> bool:
    return not np.any(in_unit(durations, "days") % 1 > 0)


def warn_of_lost_unit(column: pd.Series, converted: bool = False) -> None:
    """For a duration that counts days only for want of a unit, and may have had another in R.

    `converted` says that as.numeric() reads it, which shows that the user expects R's number.
    """
    if not is_duration(column) or recorded(column, UNITS):
        return
    if (
        set(column.attrs.get(UNITS, {}).values()) - {"days"}
        or column.dtype == "m8[ms]"
        or ((converted or column.dtype == "m8[us]") and not _whole_days(column))
    ):
        warn(
            f"The duration {column.name!r} counts days, since it has no unit from R: a merge, a "
            "new name or a new column loses that. Make it a number, as in "
            "column / pd.Timedelta(minutes=1), or in a formula write "
            f'as.numeric({column.name}, units="secs"), with "mins", "hours", "days" or "weeks" '
            "as needed."
        )
