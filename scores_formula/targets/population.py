"""The rows of data, or the levels of factors, over which a target is averaged."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.domain import Domain
from ..errors import ScoresError, require_within
from .grids import MAX_GRID_POINTS
from .linked import is_discrete
from .predictor import Predictor

Average: TypeAlias = bool | Literal["balanced"]


def read_average(average: Any) -> Average:
    if isinstance(average, bool | np.bool_):
        return bool(average)
    if isinstance(average, str) and average == "balanced":
        return "balanced"
    raise ScoresError(
        f"average must be True, False or 'balanced', not {average!r:.100}. True averages over the "
        "data's rows, and 'balanced' over the levels of factors. To keep a covariate out of the "
        "average, put it in grid= or at=."
    )


@dataclass(frozen=True, eq=False)
class Population:
    """Rows that count equally, and give each point the covariates that it lacks."""

    rows: pd.DataFrame
    names: tuple[str, ...] = ()  # the model's covariates among the columns
    is_data: bool = False
    unlisted: Floats | None = None  # see `Predictor`

    @classmethod
    def of(
        cls, predictor: Predictor, average: Average, names: list[str], followers: Collection[str]
    ) -> "Population":
        """`names` are the covariates that nothing sets. `followers` move with another."""
        if average == "balanced":
            return cls._balanced(predictor, [name for name in names if name not in followers])
        if not average:
            return cls(Domain().to_frame())
        data, unlisted = predictor.data, predictor.unlisted and predictor.unlisted()
        if names and not len(data):
            raise ScoresError(
                "average=True needs the rows that the model was fitted to, and this model does "
                "not keep them. Give them as data=."
            )
        rows = data[names].reset_index(drop=True) if len(data) else Domain().to_frame()
        return cls(rows, tuple(names), True, unlisted)

    @classmethod
    def _balanced(cls, predictor: Predictor, names: list[str]) -> "Population":
        """As in emmeans, a number that takes two values is a factor."""
        levels, data = {}, predictor.data
        for name in names:
            own = predictor.covariates[name]
            if own.levels is not None:
                levels[name] = list(own.levels)
            elif name in data and is_discrete(own, data[name]):
                levels[name] = [own.low, own.high]
        count, fix = math.prod(map(len, levels.values())), "Set some with at=, or use average=True."
        require_within(count, MAX_GRID_POINTS, "combinations of levels to average over", fix)
        return cls(Domain.product(levels).to_frame(), tuple(levels))

    def lacking(self, points: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
        """The distinct rows of the columns that `points` lack, and each one's share."""
        rows = self.rows.drop(columns=points.columns, errors="ignore")
        if self.unlisted is not None:
            return rows, np.full(len(rows), 1 / len(rows))
        if rows.columns.empty:
            return rows[:1], np.ones(1)
        kinds = rows.groupby(list(rows), observed=True, dropna=False).ngroup().to_numpy()
        _, first, counts = np.unique(kinds, return_index=True, return_counts=True)
        return rows.take(first), counts / len(rows)

    def notes(self, followers: Collection[str]) -> tuple[str, ...]:
        names = [name for name in self.names if name not in followers]
        words = ", ".join(names + ["the curves"] * (self.unlisted is not None))
        if not words:
            return ()
        if not self.is_data:
            return (f"Averaged equally over the levels of {words}.",)
        return (
            f"Averaged over {words} in the data's {len(self.rows):,} rows, each counted once. The "
            "band treats these rows as fixed.",
        )
