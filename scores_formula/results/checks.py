"""What `plot_checks` draws, reduced from any number of observations a block at a time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..arrays import Floats, Ints
from ..data.domain import FEW_VALUES, as_numbers, in_words, is_continuous
from .observed import Observed

MOST_POINTS = 4_000  # that are drawn, past which they are sampled
_MOST_MARKED = 400  # of the most influential unit
_EXTREMES = 100  # residuals that are always drawn
_MOST_GROUPS = 7


@dataclass(frozen=True, eq=False)
class Checks:
    outcome: str
    kind: str  # of the residuals
    axis: tuple[str, Any]  # the name and the type of x
    is_grid: bool
    count: int
    rows: pd.DataFrame  # some observations: x, residual, unit, and whether they were sampled
    sums: pd.DataFrame  # over all observations, by x and group
    influence: dict[str, pd.Series]  # by factor: Cook's distances; in a block, times `count`

    def drawn(self) -> pd.DataFrame:
        """The sample and the extremes, with normal quantiles; and the marked unit's rows."""
        rows = self.rows.sort_values("residual", ignore_index=True)
        is_extreme = rows.residual.abs().rank(method="first", ascending=False) <= _EXTREMES
        is_plain = rows.sampled & ~is_extreme
        stands_for = is_extreme + is_plain * (self.count - is_extreme.sum()) / max(
            is_plain.sum(), 1
        )
        quantile = ndtri((stands_for.cumsum() - stands_for / 2) / self.count)
        return rows.assign(
            quantile=quantile.where(stands_for > 0),
            is_marked=rows.unit == np.argmax(next(iter(self.influence.values()))),
        )

    def means(self, by_group: bool) -> pd.DataFrame:
        """At each place or in each stretch: the outcome's and the fit's, and the residuals'."""
        sums = self.sums if by_group else self.sums.assign(group="")
        sums = sums.groupby(["group", "place"], sort=False, observed=True).sum().reset_index()
        mean = sums.residual / sums.n
        return sums.assign(
            x=sums.x / sums.n,
            observed=sums.observed / sums.weight, fitted=sums.fitted / sums.weight,
            residual=mean, sd=np.sqrt((sums.square / sums.n - mean**2).clip(0)),
        )  # fmt: skip


def few_valued(covariates: pd.DataFrame) -> pd.DataFrame:
    """The columns that divide the rows into a few groups."""
    is_few = [
        1 < column.nunique() <= (FEW_VALUES if is_continuous(column) else _MOST_GROUPS)
        for _, column in covariates.items()
    ]
    return covariates.loc[:, is_few]


def stretches(x: Floats, is_grid: bool = False) -> Ints:
    """Numbers for the places of a grid, or else for bins of equal counts, by Rice's rule."""
    if is_grid:
        return np.unique(x, return_inverse=True)[1]
    count = int(np.ceil(2 * len(x) ** (1 / 3)))
    edges = np.quantile(x, np.arange(1, count) / count, method="lower")
    return np.unique(np.searchsorted(edges, x), return_inverse=True)[1]


def check_block(observed: Observed) -> Checks:
    response, mean, n = observed.response, observed.mean, len(observed.linear)
    # The same picture each time, from draws that owe nothing to a user's own seed.
    rng = np.random.default_rng(int(pd.util.hash_array(observed.linear[:_EXTREMES]).sum()))
    kind, residuals = observed.residuals(rng)
    along = pd.Series(mean, name="Fitted mean") if observed.along is None else observed.along
    x, weights, group = as_numbers(along), response.weights, pd.Categorical.from_codes([0], [""])
    influence = {k: pd.Series(n * f.distances(), f.labels) for k, f in observed.factors.items()}

    units, chance = next(iter(observed.factors.values())).codes, rng.random(n)
    is_top = units == np.argmax(next(iter(influence.values())))
    total = observed.total or n
    is_sampled = chance < MOST_POINTS / total
    kept = is_sampled | (is_top & (chance * is_top.sum() < _MOST_MARKED * n / total))
    kept[np.argpartition(np.abs(residuals), max(n - _EXTREMES, 0))[-_EXTREMES:]] = True
    rows = {"x": x, "residual": residuals, "unit": units, "sampled": is_sampled}

    group = group[np.zeros(n, dtype=int)]
    if observed.along is not None and observed.covariates is not None:
        others = observed.covariates.drop(columns=along.name, errors="ignore")
        for name, column in few_valued(others).iloc[:, :1].items():
            codes, levels = pd.factorize(column, sort=True)
            names = pd.Index([f"{name} = {in_words(level)}" for level in levels])
            group = pd.Categorical(names)[codes]
    if observed.along is not None and observed.fixed is not None and response.family.is_linear:
        mean = observed.fixed  # so that the page shows where `predict` strays from the data
    parts = {"x": x, "n": 1, "weight": weights, "residual": residuals, "square": residuals**2}
    parts |= {"observed": weights * response.outcome, "fitted": weights * mean}
    parts |= {"group": group, "place": x if observed.is_grid else stretches(x)}
    sums = pd.DataFrame(parts).groupby(["group", "place"], observed=True).sum().reset_index()
    return Checks(
        observed.name, kind, (str(along.name), along.dtype), observed.is_grid, n,
        pd.DataFrame({name: values[kept] for name, values in rows.items()}), sums, influence,
    )  # fmt: skip


def join_blocks(parts: Iterable[Checks]) -> Checks:
    first, *others = every = list(parts)
    sums = pd.concat([part.sums for part in every], ignore_index=True)
    if others and not first.is_grid:  # each block has stretches of its own
        sums["place"] = stretches((sums.x / sums.n).to_numpy())
    count = sum(part.count for part in every)
    influence = {
        name: (own + sum(part.influence[name].to_numpy() for part in others)) / count
        for name, own in first.influence.items()
    }
    rows = pd.concat([part.rows for part in every], ignore_index=True)
    return Checks(
        first.outcome, first.kind, first.axis, first.is_grid, count, rows, sums, influence
    )
