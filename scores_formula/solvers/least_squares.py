"""Least squares on clustered rows whose design may be singular, or too large to hold at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..arrays import BLOCK_CELLS, Bools, Floats, Ints, triangle, unit_rows
from ..progress import count_step

MAX_CACHED_CELLS = 5_000_000  # a design this small is built once, and kept
_FEWEST_PROBES = 100  # rows, from which `factored` learns the shapes


@dataclass(frozen=True)
class Whitening:
    """A generalised inverse of a Gram matrix, `root @ root.T`, and the directions that it lacks."""

    root: Floats  # (p, rank)
    null: Floats  # (p, p - rank), orthonormal once its rows are multiplied by `scale`
    scale: Floats  # (p,): the lengths of the design's columns

    def estimable(self, weights: Floats) -> Bools:
        """For each row of `weights`, whether the data determine that combination."""
        length = np.linalg.norm(weights / self.scale, axis=1)
        return np.linalg.norm(weights @ self.null, axis=1) <= 1e-5 * length


def whiten(gram: Floats) -> Whitening:
    """The whitening of `X'X`. Its rank does not depend on the units of X's columns."""
    scale = np.sqrt(np.diag(gram))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = values > 1e-13 * len(values) * values.max(initial=0)
    vectors /= scale[:, None]
    return Whitening(vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept], scale)


def _powered(grams: Floats, power: float) -> tuple[Floats, Floats]:
    """Each positive semi-definite matrix of a stack to a negative power, within the directions that
    it has; and the projection on those that it lacks."""
    values, vectors = np.linalg.eigh(grams)
    kept, back = values > 1e-12 * values[..., -1:], vectors.swapaxes(-1, -2)
    sizes = kept * np.where(kept, values, 1) ** power
    return vectors * sizes[..., None, :] @ back, vectors * ~kept[..., None, :] @ back


def pseudo_inverse(grams: Floats) -> tuple[Floats, Floats]:
    """Of each matrix of a stack; and the projection on the directions that it lacks."""
    return _powered(grams, -1)


def inverse_roots(grams: Floats) -> Floats:
    """The symmetric inverse root of each matrix of a stack, within the directions that it has."""
    return _powered(grams, -0.5)[0]


def factored(matrix: Floats) -> list[Floats]:
    """Matrices whose product it is: two thin ones if it is large and has few distinct shapes.

    Smoothed curves have few, and a product with them is then many times cheaper.
    """
    if (most := min(matrix.shape) // 8) < _FEWEST_PROBES:
        return [matrix]
    shapes, sizes, _ = qr(matrix[:: len(matrix) // most].T, mode="economic", pivoting=True)
    shapes = shapes[:, np.abs(np.diag(sizes)) > 1e-13 * np.abs(sizes[0, 0])]
    probe = np.cos(np.arange(len(shapes)) ** 2.0)
    left = matrix @ (probe - shapes @ (probe @ shapes))
    is_exact = np.linalg.norm(left) <= 1e-11 * np.linalg.norm(matrix @ probe)
    return [matrix @ shapes, shapes.T] if is_exact else [matrix]


def condition(matrix: Floats) -> Floats:
    """The singular values of the matrix with unit columns, as shares of the largest."""
    values = np.linalg.svd(unit_rows(triangle(matrix).T)[0], compute_uv=False)
    return values / values.max(initial=1e-300)


def conditioner(matrix: Floats) -> Floats:
    """An upper triangular T for which `matrix @ T` is safe in normal equations.

    It is the identity unless the columns are nearly collinear, as a year and its square are. Then
    it makes each orthogonal to those before it.
    """
    columns = triangle(matrix)
    if condition(columns).min(initial=1) > 1e-3:
        return np.eye(matrix.shape[1])
    return solve_triangular(columns / np.diag(columns)[:, None], np.eye(len(columns)))


@dataclass(frozen=True)
class Problem:
    """Rows sorted by cluster, whose design is built a part at a time."""

    design: Callable[[slice | Ints], Floats]  # rows -> (len(rows), width)
    width: int
    outcome: Floats  # (n,)
    starts: Ints  # (clusters + 1,): where each cluster begins, then n
    observations: int | None = None  # if some rows stand for random effects, how many do not

    @classmethod
    def of(cls, design: Floats, outcome: Floats) -> "Problem":
        """With a design in memory, whose rows are each a cluster."""
        return cls(design.__getitem__, design.shape[1], outcome, np.arange(len(outcome) + 1))

    def cached(self) -> "Problem":
        """The same problem, whose design is built only once if it is small, and on first use."""
        if len(self.outcome) * self.width > MAX_CACHED_CELLS:
            return self
        whole = cache(partial(self.design, slice(None)))
        return replace(self, design=lambda rows: whole()[rows])

    def with_products(self, gram: Floats, moment: Floats) -> "Problem":
        """The same problem, with X'X and X'y from a caller who has a quicker way to them."""
        vars(same := replace(self))["normal_equations"] = gram, moment
        return same

    def with_outcome(self, outcome: Floats) -> "Problem":
        """The same design, whose cross products are not formed again."""
        other = replace(self, outcome=outcome)
        moment = np.sum([outcome[rows] @ self.design(rows) for rows, _ in self.parts()], axis=0)
        whitening, other = self.solution[1], other.with_products(self.normal_equations[0], moment)
        vars(other)["solution"] = whitening.root @ (moment @ whitening.root), whitening
        return other

    def parts(self) -> Iterator[tuple[slice, Ints]]:
        """Runs of whole clusters: their rows, and where each cluster begins within those."""
        step = max(BLOCK_CELLS // max(self.width, 1), 1)
        first = 0
        while first < len(self.starts) - 1:
            reach = np.searchsorted(self.starts, self.starts[first] + step, side="right") - 1
            last = max(int(reach), first + 1)
            rows = slice(int(self.starts[first]), int(self.starts[last]))
            count_step()
            yield rows, self.starts[first:last] - rows.start
            first = last

    @cached_property
    def normal_equations(self) -> tuple[Floats, Floats]:
        """X'X and X'y."""
        gram, moment = np.zeros((self.width, self.width)), np.zeros(self.width)
        for rows, _ in self.parts():
            design = self.design(rows)
            gram += design.T @ design
            moment += self.outcome[rows] @ design
        return gram, moment

    @cached_property
    def solution(self) -> tuple[Floats, Whitening]:
        """The least-squares coefficients, and the whitening of the design."""
        gram, moment = self.normal_equations
        whitening = whiten(gram)
        return whitening.root @ (moment @ whitening.root), whitening

    def fitted(self, coefficients: Floats) -> Floats:
        return np.concatenate([self.design(rows) @ coefficients for rows, _ in self.parts()])

    def residuals(self, coefficients: Floats) -> Floats:
        return self.outcome - self.fitted(coefficients)


def cluster_starts(sorted_codes: Ints) -> Ints:
    """Where each run of equal codes begins, then the number of rows."""
    changes = np.flatnonzero(sorted_codes[1:] != sorted_codes[:-1])
    return np.concatenate([[0], changes + 1, [len(sorted_codes)]])


def weighted_gram(design: Floats, weights: Floats) -> Floats:
    return design.T @ (design * weights[:, None])
