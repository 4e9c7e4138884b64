"""Covariances: roots of a model's own, and the cluster-robust ones of a least-squares fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.sparse import csr_array

from ..arrays import Floats, Ints, blocks
from ..errors import require_within
from ..solvers.least_squares import Problem, Whitening, cluster_starts

MAX_CLUSTER_CELLS = 150_000_000
FULL_LEVERAGE = 1 - 1e-7
NEGLIGIBLE_SHARE = 0.01
CR2, CR3 = 0.5, 1.0  # the powers of 1 - leverage that divide the residuals
_REMEMBERED_DESIGNS = 16
_MAX_SHARES = 200_000_000


@dataclass(frozen=True)
class ClusterFit:
    """Each cluster's rows, whitened and turned so that its block of the hat matrix is diagonal.

    A cluster then needs only as many rows as its design has rank, and the CR2 correction of Bell
    and McCaffrey (2002) is a division by `sqrt(1 - leverage)`. Rows of zeros pad to one `depth`.
    """

    coefficients: Floats  # (p,)
    whitening: Whitening
    rows: Floats  # (clusters, depth, rank)
    residuals: Floats  # (clusters, depth)
    bias_rows: Floats | None = None  # (k, rank), if penalised: a root of the smoothing bias
    bias_root: Floats | None = None  # (p, k): that of a REML fit, whose draws must keep their seed
    least_variance: float = 0.0  # of a whitened point, where residuals may show too little
    factor_starts: tuple[int, ...] = ()  # if factors are crossed, where each later one's begin
    overlap: Floats | None = None  # (k, rank): a root of what they count more than once

    @property
    def leverage(self) -> Floats:
        return np.einsum("cdr,cdr->cd", self.rows, self.rows)

    def factors(self) -> list["ClusterFit"]:
        """The clusters of each crossed factor, or else these."""
        parts = (np.split(own, self.factor_starts) for own in (self.rows, self.residuals))
        return [
            replace(self, rows=rows, residuals=residuals, factor_starts=(), overlap=None)
            for rows, residuals in zip(*parts, strict=True)
        ]

    def inflation(self, power: float) -> Floats:
        """`(1 - leverage) ** -power`, and 0 in directions that one cluster decides alone."""
        spare = 1 - self.leverage
        return np.where(spare < 1 - FULL_LEVERAGE, 0.0, np.maximum(spare, 1e-12) ** -power)

    def scores(self, power: float) -> Floats:
        """`(clusters, rank)`: each one's pull on the whitened coefficients, for CR2 or CR3."""
        return np.einsum("cd,cdr->cr", self.residuals * self.inflation(power), self.rows)

    def variances(self, points: Floats, span: Floats, power: float) -> Floats:
        """The sandwich's, at whitened points in the coordinates of the orthonormal `span`.

        Crossed factors add theirs, less the overlap. The sum is never under the largest of them.
        """

        def of(scores: Floats) -> Floats:
            return np.sum((points @ np.asarray(np.linalg.qr(scores @ span, mode="r")).T) ** 2, 1)

        each = np.array([of(own) for own in np.split(self.scores(power), self.factor_starts)])
        overlap = 0 if self.overlap is None else of(self.overlap)
        return np.maximum(each.sum(axis=0) - overlap, each.max(axis=0))

    def jackknife_root(self) -> Floats:
        """A root of the covariance from leaving out each cluster in turn."""
        count, changes = len(self.rows), self.scores(CR3) @ self.whitening.root.T
        return covariance_root(changes.T @ changes * (count - 1) / count)

    def unseen_share(self, points: Floats) -> Floats:
        """The share of each whitened unit point's variance from rows with full leverage.

        Such rows have no residual, whatever their outcome, so no resampling can see their error.
        """
        return np.sum((points @ self.rows[self.leverage > FULL_LEVERAGE].T) ** 2, axis=1)

    def shares(self, points: Floats) -> Floats:
        """`(clusters,)`: what each adds to these whitened points' variances, by the design."""
        root = np.asarray(np.linalg.qr(points, mode="r"))
        parts = blocks(len(self.rows), self.rows.shape[1] * len(root))
        return np.concatenate([np.sum((self.rows[at] @ root.T) ** 2, axis=(1, 2)) for at in parts])

    def effective_clusters(self, points: Floats) -> Floats:
        """How many equal clusters would inform each whitened point as evenly as these do.

        It is one over the sum of their squared shares (Carter, Schnepel and Steigerwald 2017).
        Where there are too many shares to compute, a point takes the count of a neighbour.
        """
        clusters, depth, width = self.rows.shape
        stride = clusters * depth * len(points) // _MAX_SHARES + 1
        examined = points[::stride]
        total, squares = np.zeros((2, len(examined)))
        for part in blocks(clusters, depth * len(examined)):
            terms = self.rows[part].reshape(-1, width) @ examined.T
            shares = np.square(terms, out=terms).reshape(-1, depth, len(examined)).sum(axis=1)
            total, squares = total + shares.sum(axis=0), squares + np.sum(shares**2, axis=0)
        counts = np.divide(
            total**2, squares, out=np.full(len(total), 1.0 * clusters), where=total > 0
        )
        return np.repeat(counts, stride)[: len(points)]


