"""The prediction band, and new curves compared with it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats, read_only
from ..data import as_frame
from ..data.domain import Domain, in_words, is_continuous, setting_in_words, unused_name
from ..errors import ScoresError, listing, warn
from ..printing import Printed, limits_in_words, note_lines
from ..regions.intervals import reading_order
from .band import Provenance

if TYPE_CHECKING:
    import plotnine

_LIMITS = ("estimate", "lower", "upper")
_LISTED = 10  # curves in a printout


@dataclass(frozen=True, eq=False)
class Comparison:
    """New rows and their limits."""

    table: pd.DataFrame  # their labels, coordinates and covariates
    keys: list[str]  # the labels, which name a curve
    observed: Floats
    limits: Floats  # (3, rows): the mean, the lower limit and the upper
    rounding: float
    differing: list[str]  # the covariates that are not as the band holds them


@dataclass(frozen=True, eq=False, repr=False)
class PredictionBand(Printed):
    """Limits for a new subject, from `fit.prediction_band`. It says nothing of where a mean lies.

    Attributes
    ----------
    estimate, lower, upper : arrays shaped like the domain
        The reference subjects' mean, and the limits, on the scale of the formula's left side.
    alpha, label, n_subjects : float, str, int
        The chance that a new subject leaves it, the outcome, and the size of the reference group.
    """

    estimate: Floats
    lower: Floats
    upper: Floats
    alpha: float
    label: str
    n_subjects: int
    _promise: str
    _domain: Domain
    _at: dict[str, Any]
    _asked: tuple[str, ...]  # those of `_at` that the user set
    _provenance: Provenance
    _fit: Any  # it is pickled as its call, and `check` fits it again

    def __post_init__(self) -> None:
        for name in _LIMITS:
            object.__setattr__(self, name, read_only(getattr(self, name)))

    @property
    def at(self) -> dict[str, Any]:
        """The covariates that are held fixed, and their values."""
        return dict(self._at)

    def to_frame(self) -> pd.DataFrame:
        """A row per point: the domain's columns, then `estimate`, `lower` and `upper`."""
        return self._domain.tabulate({name: getattr(self, name) for name in _LIMITS})

    def check(self, new_rows: Any) -> "PredictionCheck":
        """Where new subjects leave the band.

        The rows are like those of the fit, with the outcome untransformed. Each is compared with
        the limits at its own time and covariates, and any covariate that the rows lack is as in
        `at`. Several curves need the fit's `id` and `visit` columns.
        """
        rows = as_frame(new_rows, "new_rows")
        found = self._fit._reference.compare(rows, self._at, self.alpha)
        guessed = [name for name in self._at if name not in rows and name not in self._asked]
        if found.differing and guessed:
            raise ScoresError(
                f"new_rows has its own {listing(found.differing)}, but lacks {listing(guessed)}. "
                "Add the subject's values to new_rows, or to at=."
            )
        if clash := [name for name in found.differing if name in self._asked]:
            warn(
                f"new_rows differs from at= in {listing(clash)}. Each row is compared with the "
                "limits at its own covariates, which are not those of this band's arrays."
            )
        skipped = np.isnan(found.observed) | np.isnan(found.limits[0])
        if skipped.all():
            raise ScoresError(
                "No row of new_rows can be checked: each lacks its outcome, or lies where the "
                "reference subjects have no data. Are its times in the same units?"
            )
        if beyond := np.sum(skipped & ~np.isnan(found.observed)):
            warn(
                f"{beyond:,} of {len(rows):,} rows were not checked. They lack a covariate, or lie "
                "where the reference subjects have no data."
            )
        return PredictionCheck(self, found)

    def plot(self, new_rows: Any = None) -> "plotnine.ggplot":
        """The band, and any new subjects with the points at which they leave it."""
        from ..plot.prediction import plot_prediction

        if new_rows is not None:
            return self.check(new_rows).plot()
        return plot_prediction(self._domain, self._limits, None, *self._titles(self._at))

    @property
    def _limits(self) -> Floats:
        return np.array([getattr(self, name).ravel() for name in _LIMITS])

    @property
    def _name(self) -> str:
        return f"{100 * (1 - self.alpha):g}% prediction band"

    def _titles(self, at: dict[str, Any]) -> tuple[str, str, str]:
        return self.label, f"{self._name} for {self._promise}", setting_in_words(at)

    def __repr__(self) -> str:
        about, over = self._provenance, self._domain.in_words(np.isnan(self.estimate).sum())
        meaning = f"It is for {self._promise}. It is not a confidence band for the mean."
        notes = note_lines((meaning, *about.notes))
        lines = about.lines(Over=over, At=setting_in_words(self._at))
        if self._domain.size == 1:
            lines += about.lines(Limits=" to ".join(limits_in_words(*self._limits[:, 0])[1:]))[-1:]
        return "\n".join([f"{self._name} for {self.label}", *(f"  {x}" for x in lines), *notes])


