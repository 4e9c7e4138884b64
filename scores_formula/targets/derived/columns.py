"""The covariates as numbers, and the rule by which one of them follows from others."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from ...arrays import Floats, Ints, combinations
from ...data.domain import as_numbers, is_continuous
from ...formula.syntax import quote_name
from ..predictor import Predictor

# How seldom unrelated columns may show a pattern, if it is to move one or to give a warning.
SURE, SUSPECT = 1e-3, 1e-2
_SCREENED = 128  # rows, on which most candidates fail at little cost


@dataclass(frozen=True, eq=False)
class Rule:
    follower: str
    leaders: tuple[str, ...]
    values: Callable[[pd.DataFrame], Any]  # the follower's, at some points
    fact: str  # completes "In the data ..."
    fix: str  # how to say so in the formula
    is_sure: bool = True
    jumps: bool = False  # whether it is flat but for jumps, and so adds nothing to a slope
    otherwise: "Rule | None" = None  # which the data would bear out as well


class Columns:
    """Those covariates that vary. A factor's numbers are the positions of its levels."""

    def __init__(self, predictor: Predictor) -> None:
        self.rows, self.covariates = predictor.data, predictor.covariates
        self.domain = getattr(predictor.along, "name", None)
        self._units = predictor.tally.units
        every = {name: self.at(self.rows, name) for name in self.covariates if name in self.rows}
        self._numbers = {name: x for name, x in every.items() if 0 < np.ptp(x) < np.inf}
        self.names = list(self._numbers)

    def __getitem__(self, name: str) -> Floats:
        return self._numbers[name]

    def is_factor(self, name: str) -> bool:
        return self.covariates[name].levels is not None

    def at(self, points: pd.DataFrame, name: str) -> Floats:
        """NaN for a bad value, which the design will refuse in its own words."""
        column, levels = points[name], self.covariates[name].levels
        if levels is not None:
            codes, seen = pd.factorize(column, use_na_sentinel=False)
            places = {level: at for at, level in enumerate(levels)}
            return np.array([places.get(level, np.nan) for level in seen], dtype=float)[codes]
        if not is_continuous(column):
            column = pd.to_numeric(column.astype(object), errors="coerce")
        return as_numbers(column)

    def written(self, name: str) -> str:
        """As a number in a formula."""
        is_date = isinstance(self.covariates[name].low, pd.Timestamp)
        return f"as.numeric({quote_name(name)})" if is_date else quote_name(name)

    @cached_property
    def few(self) -> dict[str, Floats]:
        """The columns on some rows, over which each of them varies."""
        count = len(self.rows)
        rows = np.random.default_rng(0).choice(count, min(count, _SCREENED), replace=False)
        flat = [x for x in self._numbers.values() if not np.ptp(x[rows])]
        rows = np.array([*rows, *(np.argmax(x != x[rows[0]]) for x in flat)])
        return {name: x[rows] for name, x in self._numbers.items()}

    @cached_property
    def marked_levels(self) -> dict[str, list[int]]:
        """Each factor's levels outside which some number seems to be constant."""
        numbers = (pd.factorize(x)[0] for name, x in self.few.items() if not self.is_factor(name))
        marks = [x != np.bincount(x).argmax() for x in numbers]
        return {
            name: sorted({int(codes[own][0]) for own in marks if not np.ptp(codes[own])})
            for name, codes in self.few.items()
            if self.is_factor(name)
        }

    def has_two_values(self, name: str) -> bool:
        return all(len(pd.unique(x)) == 2 for x in (self.few[name], self[name]))

    def independent(self, *columns: Floats) -> Ints:
        """The rows that are evidence of a pattern: a subject that repeats itself counts once."""
        count, codes = len(self.rows), [pd.factorize(column)[0] for column in columns]
        cells = (combinations(count, units, *codes) for units in self._units)
        firsts = (np.unique(own, return_index=True)[1] for own in cells)
        return min(firsts, key=len, default=np.arange(count))


def log_choose(n: Any, k: Any) -> Any:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
