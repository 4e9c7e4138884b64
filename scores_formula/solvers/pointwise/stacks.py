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

    @cached_property
    def are_curves(self) -> bool:
        """Whether each curve, in order, is a group."""
        return np.array_equal(self.codes, np.arange(len(self.codes)))

    def sums(self, values: Floats) -> Floats:
        """It may be `values` itself."""
        if self.are_curves:
            return values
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


def outer(first: Floats, second: Floats) -> Floats:
    """The products of each entry of one last axis with each of the other, in one axis."""
    both = first[..., None] * second[..., None, :]
    return both.reshape(*both.shape[:-2], -1)


def grams(rows: Floats, weights: Floats) -> Floats:
    """`(points, q, q)`: the sum of the rows' squares, each times its `(curves, points)` weight."""
    if rows.shape[1] == 1 < weights.shape[1]:
        return total(outer(rows, rows), weights).reshape(-1, rows.shape[2], rows.shape[2])
    return cross(rows * weights[..., None], rows)


def quadratic(rows: Floats, matrices: Floats) -> Floats:
    """`(curves, points)`: each row's quadratic form in its point's matrix."""
    if rows.shape[1] == 1 < len(matrices):
        return dot(outer(rows, rows), matrices.reshape(len(matrices), -1))
    return np.einsum("ntq,ntq->nt", times(rows, matrices), rows)


def mean_weights(weights: Floats) -> Floats:
    """`(curves, 1)`: each curve's mean weight, over the points that it has."""
    return (weights.sum(axis=1) / np.count_nonzero(weights, axis=1).clip(1))[:, None]
