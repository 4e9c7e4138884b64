"""The wild bootstrap-t for least squares, by cluster.

Each draw multiplies every cluster's leverage-corrected residuals by one random number, refits, and
computes the cluster-robust standard error anew (Cameron, Gelbach and Miller 2008; the correction
is Bell and McCaffrey's CR2). The refit is linear in the multipliers, so a draw is a few products.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, blocks, unit_rows
from ..errors import ScoresError, warn
from ..options import Sampling
from ..targets import Estimand
from .base import Errors, Estimator, Method
from .checks import Residuals
from .covariances import CR2, CR3, NEGLIGIBLE_SHARE, ClusterFit
from .maxima import draw_multipliers, largest, simulate_maxima
from .units import (
    CLUSTER,
    SUBJECT,
    check_clusters,
    check_groups,
    check_rows,
    warn_if_few,
    warn_if_few_rows,
)

FEW_SUBJECTS_AT_A_POINT = 2.5
# The pooled variance counts as this many rows at each point. Coverage is flat from 2 to 20.
POOLED_ROWS = 5
_MAX_PRODUCT_CELLS = 30_000_000
_NO_VARIANCE = 1e6  # a t this large has only rounding error beneath it


class Wild(Method):
    name, draws, options = "wild", 2_000, ("multipliers",)

    def suits(self, estimator: Estimator) -> bool:
        return estimator.least_squares is not None

    def estimator(self, fit: Estimator) -> Estimator:
        return fit.least_squares() if fit.least_squares else fit

    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        assert estimator.clusters
        fit, weights, units = estimator.clusters(), estimand.gradient, estimator.units
        residuals, pooled = estimator.residuals, 0
        notes: tuple[str, ...] = ()
        if units.kind is SUBJECT:
            return _by_subject(fit, estimator, estimand, sampling)
        if units.kind is CLUSTER:
            check_clusters(units, fit, weights, estimand.domain)
        elif not estimator.is_spline:
            check_rows(fit, weights, self.name, tolerated=NEGLIGIBLE_SHARE)
            notes += ("Standard errors are robust (HC2).",)
        else:
            warn_if_few_rows(units.count, fit.rows.shape[2])
            pooled = POOLED_ROWS
            if residuals and (variances := known_variances(residuals)) is not None:
                ordered = variances[estimator.order]
                return Errors(*model_variance_bootstrap(fit, weights, ordered, sampling))
            check_groups(units, fit, estimand)
        result = wild_bootstrap(fit, weights, sampling, pooled_rows=pooled)
        if notes:
            warn_if_few(
                units, np.where(result.se > 0, result.effective_clusters, np.nan), estimand.domain
            )
        return Errors(result.se, result.maxima, notes)


def known_variances(residuals: Residuals) -> Floats | None:
    """Each Pearson residual's variance, where the family tells it better than the residual does."""
    if residuals.is_binary:
        return residuals.response.weights
    if residuals.fixed_scale and not residuals.is_overdispersed:
        return np.full(len(residuals.values), max(residuals.dispersion, 1.0))
    return None


def _by_subject(
    fit: ClusterFit, estimator: Estimator, estimand: Estimand, sampling: Sampling
) -> Errors:
    weights, units = estimand.gradient, estimator.units
    result = wild_bootstrap(
        fit, weights, sampling, fewest_clusters=FEW_SUBJECTS_AT_A_POINT, jackknife=True
    )
    free, lone = weights.any(axis=1), np.isinf(result.se)
    if free.any() and lone[free].all():
        raise ScoresError(
            "Too few subjects: the target rests on a single one, whose variation cannot be "
            f"estimated. {units.smallest_group()}Merge or drop that level."
        )
    if lone.any():
        warn(
            f"Too few subjects, about one or two, decide the estimate at {lone.sum()} points, with "
            f"{units.where(estimand.domain, lone)}. The band is unbounded there."
        )
    warn_if_few(units, np.where(free & ~lone, result.effective_clusters, np.nan), estimand.domain)
    return Errors(result.se, result.maxima)


@dataclass(frozen=True)
class WildResult:
    se: Floats  # (m,); infinite where too few clusters decide the estimate
    maxima: Floats  # (draws,)
    effective_clusters: Floats  # (m,): how many equal clusters would inform each point as evenly


