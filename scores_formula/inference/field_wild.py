"""The wild bootstrap-t for a field, which repeats the whole fit at every cell in every draw.

1. Take each cell's whitened residuals, each divided by sqrt(1 - leverage) (Wu 1986).
2. Keep or mirror them, by one random sign per replicate that all cells share.
3. Give them the serial correlation back.
4. Estimate the correlation, coefficients and scale again, and take the largest t over the cells.

A residual's mirror image is the opposite quantile of all cells' standardised residuals. For
symmetric noise that is its negative, as in the usual wild bootstrap. For skewed noise it keeps the
skewness, which a change of sign would remove, and with it the heavier tail of t.

With a correlation that is not estimated, steps 3 and 4 undo each other: see `fixed_statistics`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder
from numpy.typing import DTypeLike

from ..arrays import Bools, Floats, Ints

_STENCIL = np.arange(-3, 4)
_POLYNOMIAL = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_SLOPE = polyder(_POLYNOMIAL)
_TINY = 1e-30
_BINS = np.linspace(-12, 12, 1201)


@dataclass(frozen=True)
class Candidates:
    """GLS fits at k values of the correlation, as weights on a series and on its products.

    Each is scaled so that the smallest residual sum of squares marks the REML estimate.
    """

    quadratic: Floats  # (cells or 1, k, f): gives y' V⁻¹ y
    linear: Floats  # (cells or 1, k, p + q, n): the whitened fit's coordinates, then the targets
    p: int

    def astype(self, dtype: DTypeLike) -> "Candidates":
        return Candidates(self.quadratic.astype(dtype), self.linear.astype(dtype), self.p)

    def take(self, cells: Ints) -> "Candidates":
        if len(self.linear) == 1:
            return self
        return Candidates(self.quadratic[cells], self.linear[cells], self.p)

    def fit(self, series: Floats, products: Floats) -> tuple[Floats, Floats]:
        """`(cells, k, draws)` sums of squares, and `(cells, k, q, draws)` t times their root."""
        cells, k, rows, n = self.linear.shape
        scores = self.linear.reshape(cells, k * rows, n) @ series
        scores = scores.reshape(len(series), k, rows, -1)
        squares, errors = residual_squares(self.quadratic @ products, scores, self.p)
        return np.maximum(squares, _TINY, out=squares), errors


def residual_squares(total: Floats, scores: Floats, p: int) -> tuple[Floats, Floats]:
    """Take the first `p` scores out of the `total` sums of squares. The others are the targets."""
    total -= np.einsum("ckpd,ckpd->ckd", scores[:, :, :p], scores[:, :, :p])
    return total, scores[:, :, p:]


def nodes(far: bool = False) -> Floats:
    """How far from the parameter of step 3 the candidates lie, on a scale like Fisher's z."""
    each_side = 8 if far else 5
    return 0.8 * np.sinh(0.41 * np.arange(-each_side, each_side + 1))


def standardise(residuals: Floats, basis: Floats, observed: Bools) -> tuple[Floats, Floats]:
    """Step 1, for `(cells, n)` residuals from an orthonormal `(cells, p, n)` basis.

    Returns residuals with a mean square of 1, and the `(cells, 1)` scale that was taken out.
    """
    inflated = residuals / np.sqrt(np.maximum(1 - (basis**2).sum(axis=1), 1e-10))
    scale = np.sqrt((inflated**2).sum(axis=1) / observed.sum(axis=1))[:, None]
    return inflated / scale, scale


def tally(standardised: Floats) -> Ints:
    """A fine histogram of residuals. Those of several blocks of cells add up exactly."""
    return np.bincount(np.rint(_place(standardised)).astype(int), minlength=len(_BINS))


def _place(standardised: Floats) -> Floats:
    return ((standardised - _BINS[0]) / (_BINS[1] - _BINS[0])).clip(0, len(_BINS) - 1)


def kurtosis(counts: Ints) -> float:
    """From a `tally`."""
    return float(np.average(_BINS**4, weights=counts) / np.average(_BINS**2, weights=counts) ** 2)


def midpoints(standardised: Floats, counts: Ints, mean_leverage: Floats) -> Floats:
    """Halfway between each residual and its mirror image, given the whole field's `tally`.

    Step 2 is then `midpoint + multiplier * (residual - midpoint)`.
    """
    values, counts = _BINS[counts > 0], counts[counts > 0]
    ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
    middle = (values + np.interp(1 - ranks, ranks, values)) / 2
    # Fitting shrinks the skewness of residuals by about (1 - leverage)^1.5.
    shrunk = (1 - mean_leverage[:, None]) ** 1.5
    # The bins are evenly spaced, which spares `np.interp` its search.
    middle, place = np.interp(_BINS, values, middle), _place(standardised)
    below = place.astype(np.intp)
    return (middle[below] + (place - below) * np.diff(middle, append=0)[below]) / shrunk


