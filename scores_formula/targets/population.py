"""The rows of data, or the levels of factors, over which a target is averaged."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..data.domain import Domain
from ..errors import ScoresError, quietly, require_within, warn
from .following import Following
from .grids import MAX_GRID_POINTS
from .linked import is_discrete
from .predictor import Predictor

Average: TypeAlias = bool | Literal["rows", "weighted", "balanced"]


def read_average(average: Any) -> Average:
    if isinstance(average, bool | np.bool_):
        return bool(average)
    if isinstance(average, str) and average in ("rows", "weighted", "balanced"):
        return cast(Average, average)
    raise ScoresError(
        f"average must be True, False, 'rows', 'weighted' or 'balanced', not {average!r:.100}. "
        "True averages over the data's rows, 'weighted' over the observations that they stand "
        "for, and 'balanced' over the levels of factors. To keep a covariate out of the average, "
        "put it in grid= or at=."
    )


def row_weights(predictor: Predictor, names: Collection[str], on_link: bool) -> Floats | None:
    """How much each row stands for in an average over `names`, unless all stand for the same."""
    weights, exposure = predictor.tally.weights, predictor.tally.exposure
    if weights is None:
        return None
    # A mean count at a row's own exposure is in proportion to it already.
    if exposure is not None and (on_link or predictor.in_offsets.isdisjoint(names)):
        weights = weights * exposure
    return weights if np.ptp(weights) > 1e-9 * weights.max() else None


def warn_if_weights_matter(shift: Callable[[], Floats], se: Floats) -> None:
    with quietly():
        shifts = np.nan_to_num(np.abs(shift()) / np.where(se > 0, se, np.inf))
    if shifts.max() > 1:
        warn(
            "average=True counts each row once, but the rows stand for different numbers of "
            "trials or amounts of exposure. Weighting by those moves the estimate by up to "
            f"{shifts.max():.1f} standard errors. For that, use average='weighted'. To keep equal "
            "rows, use average='rows'."
        )


@dataclass(frozen=True, eq=False)
class Population:
    """Rows that give each point the covariates that it lacks."""

    rows: pd.DataFrame
    names: tuple[str, ...] = ()  # the model's covariates among the columns
    is_data: bool = False
    unlisted: Floats | None = None  # see `Predictor`
    weights: Floats | None = None  # of the data's rows, if they differ
    is_weighted: bool = False  # whether the rows count by those, or equally
    possible: Callable[[pd.DataFrame], Bools] | None = None  # which balanced points count
    count: str = ""  # see `Tally`

    @classmethod
    def of(
        cls, predictor: Predictor, average: Average, names: list[str], following: Following,
        on_link: bool,
    ) -> "Population":  # fmt: skip
        """`names` are the covariates that nothing sets."""
        if average == "balanced":
            found = cls._balanced(predictor, [n for n in names if n not in following.followers])
            return replace(found, possible=following.possible)
        if not average:
            return cls(Domain().to_frame())
        data, unlisted = predictor.data, predictor.unlisted and predictor.unlisted()
        if names and not len(data):
            raise ScoresError(
                "average=True needs the rows that the model was fitted to, and this model does "
                "not keep them. Give them as data=."
            )
        if average == "weighted" and predictor.tally.weights is None:
            raise ScoresError(
                "average='weighted' needs one weight for each row. A field's may differ between "
                "locations, and pygam keeps none. Use average=True."
            )
        rows = data[names].reset_index(drop=True) if len(data) else Domain().to_frame()
        weights = row_weights(predictor, names, on_link)
        is_weighted, count = average == "weighted", predictor.tally.count
        return cls(rows, tuple(names), True, unlisted, weights, is_weighted, count=count)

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
        is_whole = not {*self.rows.columns} & {*points.columns}
        rows = self.rows if is_whole else self.rows.drop(columns=points.columns, errors="ignore")
        shares = np.full(len(rows), 1 / len(rows))
        if self.is_weighted and self.weights is not None:
            shares = self.weights / self.weights.sum()
        if self.unlisted is not None or (is_whole and not self.is_data):
            return rows, shares
        if rows.columns.empty:
            return rows[:1], np.ones(1)
        kinds = rows.groupby(list(rows), observed=True, dropna=False).ngroup().to_numpy()
        first = np.unique(kinds, return_index=True)[1]
        return rows.take(first), np.bincount(kinds, shares).astype(float)

    def notes(self, followers: Collection[str]) -> tuple[str, ...]:
        names = [name for name in self.names if name not in followers]
        words = ", ".join(names + ["the curves"] * (self.unlisted is not None))
        if not words:
            return ()
        if not self.is_data:
            return (f"Averaged equally over the levels of {words}.",)
        how = "each counted once"
        if self.weights is not None:
            by = "its weight, trials or exposure"
            how = f"each counted by {by}" if self.is_weighted else f"{how}, whatever {by}"
        count = self.count or f"{len(self.rows):,} rows"
        return (
            f"Averaged over {words} in the data's {count}, {how}. The band treats these rows as "
            "fixed.",
        )
