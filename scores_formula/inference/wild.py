"""The wild bootstrap-t for least squares, by cluster.

Each draw multiplies every cluster's leverage-corrected residuals by one random number, refits, and
computes the cluster-robust standard error anew (Cameron, Gelbach and Miller 2008; the correction
is Bell and McCaffrey's CR2). The refit is linear in the multipliers, so a draw is a few products.
"""

from dataclasses import replace

import numpy as np

from .. import tuning
from ..arrays import Floats, unit_rows
from ..options import Sampling
from ..targets import Estimand
from .base import Errors, Estimator, Method
from .checks import Residuals
from .covariances import CR2, CR3, NEGLIGIBLE_SHARE, ClusterFit
from .draw_variances import variance_function
from .draws import Block, Draws, Stream
from .few_clusters import allow_for_few
from .maxima import draw_multipliers
from .sources import ByLocation, Clustered
from .units import (
    CLUSTER,
    GROUP,
    SUBJECT,
    check_clusters,
    check_groups,
    check_rows,
    check_shares,
    check_unbounded,
    group_behind,
    warn_if_few_rows,
)

_NO_VARIANCE = 1e6  # a t this large has only rounding error beneath it


class Wild(Method):
    name = kind = "wild"
    draws, options = 2_000, ("multipliers",)
    jackknife_clusters = False  # subjects always get the jackknife

    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        if isinstance(estimator, ByLocation):
            return estimator.resampled(estimand, replace(sampling, method=self.kind))
        assert isinstance(estimator, Clustered)
        fit, weights, units = estimator.clusters(), estimand.gradient, estimator.units
        residuals, pooled = estimator.residuals, 0.0
        notes: tuple[str, ...] = ()
        if units.kind in (SUBJECT, GROUP):
            return _by_subject(fit, estimator, estimand, sampling)
        if units.kind is CLUSTER:
            check_clusters(units, fit, weights, estimand.domain)
        elif residuals is None or residuals.order is None:  # it has no smooths
            check_rows(fit, weights, self.name, tolerated=NEGLIGIBLE_SHARE)
            check_shares(units, fit, weights, estimand.domain)
            notes += ("Standard errors are robust (HC2).",)
        else:
            warn_if_few_rows(units.count, round(fit.leverage.sum()))
            pooled = tuning.POOLED_ROWS
            if (variances := known_variances(residuals)) is not None:
                return model_variance_bootstrap(fit, weights, variances[residuals.order], sampling)
            check_groups(units, fit, estimand)
        jackknife = self.jackknife_clusters and units.kind is CLUSTER
        se, draws = wild_bootstrap(fit, weights, sampling, pooled_rows=pooled, jackknife=jackknife)
        df = units.count - (1 if units.kind is CLUSTER else fit.leverage.sum())
        if pooled:
            return Errors(se, draws.also(df=max(df, 1)))
        return Errors(se, allow_for_few(draws, fit, weights, se, df), notes)


def known_variances(residuals: Residuals) -> Floats | None:
    """Each Pearson residual's variance, where the family tells it better than the residual does."""
    if residuals.response.is_binary:
        return residuals.response.weights
    if residuals.fixed_scale and not residuals.is_overdispersed:
        return np.full(len(residuals.values), max(residuals.dispersion, 1.0))
    return None


def _by_subject(
    fit: ClusterFit, estimator: Estimator, estimand: Estimand, sampling: Sampling
) -> Errors:
    weights, units = estimand.gradient, estimator.units
    se, draws = wild_bootstrap(
        fit, weights, sampling, fewest_clusters=tuning.FEWEST_UNITS, jackknife=True
    )
    free, lone = weights.any(axis=1), np.isinf(se)
    is_all = bool(free.any() and lone[free].all())
    check_unbounded(units, estimand.domain, lone, is_all, lambda: group_behind(units, fit, weights))
    check_shares(units, fit, weights * ~lone[:, None], estimand.domain)
    return Errors(se, allow_for_few(draws, fit, weights, se, units.count - 1))