def wild_bootstrap(
    fit: ClusterFit,
    weights: Floats,
    sampling: Sampling,
    *,
    pooled_rows: float = 0.0,
    fewest_clusters: float = 0.0,
    jackknife: bool = False,
) -> WildResult:
    """Robust standard errors and bootstrap maxima for `weights @ fit.coefficients`.

    Parameters
    ----------
    pooled_rows
        For independent rows: mix this many rows' worth of the pooled variance into each point's
        own, in the data and in every draw. It steadies points that rest on a row or two.
    fewest_clusters
        Give up on points with fewer effective clusters, unless all have. Their statistics have
        such heavy tails that they would widen the band everywhere.
    jackknife
        Give the data the leave-one-cluster-out standard error (CR3), while the draws keep CR2.
        Signs cannot reproduce skewness, which costs coverage of the order of one over the number
        of clusters. The jackknife's excess is of the same order, and goes as they grow.
    """
    clusters, depth, _ = fit.rows.shape
    correction, cluster_scores = fit.inflation(CR2), fit.scores(CR2)
    corrected = fit.residuals * correction

    whitened, length = unit_rows(weights @ fit.whitening.root)
    span = _row_space(whitened)
    loadings, influence = whitened @ span, fit.rows @ span
    effective = replace(fit, rows=influence).effective_clusters(loadings)
    unknown = (fit.unseen_share(whitened) > NEGLIGIBLE_SHARE) & (not pooled_rows)
    if np.any(effective[length > 0] >= fewest_clusters):
        unknown |= (effective < fewest_clusters) & (length > 0)

    influence *= correction[:, :, None]
    scores = (fit.scores(CR3) if jackknife else cluster_scores) @ span
    scores = np.asarray(np.linalg.qr(scores, mode="r"))
    own_share = effective / (effective + pooled_rows)
    pooled = (1 - own_share) * np.sum(fit.residuals**2) / max(clusters - fit.leverage.sum(), 1)
    se = length * np.sqrt(own_share * np.sum((loadings @ scores.T) ** 2, axis=1) + pooled)
    se[unknown] = np.inf
    active = (se > 0) & ~unknown
    if not active.any():
        return WildResult(se, np.zeros(sampling.draws), effective)
    loadings, own_share, pooled = loadings[active], own_share[active], pooled[active] + 1e-300
    variances = _variance_function(fit.rows, corrected, influence, loadings)

    def draw(count: int) -> Floats:
        multipliers = draw_multipliers(sampling, count, clusters)
        shift = multipliers @ cluster_scores
        variance = np.abs(variances(multipliers, shift)) * own_share + pooled
        return largest(shift @ span @ loadings.T / np.sqrt(variance), sampling.side)

    cells = max(clusters, len(loadings), span.shape[1] ** 2, min(clusters, 250) * depth)
    maxima = simulate_maxima(draw, cells, sampling)
    maxima[maxima > _NO_VARIANCE] = np.inf
    return WildResult(se, maxima, effective)


def model_variance_bootstrap(
    fit: ClusterFit, weights: Floats, variances: Floats, sampling: Sampling
) -> tuple[Floats, Floats]:
    """Standard errors and maxima for independent rows whose variance the model gives.

    A stretch with no events has tiny residuals and much uncertainty, so the multipliers, Gaussian
    by default, scale each row's standard deviation and not its residual.
    """
    rows, loadings = fit.rows[:, 0] * np.sqrt(variances)[:, None], weights @ fit.whitening.root
    se = np.linalg.norm(loadings @ np.asarray(np.linalg.qr(rows, mode="r")).T, axis=1)
    loadings /= np.where(se > 0, se, 1)[:, None]
    sampling = replace(sampling, multipliers=sampling.multipliers or "gaussian")

    def draw(count: int) -> Floats:
        shift = draw_multipliers(sampling, count, len(rows)) @ rows
        return largest(shift @ loadings.T, sampling.side)

    maxima = simulate_maxima(draw, max(len(rows), len(loadings)), sampling)
    return se, maxima


def _row_space(matrix: Floats) -> Floats:
    """Orthonormal columns that span the rows. A target often needs few of the coefficients."""
    _, values, vectors = np.linalg.svd(np.linalg.qr(matrix, mode="r"), full_matrices=False)
    return vectors[: max(int(np.sum(values > 1e-9 * values.max(initial=0))), 1)].T


def _variance_function(
    rows: Floats, residuals: Floats, influence: Floats, loadings: Floats
) -> Callable[[Floats, Floats], Floats]:
    """A function from a block's multipliers and refits to its `(draws, points)` robust variances.

    The variance is the sum over clusters of `(loading @ influence' @ new residuals)²`. The three
    forms differ only in the order of the sums, and the cheapest is taken.
    """
    clusters, depth, width = influence.shape
    left, right = np.triu_indices(width)
    small = max(len(loadings), clusters if depth == 1 else 0) * len(left) <= _MAX_PRODUCT_CELLS
    by_products = small and min(clusters, len(loadings)) > width
    if by_products:
        products = (loadings[:, left] * loadings[:, right] * np.where(left == right, 1, 2)).T
    if by_products and depth == 1:
        row_products = influence[:, 0, left] * influence[:, 0, right]
        return lambda multipliers, shift: (
            (multipliers * residuals[:, 0] - shift @ rows[:, 0].T) ** 2 @ row_products @ products
        )

    def variances(multipliers: Floats, shift: Floats) -> Floats:
        count = len(shift)
        total = np.zeros((count, width, width) if by_products else (count, len(loadings)))
        for part in blocks(clusters, count * max(depth, width if by_products else len(loadings))):
            errors = (shift @ rows[part].reshape(-1, shift.shape[1]).T).reshape(count, -1, depth)
            errors -= multipliers[:, part, None] * residuals[part]
            scores = errors.transpose(1, 0, 2) @ influence[part]  # (clusters, draws, width)
            if by_products:
                total += scores.transpose(1, 2, 0) @ scores.transpose(1, 0, 2)
            else:
                at_points = scores @ loadings.T
                total += np.einsum("cbm,cbm->bm", at_points, at_points)
        return total[:, left, right] @ products if by_products else total

    return variances
