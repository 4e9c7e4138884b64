"""Differences between settings of the covariates."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.domain import Domain, in_words, setting_in_words
from ..errors import ScoresError, listing, require_name
from .averages import Scale
from .base import Piece, Setting
from .grids import (
    Grid,
    read_setting,
    require_covariates,
    require_room,
    snapped,
    warn_outside,
    with_setting,
)
from .means import AtSettings, Level, read_scale
from .population import Average
from .predictor import Estimand, Predictor


@dataclass(frozen=True)
class Comparison(AtSettings):
    """One setting less another, on some scale."""

    first: dict[str, Any]
    second: dict[str, Any]

    name: ClassVar[str]

    @abstractmethod
    def label(self, predictor: Predictor) -> str:
        """The target in words."""

    def sets(self) -> tuple[set[str], set[str]]:
        return {*self.first} & {*self.second}, {*self.first, *self.second}

    def places(self, predictor: Predictor, points: pd.DataFrame) -> list[pd.DataFrame]:
        """The points at each of the two settings."""
        covariates = predictor.covariates
        first, second = (read_setting(s, covariates, self.name) for s in (self.first, self.second))
        return [
            with_setting(snapped(points, covariates, other), setting)
            for setting, other in ((first, second), (second, first))
        ]

    def sides(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Floats]:
        """The rows of each setting. Where they are equal but for rounding, they are made equal."""
        places = self.places(predictor, points)
        first, second = map(predictor.linear, places)
        for place, setting in zip(places, (self.first, self.second), strict=True):
            warn_outside(place[list(setting)], predictor.covariates)
        size = np.abs(np.vstack([first, second])).max(axis=0)
        equal = np.all(np.abs(first - second) <= 1e-14 * size, axis=1)
        if equal.all():
            fix = "" if self.first else f" Give grid= other values of {listing(self.second)}."
            raise ScoresError(f"The two settings of {self.name} are equivalent in this model.{fix}")
        return np.where(equal[:, None], second, first), second

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        first, second = self.sides(predictor, points)
        return first - second, Domain(), self.label(predictor)

    def pieces(self, predictor: Predictor) -> list[Piece]:
        along = str(getattr(predictor.along, "name", ""))
        if along not in self.sets()[1]:
            return [Piece(self)]
        sides = (
            read_setting(s, predictor.covariates, self.name) for s in (self.first, self.second)
        )
        return [
            Piece(Level(self, {k: v for k, v in side.items() if k != along}), sign, side.get(along))
            for sign, side in zip((1, -1), sides, strict=True)
        ]

    def parts(self, predictor: Predictor, points: pd.DataFrame, domain: Domain) -> list[Estimand]:
        if predictor.along is None or predictor.along.name not in self.sets()[1]:
            return []
        return [
            predictor.estimand(sign * predictor.linear(place), Domain.rows(place), "")
            for sign, place in zip((1, -1), self.places(predictor, points), strict=True)
        ]


@dataclass(frozen=True)
class Side(AtSettings):
    """One of the two means of a comparison, on the link scale and under the comparison's label."""

    comparison: Comparison
    position: int

    def sets(self) -> tuple[set[str], set[str]]:
        return self.comparison.sets()

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        rows = self.comparison.sides(predictor, points)[self.position]
        return rows, Domain(), self.comparison.label(predictor)


@dataclass(frozen=True)
class Difference(Comparison):
    scale: Scale = "link"

    name, is_difference = "difference()", True

    @property
    def on(self) -> Scale:
        return self.scale

    def label(self, predictor: Predictor) -> str:
        first, second = setting_in_words(self.first), setting_in_words(self.second)
        words = f"{first} minus {second}" if first else f"difference from {second}"
        return f"{predictor.response}: {words}"


@dataclass(frozen=True)
class Pairwise(AtSettings):
    factor: str
    scale: Scale = "link"

    is_difference = True

    @property
    def on(self) -> Scale:
        return self.scale

    def sets(self) -> tuple[set[str], set[str]]:
        return {self.factor}, set()

    def pieces(self, predictor: Predictor) -> list[Piece]:
        return [Piece(self)]

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        factor = self.factor
        require_covariates([factor], predictor.covariates, "pairwise()")
        levels = predictor.covariates[factor].levels
        if levels is None:
            raise ScoresError(
                f"pairwise() needs a factor, and {factor!r} is a number. Write factor({factor}) "
                "in the formula, or use difference()."
            )
        count = len(levels) * (len(levels) - 1) // 2
        require_room(len(points) * count, len(predictor.coefficients))
        rows = [predictor.linear(with_setting(points, {factor: level})) for level in levels]
        pairs = list(combinations(range(len(levels)), 2))
        names = [f"{in_words(levels[j])} - {in_words(levels[i])}" for i, j in pairs]
        return (
            np.vstack([rows[j] - rows[i] for i, j in pairs]),
            Domain.product({"contrast": names}),
            f"{predictor.response}: differences between levels of {factor}",
        )

    def resolve(
        self, predictor: Predictor, grid: Grid | None, at: Setting | None, average: Average = False
    ) -> Estimand:
        found = super().resolve(predictor, grid, at, average)
        return replace(found, repeats=grid is None and predictor.along is None)


def read_settings(name: str, first: Any, second: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    for setting in (first, second):
        if not isinstance(setting, Mapping):
            raise ScoresError(f"{name} takes two settings such as {{'g': 'b'}}, not {setting!r}.")
    if not second:
        raise ScoresError(
            f"{name} takes two settings such as {{'g': 'b'}}, and only the first may be empty. "
            "The second is the reference."
        )
    return dict(first), dict(second)


def difference(
    first: Mapping[str, Any],
    second: Mapping[str, Any],
    *,
    scale: Literal["link", "response"] = "link",
) -> Difference:
    """The target "mean at `first` minus mean at `second`", on the link or the response scale.

    Covariates that a setting does not name follow `grid` and `at`, so an empty `first` is each
    point of the grid.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"g": ["a", "a", "a", "b", "b", "b"], "y": [1, 2, 3, 5, 6, 7]}
    >>> band = sf.fit_scb("y ~ g", data, sf.difference({"g": "b"}, {"g": "a"}), method="cma")
    >>> band.estimate.round(6)
    array([4.])
    """
    return Difference(*read_settings(Difference.name, first, second), read_scale(scale))


def pairwise(factor: str, *, scale: Literal["link", "response"] = "link") -> Pairwise:
    """The target "every difference between two levels of `factor`", jointly, on either scale.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"g": ["a", "a", "b", "b", "c", "c"], "y": [1, 3, 2, 4, 6, 8]}
    >>> band = sf.fit_scb("y ~ g", data, sf.pairwise("g"), method="cma")
    >>> band.to_frame()[["contrast", "estimate"]].round(6)
      contrast  estimate
    0    b - a       1.0
    1    c - a       5.0
    2    c - b       4.0
    """
    return Pairwise(require_name("pairwise()'s factor", factor), read_scale(scale))
