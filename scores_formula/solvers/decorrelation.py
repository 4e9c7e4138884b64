"""Generalised least squares as ordinary least squares, for random scores on two levels.

A block's covariance is `I + ZZ'`, whose inverse square root is `I - WW'` for a `W` as narrow as Z.
Each curve's is taken out, and then each subject's, so the cost is linear in the rows.
"""

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from .least_squares import MAX_CACHED_CELLS, Problem
from .mixed import RandomEffects


def decorrelate(problem: Problem, random: RandomEffects) -> Problem:
    """The problem with independent errors, where the scores have the noise's variance.

    Its design can be built only for runs of whole subjects.
    """
    if not random.subject.size + random.visit.size:
        return problem
    everything = slice(0, len(problem.outcome))
    by_curve = _narrow_root(random.visit, random.curve_starts)
    subject = _remove(by_curve, random.curve_starts, everything, random.subject)
    by_subject = _narrow_root(subject, problem.starts)

    def transform(values: Floats, rows: slice) -> Floats:
        values = _remove(by_curve, random.curve_starts, rows, values)
        return _remove(by_subject, problem.starts, rows, values)

    def design(rows: slice | Ints) -> Floats:
        assert isinstance(rows, slice)
        return transform(problem.design(rows), slice(*rows.indices(everything.stop)))

    small = everything.stop * problem.width <= MAX_CACHED_CELLS
    rows = design(everything).__getitem__ if small else design
    return Problem(rows, problem.width, transform(problem.outcome, everything), problem.starts)


def _narrow_root(columns: Floats, starts: Ints) -> Floats:
    """The `(n, k)` W for the columns Z, block by block."""
    if not (k := columns.shape[1]):
        return columns
    spread = _block_diagonal(columns, starts)
    values, vectors = np.linalg.eigh((spread.T @ columns).reshape(-1, k, k))
    root = np.sqrt(1 + np.maximum(values, 0))
    return spread @ (vectors / np.sqrt(root * (root + 1))[:, None]).reshape(-1, k)


def _remove(narrow: Floats, starts: Ints, rows: slice, values: Floats) -> Floats:
    """`(I - WW') values` on some whole blocks."""
    if not narrow.size or not values.size:
        return values
    first, last = np.searchsorted(starts, [rows.start, rows.stop])
    spread = _block_diagonal(narrow[rows], starts[first : last + 1])
    return values - spread @ (spread.T @ values)


def _block_diagonal(columns: Floats, starts: Ints) -> sparse.csr_array:
    """The columns, with a copy for each block that is 0 outside it."""
    (rows, k), sizes = columns.shape, np.diff(starts)
    places = np.arange(len(sizes) * k).reshape(-1, k).repeat(sizes, axis=0)
    parts = columns.ravel(), places.ravel(), np.arange(rows + 1) * k
    return sparse.csr_array(parts, (rows, len(sizes) * k))
