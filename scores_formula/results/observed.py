"""A fit's observations, their residuals, and Cook's distance of each unit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

from ..arrays import Floats, Ints, blocks
from ..solvers.least_squares import inverse_roots
from ..solvers.response import Response

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Factor:
    """Units that may be left out one at a time: rows, subjects, groups or replicates."""

    codes: Ints  # of each observation
    labels: pd.Index
    distances: Callable[[], Floats]  # Cook's, of each unit


@dataclass(frozen=True, eq=False)
class Observed:
    """A fit's n observations, or a block of them."""

    name: str  # of the outcome
    response: Response
    linear: Floats  # (n,): fitted, with the offset
    dispersion: Floats | float
    factors: Mapping[str, Factor]
    along: pd.Series | None = None  # (n,): the place in the domain, if it has one axis to draw
    is_grid: bool = False  # whether many observations share each of those places
    covariates: pd.DataFrame | None = None
    fixed: Floats | None = None  # what `predict` gives, if that is not `linear`
    total: int | None = None  # the observations in all blocks, if there are others

    @classmethod
    def of_rows(
        cls, name: str, response: Response, linear: Floats, edf: float,
        basis: Callable[[Floats], Floats], units: Mapping[str, tuple[Ints, pd.Index]],
        **others: Any,
    ) -> "Observed":  # fmt: skip
        """For a regression. `basis` gives `cooks_distances` its own, from the roots of weights."""
        root, residuals = response.pearson(linear)
        scale = response.pearson_dispersion(residuals, edf)

        def factor(codes: Ints, labels: pd.Index) -> Factor:
            def distances() -> Floats:
                return cooks_distances(basis(root)[None], residuals[None], codes)[0] / edf / scale

            return Factor(codes, labels, distances)

        return cls(
            name, response, linear, scale, {k: factor(*v) for k, v in units.items()}, **others
        )

    @property
    def mean(self) -> Floats:
        return np.asarray(self.response.family.link.inverse(self.linear))

    def residuals(self, rng: np.random.Generator) -> tuple[str, Floats]:
        """Their kind, and values that are about standard normal if the model is right."""
        family, outcome, weights = (
            self.response.family,
            self.response.outcome,
            self.response.weights,
        )
        if (counted := self._as_counts()) is None:
            deviances = weights * family.deviances(outcome, self.linear) / self.dispersion
            kind = "Standardised" if family.is_linear else "Scaled deviance"
            return kind, np.sign(outcome - self.mean) * np.sqrt(deviances)
        # Dunn and Smyth's: a uniform draw within the step that the distribution takes at a count.
        counts, law = counted
        share, step = rng.random(len(counts)), law.pmf(counts)
        below, above = law.cdf(counts - 1) + share * step, law.sf(counts) + (1 - share) * step
        tail = ndtri(np.minimum(below, above).clip(np.finfo(float).tiny))
        return "Randomised quantile", np.where(below < above, tail, -tail)

    def _as_counts(self) -> tuple[Floats, Any] | None:
        """The outcomes as whole numbers with their distribution, if the model gives one."""
        family, weights, mean = self.response.family, self.response.weights, self.mean
        if self.response.is_binary and (
            family.free_scale or weights.max() <= 1 or np.any(weights % 1)
        ):
            return self.response.outcome, stats.binom(1, mean)
        counts = self.response.outcome * weights
        is_whole = np.allclose([counts, weights], np.round([counts, weights]))
        if not (family.counts_events and is_whole):
            return None
        if family.is_proportion:
            return counts.round(), stats.binom(weights.round(), mean)
        if np.any(weights != 1):
            return None
        size = family.theta
        return counts.round(), stats.nbinom(size, size / (size + mean)) if size else stats.poisson(
            mean
        )


def orthonormal(design: Floats) -> Floats:
    """A basis for the columns of each `(n, q)` matrix of a stack."""
    design = design / np.linalg.norm(design, axis=-2, keepdims=True).clip(np.finfo(float).tiny)
    for _ in range(2):  # the first leaves the rounding error of the cross products
        design = design @ inverse_roots(design.swapaxes(-1, -2) @ design)
    return design


def cooks_distances(basis: Floats, residuals: Floats, units: Ints) -> Floats:
    """`(points, units)`: how far the fitted values move without each unit, as a sum of squares.

    Each point has a regression, whose `(n, q)` `basis` times its transpose is the hat matrix.
    """
    (points, _, q), sizes = basis.shape, np.bincount(units)
    order, starts = np.argsort(units, kind="stable"), np.cumsum(sizes) - sizes
    found = np.zeros((points, len(sizes)))
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        for some in (alike[part] for part in blocks(len(alike), points * q * max(size, q))):
            rows = order[starts[some, None] + np.arange(size)]
            own = basis[:, rows]
            shift = np.einsum("pusq,pus->puq", own, residuals[:, rows])
            # What a unit alone determines has no residual, and so counts as no change.
            if size == 1:
                shift /= np.maximum(1 - np.sum(own**2, axis=-1), _ROUNDING)
            else:
                rest = (1 + _ROUNDING) * np.eye(q) - own.swapaxes(-1, -2) @ own
                shift = np.linalg.solve(rest, shift[..., None])[..., 0]
            found[:, some] = np.sum(shift**2, axis=-1)
    return found


def at_each_point(design: Floats, outcomes: Floats, units: Ints) -> Floats:
    """`cooks_distances` over the number of columns, for least squares at each point."""
    basis = orthonormal(design)
    fitted = np.einsum("pnq,pq->pn", basis, np.einsum("pnq,pn->pq", basis, outcomes))
    return cooks_distances(basis, outcomes - fitted, units) / design.shape[-1]
