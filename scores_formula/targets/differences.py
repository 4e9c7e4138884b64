"""Differences between settings of the covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.domain import Domain, in_words, setting_in_words
from ..errors import ScoresError, require_name
from .grids import (
    read_setting,
    require_covariates,
    require_room,
    snapped,
    warn_outside,
    with_setting,
)
from .means import AtSettings
from .predictor import Predictor


@dataclass(frozen=True)
class Difference(AtSettings):
    first: dict[str, Any]
    second: dict[str, Any]

    def sets(self) -> tuple[set[str], set[str]]:
        return {*self.first} & {*self.second}, {*self.first, *self.second}

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        covariates, sides = predictor.covariates, []
        settings = [read_setting(s, covariates, "difference()") for s in (self.first, self.second)]
        for setting, other in (settings, settings[::-1]):
            sides.append(
                predictor.linear(with_setting(snapped(points, covariates, other), setting))
            )
            warn_outside(pd.DataFrame([setting]), covariates)
        if np.array_equal(sides[0], sides[1]):
            raise ScoresError("The two settings of difference() are the same to this model.")
        words = f"{setting_in_words(self.first)} minus {setting_in_words(self.second)}"
        rows, size = sides[0] - sides[1], np.abs(np.vstack(sides)).max(axis=0)
        rows[np.all(np.abs(rows) <= 1e-14 * size, axis=1)] = 0  # equal, but for rounding
        return rows, Domain(), f"{predictor.response}: {words}"


@dataclass(frozen=True)
class Pairwise(AtSettings):
    factor: str

    def sets(self) -> tuple[set[str], set[str]]:
        return {self.factor}, set()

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


def difference(first: Mapping[str, Any], second: Mapping[str, Any]) -> Difference:
    """The target "mean at `first` less mean at `second`", on the link scale.

    Covariates that a setting does not name follow `grid` and `at`.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"g": ["a", "a", "a", "b", "b", "b"], "y": [1, 2, 3, 5, 6, 7]}
    >>> band = sf.fit_scb("y ~ g", data, sf.difference({"g": "b"}, {"g": "a"}), method="cma")
    >>> band.estimate.round(6)
    array([4.])
    """
    for setting in (first, second):
        if not isinstance(setting, Mapping) or not setting:
            raise ScoresError(
                f"difference() takes two settings such as {{'g': 'b'}}, not {setting!r}."
            )
    return Difference(dict(first), dict(second))


def pairwise(factor: str) -> Pairwise:
    """The target "every difference between two levels of `factor`", jointly, on the link scale.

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
    return Pairwise(require_name("pairwise()'s factor", factor))
