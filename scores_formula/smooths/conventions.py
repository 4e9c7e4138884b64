"""What mgcv defines in a basis's own coefficients: shrinkage, `ti()`'s margins, and `sp=`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .bases import Basis, diagonalised

_SHRINK = 0.1


def with_unit_columns(basis: Basis, x: Floats) -> Basis:
    """mgcv gives the columns of a thin plate spline a mean square of 1."""
    sizes = np.sqrt(np.mean((basis(x) @ basis.to_native) ** 2, axis=0))
    return replace(basis, native=basis.mix @ basis.to_native / sizes)


def shrunk(basis: Basis, graded: bool) -> Basis:
    """Penalise the null space too, at a tenth of the least penalty (Marra and Wood 2011).

    If `graded`, as in `bs="cs"`, the constant gets a tenth of that again.
    """
    to_native, free = basis.to_native, np.count_nonzero(basis.penalties[0] == 0)
    values, vectors = np.linalg.eigh(to_native.T * basis.penalties[0] @ to_native)
    vectors[:, :free] = np.linalg.qr(np.linalg.inv(to_native)[:, :free])[0]
    values[:free] = _SHRINK * values[free]
    values[0] *= _SHRINK if graded else 1
    penalty = np.maximum(values / values[-1], 1e-15)
    return replace(basis, mix=basis.mix @ to_native @ vectors, penalties=penalty[None])


def zero_sum(basis: Basis, x: Floats) -> Floats:
    """`(size, size - 1)`: mgcv's columns for the part of a basis that sums to 0 over `x`."""
    to_native = basis.to_native
    means = basis(x).mean(axis=0) @ to_native
    return to_native @ np.linalg.qr(means[:, None], "complete")[0][:, 1:]


def without_mean(basis: Basis, x: Floats) -> Basis:
    """A margin of `ti()`: that part, in orthonormal coefficients."""
    kept = zero_sum(basis, x)
    return replace(basis.restricted(kept), native=basis.mix @ kept)


def penalty_units(margins: Sequence[Basis], values: Sequence[Floats]) -> Floats:
    """Our smoothing parameters at `sp=1`, where mgcv has scaled each penalty to the design."""
    row_sums, norms, squares = 1.0, [], []
    for margin, x in zip(margins, values, strict=True):
        to_native = margin.to_native
        row_sums = row_sums * np.abs(margin(x) @ to_native).sum(axis=1)
        norms.append(np.linalg.norm(to_native.T * margin.penalties[0] @ to_native, 1))
        squares.append(np.sum(to_native[:, 0] ** 2))
    return np.max(row_sums) ** 2 / np.array(norms) * np.array(squares) / np.prod(squares)


def in_native(basis: Basis) -> Basis:
    """The same smooth, turned from mgcv's columns by a rotation, as a tensor's margin must be."""
    to_native = basis.to_native
    free = np.linalg.inv(to_native)[:, basis.penalties[0] == 0]
    rotated = diagonalised(basis.functions, to_native.T * basis.penalties[0] @ to_native, free)
    return replace(rotated, mix=basis.mix @ to_native @ rotated.mix, native=basis.native)


def per_group(basis: Basis, x: Floats) -> tuple[Basis, int]:
    """The columns of `bs="fs"`, and how many of the first share the penalty's variance.

    Those are orthogonal to the null space over `x`. Its own columns follow with a variance each,
    and every variance is on the linear predictor's scale. mgcv leaves their directions to LAPACK,
    which starts from the basis's first column. For "tp" they are near the constant and the line.
    """
    columns, penalty = basis(x) / np.sqrt(len(x)), basis.penalties[0]
    free, bends = np.eye(basis.size)[:, penalty == 0], np.eye(basis.size)[:, penalty > 0]
    triangle = np.linalg.qr(columns @ free, mode="r")
    free = free @ np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
    first = (columns @ free).T @ (own := columns @ basis.to_native[:, 0])
    if np.linalg.norm(first) > 1e-6 * np.linalg.norm(own):
        turn = np.linalg.qr(first[:, None], mode="complete")[0]
        turn = turn[:, np.argsort(-np.abs(turn[0]))]
        free = free @ turn * np.copysign(1, np.diag(turn))
    bends = bends / np.sqrt(penalty[penalty > 0])
    bends -= free @ ((columns @ free).T @ (columns @ bends))
    bends /= np.linalg.norm(columns @ bends)
    return replace(basis, mix=basis.mix @ np.hstack([bends, free])), bends.shape[1]