def wild_bootstrap(
    fit: ClusterFit,
    weights: Floats,
    sampling: Sampling,
    *,
    pooled_rows: float = 0.0,
    fewest_clusters: float = 0.0,
    jackknife: bool = False,
) -> tuple[Floats, Draws]:
    """Robust standard errors and bootstrap draws for `weights @ fit.coefficients`.

    A standard error is infinite where too few clusters decide the estimate.
    A penalised fit's smoothing bias is one more source of error, whose variance is taken as known.

    Parameters
    ----------
    pooled_rows
        For independent rows: mix this many rows' worth of the pooled variance into each point's
        own, in the data and in every draw. It steadies points that rest on a row or two.
    fewest_clusters
        Give up on points with fewer effective clusters, and under half the typical point's. Their
        statistics have such heavy tails that they would widen the band everywhere.
    jackknife
        Give the data the leave-one-cluster-out standard error (CR3), while the draws keep CR2.
        Signs cannot reproduce skewness, which costs coverage of the order of one over the number
        of clusters. The jackknife's excess is of the same order, and goes as they grow.
    """
    clusters = len(fit.rows)
    correction, cluster_scores = fit.inflation(CR2), fit.scores(CR2)
    corrected = fit.residuals * correction

    whitened, length = unit_rows(weights @ fit.whitening.root)
    span = _row_space(whitened)
    loadings, influence = whitened @ span, fit.rows @ span
    effective = replace(fit, rows=influence).effective_clusters(loadings)
    unknown = (fit.unseen_share(whitened) > NEGLIGIBLE_SHARE) & (not pooled_rows)
    if (free := length > 0).any():
        unknown |= free & (effective < min(fewest_clusters, float(np.median(effective[free])) / 2))

    influence *= correction[:, :, None]
    own_share = effective / (effective + pooled_rows)
    pooled = (1 - own_share) * np.sum(fit.residuals**2) / max(clusters - fit.leverage.sum(), 1)
    bias = _Bias(fit, whitened, sampling)
    steady = pooled * bias.sampling_share + bias.variance
    sandwich = fit.variances(loadings, span, CR3 if jackknife else CR2)
    se = length * np.sqrt(np.maximum(own_share * sandwich + steady, fit.least_variance))
    se[unknown] = np.inf
    active = (se > 0) & ~unknown
    if not active.any():
        return se, Draws(sampling)
    loadings, own_share, steady = loadings[active], own_share[active], steady[active] + 1e-300
    # A crossed factor's residuals lose its own part of a refit, and know nothing of the others'.
    factors = list(map(slice, (0, *fit.factor_starts), (*fit.factor_starts, clusters)))
    functions = [
        variance_function(fit.rows[at], corrected[at], influence[at], loadings) for at in factors
    ]

    def draw(count: int) -> Block:
        multipliers, prior = draw_multipliers(sampling, count, clusters), bias.draw(count)
        parts = [multipliers[:, at] @ cluster_scores[at] for at in factors]
        own = sum(
            np.abs(variances(multipliers[:, at], part + prior))
            for at, part, (variances, _) in zip(factors, parts, functions, strict=True)
        )
        return Block(sum(parts, prior) @ span @ loadings.T, own * own_share + steady)

    stream = Stream.at(active, draw, length, max(cells for _, cells in functions))
    return se, Draws(sampling, (stream,), ceiling=_NO_VARIANCE, others=(bias.rng,))


def model_variance_bootstrap(
    fit: ClusterFit, weights: Floats, variances: Floats, sampling: Sampling
) -> Errors:
    """For independent rows whose variance the model gives.

    A stretch with no events has tiny residuals and much uncertainty, so the multipliers, Gaussian
    by default, scale each row's standard deviation and not its residual.
    """
    rows, loadings = fit.rows[:, 0] * np.sqrt(variances)[:, None], weights @ fit.whitening.root
    se = np.linalg.norm(loadings @ np.asarray(np.linalg.qr(rows, mode="r")).T, axis=1)
    bias = _Bias(fit, loadings, sampling)
    se = np.sqrt(se**2 + bias.variance)
    loadings /= np.where(se > 0, se, 1)[:, None]
    sampling = replace(sampling, multipliers=sampling.multipliers or "gaussian")

    def draw(count: int) -> Block:
        shift = draw_multipliers(sampling, count, len(rows)) @ rows + bias.draw(count)
        return Block(shift @ loadings.T)

    stream = Stream(draw, np.arange(len(se)), se, max(len(rows), len(loadings)))
    return Errors(se, Draws(sampling, (stream,), others=(bias.rng,)))


class _Bias:
    """The smoothing bias at some whitened points. A fit with no penalty has none."""

    def __init__(self, fit: ClusterFit, points: Floats, sampling: Sampling) -> None:
        self.rows = np.empty((0, points.shape[1])) if fit.bias_rows is None else fit.bias_rows
        self.variance = np.sum((points @ self.rows.T) ** 2, axis=1)
        self.sampling_share, self.rng = np.ones(len(points)), sampling.rng
        if len(self.rows):
            flat = fit.rows.reshape(-1, points.shape[1])
            self.sampling_share = np.sum(points @ (flat.T @ flat) * points, axis=1).clip(0)
            # A stream of its own keeps the draws the same however they are cut into blocks.
            self.rng = np.random.default_rng(sampling.rng.integers(2**63))

    def draw(self, count: int) -> Floats:
        return self.rng.standard_normal((count, len(self.rows))) @ self.rows


def _row_space(matrix: Floats) -> Floats:
    """Orthonormal columns that span the rows. A target often needs few of the coefficients."""
    _, values, vectors = np.linalg.svd(np.linalg.qr(matrix, mode="r"), full_matrices=False)
    return vectors[: max(int(np.sum(values > 1e-9 * values.max(initial=0))), 1)].T
