"""Correlation and multiplicity adjusted bands: simulation from the estimate's normal distribution.

Crainiceanu, Goldsmith, Leroux and Cui (2024), as given by Yu, Schwartzman, Ren and Wrobel.
"""

import numpy as np

from ..arrays import Floats, unit_rows
from ..options import Sampling
from ..targets import Estimand
from .base import Errors, Estimator, Method
from .checks import check_dispersion
from .covariances import ClusterFit, covariance_root, standard_errors
from .few_clusters import allow_for_few
from .few_units import are_few, satterthwaite
from .maxima import largest, simulate_maxima
from .units import CLUSTER, check_clusters, warn_if_uncorrected

# Past this a t distribution is the normal one to three digits.
MANY_DF = 1000


class CMA(Method):
    name, draws = "cma", 10_000
    from_residuals = False

    def suits(self, estimator: Estimator) -> bool:
        return estimator.root is not None

    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        units, weights = estimator.units, estimand.gradient
        df: float | None
        clusters = estimator.clusters() if units.kind is CLUSTER and estimator.clusters else None
        if clusters:
            root, df = jackknife(clusters, estimator, estimand)
        else:
            root, df = model_root(estimator, estimand), model_df(estimator, weights)
        df = sampling.df or df
        df = None if df is None or df > MANY_DF else df
        notes = (
            f"The critical value is from a t distribution with {df or 0:.4g} degrees of freedom.",
        )
        se, maxima = standard_errors(weights, root), cma_maxima(weights, root, sampling, df)
        if clusters:
            maxima = allow_for_few(maxima, clusters, weights, se, sampling, units.count - 1)
        return Errors(se, maxima, notes if df else ())


def jackknife(
    clusters: ClusterFit, estimator: Estimator, estimand: Estimand
) -> tuple[Floats, float]:
    """The root of the covariance over clusters, with any bias, and its degrees of freedom."""
    bias = estimator.bias_root
    check_clusters(estimator.units, clusters, estimand.gradient, estimand.domain)
    points = unit_rows(estimand.gradient @ clusters.whitening.root)[0]
    df = max(float(clusters.effective_clusters(points).min()), 2)
    if clusters.bias_rows is not None:
        bias = covariance_root((half := clusters.whitening.root @ clusters.bias_rows.T) @ half.T)
    root = clusters.jackknife_root()
    return root if bias is None else np.hstack([root, bias]), df


def model_df(estimator: Estimator, weights: Floats) -> float | None:
    """The dispersion's degrees of freedom, or Satterthwaite's for a mixed model of few groups."""
    if estimator.target_df:
        return estimator.target_df(weights)
    # A smooth's adjusted fit has another basis, to which these weights do not apply.
    if estimator.adjusted and not estimator.is_spline:
        variance_errors = estimator.adjusted().variance_errors
        assert variance_errors
        df = satterthwaite(variance_errors(weights))[1]
        if are_few(df + 1).any():
            return float(df.min())
    return estimator.df


def model_root(estimator: Estimator, estimand: Estimand) -> Floats:
    """The root of the model's own covariance, with a warning for each reason to doubt it."""
    check_dispersion(estimator.residuals, estimator.is_external)
    if estimator.effective_units:
        warn_if_uncorrected(estimator.units, estimator.effective_units(estimand), estimand.domain)
    return np.asarray(estimator.root)


def cma_maxima(
    weights: Floats, root: Floats, sampling: Sampling, df: float | None = None
) -> Floats:
    """Simulated maxima of the standardised errors of `weights @ coefficients`.

    Parameters
    ----------
    weights : (m, p)
    root : (p, r), with `root @ root.T` the coefficients' covariance.
    df : Degrees of freedom of an estimated scale, which make the errors multivariate t.
    """
    loadings, se = unit_rows(weights @ root)
    loadings = loadings[se > 0]
    if not len(loadings):
        return np.zeros(sampling.draws)

    def draw(count: int) -> Floats:
        errors = sampling.rng.standard_normal((count, root.shape[1]))
        return largest(errors @ loadings.T, sampling.side)

    maxima = simulate_maxima(draw, max(loadings.shape), sampling)
    if df is not None:
        maxima /= np.sqrt(sampling.rng.chisquare(df, len(maxima)) / df)
    return maxima
