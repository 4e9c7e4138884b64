"""Generalised least squares and its REML criterion, for a batch of cells.

Every product is taken cell by cell, so a cell's numbers do not depend on its batch.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...solvers.whitening import Whitener


@dataclass(frozen=True)
class Batch:
    """Cells that can be fitted. A first axis of length 1 is shared by all of them."""

    cells: Ints  # (c,) positions in their block
    observed: Bools  # (c or 1, n)
    design: Floats  # (c or 1, p, n) weighted, and made orthonormal by `root`
    root: Floats  # (c or 1, p, p)
    residuals: Floats  # (c, n) of ordinary least squares, which GLS only has to correct
    ordinary: Floats  # (c, p) coefficients of that fit

    @property
    def df(self) -> Floats:
        return self.observed.sum(axis=1, dtype=float) - self.design.shape[1]

    @property
    def shared(self) -> bool:
        return len(self.design) == 1

    def take(self, rows: slice | Ints) -> "Batch":
        common = slice(None) if self.shared else rows
        return Batch(
            self.cells[rows], self.observed[common], self.design[common], self.root[common],
            self.residuals[rows], self.ordinary[rows],
        )  # fmt: skip

    def unshared(self) -> "Batch":
        """With a design for each cell."""
        every = np.zeros(len(self.cells), int) if self.shared else slice(None)
        return replace(
            self, observed=self.observed[every], design=self.design[every], root=self.root[every]
        )


@dataclass(frozen=True)
class Projection:
    """A whitened design, for `(cells, candidates)` matrices V."""

    basis: Floats  # (cells, candidates, p, n) with orthonormal rows
    root: Floats  # (cells, candidates, p, p): root' root is the inverse of X' V⁻¹ X
    penalty: Floats  # (cells, candidates): log |V| + log |X' V⁻¹ X|, less a constant

    def directions(self, weights: Floats) -> tuple[Floats, Floats]:
        """Unit vectors in `basis` for `(..., q, p)` combinations, and their se at unit scale."""
        loadings = weights @ self.root.swapaxes(-1, -2)
        length = np.linalg.norm(loadings, axis=-1)
        return loadings / np.where(length > 0, length, 1)[..., None], length


@dataclass(frozen=True)
class Solution:
    projection: Projection  # with one candidate
    coefficients: Floats  # (c, p)
    residuals: Floats  # (c, n) whitened


def project(batch: Batch, whitener: Whitener | None) -> Projection:
    """Whiten and orthonormalise the design. No whitener means independence."""
    white = whitener.whiten(batch.design[:, None]) if whitener else batch.design[:, None]
    factor = np.linalg.cholesky(white @ white.swapaxes(-1, -2))
    root = np.linalg.inv(factor)
    penalty = 2 * np.log(np.diagonal(factor, 0, -2, -1)).sum(axis=-1)
    penalty = penalty + (whitener.log_determinant if whitener else 0)
    return Projection(root @ white, root @ batch.root[:, None], penalty)


def solve(batch: Batch, whitener: Whitener | None) -> Solution:
    """The GLS fit of each cell."""
    projection = project(batch, whitener)
    white = batch.residuals[:, None, None]
    white = whitener.whiten(white) if whitener else white
    scores = white @ projection.basis.swapaxes(-1, -2)
    coefficients = batch.ordinary + (scores @ projection.root)[:, 0, 0]
    return Solution(projection, coefficients, (white - scores @ projection.basis)[:, 0, 0])


def criterion(batch: Batch, whitener: Whitener) -> Floats:
    """`(cells, candidates)` values of -2 log restricted likelihood, less a constant."""
    design = np.broadcast_to(batch.design, (len(batch.cells), *batch.design.shape[1:]))
    white = whitener.whiten(np.concatenate([design, batch.residuals[:, None]], axis=1)[:, None])
    factor = np.linalg.cholesky(white @ white.swapaxes(-1, -2))
    logs = 2 * np.log(np.diagonal(factor, 0, -2, -1))  # the last is of the residual sum of squares
    penalty = whitener.log_determinant + logs[..., :-1].sum(axis=-1)
    return batch.df[:, None] * logs[..., -1] + penalty
