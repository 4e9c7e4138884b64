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


def blocks(count: int, cells_each: int, at_least: int = 1) -> Iterator[slice]:
    """Cut `count` items of `cells_each` numbers into slices of bounded memory."""
    step = max(at_least, BLOCK_CELLS // max(cells_each, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def read_only(values: NDArray[Any]) -> NDArray[Any]:
    """A copy that cannot be written to."""
    frozen = np.array(values)
    frozen.flags.writeable = False
    return frozen