def fit_clusters(matrix: Floats, outcome: Floats, codes: Ints | None) -> ClusterFit:
    """Fit a design of full rank. With `codes=None` each row is its own cluster."""
    codes = np.arange(len(matrix)) if codes is None else codes
    order = np.argsort(codes, kind="stable")
    # The QR step keeps the digits that the normal equations of a raw polynomial would lose.
    basis, triangle = np.linalg.qr(matrix[order])
    problem = Problem(
        basis.__getitem__, len(triangle), outcome[order], cluster_starts(codes[order])
    )
    fit = reduce_clusters(problem, *problem.solution)
    whitening = replace(fit.whitening, root=solve_triangular(triangle, fit.whitening.root))
    return replace(
        fit, coefficients=solve_triangular(triangle, fit.coefficients), whitening=whitening
    )


def reduce_clusters(problem: Problem, coefficients: Floats, whitening: Whitening) -> ClusterFit:
    """Reduce a solved problem, one cluster at a time."""
    count, rank = len(problem.starts) - 1, whitening.root.shape[1]
    if count == len(problem.outcome):
        design = problem.design(slice(None))
        residuals = problem.outcome - design @ coefficients
        rows = design @ whitening.root
        return ClusterFit(coefficients, whitening, rows[:, None], residuals[:, None])
    reduced: list[tuple[Floats, Floats]] = []
    depth, reduce = 1, partial(_reduce, known={})
    for part, starts in problem.parts():
        design = problem.design(part)
        errors = np.split(problem.outcome[part] - design @ coefficients, starts[1:])
        reduced += map(reduce, np.split(design @ whitening.root, starts[1:]), errors)
        depth = max(depth, *(len(turned) for turned, _ in reduced[-len(starts) :]))
        fix = "Use fewer terms, a smaller k, or method='cma'."
        require_within(count * depth * rank, MAX_CLUSTER_CELLS, "cells in the wild bootstrap", fix)
    rows, residuals = np.zeros((count, depth, rank)), np.zeros((count, depth))
    for cluster in reversed(range(count)):
        turned, error = reduced.pop()
        rows[cluster, : len(turned)], residuals[cluster, : len(turned)] = turned, error
    return ClusterFit(coefficients, whitening, rows, residuals)


def reduce_crossed(
    factors: Sequence[Problem], cells: Problem, coefficients: Floats, whitening: Whitening
) -> ClusterFit:
    """The clusters of each of several crossed factors. `cells` are their intersections."""
    fits = [reduce_clusters(problem, coefficients, whitening) for problem in factors]
    depth, scores = max(fit.rows.shape[1] for fit in fits), []
    for part, starts in cells.parts():
        design = cells.design(part)
        scores.append(cluster_scores(design, cells.outcome[part] - design @ coefficients, starts))
    spare = [((0, 0), (0, depth - fit.rows.shape[1])) for fit in fits]
    return ClusterFit(
        coefficients,
        whitening,
        np.vstack([np.pad(fit.rows, (*pad, (0, 0))) for fit, pad in zip(fits, spare, strict=True)]),
        np.vstack([np.pad(fit.residuals, pad) for fit, pad in zip(fits, spare, strict=True)]),
        factor_starts=tuple(np.cumsum([len(fit.rows) for fit in fits[:-1]])),
        overlap=np.vstack(scores) @ whitening.root * np.sqrt(len(fits) - 1),
    )


def _reduce(rows: Floats, residuals: Floats, known: dict[bytes, Floats]) -> tuple[Floats, Floats]:
    """One cluster. Clusters often share a design, so the first few designs are remembered."""
    gram = rows.T @ rows
    if (turned := known.get(key := gram.tobytes())) is None:
        triangle, pivots, rank, _ = lapack.dpstrf(gram, tol=1e-12 * gram.diagonal().max())
        factor = np.empty((rank, len(gram)))
        factor[:, pivots - 1] = np.triu(triangle[:rank])
        turned = np.linalg.eigh(factor @ factor.T)[1].T @ factor
        if len(known) < _REMEMBERED_DESIGNS:
            known[key] = turned
    return turned, turned @ (residuals @ rows) / np.einsum("dr,dr->d", turned, turned)


def cluster_scores(design: Floats, residuals: Floats, starts: Ints) -> Floats:
    """`(clusters, p)` sums of the rows' scores, whose cross product is the sandwich's middle."""
    rows = len(residuals)
    sums = csr_array((residuals, np.arange(rows), np.append(starts, rows)), (len(starts), rows))
    return sums @ design


def covariance_root(covariance: Floats) -> Floats:
    """A matrix `root` with `root @ root.T == covariance`, whatever the units of the entries."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    # The symmetric root is unique, so rounding cannot change which draws a seed gives.
    return sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def standard_errors(weights: Floats, root: Floats) -> Floats:
    """Standard errors of `weights @ coefficients`, from a root of their covariance."""
    return np.linalg.norm(weights @ root, axis=1)
