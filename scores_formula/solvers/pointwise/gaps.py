"""Gaps and dropout: a curve's other values predict those that it lacks.

The estimate is the regression of the predicted curves, all of them, plus the regression of what the
observed values add to their predictions. It is least squares if nothing is missing, and stays
unbiased when the observed values explain what is missing, as far as the covariance is right.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from .regression import Regression
from .stacks import Groups

_MOST_COMPONENTS = 20  # the cost grows with their square
_MOST_BINS = 50  # of the points, as they change a curve's scores through the mean
_EM_STEPS = 20


@dataclass(frozen=True, eq=False)
class _Components:
    """Probabilistic principal components of standardised residuals."""

    loadings: Floats  # (points, k)
    noise: float

    def covariances(self, seen: Floats) -> Floats:
        """`(curves, k, k)`: of each curve's scores, given the points that it has."""
        count = self.loadings.shape[1]
        products = (self.loadings[:, :, None] * self.loadings[:, None]).reshape(-1, count**2)
        return np.linalg.inv(
            (seen @ products).reshape(-1, count, count) / self.noise + np.eye(count)
        )

    def scores(self, residuals: Floats, covariances: Floats) -> Floats:
        return (covariances @ (residuals @ self.loadings / self.noise)[..., None])[..., 0]


def _components(residuals: Floats, seen: Floats, design: Floats) -> _Components:
    """By parameter-expanded EM, in which the mean moves too. Missing residuals are 0."""
    (curves, points), q = residuals.shape, design.shape[1]
    count = max(min(math.isqrt(curves), points - 1, _MOST_COMPONENTS), 1)
    start = np.linalg.qr(residuals.T @ (residuals @ _waves(points, count)))[0]
    found = _Components(start * np.linalg.norm(residuals @ start, axis=0) / curves**0.5, 0.5)
    left, to_mean = residuals, np.linalg.pinv(design)
    for _ in range(_EM_STEPS):
        covariances = found.covariances(seen)
        scores = found.scores(left, covariances)
        both = np.hstack([scores, design])
        moments = both[:, :, None] * both[:, None]
        moments[:, :count, :count] += covariances
        grams = (seen.T @ moments.reshape(curves, -1)).reshape(points, count + q, -1)
        # Loadings at a point that few curves reach are shrunk to the size of the others.
        sizes = np.mean(found.loadings**2, axis=0) + 1e-12
        ridge = np.append(found.noise / sizes, np.full(q, 1e-9))
        sums = residuals.T @ both
        solved = np.linalg.solve(grams + np.diag(ridge), sums[..., None])[..., 0]
        explained = 2 * np.sum(solved * sums) - np.einsum("ta,tab,tb->", solved, grams, solved)
        noise = (np.sum(residuals**2) - explained) / seen.sum()
        loadings, mean = solved[:, :count], solved[:, count:].T
        drift = to_mean @ scores
        scores = scores - design @ drift
        spread = np.linalg.cholesky(scores.T @ scores / curves + covariances.mean(axis=0))
        left = (residuals - design @ (mean + drift @ loadings.T)) * seen
        axes, lengths, _ = np.linalg.svd(loadings @ spread, full_matrices=False)
        found = _Components(axes * lengths, max(noise, 1e-8))
    return found


def _waves(points: int, count: int) -> Floats:
    return np.cos(np.outer(np.arange(points) + 0.5, np.arange(count)) * np.pi / points)


def complete(
    observed: Regression, everyone: Regression, values: Floats, clusterings: Sequence[Groups]
) -> tuple[Floats, Floats]:
    """The coefficients and the units' influence. `everyone` has weights for missing values too."""
    design, seen = observed.design, 1.0 * (observed.weighting.root[..., 0] > 0)
    (curves, points), q = values.shape, design.shape[2]
    residuals = observed.residuals(values) * seen
    root = everyone.weighting.root[..., 0]
    spread = np.sqrt(np.sum((residuals * root) ** 2, axis=0) / np.maximum(seen.sum(axis=0), 1))
    varies = spread > 1e-12 * np.abs(values * root).max()
    if not varies.any():
        return observed.coefficients(values), observed.influence(values, clusterings)
    standardise = seen * root * varies / np.where(varies, spread, 1)
    found = _components(residuals * standardise, seen * varies, design[:, 0])
    covariances = found.covariances(seen * varies)
    size = spread / np.where(root > 0, root, np.inf)

    # A change in the coefficients changes the scores, and so the coefficients again.
    bins = np.eye(min(points, _MOST_BINS))[np.arange(points) * min(points, _MOST_BINS) // points]
    by_bin = standardise @ (found.loadings[:, :, None] * bins[:, None]).reshape(points, -1)
    by_bin = covariances / found.noise @ by_bin.reshape(curves, -1, bins.shape[1])
    gained = (everyone.rows - observed.rows) * size[..., None]
    known = np.eye(q) - observed.null  # nothing is predicted for a group that has no data
    gained = np.einsum("ntq,tqr->ntr", gained, known)
    feedback = np.empty((points, q, bins.shape[1], q))
    for moved, moving in np.ndindex(q, q):
        each = (gained[..., moved] * design[..., moving]).T @ by_bin.reshape(curves, -1)
        each = each.reshape(points, *by_bin.shape[1:])
        feedback[:, moved, :, moving] = np.einsum("tkb,tk->tb", each, found.loadings)
    feedback = feedback.reshape(points, q, -1)
    averages = (bins / bins.sum(axis=0)).T
    loop = np.tensordot(averages, feedback, 1).reshape(feedback.shape[2], -1)
    settle = np.linalg.inv(np.eye(len(loop)) + loop)

    def settled(changes: Floats) -> Floats:
        """`(..., bins * q)`: the changes once they have been fed back, averaged in the bins."""
        return (averages @ changes).reshape(*changes.shape[:-2], -1) @ settle.T

    scores = found.scores(residuals * standardise, covariances)
    shift = settled(np.einsum("ntq,nt->tq", gained, scores @ found.loadings.T))
    scores = scores - np.einsum("nkb,nb->nk", by_bin, design[:, 0] @ shift.reshape(-1, q).T)
    predicted = scores @ found.loadings.T * size
    coefficients = observed.coefficients(values - predicted) + everyone.coefficients(predicted)
    influence = observed.influence(values - predicted, clusterings)
    influence += everyone.influence(predicted, clusterings)
    return coefficients, influence - np.tensordot(settled(influence), feedback, (1, 2))
