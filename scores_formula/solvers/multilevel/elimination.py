"""The Cholesky factor of the mixed model equations, by blocks.

A grouping's effects are `b = root @ u` with spherical `u`, as in lme4, so a variance of 0 needs
no special care. `Elimination` takes out the random effects, and `Factor` then the fixed ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ...arrays import Floats, blocks
from .gram import Gram
from .grouping import ByGroup

Coefficients = tuple[Floats, Floats]  # spherical and plain, each (coefficients, columns)


@dataclass(frozen=True, eq=False)
class _Stage:
    """One grouping of the chain, and its rows of the factor."""

    at: int
    half: Floats  # (count, d, d): each group's inverse Cholesky factor
    outer: dict[int, ByGroup]  # minus those for each later grouping of the chain
    crossed: Any
    fixed: Floats


class Elimination:
    """Generalised least squares for a `gram`'s m columns, where the effects have these `roots`."""

    def __init__(self, gram: Gram, roots: Sequence[Floats]) -> None:
        self.effects, self.roots, order = gram.effects, roots, gram.effects.order
        self.log_det = 0.0
        self.left = gram.fixed.copy()  # the m columns' cross products, without the random effects
        own, crossed = dict(gram.blocks), dict(gram.crossed)
        places = [self.effects.places[at] for at in order.crossed]
        self._places = np.r_[(*places,)] if places else np.empty(0, int)
        # The crossed effects' products with themselves and with the m columns.
        self._lower: Floats = np.zeros((0, 0))
        self._fixed: Floats = np.zeros((0, len(self.left)))
        if order.crossed:
            self._lower = np.vstack([_dense(crossed[at]) for at in order.crossed])
            self._fixed = np.vstack([_stacked(own[at]) for at in order.crossed])
        self._stages = [self._eliminate(at, own, crossed) for at in order.chain]
        if order.crossed:
            square = self._scale_crossed(self._scale_crossed(self._lower, True).T, True)
            self._lower, log_det = _cholesky(square, 1.0)
            self._fixed = _solve_lower(self._lower, self._scale_crossed(self._fixed, True))
            self.left -= self._fixed.T @ self._fixed
            self.log_det += log_det

    def _eliminate(self, at: int, own: dict[int, Floats], crossed: dict[int, Any]) -> _Stage:
        """Take one grouping of the chain from the products of all that come later."""
        root, order, products = self.roots[at], self.effects.order, own.pop(at)
        depth, outer = len(root), {}
        half = _inverse_factors(root.T @ products[:, :, :depth] @ root + np.eye(depth))
        self.log_det -= 2 * np.log(half.diagonal(axis1=1, axis2=2)).sum()
        scaled = half @ root.T
        rows = _times(scaled, _stacked(products)[:, depth:])
        coupling: Any = _times(scaled, crossed[at]) if order.crossed else None
        for later in order.chain[order.chain.index(at) + 1 :]:
            count, width, _ = own[later].shape
            link = outer[later] = ByGroup(order.parents[at, later].repeat(depth), -rows[:, :width])
            own[later] = own[later].copy()
            link.add_products(own[later], rows)
            if order.crossed:
                crossed[later] = crossed[later] + link.matrix(count).T @ coupling
            rows = rows[:, width:]
        if order.crossed:
            self._lower -= _dense(coupling.T @ coupling)
            self._fixed -= coupling.T @ rows
        self.left -= rows.T @ rows
        return _Stage(at, half, outer, coupling, rows)

    def forward(self, right: Floats) -> Floats:
        """Forward substitution of [Z X]'v, as far as the fixed effects, which may be under m."""
        halves, effects = right.copy(), self.effects
        fixed, by_group = halves[effects.width :], effects.by_group(halves)
        for stage in self._stages:
            own = halves[effects.places[stage.at]]
            own[:] = _times(stage.half, _times(self.roots[stage.at].T[None], own))
            for later, link in stage.outer.items():
                link.add_products(by_group[later], own)
            if len(self._places):
                halves[self._places] -= stage.crossed.T @ own
            fixed -= stage.fixed[:, : len(fixed)].T @ own
        if len(self._places):
            own = _solve_lower(self._lower, self._scale_crossed(halves[self._places], True))
            halves[self._places] = own
            fixed -= self._fixed[:, : len(fixed)].T @ own
        return halves

    def back(self, halves: Floats) -> Coefficients:
        """Back substitution, which overwrites `forward`'s result once its fixed part is solved."""
        if len(self._places):
            fixed = halves[self.effects.width :]
            own = halves[self._places] - self._fixed[:, : len(fixed)] @ fixed
            halves[self._places] = _solve_lower(self._lower, own, transposed=True)
        return self._back_along_chain(halves)

    def following(self, fixed: Floats) -> Coefficients:
        """These coefficients of the first columns, after the random effects that undo them best."""
        halves = np.zeros((self.effects.width + len(fixed), fixed.shape[1]))
        halves[self.effects.width :] = fixed
        return self.back(halves)

    def inverse_parts(self, cells_each: int) -> Iterator[Coefficients]:
        """Columns of a root of the effects' covariance given the fixed ones, a few at a time.

        The groups of a grouping in the chain touch no common row, so they share their columns.
        Only products within one group, or within one row of the data, are therefore right.
        """
        effects, depths = self.effects, [len(self.roots[stage.at]) for stage in self._stages]
        if self._stages:
            halves = np.zeros((effects.width, sum(depths)))
            units, by_group = (
                np.split(np.eye(sum(depths)), np.cumsum(depths)),
                effects.by_group(halves),
            )
            for stage, unit in zip(self._stages, units, strict=False):
                by_group[stage.at][:] = unit
            yield self._back_along_chain(halves)
        root = _inverse_transposed(self._lower)
        for part in blocks(len(root), cells_each, at_least=max(16, len(self.left))):
            halves = np.zeros((effects.width, part.stop - part.start))
            halves[self._places] = root[:, part]
            yield self._back_along_chain(halves)

    def _back_along_chain(self, spherical: Floats) -> Coefficients:
        effects, plain = self.effects, np.empty_like(spherical)
        fixed = plain[effects.width :] = spherical[effects.width :]
        if len(self._places):
            crossed = plain[self._places] = self._scale_crossed(spherical[self._places], False)
        by_group = effects.by_group(plain)
        for stage in reversed(self._stages):
            place = effects.places[stage.at]
            own = spherical[place]
            if len(fixed):
                own -= stage.fixed[:, : len(fixed)] @ fixed
            if len(self._places):
                own -= stage.crossed @ crossed
            for later, link in stage.outer.items():
                own += link.times(by_group[later])
            own[:] = _times(stage.half.transpose(0, 2, 1), own)
            plain[place] = _times(self.roots[stage.at][None], own)
        return spherical, plain

    def _scale_crossed(self, rows: Floats, transposed: bool) -> Floats:
        """Multiply a row for each crossed effect by the roots, in place."""
        start = 0
        for at in self.effects.order.crossed:
            own = rows[start : start + self.effects.groupings[at].width]
            own[:] = _times((self.roots[at].T if transposed else self.roots[at])[None], own)
            start += len(own)
        return rows


