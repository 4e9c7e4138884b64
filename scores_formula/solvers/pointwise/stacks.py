"""Sums and products of `(curves, points, columns)` arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, parents


@dataclass(frozen=True, eq=False)
class Groups:
    codes: Ints  # (curves,)

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def _members(self) -> sparse.csr_array:
        places = self.codes, np.arange(len(self.codes))
        return sparse.csr_array((np.ones(len(self.codes)), places))

    def sums(self, values: Floats) -> Floats:
        total = self._members @ values.reshape(len(values), -1)
        return total.reshape(self.count, *values.shape[1:])

    def lie_within(self, outer: "Groups") -> bool:
        return parents(self.codes, outer.codes) is not None


def cross(first: Floats, second: Floats) -> Floats:
    """`(points, a, b)`: the sum over curves of each product of columns."""
    return first.transpose(1, 2, 0) @ second.transpose(1, 0, 2)


def times(rows: Floats, matrices: Floats) -> Floats:
    """Each row times its point's matrix, of `(points, a, b)`."""
    if len(matrices) == 1:
        return (rows.reshape(-1, rows.shape[2]) @ matrices[0]).reshape(*rows.shape[:2], -1)
    return (rows.transpose(1, 0, 2) @ matrices).transpose(1, 0, 2)


def dot(rows: Floats, vectors: Floats) -> Floats:
    """`(curves, points)`: each row times its point's vector, of `(points, columns)`."""
    if rows.shape[1] == 1:
        return rows[:, 0] @ vectors.T
    return np.einsum("ntq,tq->nt", rows, vectors)


def total(rows: Floats, values: Floats) -> Floats:
    """`(points, columns)`: the sum of the rows, each times its value."""
    if rows.shape[1] == 1:
        return values.T @ rows[:, 0]
    return np.einsum("ntq,nt->tq", rows, values)


def pseudo_inverse(grams: Floats) -> tuple[Floats, Floats]:
    """Of each positive semi-definite matrix; and the projection on the directions that it lacks."""
    values, vectors = np.linalg.eigh(grams)
    kept = values > 1e-12 * values[:, -1:]
    back = vectors.transpose(0, 2, 1)
    inverse = kept / np.where(kept, values, 1)
    return vectors * inverse[:, None] @ back, vectors * ~kept[:, None] @ back
