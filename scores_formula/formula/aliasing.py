"""Finds the columns that lm would drop: those that earlier columns already span."""

import numpy as np
from scipy import linalg

from ..arrays import Bools, Floats, triangle

TOLERANCE = 1e-7


def find_aliases(matrix: Floats) -> tuple[Bools, Floats]:
    """Which columns to keep (p,), and the others in terms of those (kept, dropped).

    As in R's dqrdc2, a column goes if what the kept columns to its left leave of it is shorter
    than `TOLERANCE` times its own length.
    """
    width = matrix.shape[1]
    kept = np.ones(width, dtype=bool)
    if width == 0 or _clearly_independent(matrix):
        return kept, np.empty((width, 0))
    sizes = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
    sizes[sizes == 0] = 1
    columns = triangle(matrix, sizes)
    if np.all(np.abs(np.diag(columns)) > TOLERANCE * np.linalg.norm(columns, axis=0)):
        return kept, np.empty((width, 0))
    basis, rank = np.empty((width, len(columns))), 0
    for j, column in enumerate(columns.T):
        rest = column
        for _ in range(2):  # a second pass removes the rounding error of the first
            rest = rest - (basis[:rank] @ rest) @ basis[:rank]
        length = np.linalg.norm(rest)
        kept[j] = length > TOLERANCE * np.linalg.norm(column)
        if kept[j]:
            basis[rank] = rest / length
            rank += 1
    if rank in (0, width):
        return kept, np.zeros((rank, width - rank))
    coordinates = basis[:rank] @ columns
    weights = linalg.solve_triangular(coordinates[:, kept], coordinates[:, ~kept])
    weights[np.abs(weights) < 1e-12] = 0
    return kept, weights * sizes[~kept] / sizes[kept, None]


def _clearly_independent(matrix: Floats) -> bool:
    """A quick pass for most designs: the columns' cosines have no eigenvalue near zero."""
    with np.errstate(all="ignore"):
        gram = matrix.T @ matrix
        lengths = np.sqrt(np.diag(gram))
    if not np.all((lengths > 1e-100) & (lengths < 1e100)):
        return False
    cosines = gram / lengths / lengths[:, None]
    cosines[np.diag_indices_from(cosines)] -= 1e-8
    return linalg.lapack.dpotrf(cosines)[1] == 0