class Factor:
    """All the equations. The first columns have a diagonal `penalty`, and the rest are outcomes."""

    def __init__(self, gram: Gram, roots: Sequence[Floats], penalty: Floats) -> None:
        self.effects, self.random, p = gram.effects, Elimination(gram, roots), len(penalty)
        self._lower, log_det = _cholesky(self.random.left[:p, :p].copy(), penalty)
        self.log_det = self.random.log_det + log_det

    def solve(self, right: Floats) -> Coefficients:
        """For `(coefficients, columns)` of [Z X]'v."""
        halves = self.random.forward(right)
        if len(fixed := halves[self.effects.width :]):
            fixed[:] = lapack.dpotrs(self._lower, fixed, lower=True)[0]
        return self.random.back(halves)

    def fit_outcomes(self) -> tuple[Coefficients, Floats]:
        """Each outcome's coefficients, and the penalised cross products of their residuals."""
        left, p = self.random.left, len(self._lower)
        half = self.fixed_root.T @ left[:p, p:]
        less_outcomes = np.vstack([self.fixed_root @ half, -np.eye(len(left) - p)])
        spherical, plain = self.random.following(less_outcomes)
        end = self.effects.width + p
        return (spherical[:end], plain[:end]), left[p:, p:] - half.T @ half

    @cached_property
    def fixed_root(self) -> Floats:
        """`(p, p)`: a root of the fixed effects' covariance at unit scale."""
        return _inverse_transposed(self._lower)

    def inverse_parts(self, cells_each: int) -> Iterator[Coefficients]:
        """As `Elimination` has them, with those that the fixed effects' error adds."""
        yield from self.random.inverse_parts(cells_each)
        if len(self._lower):
            yield self.random.following(self.fixed_root)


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


def _stacked(each: Floats) -> Floats:
    return each.reshape(each.shape[0] * each.shape[1], each.shape[2])


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _cholesky(matrix: Floats, diagonal: Floats | float) -> tuple[Floats, float]:
    """The factor and the log determinant of a matrix, which is overwritten, plus a diagonal."""
    matrix.flat[:: len(matrix) + 1] += diagonal
    by_columns = matrix if matrix.flags.f_contiguous else matrix.T
    lower, failed = lapack.dpotrf(by_columns, lower=True, overwrite_a=True)
    log_det = 2 * float(np.log(np.abs(lower.diagonal()) + 1e-300).sum())
    if failed or not np.isfinite(log_det):
        raise np.linalg.LinAlgError("not positive definite")
    return lower, log_det


def _solve_lower(lower: Floats, right: Floats, transposed: bool = False) -> Floats:
    return lapack.dtrtrs(lower, right, lower=True, trans=transposed)[0] if right.size else right


def _inverse_factors(matrices: Floats) -> Floats:
    if matrices.shape[1] > 1:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    if not np.all(matrices > 0):
        raise np.linalg.LinAlgError("not positive definite")
    return matrices**-0.5


def _inverse_transposed(lower: Floats) -> Floats:
    return lapack.dtrtri(lower, lower=True)[0].T if len(lower) else lower
