"""The two ends of resolving a target: a model's linear predictor, and the target's estimate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data.domain import Domain
from ..errors import ScoresError, listing
from ..families import ResponseScale
from ..formula import Covariate, Design, Formula
from ..solvers.response import Response

Move = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Estimand:
    """A target at m points. A single number has a domain with no axes."""

    estimate: Floats  # (m,), on the link scale
    gradient: Floats  # (m, p), in the coefficients; 0 where the target is known exactly
    domain: Domain
    label: str
    at: dict[str, Any] = field(default_factory=dict)
    scale: ResponseScale | None = None  # the way to the scale on which it is reported
    columns: Floats | None = None  # (m, q): its weights on the design's columns
    notes: tuple[str, ...] = ()
    added_variance: Floats | None = None  # (m,): from parameters other than the coefficients
    parts: tuple["Estimand", ...] = ()  # that add up to it, if they lie apart along curves
    check: Callable[[Floats], None] | None = None  # warns of what its standard errors show
    repeats: bool = False  # whether its last axis is rows of data that may add nothing
    within_one: bool = False  # whether it is a difference of probabilities
    is_summary: bool = False  # whether it combines the points of another target
    is_average: bool = False  # of many of them, which leaves a few nearly normal numbers
    if_lost: str = ""  # the cause and the fix, should the data not determine it
    if_weighted: Callable[[], Floats] | None = None  # its change, if an average ignores counts


@dataclass(frozen=True, eq=False)
class RandomPart:
    """The normal random part of a linear predictor, whose variances have k independent errors."""

    rows: pd.DataFrame  # the covariates that it reads, on the predictor's `data`
    # At m points: its variance, and the (m, k) changes in that with one standard error of each.
    variance: Callable[[pd.DataFrame], tuple[Floats, Floats]]
    drift: Floats  # (p, k): the changes in the coefficients that go with those
    is_counted: bool = False  # whether the coefficients' covariance already includes the drift

    def added(self, gradient: Floats, direct: Floats) -> Floats:
        """The variance that the errors add to a target, which they move by `(m, k)` `direct`."""
        indirect = gradient @ self.drift
        return np.sum((direct + indirect) ** 2 - self.is_counted * indirect**2, axis=1)


@dataclass(frozen=True, eq=False)
class SmoothFunction:
    """A smooth term, or the smooths of a factor's levels, as a target can name it."""

    label: str
    parts: dict[str, slice]  # each smooth's coefficients
    covariates: dict[str, Covariate]
    basis: Callable[[pd.DataFrame], Floats]
    grid: Any  # the default
    if_lost: str = ""  # see `Estimand`


@dataclass(frozen=True, eq=False)
class Tally:
    """What each of the data's n rows stands for."""

    weights: Floats | None = None  # (n,): the prior weights times the trials, if rows have one
    are_counts: bool = False  # whether those are numbers of observations, and not precisions
    exposure: Floats | None = None  # (n,), of a count
    units: tuple[Ints, ...] = ()  # the codes of any subjects or groups whose rows go together
    count: str = ""  # of the rows, in words, if they only stand in for the user's
    response: Response | None = None  # if the fit lets a unit's rows stand in for those it lacks


def _as_given(points: pd.DataFrame, move: Move | None) -> pd.DataFrame:
    return move(points) if move else points