def fixed_statistics(
    middle: Floats,
    deviation: Floats,
    basis: Floats,
    directions: Floats,
    multipliers: Floats,
    df: Floats | None,
) -> Floats:
    """`(cells, q, draws)` values of t, when nothing but the coefficients and scale is estimated.

    Parameters
    ----------
    middle, deviation : (cells, n); a draw's whitened errors are `middle + multiplier * deviation`.
    basis : (cells, p, n)
    directions : (cells, q, p), the targets as unit vectors in the basis.
    multipliers : (n, draws)
    df : (cells,), or None if the scale is known.
    """
    cells, p, n = basis.shape
    rows = np.empty((p + 1, cells, n + 1))  # the last column is the part that no multiplier changes
    rows[:p, :, :n], rows[p, :, :n] = basis.swapaxes(0, 1) * deviation, 2 * middle * deviation
    rows[:p, :, n], rows[p, :, n] = np.einsum("cpn,cn->pc", basis, middle), np.sum(middle**2, 1)
    if are_signs := np.all(np.abs(multipliers) == 1):
        rows[p, :, n] += np.sum(deviation**2, axis=1)
    sums = rows.reshape(-1, n + 1) @ np.vstack([multipliers, np.ones(multipliers.shape[1])])
    scores, squares = np.split(sums.reshape(p + 1, cells, -1), [p])
    errors = np.einsum("cqp,pcd->cqd", directions, scores)
    if df is None:
        return errors
    if not are_signs:
        squares += deviation**2 @ multipliers**2
    squares -= np.einsum("pcd,pcd->cd", scores, scores)
    np.sqrt(np.maximum(squares, _TINY, out=squares), out=squares)
    errors /= squares[0, :, None]
    errors *= np.sqrt(df)[:, None, None]
    return errors


def best_statistics(squares: Floats, errors: Floats) -> Floats:
    """`(cells, q, draws)` values of t at the best candidate, from `Candidates.fit`."""
    best = squares.argmin(axis=1)[:, None]
    least = np.take_along_axis(squares, best, axis=1)
    return np.take_along_axis(errors, best[:, None], axis=1)[:, 0] / np.sqrt(least)


def may_exceed(squares: Floats, errors: Floats, to_beat: Floats) -> Bools:
    """`(cells, draws)`: whether `interpolated_statistics` could be larger than `to_beat`."""
    is_large = np.square(errors) > (squares * np.square(to_beat, dtype=squares.dtype))[:, :, None]
    is_large = is_large[:, :, 0] if errors.shape[2] == 1 else np.asarray(is_large.any(axis=2))
    is_best = squares == squares.min(axis=1, keepdims=True)
    counts = is_large & is_best
    counts[:, 1:] |= is_large[:, 1:] & is_best[:, :-1]
    counts[:, :-1] |= is_large[:, :-1] & is_best[:, 1:]
    return np.asarray(counts.any(axis=1))


def interpolated_statistics(squares: Floats, errors: Floats) -> Floats:
    """`(m, q)` values of t, from `(m, k)` and `(m, k, q)` fits at `nodes`.

    Between the nodes t is interpolated. It is no larger than at the best one and its neighbours.
    """
    (m, k, q), each = errors.shape, np.arange(len(squares))
    squares = np.maximum(squares, _TINY)
    t = errors / np.sqrt(squares)[..., None]
    best = k - 1 - squares[:, ::-1].argmin(axis=1)
    limit = np.abs(t[each, (best + _STENCIL[2:5, None]).clip(0, k - 1)]).max(axis=0)
    centre = best.clip(3, k - 4)
    near = centre + _STENCIL[:, None]
    at = _minimum(np.log(squares[each, near], dtype=float), best - centre)
    powers = _POLYNOMIAL @ t[each, near].reshape(len(_STENCIL), m * q)
    refined = _horner(powers.reshape(len(_STENCIL), m, q), at[:, None])
    return refined.clip(-limit, limit)


def _horner(coefficients: Floats, at: Floats) -> Floats:
    value = coefficients[-1].copy()
    for coefficient in coefficients[-2::-1]:
        value *= at
        value += coefficient
    return value


def _minimum(values: Floats, start: Ints) -> Floats:
    """Where polynomials through `(7, m)` values at `_STENCIL` are least, within 1 of `start`."""
    slope = _SLOPE @ (values - values[3])
    curvature = slope[1:] * np.arange(1, 6)[:, None]
    at, low, high = start.astype(float), np.maximum(start - 1, -3), np.minimum(start + 1, 3)
    for _ in range(3):
        step = _horner(slope, at) / np.maximum(_horner(curvature, at), 1e-6)
        at = np.minimum(np.maximum(at - step, low), high)
    return at
