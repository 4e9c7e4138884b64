"""Smooth covariance functions of residual curves, as `B(s) @ theta @ B(t).T` for B-splines B."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from ...arrays import Bools, Floats, Ints
from ...smooths.bases import Functions
from ...solvers.least_squares import cluster_starts
from .sorting import Curves, coarsen

_FOLDS = 5
_SMOOTHING = np.exp(np.arange(-16, 16, 0.05))[:, None]

Equations = tuple[Floats, Floats]  # normal equations for theta: (c², c²) and (c²,)


def smooth_covariances(
    curves: Curves, residuals: Floats, splines: Functions, penalty: Floats
) -> list[Floats]:
    """`theta` between subjects, then within them if they have several curves."""
    if curves.is_complete and curves.n_curves == curves.n_subjects:
        matrix = residuals.reshape(curves.n_curves, -1)
        return [face(matrix - matrix.mean(axis=0), splines(curves.times[:, None]), penalty)]
    return _from_pairs(curves, residuals, splines, penalty)


def face(residuals: Floats, basis: Floats, penalty: Floats) -> Floats:
    """FACE (Xiao, Zipunnikov, Ruppert and Crainiceanu 2016) for `(curves, times)` residuals.

    It is the covariance of the curves after one P-spline smoother, chosen by their pooled GCV.
    """
    vectors, fit, rough = _decouple(basis.T @ basis, penalty)
    moments = residuals @ basis @ vectors
    energy = np.sum(moments**2, axis=0) / fit
    kept = fit / (fit + _SMOOTHING * rough)
    misfit = max(np.sum(residuals**2) - energy.sum(), 0) + (1 - kept) ** 2 @ energy
    gcv = misfit / np.maximum(1 - kept.sum(axis=1) / len(basis), 1e-12) ** 2
    coefficients = moments * (kept[np.argmin(gcv)] / fit) @ vectors.T
    return coefficients.T @ coefficients / len(residuals)


def _decouple(gram: Floats, penalty: Floats, scale: float = 0.0) -> tuple[Floats, Floats, Floats]:
    """Directions in which both matrices are diagonal, and the diagonals, where there are data."""
    penalty = penalty * (scale or np.trace(gram) / np.trace(penalty))
    both = gram + penalty
    fit, vectors = eigh(gram, both + 1e-13 * np.trace(both) * np.eye(len(both)))
    seen = fit > 1e-9
    return vectors[:, seen], fit[seen], np.maximum(1 - fit[seen], 0)


def _from_pairs(
    curves: Curves, residuals: Floats, splines: Functions, penalty: Floats
) -> list[Floats]:
    """Smooth the products of pairs of observed residuals (Yao, Müller and Wang 2005).

    Pairs within a curve estimate the total covariance, and pairs from two of a subject's curves
    the part between subjects (Di, Crainiceanu, Caffo and Punjabi 2009). A residual is never
    paired with itself, which keeps the noise out.
    """
    pairs, owner, size = _Pairs(curves, residuals, splines), curves.owner, len(penalty)
    folds = [pairs.within_curves(owner % _FOLDS == fold) for fold in range(_FOLDS)]
    gram, moment = (np.sum(parts, axis=0) for parts in zip(*folds, strict=True))
    if not np.any(np.diff(curves.curve_starts) > 1):
        return [np.zeros((size, size))]
    surface_penalty = pairs.symmetric(np.kron(penalty, np.eye(size)))
    scale = float(np.trace(gram) / np.trace(surface_penalty))

    def solve(equations: Equations, smoothing: Floats) -> Floats:
        vectors, fit, rough = _decouple(equations[0], surface_penalty, scale)
        return (equations[1] @ vectors) / (fit + smoothing * rough) @ vectors.T

    # Subjects are left out whole, since the products within one are far from independent.
    candidates, loss = _SMOOTHING[::10], 0.0
    for left_gram, left_moment in folds:
        theta = solve((gram - left_gram, moment - left_moment), candidates)
        loss += np.sum(theta * (theta @ left_gram - 2 * left_moment), axis=1)
    chosen = candidates[np.argmin(loss)]

    def surface(equations: Equations) -> Floats:
        return (pairs.fold_out @ solve(equations, chosen)).reshape(size, size)

    total = surface((gram, moment))
    repeated = np.bincount(owner)[owner] > 1
    if not repeated.any():
        return [total]
    # Taking both from the same subjects with the same weights cancels their shared noise.
    within = surface(pairs.within_curves(repeated)) - surface(pairs.across_curves(owner))
    return [total - within, within]


class _Pairs:
    """Normal equations for sums over pairs of rows, formed from sums over rows."""

    def __init__(self, curves: Curves, residuals: Floats, splines: Functions) -> None:
        times, index = coarsen(curves)
        self.basis = splines(times[:, None])
        self.size = self.basis.shape[1]
        self.squares = np.einsum("ta,tb->tab", self.basis, self.basis).reshape(len(times), -1)
        self.counts, sums, self.sums_of_squares = (
            sparse.csr_array((values, index, curves.curve_starts), (curves.n_curves, len(times)))
            for values in (np.ones(len(index)), residuals, residuals**2)
        )
        self.grams, self.moments = self.counts @ self.squares, sums @ self.basis
        # Maps the upper triangle of a symmetric theta to the whole of it.
        place = np.zeros((self.size, self.size), dtype=int)
        upper = np.triu_indices(self.size)
        place[upper] = place.T[upper] = np.arange(len(upper[0]))
        self.fold_out = sparse.csr_array(
            (np.ones(place.size), (np.arange(place.size), place.ravel()))
        )

    def symmetric(self, matrix: Floats) -> Floats:
        return self.fold_out.T @ (self.fold_out.T @ matrix).T

    def within_curves(self, chosen: Bools) -> Equations:
        gram, moment = self._all_pairs(self.grams[chosen], self.moments[chosen], 1.0)
        gram -= self.squares.T * (chosen @ self.counts) @ self.squares
        return self._equations(gram, moment - chosen @ self.sums_of_squares @ self.squares)

    def across_curves(self, owner: Ints) -> Equations:
        starts = cluster_starts(owner)
        others = np.diff(starts) - 1
        weight = (others > 0) / np.maximum(others, 1)
        sums = (np.add.reduceat(part, starts[:-1]) for part in (self.grams, self.moments))
        gram, moment = self._all_pairs(next(sums), next(sums), weight)
        own_gram, own_moment = self._all_pairs(self.grams, self.moments, weight[owner])
        return self._equations(gram - own_gram, moment - own_moment)

    @staticmethod
    def _all_pairs(grams: Floats, moments: Floats, weight: Floats | float) -> Equations:
        return grams.T * weight @ grams, (moments.T * weight @ moments).ravel()

    def _equations(self, gram: Floats, moment: Floats) -> Equations:
        by_entry = gram.reshape((self.size,) * 4).transpose(0, 2, 1, 3).reshape(gram.shape)
        return self.symmetric(by_entry), self.fold_out.T @ moment
