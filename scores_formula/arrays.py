"""Array types, and the size of the blocks in which large jobs are done."""

from collections.abc import Iterator
from typing import Any, Literal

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


def row_blocks(table: NDArray[Any]) -> Iterator[slice]:
    """Its rows in slices so small that a formula with many arrays of that size stays in cache."""
    return blocks(len(table), 8 * table[:1].size)


def once(values: NDArray[Any]) -> NDArray[Any]:
    """With length 1 along each axis on which the array is only broadcast."""
    return values[tuple(slice(None if step else 1) for step in values.strides)]


def as_broadcast(values: NDArray[Any]) -> NDArray[Any]:
    """A vector that takes no memory if all its entries are equal."""
    is_constant = len(values) and np.all(values == values[0])
    return np.broadcast_to(values[:1].copy(), values.shape) if is_constant else values


def pick(values: NDArray[Any], at: Ints | Bools | slice) -> NDArray[Any]:
    """`values[..., at]`, with no copy if that is all of them, or if they are broadcast."""
    if isinstance(at, slice):
        return values[..., at]
    at = np.flatnonzero(at) if at.dtype == bool else at
    if values.size and not values.strides[-1]:
        return np.broadcast_to(values[..., :1], (*values.shape[:-1], len(at)))
    is_all = len(at) == values.shape[-1] and np.all(at[1:] > at[:-1]) and np.all(at[:1] == 0)
    return values if is_all else values.take(at, axis=-1)


def column_squares(rows: Floats) -> Floats:
    """Each column's sum of squares."""
    return np.einsum("um,um->m", rows, rows)


def triangle(matrix: Floats, sizes: Floats | float = 1.0) -> Floats:
    """The R of a QR of `matrix / sizes`, which has its columns' lengths and angles in few rows."""
    found: Any = np.empty((0, width := matrix.shape[1]))
    for rows in blocks(len(matrix), width, at_least=4 * width):
        found = np.linalg.qr(np.vstack([found, matrix[rows] / sizes]), mode="r")
    return found


def unit_rows(matrix: Floats) -> tuple[Floats, Floats]:
    """The rows scaled to length 1, except rows of zeros, and their lengths."""
    length = np.linalg.norm(matrix, axis=1)
    return matrix / np.where(length > 0, length, 1)[:, None], length


def read_only(values: NDArray[Any], order: Literal["K", "C"] = "K") -> NDArray[Any]:
    """A copy that cannot be written to."""
    copy = np.array(values, order=order)
    copy.flags.writeable = False
    return copy


def is_frozen(values: NDArray[Any]) -> bool:
    """Whether an array is in order and nothing can write to it, so that it may be shared."""
    owner = values if values.base is None else values.base
    is_own = isinstance(owner, np.ndarray) and owner.flags.owndata and not owner.flags.writeable
    return is_own and values.flags.c_contiguous and not values.flags.writeable


def frozen(values: NDArray[Any]) -> NDArray[Any]:
    """The same values, where no later change reaches them."""
    return values if is_frozen(values) else read_only(values, "C")


def members(codes: Ints) -> list[Ints]:
    """The positions that have each code."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def parents(inner: Ints, outer: Ints) -> Ints | None:
    """The code in `outer` of each group of `inner`, if every one lies within one."""
    found = np.zeros(inner.max() + 1, dtype=np.intp)
    found[inner] = outer
    return found if np.array_equal(found[inner], outer) else None


def combinations(count: int, *codes: Ints) -> Ints:
    """A code for each combination that occurs among `count` items, in their sorted order."""
    cells = np.zeros(count, dtype=np.intp)
    for own in codes:
        cells = cells * (own.max() + 1) + own
        if cells.min() >= 0 and cells.max() < count:  # counting is quicker than sorting
            cells = (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
        else:
            cells = np.unique(cells, return_inverse=True)[1]
    return cells
