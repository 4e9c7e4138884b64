"""A predictor whose rows stand for averaged means, on the scale that a target asks for.

A function of the linear predictor is replaced by its tangent at the estimate. The tangent has the
function's value and gradient, and is again a row that a target may add and subtract.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import logit

from ..arrays import Floats, blocks
from ..data.domain import Domain
from ..errors import ScoresError, require_within
from ..families.scale import link_name
from .population import Population
from .predictor import Estimand, Move, Predictor, RandomPart

# "link" averages the linear predictor. The others average the mean, and then take it as it is, or
# its log, its logit, or the model's link of it.
Scale: TypeAlias = Literal["link", "response", "log", "logit", "link of mean"]

MAX_AVERAGED_CELLS = 5_000_000_000
# A fit's note, which a band leaves out if it averages over the random effects.
TYPICAL_GROUP = (
    "Means and effects are those of a typical group or subject, whose random effects are 0. With "
    "this link they differ from population averages; for those, use average=True."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Averaged(Predictor):
    """With `spread`, a row has a weight for each of its errors, just before the offset."""

    population: Population
    on: Scale
    spread: RandomPart | None

    @classmethod
    def over(cls, predictor: Predictor, population: Population, on: Scale) -> "Averaged":
        spread = None
        if predictor.random and predictor.scale and population.is_data and on != "link":
            spread = predictor.random()
            own = spread.rows.drop(columns=list(predictor.covariates), errors="ignore")
            if len(own.columns):
                rows = pd.concat([population.rows, own.reset_index(drop=True)], axis=1)
                population = replace(population, rows=rows, names=(*population.names, *own))
        return cls(**vars(predictor), population=population, on=on, spread=spread)

    def linear(self, points: pd.DataFrame, move: Move | None = None) -> Floats:
        others, shares = self.population.lacking(points)
        # The mean of several rows is not the mean at their average linear predictor.
        several = self.population.is_data and (len(others) > 1 or self.spread is not None)
        of_means = several and self.scale is not None and self.on != "link"
        cells = len(others) * len(self.coefficients)
        fix = "Use a coarser grid, round the other covariates, or use average='balanced'."
        what = "grid points times rows to average times coefficients"
        require_within(len(points) * cells, MAX_AVERAGED_CELLS, what, fix)
        parts = [slice(None)] if len(others) == 1 else blocks(len(points), cells)
        rows = np.vstack(
            [self._average(points[at], others, shares, move, of_means) for at in parts]
        )
        if not of_means:
            own = link_name(self.scale.link) if self.scale else "response"
            if self.on in ("link", "link of mean", own):
                return rows
            rows = self._means(rows)
        return rows if self.on == "response" else self._transformed(rows)

    def estimand(self, rows: Floats, domain: Domain, label: str, **others: Any) -> Estimand:
        if self.spread is None:
            return super().estimand(rows, domain, label, **others)
        own = slice(-1 - self.spread.drift.shape[1], -1)
        found = super().estimand(np.delete(rows, own, axis=1), domain, label, **others)
        return replace(found, added_variance=self.spread.added(found.gradient, rows[:, own]))

    def _average(
        self, points: pd.DataFrame, others: pd.DataFrame, shares: Floats, move: Move | None,
        of_means: bool,
    ) -> Floats:  # fmt: skip
        count = len(points)
        if len(others) > 1 or len(others.columns):
            points = Domain((points, others)).to_frame()
        if self.population.possible and len(shares) > 1:
            is_kept = self.population.possible(points).reshape(count, -1)
            is_kept |= ~is_kept.any(axis=1, keepdims=True)
            points = points[is_kept.ravel()].reset_index(drop=True)
            rows, sizes = super().linear(points, move), is_kept.sum(axis=1)
            return np.add.reduceat(rows, sizes.cumsum() - sizes) / sizes[:, None]
        rows = super().linear(points, move)
        if (unlisted := self.population.unlisted) is not None:
            rows[:, self._weights] += np.tile(unlisted, (count, 1))
        if self.spread is not None:
            rows = self._over_random_effects(rows, self.prepare(points, move))
        elif of_means:
            rows = self._means(rows)
        return rows if len(shares) == 1 else shares @ rows.reshape(count, len(shares), -1)

    @property
    def _weights(self) -> slice:
        """Where a row has its weights on the coefficients."""
        start = 0 if self.expand is None else len(self.column_names) + len(self.aliased)
        return slice(start, start + len(self.coefficients))

    def _values(self, rows: Floats) -> Floats:
        return rows[:, self._weights] @ self.coefficients + rows[:, -1]

    def _tangent(self, rows: Floats, values: Floats, slopes: Floats) -> Floats:
        """The rows of a function that has these values and slopes at the rows' own values."""
        rows = rows * slopes[:, None]
        rows[:, -1] = values - rows[:, self._weights] @ self.coefficients
        return rows

    def _means(self, rows: Floats) -> Floats:
        if self.scale is None:
            return rows
        return self._tangent(rows, *self.scale.mean_and_slope(self._values(rows)))

    def _over_random_effects(self, rows: Floats, points: pd.DataFrame) -> Floats:
        assert self.scale and self.spread
        variance, errors = self.spread.variance(points)
        means, slopes, by_variance = self.scale.normal_average(self._values(rows), variance)
        rows = self._tangent(rows, means, slopes)
        return np.column_stack([rows[:, :-1], by_variance[:, None] * errors, rows[:, -1]])

    def _transformed(self, rows: Floats) -> Floats:
        means = self._values(rows)
        with np.errstate(all="ignore"):
            if self.on == "log":
                values, slopes = np.log(means), 1 / means
            elif self.on == "logit":
                values, slopes = logit(means), 1 / (means * (1 - means))
            else:
                assert self.scale
                values, slopes = self.scale.to_link(means), self.scale.link.deriv(means)
        if (bad := ~np.isfinite(values)).any():
            is_ratio = self.on == "log"
            raise ScoresError(
                f"The fitted mean of {self.response} is {means[bad][0]:.4g} at one of the points, "
                + (
                    "and a ratio needs positive means. "
                    if is_ratio
                    else "at the end of its range. "
                )
                + "Keep the grid within the data, or use difference()."
            )
        return self._tangent(rows, values, slopes)

    def notes(self) -> tuple[str, ...]:
        """Which of the possible averages this is, where a nonlinear link sets them apart."""
        if self.scale is None:
            return ()
        if self.spread is not None:
            return (
                "Averaged over normal random effects, which gives the population's mean. The band "
                "allows for estimating their variances.",
            )
        if self.on == "link" and self.population.is_data:
            return (
                f"The average is taken on the {link_name(self.scale.link)} scale. To compare "
                "averaged means, use scale='response' or ratio().",
            )
        return ()