@dataclass(frozen=True, eq=False)
class Predictor:
    """What a target needs to know of a model's linear predictor.

    With splines, the design's q columns are not the p coefficients. `expand(columns, points)` then
    gives weights on those, and a known part. It gets no points for coefficients that are numbers.
    """

    response: str
    coefficients: Floats  # (p,)
    column_names: tuple[str, ...]
    terms: Mapping[str, Sequence[int]] = field(default_factory=dict)
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    encode: Callable[[pd.DataFrame], Floats] = np.asarray  # (m, q + aliased), the aliased last
    encode_offset: Callable[[pd.DataFrame], Floats] = lambda points: np.zeros(len(points))
    aliased: tuple[str, ...] = ()
    alias_map: Floats | None = None  # (q, aliased): the aliased columns from the others
    scale: ResponseScale | None = None
    rows: pd.DataFrame | None = None  # the default grid
    observed: pd.DataFrame | None = None  # the covariates in the data, if not `rows`
    prepare: Callable[[pd.DataFrame, Move | None], pd.DataFrame] = _as_given  # first, in `linear`
    along: pd.Series | None = None  # for curves, the domain's default grid
    axes: tuple[str, ...] = ()  # of a domain that the model adds to every target
    expand: Callable[[Floats, pd.DataFrame | None], tuple[Floats, Floats | float]] | None = None
    # In its place for coefficient functions, if the mean has other smooths too.
    functions: Callable[[Floats, pd.DataFrame | None], tuple[Floats, Floats | float]] | None = None
    smooths: Mapping[str, SmoothFunction] = field(default_factory=dict)  # by each of their names
    fitted: Callable[[], Estimand] | None = None  # the default mean, if `rows` cannot give it
    random: Callable[[], RandomPart] | None = None
    # (n, p): what each row of `data` adds to the weights at its covariates, as its curve does.
    unlisted: Callable[[], Floats] | None = None
    formula: Formula | None = None  # if it is ours
    in_offsets: frozenset[str] = frozenset()  # the covariates that an offset reads
    tally: Tally = Tally()

    @classmethod
    def of(cls, design: Design, coefficients: Floats, **others: Any) -> "Predictor":
        shared = ("column_names", "terms", "covariates", "encode", "encode_offset", "aliased")
        parts = {name: getattr(design, name) for name in (*shared, "alias_map")}
        in_offsets = frozenset(name for own in design.formula.offsets for name in own.variables)
        parts |= {"observed": design.frame, "in_offsets": in_offsets, **others}
        return cls(design.formula.response_label, coefficients, formula=design.formula, **parts)

    @property
    def data(self) -> pd.DataFrame:
        """The covariates in the data. It is empty if the model does not keep them."""
        rows = self.rows if self.observed is None else self.observed
        return pd.DataFrame() if rows is None else rows

    def linear(self, points: pd.DataFrame, move: Move | None = None) -> Floats:
        """Rows that a target may add and subtract: the columns, their expansion, the offset.

        `move` changes the points first. In an average, it also gets the covariates of each row.
        """
        points = self.prepare(points, move)
        columns, offset = self.encode(points), self.encode_offset(points)
        if self.expand is None:
            return np.column_stack([columns, offset])
        weights, known = self.expand(columns[:, : len(self.column_names)], points)
        return np.column_stack([columns, weights, offset + known])

    def estimand(self, rows: Floats, domain: Domain, label: str, **others: Any) -> Estimand:
        """The target that a combination of `linear` rows stands for."""
        width = len(self.column_names) + len(self.aliased)
        columns = self._estimable(rows[:, :width])
        weights = columns if self.expand is None else rows[:, width:-1]
        estimate = weights @ self.coefficients + rows[:, -1]
        return Estimand(estimate, weights, domain, label, columns=columns, **others)

    def _estimable(self, rows: Floats) -> Floats:
        """The weights on the kept columns, if the aliased columns add nothing to them."""
        if self.alias_map is None or not self.aliased:
            return rows
        kept, dropped = np.hsplit(rows, [len(self.alias_map)])
        size = np.abs(kept) @ np.abs(self.alias_map) + np.abs(dropped)
        size += 1e-3 * np.abs(self.alias_map).max(axis=0) * np.abs(kept).max(axis=1)[:, None]
        lost = np.abs(kept @ self.alias_map - dropped) > 1e-6 * size
        if lost.any():
            names = np.compress(lost.any(axis=0), self.aliased).tolist()
            raise ScoresError(
                f"The target cannot be estimated at {lost.any(axis=1).sum()} of {len(rows)} "
                f"points: it depends on {listing(names)}, which is collinear with the other "
                "terms (aliased). Remove that term, or keep to settings that occur in the "
                "data."
            )
        return kept
