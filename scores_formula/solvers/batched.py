"""Linear algebra on stacks of small symmetric matrices, shaped `(p, p, draws)`.

With the draws last, each step of a factorisation is one numpy call over all of them.
"""

import numpy as np

from ..arrays import Floats

# Past these sizes one BLAS or LAPACK call per draw is as fast, and needs less memory.
MAX_STACKED_COLUMNS = 40
MAX_PRODUCT_CELLS = 15_000_000


class Rows:
    """A `(n, p)` matrix with its rows' products, which turn a loop into one matrix product."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix
        count, p = matrix.shape
        self._first, self._second = np.tril_indices(p)
        self._products = None
        if p <= MAX_STACKED_COLUMNS and count * len(self._first) <= MAX_PRODUCT_CELLS:
            columns = np.ascontiguousarray(matrix.T)
            self._products = columns[self._first]
            self._products *= columns[self._second]

    def grams(self, weights: Floats) -> Floats:
        """`matrix.T @ diag(w) @ matrix` for each row w of `(draws, n)` weights."""
        if self._products is None:
            return np.stack([(self.matrix.T * w) @ self.matrix for w in weights], axis=-1)
        p = self.matrix.shape[1]
        place = np.empty((p, p), dtype=int)
        place[self._first, self._second] = place[self._second, self._first] = range(
            p * (p + 1) // 2
        )
        return (self._products @ weights.T)[place]

    def forms(self, stack: Floats) -> Floats:
        """`(n, draws)` values of `row @ matrix @ row`, for each row and each matrix of a stack."""
        if self._products is None:
            each = np.ascontiguousarray(stack.transpose(2, 0, 1))
            return np.array([np.einsum("ij,ij->i", self.matrix @ a, self.matrix) for a in each]).T
        twice = 2.0 - (self._first == self._second)
        return self._products.T @ (stack[self._first, self._second] * twice[:, None])


def invert_each(stack: Floats, ridge: float) -> Floats:
    """Overwrite each positive semi-definite matrix with the inverse of itself plus `ridge`."""
    p = len(stack)
    stack[range(p), range(p)] += ridge
    if p > MAX_STACKED_COLUMNS:
        stack[...] = np.linalg.inv(stack.transpose(2, 0, 1)).transpose(1, 2, 0)
        return stack
    # Factor as L D L', with L below the diagonal, D on it and D L' above it.
    for j in range(p):
        column = stack[j:, j] - np.einsum("ikb,kb->ib", stack[j:, :j], stack[:j, j])
        column[0] = np.maximum(column[0], ridge)
        stack[j, j:] = column
        stack[j + 1 :, j] = column[1:] / column[0]
    # Takahashi's recursion fills in the inverse from its last corner.
    for j in reversed(range(p)):
        factor = stack[j + 1 :, j]
        column = times(stack[j + 1 :, j + 1 :], factor)
        stack[j, j] = 1 / stack[j, j] + np.einsum("kb,kb->b", column, factor)
        stack[j, j + 1 :] = stack[j + 1 :, j] = -column
    return stack


def times(stack: Floats, vectors: Floats) -> Floats:
    """Each matrix times its own column of `(p, draws)` vectors."""
    return np.einsum("ikb,kb->ib", stack, vectors)
