"""The wild bootstrap-t for a field, which repeats the whole fit at every cell in every draw.

1. Take each cell's whitened residuals, each divided by sqrt(1 - leverage) (Wu 1986).
2. Multiply them by one multiplier per replicate, which all cells share.
3. Give them the serial correlation back.
4. Estimate the correlation, coefficients and scale again, and take the largest t over the cells.

With a correlation that is not estimated, steps 3 and 4 undo each other: see `fixed_statistics`.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints

# With one correlation parameter, step 4 tries these distances from the value of step 3 (on a
# scale like Fisher's z), and interpolates between them.
NODES = 0.8 * np.sinh(np.linspace(-2.16, 2.16, 13))
_STENCIL = np.arange(-2, 3)
_QUARTIC = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_TINY = 1e-30


@dataclass(frozen=True)
class Candidates:
    """GLS fits at k values of the correlation, as weights on a series and on its products.

    Each is scaled so that the smallest residual sum of squares marks the REML estimate.
    """

    quadratic: Floats  # (cells or 1, k, f): gives y' V⁻¹ y
    linear: Floats  # (cells or 1, k, p + q, n): the whitened fit's coordinates, then the targets
    p: int

    def single(self) -> "Candidates":
        """The same in single precision."""
        return Candidates(self.quadratic.astype(np.float32), self.linear.astype(np.float32), self.p)

    def take(self, cells: Ints) -> "Candidates":
        if len(self.linear) == 1:
            return self
        return Candidates(self.quadratic[cells], self.linear[cells], self.p)

    def fit(self, series: Floats, products: Floats) -> tuple[Floats, Floats]:
        """`(cells, k, draws)` sums of squares, and `(cells, k, q, draws)` t times their root."""
        cells, k, rows, n = self.linear.shape
        scores = self.linear.reshape(cells, k * rows, n) @ series
        scores = scores.reshape(len(series), k, rows, -1)
        squares = self.quadratic @ products
        fitted = scores[:, :, : self.p]
        squares -= np.einsum("ckpd,ckpd->ckd", fitted, fitted)
        return np.maximum(squares, _TINY, out=squares), scores[:, :, self.p :]


def inflate(residuals: Floats, basis: Floats) -> Floats:
    """Step 1, for `(cells, n)` residuals from an orthonormal `(cells, p, n)` basis."""
    return residuals / np.sqrt(np.maximum(1 - (basis**2).sum(axis=1), 1e-10))


def fixed_statistics(
    residuals: Floats, basis: Floats, directions: Floats, multipliers: Floats, df: Floats | None
) -> Floats:
    """`(cells, q, draws)` values of t, when nothing but the coefficients and scale is estimated.

    Parameters
    ----------
    residuals : (cells, n)
    basis : (cells, p, n)
    directions : (cells, q, p), the targets as unit vectors in the basis.
    multipliers : (n, draws)
    df : (cells,), or None if the scale is known.
    """
    scores = (basis * residuals[:, None]) @ multipliers
    errors = directions @ scores
    if df is None:
        return errors
    squares = (residuals[:, None] ** 2 @ multipliers**2)[:, 0]
    squares -= np.einsum("cpd,cpd->cd", scores, scores)
    return errors / np.sqrt(np.maximum(squares, _TINY) / df[:, None])[:, None]


def best_statistics(squares: Floats, errors: Floats) -> Floats:
    """`(cells, q, draws)` values of t at the best candidate, from `Candidates.fit`."""
    best = squares.argmin(axis=1)[:, None]
    least = np.take_along_axis(squares, best, axis=1)
    return np.take_along_axis(errors, best[:, None], axis=1)[:, 0] / np.sqrt(least)


def interpolated_statistics(squares: Floats, errors: Floats) -> Floats:
    """The same for candidates at `NODES`: t at the minimum of a quartic through five of them."""
    cells, k, q, draws = errors.shape
    best = squares.argmin(axis=1)
    centre = best.clip(2, k - 3)
    node = (centre + k * np.arange(cells)[:, None])[:, None] + _STENCIL[:, None]
    near = squares.take(node * draws + np.arange(draws))
    quartic = _QUARTIC.astype(squares.dtype)
    _, a, b, c, d = (quartic @ np.log(near / near[:, 2:3])).swapaxes(0, 1)
    at = (best - centre).astype(squares.dtype)
    low, high = np.maximum(at - 1, -2), np.minimum(at + 1, 2)
    for _ in range(2):
        slope = a + at * (2 * b + at * (3 * c + at * 4 * d))
        curvature = 2 * b + at * (6 * c + at * 12 * d)
        at = np.clip(at - slope / np.maximum(curvature, 1e-6), low, high)
    places = (node[:, None] * q + np.arange(q)[:, None, None]) * draws + np.arange(draws)
    t = quartic @ (errors.take(places) / np.sqrt(near)[:, None])
    at = at[:, None]
    return t[:, :, 0] + at * (t[:, :, 1] + at * (t[:, :, 2] + at * (t[:, :, 3] + at * t[:, :, 4])))