@dataclass(frozen=True, eq=False, repr=False)
class PredictionCheck(Printed):
    """New subjects compared with a prediction band, from its `check`."""

    _band: PredictionBand
    _found: Comparison

    @property
    def inside(self) -> bool:
        """Whether every row that could be checked lies within the limits."""
        return not self._sides.any()

    def __bool__(self) -> bool:
        raise ScoresError("A check is not true or false by itself. Use its .inside.")

    def to_frame(self) -> pd.DataFrame:
        """A row per new row, with `observed`, `estimate`, `lower`, `upper` and `outside`.

        `outside` is missing where a row could not be checked.
        """
        found = self._found
        limits = dict(zip(_LIMITS, found.limits, strict=True))
        outside = pd.arrays.BooleanArray(self._sides != 0, ~self._checked)
        own = {"observed": found.observed, **limits, "outside": outside}
        return Domain((found.table,)).tabulate(own)

    def curves(self) -> pd.DataFrame:
        """A row per curve: how many `points` were checked, how many are `outside`, and `inside`."""
        found, keys = self._found, self._found.keys
        counts = pd.DataFrame({"points": self._checked, "outside": self._sides != 0})
        by = [found.table[name] for name in keys] or np.zeros(len(counts), dtype=int)
        table = counts.groupby(by, observed=True, sort=False, dropna=False).sum()
        inside = (table.outside == 0).astype("boolean").mask(table.points == 0)
        return table.assign(inside=inside)

    def intervals(self) -> pd.DataFrame:
        """A row per stretch outside the band: its curve, its `side`, its `start` and its `end`."""
        reading, found = reading_order(self._band._domain), self._found
        if reading is None:
            raise ScoresError("This band does not run along one coordinate. Use to_frame().")
        keys = list(dict.fromkeys([*found.keys, *reading.groups]))
        side, start, end = (unused_name(name, keys) for name in ("side", "start", "end"))
        x = found.table.get(reading.along, pd.Series(reading.along, found.table.index))
        rows = found.table[keys].assign(**{side: self._sides, start: x, end: x})[self._checked]
        rows = rows.sort_values([*keys, start], kind="stable")
        runs = rows[[*keys, side]]
        run = (runs.ne(runs.shift()).any(axis=1) | (not is_continuous(x))).cumsum()
        table = rows.groupby(run).agg({**dict.fromkeys(rows, "first"), end: "last"})
        table = table[table[side] != 0].reset_index(drop=True)
        return table.assign(**{side: np.where(table[side] > 0, "above", "below")})

    def plot(self) -> "plotnine.ggplot":
        """The curves over the band, or a panel each if they have covariates of their own."""
        from ..plot.prediction import NewCurves, plot_prediction

        band, found = self._band, self._found
        kept = found.table[self._checked].sort_values(found.keys, kind="stable").index.to_numpy()
        labels = found.table.loc[kept, found.keys].to_numpy(object)
        names = [setting_in_words(dict(zip(found.keys, row, strict=True))) for row in labels]
        curves = NewCurves(
            found.table.loc[kept], names, found.observed[kept], self._sides[kept] != 0,
            bool(found.differing),
        )  # fmt: skip
        limits = found.limits[:, kept] if found.differing else band._limits
        at = band._at | dict.fromkeys(found.differing, "each one's own")
        return plot_prediction(band._domain, limits, curves, *band._titles(at))

    @property
    def _checked(self) -> Any:
        return ~np.isnan(self._found.observed + self._found.limits[0])

    @property
    def _sides(self) -> Any:
        """1 above the band, -1 below it, and otherwise 0."""
        found, (_, lower, upper) = self._found, self._found.limits
        above, below = found.observed - upper, lower - found.observed
        return (above > found.rounding).astype(int) - (below > found.rounding)

    def __repr__(self) -> str:
        curves, found = self.curves(), self._found
        lines = [
            f"{(curves.outside > 0).sum():,} of {(curves.points > 0).sum():,} outside the "
            f"{self._band._name} for {self._band.label}, at {curves.outside.sum():,} of "
            f"{curves.points.sum():,} points"
        ]
        if found.differing:
            lines.append(f"  The limits are those at each row's own {', '.join(found.differing)}.")
        if not self.inside and reading_order(self._band._domain):
            table = self.intervals()
            lines.append(table.head(_LISTED).map(in_words).to_string(index=False))
            lines += [f"and {len(table) - _LISTED:,} more in intervals()"] * (len(table) > _LISTED)
        return "\n".join(lines)
