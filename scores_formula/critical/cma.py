"""Correlation and multiplicity adjusted bands: simulation from the estimate's normal law.

Crainiceanu, Goldsmith, Leroux and Cui (2024), as given by Yu, Schwartzman, Ren and Wrobel.
"""

import numpy as np

from ..arrays import Floats, unit_rows
from ..options import Sampling
from .maxima import largest, simulate_maxima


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
