"""The variance of the random effects at each time, for a typical subject's coefficients.

It comes from how different curves of one group go together, so dependence within a curve cannot
inflate it. Only what those pairs leave open, such as the variance of a term with one curve in each
group, comes from neighbouring times of one curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...arrays import Floats, combinations
from ..least_squares import whiten
from .outcomes import Working
from .stacks import Groups, cross, dot, outer
from .weighting import RandomColumns

_LAST_RESORT = 1e-4  # the weight of a curve's own pairs: small enough to decide nothing else


@dataclass(frozen=True, eq=False)
class RandomVariance:
    bases: Sequence[Floats]  # that make each term's columns orthonormal
    entries: Floats  # (points, P): each term's covariance in its basis, one after another

    @classmethod
    def zero(cls, terms: Sequence[RandomColumns], points: int) -> "RandomVariance":
        rows = (term.columns.reshape(-1, term.columns.shape[2]) for term in terms)
        bases = [whiten(own.T @ own / len(own)).root for own in rows]
        return cls(bases, np.zeros((points, sum(basis.shape[1] ** 2 for basis in bases))))

    def products(self, columns: Sequence[Floats]) -> Floats:
        """From each term's columns, the `(..., P)` weights on the entries."""
        own = [z @ basis for z, basis in zip(columns, self.bases, strict=True)]
        shape = np.broadcast_shapes(*(z.shape[:-1] for z in own))
        return np.concatenate(
            [outer(z, np.broadcast_to(z, (*shape, z.shape[-1]))) for z in own], -1
        )

    def spread(self, terms: Sequence[RandomColumns]) -> Floats:
        """`(curves, points)`: the variance of each linear predictor."""
        return dot(self.products([term.columns for term in terms]), self.entries).clip(0)


class Moments:
    """Regresses the products of two residuals on those of their columns, pooling nearby times."""

    def __init__(
        self,
        terms: Sequence[RandomColumns],
        bases: Sequence[Floats],
        working: Working,
        window: float,
    ) -> None:
        self.terms, self.window = terms, window
        self.columns = [term.columns @ basis for term, basis in zip(terms, bases, strict=True)]
        outcomes = working.outcomes
        each = outcomes.weights / working.variance
        self.weights = (each * working.given)[..., None]
        scores = (each * np.sqrt(working.given) * (outcomes.values - working.mean))[..., None]
        pairs = zip(terms, self.columns, strict=True)
        self.seen = np.concatenate(
            [outer(scores * z, _partners(scores * z, term.groups)) for term, z in pairs], axis=2
        )
        sizes, count = [z.shape[2] for z in self.columns], len(terms)
        blocks = [
            cross(*self._paired(k, j))
            .reshape(-1, sizes[k], sizes[j], sizes[k], sizes[j])
            .transpose(0, 1, 3, 2, 4)
            .reshape(-1, sizes[k] ** 2, sizes[j] ** 2)
            for k, j in product(range(count), repeat=2)
        ]
        normal = self._pooled(np.block([blocks[k * count : (k + 1) * count] for k in range(count)]))
        # Some products repeat others, as those of two terms' intercepts can.
        left, values, right = np.linalg.svd(normal)
        kept = values > 1e-10 * values[:, :1]
        inverse = kept / np.where(kept, values, 1)
        self.inverse = right.transpose(0, 2, 1) * inverse[:, None] @ left.transpose(0, 2, 1)
        self.entries = (self.inverse @ self._pooled(self.seen.sum(axis=0))[..., None])[..., 0]

    def influence(self, clusterings: Sequence[Groups]) -> Floats:
        """`(units, points, P)`."""
        sizes = [z.shape[2] for z in self.columns]
        covariances = np.split(self.entries, np.cumsum(np.square(sizes))[:-1], axis=1)
        expected = [
            sum(
                np.einsum(
                    "ntac,tcd,ntbd->ntab", own.reshape(*own.shape[:2], size, -1),
                    covariances[j].reshape(-1, sizes[j], sizes[j]),
                    others.reshape(*own.shape[:2], size, -1),
                ).reshape(*own.shape[:2], -1)
                for j in range(len(sizes))
                for own, others in [self._paired(k, j)]
            )
            for k, size in enumerate(sizes)
        ]  # fmt: skip
        left = self.seen - np.concatenate(expected, axis=2)
        units = np.concatenate([own.sums(left) for own in clusterings]).transpose(1, 2, 0)
        return (self.inverse @ self._pooled(units)).transpose(2, 0, 1)

    def _paired(self, k: int, j: int) -> tuple[Floats, Floats]:
        own = self.weights * outer(self.columns[k], self.columns[j])
        codes = (self.terms[at].groups.codes for at in (k, j))
        return own, _partners(own, Groups(combinations(len(own), *codes)))

    def _pooled(self, by_time: Floats) -> Floats:
        if not self.window:
            return by_time
        return gaussian_filter1d(by_time, self.window, axis=0, mode="constant")


def _partners(values: Floats, groups: Groups) -> Floats:
    """For each curve and time, the sum of the values that it is paired with."""
    others = groups.sums(values)[groups.codes] - values
    others[:, 1:] += _LAST_RESORT * values[:, :-1]
    others[:, :-1] += _LAST_RESORT * values[:, 1:]
    return others
