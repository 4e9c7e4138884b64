"""The Cholesky factor of the mixed model equations, by blocks.

A grouping's effects are `b = root @ u` with spherical `u`, as in lme4, so a variance of 0 needs
no special care. Coefficients are the random effects in the order of `Effects`, then the fixed ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ...arrays import Floats, blocks
from .effects import Effects, Grouping

_SMALL = 20_000  # cells, below which a dense matrix is quicker however empty it is


@dataclass(frozen=True, eq=False)
class Gram:
    """Weighted cross products of Z and X. Those between groupings are sparse, unless full."""

    effects: Effects
    first: Floats  # (count, d, d): of the first grouping with itself
    coupling: Any  # of the first grouping with the others
    others: Any
    zx: Floats
    xx: Floats

    @classmethod
    def of(cls, effects: Effects, design: Floats, weights: Floats) -> "Gram":
        weighted, none = design * weights[:, None], np.zeros((0, 0))
        if not effects.groupings:
            return cls(effects, none, none, none, weighted[:0], design.T @ weighted)
        head = effects.groupings[0]
        first = effects.first_transposed @ (head.columns * weights[:, None])
        coupling, others = np.zeros((head.width, 0)), none
        if effects.groupings[1:]:
            rest = effects.matrix[:, head.width :]
            rest.data *= np.repeat(weights, np.diff(rest.indptr))
            products = effects.transposed @ rest
            if np.prod(products.shape, dtype=float) <= max(_SMALL, 4 * products.nnz):
                products = products.toarray()
            coupling, others = products[: head.width], products[head.width :]
        first = first.reshape(head.count, head.depth, head.depth)
        zx = effects.transposed @ weighted
        return cls(effects, first, coupling, others, zx, design.T @ weighted)


@dataclass(frozen=True, eq=False)
class _Stage:
    """One nested grouping, eliminated."""

    half: Floats  # (count, d, d): each group's inverse Cholesky factor
    coupling: Any  # its rows of the factor, for the later groupings
    fixed: Floats  # and for the fixed effects


class Factor:
    """The equations with these `roots`, and a diagonal `penalty` on the fixed effects."""

    def __init__(self, gram: Gram, roots: Sequence[Floats], penalty: Floats) -> None:
        self.effects, self.roots = effects, _ = gram.effects, roots
        self.stages: list[_Stage] = []
        self.log_det = 0.0
        own, coupling, others, zx, xx = gram.first, gram.coupling, gram.others, gram.zx, gram.xx
        for grouping, root in zip(effects.groupings[: effects.nested], roots, strict=False):
            width = grouping.width
            if self.stages:
                own = _diagonal_blocks(others, grouping)
                coupling, others = others[:width, width:], others[width:, width:]
            half = _inverse_factors(root.T @ own @ root + np.eye(grouping.depth))
            self.log_det -= 2 * np.log(half.diagonal(axis1=1, axis2=2)).sum()
            scaled = half @ root.T
            stage = _Stage(half, _times(scaled, coupling), _times(scaled, zx[:width]))
            others = others - stage.coupling.T @ stage.coupling
            zx = zx[width:] - stage.coupling.T @ stage.fixed
            xx = xx - stage.fixed.T @ stage.fixed
            self.stages.append(stage)
        self.crossed = len(zx)
        self.start = effects.width - self.crossed
        matrix = np.empty((len(zx) + len(xx),) * 2)
        matrix[: len(zx), : len(zx)] = others.toarray() if sparse.issparse(others) else others
        matrix[: len(zx), len(zx) :], matrix[len(zx) :, : len(zx)] = zx, zx.T
        matrix[len(zx) :, len(zx) :] = xx
        self._scale_crossed(self._scale_crossed(matrix, True).T, True)
        matrix.flat[:: len(matrix) + 1] += np.append(np.ones(len(zx)), penalty)
        self.lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        self.log_det += 2 * np.log(np.abs(self.lower.diagonal()) + 1e-300).sum()
        if failed or not np.isfinite(self.log_det):
            raise np.linalg.LinAlgError("not positive definite")

    def solve(self, right: Floats) -> tuple[Floats, Floats]:
        """The spherical and the plain coefficients, for `(coefficients, columns)` of [Z X]'v."""
        halves, end = [], self.effects.width
        right = right.copy()
        for stage, root, at in zip(self.stages, self.roots, self.effects.places, strict=False):
            halves.append(half := _times(stage.half, _times(root.T[None], right[at])))
            right[at.stop : end] -= stage.coupling.T @ half
            right[end:] -= stage.fixed.T @ half
        tail = self._scale_crossed(right[self.start :], True)
        if len(tail):
            tail = lapack.dpotrs(self.lower, tail, lower=True)[0]
        return self._back(dict(enumerate(halves)), tail)

    @cached_property
    def fixed_root(self) -> Floats:
        """`(p, p)`: a root of the fixed effects' covariance at unit scale."""
        return _inverse_transposed(self.lower[self.crossed :, self.crossed :])

    def adjusted(self) -> tuple[Floats, Floats]:
        """How all the coefficients follow each column of `fixed_root`."""
        unit = np.eye(len(self.lower), len(self.fixed_root), -self.crossed)
        return self._back({}, lapack.dtrtrs(self.lower, unit, lower=True, trans=1)[0])

    def inverse_parts(self, cells_each: int) -> Iterator[tuple[Floats, Floats]]:
        """Columns of a root of the inverse, a few at a time.

        The groups of a nested grouping touch no common row, so they share their columns. Only
        products within one group, or within one row of the data, are therefore right.
        """
        for at, stage in enumerate(self.stages):
            count, depth, _ = stage.half.shape
            unit = np.tile(np.eye(depth), (count, 1))
            yield self._back({at: unit}, np.zeros((len(self.lower), depth)))
        root = _inverse_transposed(self.lower)
        for part in blocks(len(root), cells_each, at_least=16):
            yield self._back({}, np.ascontiguousarray(root[:, part]))

    def _back(self, halves: dict[int, Floats], tail: Floats) -> tuple[Floats, Floats]:
        spherical, plain = np.empty((2, self.start + len(tail), tail.shape[1]))
        spherical[self.start :] = plain[self.start :] = tail
        self._scale_crossed(plain[self.start :], False)
        end = self.effects.width
        for at, stage in reversed(list(enumerate(self.stages))):
            place = self.effects.places[at]
            left = halves.get(at, 0.0) - stage.fixed @ plain[end:]
            if place.stop < end:
                left -= stage.coupling @ plain[place.stop : end]
            spherical[place] = _times(stage.half.transpose(0, 2, 1), left)
            plain[place] = _times(self.roots[at][None], spherical[place])
        return spherical, plain

    def _scale_crossed(self, rows: Floats, transposed: bool) -> Floats:
        """Multiply the crossed groupings' rows by their roots, in place."""
        nested = self.effects.nested
        for root, at in zip(self.roots[nested:], self.effects.places[nested:], strict=True):
            own = slice(at.start - self.start, at.stop - self.start)
            rows[own] = _times((root.T if transposed else root)[None], rows[own])
        return rows


def _times(diagonal: Floats, matrix: Any) -> Any:
    """A block diagonal matrix, given as its blocks or as one for all, times `matrix`."""
    count, depth, _ = diagonal.shape
    if sparse.issparse(matrix):
        left = sparse.bsr_array((diagonal, np.arange(count), np.arange(count + 1)))
        return left.tocsr() @ matrix
    if depth == 1:
        return diagonal[:, 0] * matrix
    stacked = matrix.reshape(len(matrix) // depth, depth, matrix.shape[1])
    return (diagonal @ stacked).reshape(matrix.shape)


def _diagonal_blocks(matrix: Any, grouping: Grouping) -> Floats:
    places = np.arange(grouping.width).reshape(grouping.count, -1)
    rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None, :])
    return np.asarray(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)


def _inverse_factors(matrices: Floats) -> Floats:
    if matrices.shape[1] > 1:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    if not np.all(matrices > 0):
        raise np.linalg.LinAlgError("not positive definite")
    return matrices**-0.5


def _inverse_transposed(lower: Floats) -> Floats:
    return lapack.dtrtri(lower, lower=True)[0].T if len(lower) else lower
