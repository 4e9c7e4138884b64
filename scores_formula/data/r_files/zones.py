"""R's time zones: names such as "Europe/Paris", and POSIX rules such as "UTC+3".

A rule counts hours west of Greenwich, so noon at "UTC+3" is 15:00 UTC. pandas has it the other way.
"""

import datetime
import io
import re
import struct
from contextlib import suppress
from zoneinfo import ZoneInfo

import pandas as pd

from ...arrays import Bools
from ...errors import warn

_NAME = r"(?:[A-Za-z]{3,}|<[-+\w]+>)"
_SUMMER_WITHOUT_DATES = re.compile(rf"{_NAME}[-+]?[\d:]+{_NAME}[-+\d:]*")
# A zone's file with no history, in which the rule at its end holds for all time (RFC 8536).
_NO_HISTORY = 2 * (b"TZif2" + bytes(15) + struct.pack(">6i", 0, 0, 0, 0, 1, 1) + bytes(7))


def _find(name: str) -> ZoneInfo | None:
    """A zone from a rule has no `key`."""
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name.upper() if name.lower() in ("utc", "gmt") else name)
    # The C library then takes the dates of the United States.
    rule = name + ",M3.2.0,M11.1.0" * bool(_SUMMER_WITHOUT_DATES.fullmatch(name))
    if re.match(rf"{_NAME}[-+]?\d", name):
        with suppress(ValueError):
            return ZoneInfo.from_file(io.BytesIO(_NO_HISTORY + f"\n{rule}\n".encode()))
    return None


def in_zone(instants: pd.DatetimeIndex, name: str) -> pd.DatetimeIndex:
    """Times in UTC, shown in the zone. pandas can hold a rule only as a fixed offset."""
    zone = _find(name)
    if zone and zone.key:
        return instants.tz_convert(zone.key)
    distinct = instants.dropna().unique().to_pydatetime() if zone else []
    offsets = {instant.astimezone(zone).utcoffset() for instant in distinct}
    if len(offsets) == 1:
        return instants.tz_convert(datetime.timezone(offsets.pop()))
    if zone is None:
        warn(f"The time zone {name!r} is unknown here, so its times are given in UTC.")
    elif offsets:
        warn(f"pandas has no time zone {name!r}, so the same instants are given in UTC.")
    return instants


def on_clock(clock: pd.DatetimeIndex, summer: Bools, name: str) -> pd.DatetimeIndex:
    """When the zone's clocks show these times. `summer` settles a repeated hour."""
    zone = _find(name)
    if zone and zone.key:
        return clock.tz_localize(zone.key, ambiguous=summer, nonexistent="NaT")
    if zone:
        offsets = [
            None if pd.isna(time) else zone.utcoffset(time.replace(fold=int(not first)))
            for time, first in zip(clock.to_pydatetime(), summer, strict=True)
        ]
        clock = clock - pd.to_timedelta(offsets).as_unit("us")
    return in_zone(clock.tz_localize("UTC"), name)
