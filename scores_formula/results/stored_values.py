"""Coordinates, levels and links as JSON and plain arrays, for the band file."""

import datetime
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from ..arrays import Floats
from ..families import ResponseScale

# statsmodels' links that a name and at most one number describe.
_LINKS = {
    **dict.fromkeys(["Logit", "Probit", "Cauchy", "CLogLog", "LogLog", "Log", "LogC"]),
    **dict.fromkeys(["Identity", "Sqrt", "InversePower", "InverseSquared"]),
    "Power": "power",
    "NegativeBinomial": "alpha",
}
_FROM_TEXT = {
    "float": float,
    "decimal": Decimal,
    "duration": pd.Timedelta,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "text": str,
}


@dataclass(frozen=True)
class TabulatedLink:
    """A user's own link, which is code, from its values over the range that the band needs."""

    linear: Floats
    mean: Floats

    def __call__(self, mean: Floats) -> Floats:
        means, first = np.unique(self.mean, return_index=True)
        return PchipInterpolator(means, self.linear[first])(np.clip(mean, means[0], means[-1]))

    def inverse(self, linear: Floats) -> Floats:
        return np.interp(linear, self.linear, self.mean)

    def deriv(self, mean: Floats) -> Floats:
        """Only its sign is ever read."""
        return np.full_like(mean, self.mean[-1] - self.mean[0])


@dataclass(frozen=True)
class Encoder:
    arrays: dict[str, Any] = field(default_factory=dict)

    def array(self, values: Any) -> str:
        self.arrays[name := f"array{len(self.arrays)}"] = values
        return name

    def value(self, value: Any) -> Any:
        """A JSON value, or `[kind, ...]`. Any other object is kept as the text that shows it."""
        if isinstance(value, np.datetime64 | datetime.datetime):
            return ["timestamp", self.column(pd.Series([pd.Timestamp(value)]))]
        if isinstance(value, np.timedelta64 | datetime.timedelta):
            return ["duration", str(pd.Timedelta(value))]
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not np.isfinite(value):
            return ["float", str(value)]
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, pd.Interval):
            return ["interval", *map(self.value, (value.left, value.right, value.closed))]
        if isinstance(value, pd.Period):
            return ["period", str(value.start_time), value.freqstr]
        if isinstance(value, tuple):
            return ["tuple", *map(self.value, value)]
        kinds = {Decimal: "decimal", datetime.date: "date", datetime.time: "time"}
        return [kinds.get(type(value), "text"), str(value)]

    def column(self, column: pd.Series) -> dict[str, Any]:
        record, dtype = {"name": self.value(column.name)}, column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            levels = [self.value(level) for level in dtype.categories]
            codes = self.array(column.cat.codes.to_numpy())
            record["type"] = str(dtype.categories.dtype)
            return {**record, "values": codes, "levels": levels, "ordered": bool(dtype.ordered)}
        if dtype.kind == "M":
            dates = pd.DatetimeIndex(column)
            if dates.tz is not None:
                record["zone"], dates = _zone_name(dates), dates.tz_convert(None)
            return {**record, "values": self.array(dates.to_numpy())}
        return {
            **record,
            "values": self.array(column.to_numpy(getattr(dtype, "numpy_dtype", None))),
        }

    def scale(self, scale: ResponseScale, linear: Floats, se: Floats, maxima: Floats) -> Any:
        link, kind = scale.link, type(scale.link)
        record: dict[str, Any] = {"is_probability": scale.is_probability}
        record |= {"is_ratio": True} if scale.is_ratio else {}
        if kind.__module__.startswith("statsmodels") and kind.__name__ in _LINKS:
            parameter = _LINKS[kind.__name__]
            numbers = [float(getattr(link, parameter))] if parameter else []
            return {**record, "name": kind.__name__, "parameters": numbers}
        if not isinstance(link, TabulatedLink):
            # Beyond the largest draw every p-value is the smallest.
            reach = (maxima[np.isfinite(maxima)].max() + 1) * se[np.isfinite(se)].max(initial=1e-9)
            grid = np.linspace(np.nanmin(linear) - reach, np.nanmax(linear) + reach, 20_001)
            mean = scale.inverse(grid)
            link = TabulatedLink(grid[np.isfinite(mean)], mean[np.isfinite(mean)])
        return {**record, "table": self.array(np.array([link.linear, link.mean]))}


def _zone_name(dates: pd.DatetimeIndex) -> str:
    """The zone's name in the IANA database, or else its offset, such as "+0530"."""
    name = getattr(dates.tz, "key", None) or getattr(dates.tz, "zone", None)
    path = getattr(dates.tz, "_filename", "").rpartition("zoneinfo/")[2]  # dateutil's
    return name or path or ("UTC" if str(dates.tz) == "UTC" else dates[0].strftime("%z"))


@dataclass(frozen=True)
class Decoder:
    arrays: dict[str, Any]

    def value(self, stored: Any) -> Any:
        if not isinstance(stored, list):
            return stored
        kind, *parts = stored
        if kind == "timestamp":
            return self.column(parts[0]).iloc[0]
        if kind in _FROM_TEXT:
            return _FROM_TEXT[kind](*parts)  # type: ignore[operator]
        make = {"interval": pd.Interval, "period": pd.Period, "tuple": lambda *items: items}[kind]
        return make(*map(self.value, parts))

    def column(self, record: dict[str, Any]) -> pd.Series:
        values = self.arrays[record["values"]]
        if "levels" in record:
            levels = pd.Index([self.value(v) for v in record["levels"]], tupleize_cols=False)
            if record["type"] in ("boolean", "Int64", "Float64", "string", "object"):
                levels = levels.astype(record["type"])
            values = pd.Categorical.from_codes(values, levels, record["ordered"])
        elif "zone" in record:
            zone = record["zone"]
            if zone.startswith(("+", "-")):
                zone = datetime.datetime.strptime(zone, "%z").tzinfo
            values = pd.DatetimeIndex(values, tz="UTC").tz_convert(zone)
        return pd.Series(values, name=self.value(record["name"]))

    def scale(self, record: dict[str, Any]) -> ResponseScale:
        from statsmodels.genmod.families import links

        if "table" in record:
            link = TabulatedLink(*self.arrays[record["table"]])
        elif record["name"] in _LINKS:
            link = getattr(links, record["name"])(*map(float, record["parameters"]))
        else:
            raise ValueError(f"there is no link {record['name']!r}")
        return ResponseScale(link, bool(record["is_probability"]), bool(record.get("is_ratio")))
