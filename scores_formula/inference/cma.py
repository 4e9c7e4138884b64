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
from .draws import Block, Draws, Stream
from .few_clusters import allow_for_few
from .sources import Clustered
from .units import CLUSTER, check_clusters

# Past this a t distribution is the normal one to three digits.
MANY_DF = 1000


class CMA(Method):
    name = kind = "cma"
    draws, from_residuals = 10_000, False

    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        weights, clusters = estimand.gradient, own_clusters(estimator)
        df: float | None
        if clusters:
            root, df = jackknife(clusters, estimator, estimand)
        else:
            root, df = model_root(estimator), estimator.df_at(weights)
        df = sampling.df or df
        df = None if df is None or df > MANY_DF else df
        se, draws = standard_errors(weights, root), normal_draws(weights, root, sampling, df)
        if clusters:
            draws = allow_for_few(draws, clusters, weights, se, estimator.units.count - 1)
        if df is None:
            return Errors(se, draws)
        note = f"The critical value is from a t distribution with {df:.4g} degrees of freedom."
        return Errors(se, draws, (note,))


def own_clusters(estimator: Estimator) -> ClusterFit | None:
    """Those of the user's `id=`, if a regression has that."""
    has_id = estimator.units.kind is CLUSTER
    return estimator.clusters() if has_id and isinstance(estimator, Clustered) else None


def jackknife(
    clusters: ClusterFit, estimator: Estimator, estimand: Estimand
) -> tuple[Floats, float]:
    """The root of the covariance over clusters, with any bias, and its degrees of freedom."""
    check_clusters(estimator.units, clusters, estimand.gradient, estimand.domain)
    points = unit_rows(estimand.gradient @ clusters.whitening.root)[0]
    df = max(float(clusters.effective_clusters(points).min()), 2)  # a variance needs two
    root, bias = clusters.jackknife_root(), clusters.bias_root
    if clusters.bias_rows is not None:
        bias = covariance_root((half := clusters.whitening.root @ clusters.bias_rows.T) @ half.T)
    return root if bias is None else np.hstack([root, bias]), df


def model_root(estimator: Estimator) -> Floats:
    """The root of the model's own covariance, with a warning if the residuals deny it."""
    check_dispersion(estimator.residuals)
    return np.asarray(estimator.root)


def normal_draws(
    weights: Floats, root: Floats, sampling: Sampling, df: float | None = None
) -> Draws:
    """The errors of `weights @ coefficients`, if theirs are normal, or multivariate t.

    Parameters
    ----------
    weights : (m, p)
    root : (p, r), with `root @ root.T` the coefficients' covariance.
    df : Degrees of freedom of an estimated scale.
    """
    loadings, se = unit_rows(weights @ root)
    if not len(loadings := loadings[se > 0]):
        return Draws(sampling)

    def draw(count: int) -> Block:
        return Block(sampling.rng.standard_normal((count, root.shape[1])) @ loadings.T)

    return Draws(sampling, (Stream.at(se > 0, draw, se, max(loadings.shape), df),))
