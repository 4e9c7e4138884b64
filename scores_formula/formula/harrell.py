"""Harrell's restricted cubic splines, with the knots and the names of rms and Hmisc."""

import numpy as np

from ..arrays import Floats
from ..errors import ScoresError
from .values import State, Value, matrix, require_room, whole
from .vectors import observed, quantiles

_MAX_KNOTS = 100
_TIED = 0.05  # the share of the values at which an end counts as a heap
_FEW_ROWS = 100


def rcs(state: State, x: Value, parms: Value | None = None) -> Value:
    """x, and a truncated cubic for each knot but the last two. `parms` is the knots, or a count."""
    if not x.per_row:
        raise ScoresError("The first argument must be a column of the data.")
    if "knots" not in state:
        if parms is not None and len(parms.constants("parms")) > 1:
            knots = np.unique(parms.floats("parms"))
        else:
            knots = _default_knots(np.sort(observed(x)), whole(parms, "parms", 5, 3, _MAX_KNOTS))
        if len(knots) < 3 or not np.isfinite(knots).all():
            raise ScoresError(
                f"It needs three different knots, and has {len(knots)}. Give them, as in "
                "rcs(x, c(1, 2, 5)), or enter the variable as a plain term or a factor."
            )
        state["knots"] = knots
    knots, numbers = state["knots"], x.numbers()
    require_room(len(numbers), len(knots))
    cubes = np.maximum(numbers[:, None] - knots, 0) ** 3 / np.ptp(knots) ** 2
    share = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
    bends = cubes[:, :-2] - share * cubes[:, [-2]] + (share - 1) * cubes[:, [-1]]
    names = [state["name"] + "'" * primes for primes in range(len(knots) - 1)]
    return matrix(np.column_stack([numbers, bends]), names)


def _default_knots(x: Floats, count: int) -> Floats:
    """Even quantiles of the sorted `x`, kept away from its ends and from heaps there."""
    distinct, counts = np.unique(x, return_counts=True)
    if len(distinct) <= count + 2:
        return distinct[1:-1]
    outer = 0.1 if count == 3 else 0.05 if count <= 6 else 0.025
    heaped = counts >= _TIED * len(x)
    low, high = heaped[[0, -1]] & ~heaped[1:-1].any()
    ends = distinct[[1, -2]][[low, high]]
    x = x[((x > distinct[1]) | ~low) & ((x < distinct[-2]) | ~high)]
    count -= len(ends)
    if count == 1:
        return np.unique(np.append(ends, np.median(x)))
    knots = quantiles(x, np.linspace(0.5 if count == 2 else outer, 1 - outer, count))
    if len(np.unique(knots)) < min(count, 3):
        raise ScoresError("Ties put its knots on one value. Give them, as in rcs(x, c(1, 2, 5)).")
    if 5 <= len(x) < _FEW_ROWS:
        knots[[0, -1]] = knots[0] if low else x[4], knots[-1] if high else x[-5]
    return np.unique(np.append(ends, knots))
