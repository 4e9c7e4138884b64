"""Differences between settings of the covariates."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.domain import Domain, in_words, setting_in_words
from ..errors import ScoresError, listing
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
from .means import AtSettings, Level
from .population import Average
from .predictor import Estimand, Predictor

# Settings, `(k, settings)` weights on them, and any axis that names the k.
Contrasts = tuple[list[dict[str, Any]], Floats, Domain]


@dataclass(frozen=True)
class Comparison(AtSettings):
    """One setting less another, on some scale."""

    first: dict[str, Any]
    second: dict[str, Any]

    name: ClassVar[str]

    @abstractmethod
    def words(self, predictor: Predictor | None = None) -> str:
        """The two settings, after the outcome if there is a `predictor`."""

    def sets(self) -> tuple[set[str], set[str]]:
        return {*self.first} & {*self.second}, {*self.first, *self.second}

    def settings(self, predictor: Predictor) -> list[dict[str, Any]]:
        return [read_setting(s, predictor.covariates, self.name) for s in (self.first, self.second)]

    def places(self, predictor: Predictor, points: pd.DataFrame) -> list[pd.DataFrame]:
        """The points at each of the two settings."""
        covariates, (first, second) = predictor.covariates, self.settings(predictor)
        return [
            with_setting(snapped(points, covariates, other), setting)
            for setting, other in ((first, second), (second, first))
        ]

    def contrasts(self, predictor: Predictor) -> Contrasts:
        sides = self.settings(predictor)
        for side in sides:
            warn_outside(pd.DataFrame([side]), predictor.covariates)
        return sides, np.array([[1.0, -1.0]]), Domain()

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
        return first - second, Domain(), self.words(predictor)

    def pieces(self, predictor: Predictor) -> list[Piece]:
        along = str(getattr(predictor.along, "name", ""))
        if along not in self.sets()[1]:
            return [Piece(self)]
        sides = self.settings(predictor)
        label = self.words(predictor)
        return [
            Piece(
                Level(self, {k: v for k, v in side.items() if k != along}, label),
                sign,
                side.get(along),
            )
            for sign, side in zip((1, -1), sides, strict=True)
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
        return rows, Domain(), self.comparison.words(predictor)


@dataclass(frozen=True)
class Difference(Comparison):
    scale: Scale = "link"

    name, is_difference = "difference()", True

    @property
    def on(self) -> Scale:
        return self.scale

    def words(self, predictor: Predictor | None = None) -> str:
        first, second = setting_in_words(self.first), setting_in_words(self.second)
        words = f"{first} minus {second}" if first else f"difference from {second}"
        return f"{predictor.response}: {words}" if predictor else words

    def on_response(self) -> "Difference":
        return replace(self, scale="response")


@dataclass(frozen=True)
class Pairwise(AtSettings):
    factor: str
    scale: Scale = "link"

    name, is_difference = "pairwise()", True

    @property
    def on(self) -> Scale:
        return self.scale

    def sets(self) -> tuple[set[str], set[str]]:
        return {self.factor}, set()

    def pieces(self, predictor: Predictor) -> list[Piece]:
        return [Piece(self)]

    def words(self, predictor: Predictor | None = None) -> str:
        words = f"differences between levels of {self.factor}"
        return f"{predictor.response}: {words}" if predictor else words

    def on_response(self) -> "Pairwise":
        return replace(self, scale="response")

    def contrasts(self, predictor: Predictor) -> Contrasts:
        factor = self.factor
        require_covariates([factor], predictor.covariates, "pairwise()")
        levels = predictor.covariates[factor].levels
        if levels is None:
            raise ScoresError(
                f"pairwise() needs a factor, and {factor!r} is a number. Write factor({factor}) "
                "in the formula, or use difference()."
            )
        require_room(len(levels) * (len(levels) - 1) // 2, len(levels))
        before, after = np.triu_indices(len(levels), 1)
        names = [
            f"{in_words(levels[j])} - {in_words(levels[i])}"
            for i, j in zip(before, after, strict=True)
        ]
        unit = np.eye(len(levels))
        settings = [{factor: level} for level in levels]
        return settings, unit[after] - unit[before], Domain.product({"contrast": names})

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        settings, contrasts, names = self.contrasts(predictor)
        require_room(len(points) * len(contrasts), len(predictor.coefficients))
        rows = [predictor.linear(with_setting(points, setting)) for setting in settings]
        pairs = zip(contrasts.argmax(axis=1), contrasts.argmin(axis=1), strict=True)
        return np.vstack([rows[j] - rows[i] for j, i in pairs]), names, self.words(predictor)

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
