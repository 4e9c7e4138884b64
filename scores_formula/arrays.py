"""Array types, and the size of the blocks in which large jobs are done."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# Numbers in one working array: 4 MB, so that a block's few arrays stay in the processor's cache.
BLOCK_CELLS = 500_000

# glibc gives large freed arrays back to the system until it has seen a larger one freed. Showing it
# one, whose pages are never touched, spares each block its page faults and halves some jobs' time.
np.empty(8 * BLOCK_CELLS)


def blocks(count: int, cells_each: int, at_least: int = 1) -> Iterator[slice]:
    """Cut `count` items of `cells_each` numbers into slices of bounded memory."""
    step = max(at_least, BLOCK_CELLS // max(cells_each, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def unit_rows(matrix: Floats) -> tuple[Floats, Floats]:
    """The rows scaled to length 1, except rows of zeros, and their lengths."""
    length = np.linalg.norm(matrix, axis=1)
    return matrix / np.where(length > 0, length, 1)[:, None], length


def read_only(values: NDArray[Any]) -> NDArray[Any]:
    """A copy that cannot be written to."""
    frozen = np.array(values)
    frozen.flags.writeable = False
    return frozen


def parents(inner: Ints, outer: Ints) -> Ints | None:
    """The code in `outer` of each group of `inner`, if every one lies within one."""
    found = np.zeros(inner.max() + 1, dtype=np.intp)
    found[inner] = outer
    return found if np.array_equal(found[inner], outer) else None


def combinations(count: int, *codes: Ints) -> Ints:
    """A code for each combination that occurs among `count` items, in their sorted order."""
    cells = np.zeros(count, dtype=np.intp)
    for own in codes:
        cells = np.unique(cells * (own.max() + 1) + own, return_inverse=True)[1]
    return cells
