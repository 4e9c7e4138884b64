"""Normal theory for a cluster-robust band, at the points that rest on few clusters.

If the working model is right and its errors are normal, the CR2 variance is a weighted sum of
chi-squares that is independent of the estimate (Bell and McCaffrey 2002). The weights depend on the
design alone. How the errors are correlated between points comes from the clusters themselves.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, blocks, unit_rows
from ..options import Sampling
from .covariances import CR2, ClusterFit, covariance_root
from .draws import Block, Draws, Stream
from .few_units import ENOUGH_SIGNS, are_few

_LEADING = 2 * ENOUGH_SIGNS  # clusters at a point; where few count, the rest add a steady variance


def allow_for_few(draws: Draws, fit: ClusterFit, weights: Floats, se: Floats, df: float) -> Draws:
    """A method's draws for its `se`, raised to normal theory's, and to t's with `df` or fewer."""
    few = np.isfinite(se) & (se > 0)
    if not few.any():
        return draws
    points, length = unit_rows(weights @ fit.whitening.root)
    few[few] = np.any([are_few(own.effective_clusters(points[few])) for own in fit.factors()], 0)
    if not few.any():
        return draws.also(df=df)
    loadings, sd, spectrum = _sandwich_law(fit, points[few])
    # A standard error below CR2's is too small by that much. One above it has its reasons.
    loadings *= np.maximum(sd * length[few] / se[few], 1)[:, None]
    stream = Stream.at(few, _normal(loadings, spectrum, draws.sampling), se, max(loadings.shape))
    each = np.full(len(se), float(df))
    each[few] = 1 / np.maximum(np.sum(spectrum**2, axis=1), 1 / df)  # Satterthwaite's
    return draws.also(stream, df=each)


def variance_spectrum(fit: ClusterFit, points: Floats) -> Floats:
    """`(m, k)` weights of the chi-squares in each whitened point's CR2 variance, over its mean."""
    (clusters, depth, rank), inflation = fit.rows.shape, fit.inflation(CR2)
    count = min(clusters, _LEADING)
    spectrum = np.empty((len(points), count))
    for part in blocks(len(points), clusters * max(depth, rank), at_least=8):
        terms = points[part] @ fit.rows.swapaxes(1, 2) * (inflation > 0)[:, None]
        shares, corrected = np.sum(terms**2, axis=2), terms * inflation[:, None]
        leading = np.argpartition(-shares, count - 1, axis=0)[:count].T
        chosen = leading, np.arange(len(leading))[:, None]
        refitted = (corrected @ fit.rows)[chosen]
        gram = np.sum(corrected[chosen] ** 2, axis=2)[:, None] * np.eye(count)
        values = np.linalg.eigvalsh(gram - refitted @ refitted.swapaxes(1, 2))
        spectrum[part] = values.clip(0) / np.maximum(shares.sum(axis=0), 1e-300)[:, None]
    return spectrum


def _sandwich_law(fit: ClusterFit, points: Floats) -> tuple[Floats, Floats, Floats]:
    """The errors' unit loadings and standard deviations, and the spectrum of their variances.

    Smoothing bias counts as known, so it takes no part in the spectrum.
    """
    factors = fit.factors()
    scores = (own.scores(CR2) for own in factors)
    parts = [points @ (s.T if len(s) <= s.shape[1] else covariance_root(s.T @ s)) for s in scores]
    bias = [] if fit.bias_rows is None else [points @ fit.bias_rows.T]
    loadings, sd = unit_rows(np.hstack(parts + bias))
    total = np.maximum(sd**2, max(fit.least_variance, 1e-300))
    spectrum = [
        variance_spectrum(own, points) * (np.sum(part**2, axis=1) / total)[:, None]
        for own, part in zip(factors, parts, strict=True)
    ]
    return loadings, sd, np.hstack(spectrum)


def _normal(loadings: Floats, spectrum: Floats, sampling: Sampling) -> Callable[[int], Block]:
    """Each draw's error is over a variance made of the next few draws' errors."""
    spectrum = spectrum[:, spectrum.max(axis=0) > 1e-9]
    steady = np.maximum(1 - spectrum.sum(axis=1), 1e-12)
    unit, size = unit_rows(loadings)

    def draw(count: int) -> Block:
        normal = sampling.rng.standard_normal((count + spectrum.shape[1], unit.shape[1]))
        errors = normal @ unit.T
        squares, variances = errors**2, np.tile(steady, (count, 1))
        for lag, weight in enumerate(spectrum.T, 1):
            variances += weight * squares[lag : lag + count]
        return Block(size * errors[:count], variances)

    return draw
