"""Finding the distinct contrasts, where the data's rows repeat them."""

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data.domain import Domain


def distinct_rows(domain: Domain, *arrays: Floats) -> tuple[Ints, Domain] | None:
    """For `(contrasts, rows)` arrays: a row of each kind, and the domain that tells them apart.

    None if the coordinates that the arrays depend on are all of them, or cannot be found.
    """
    if len(domain.axes) != 2:
        return None
    contrasts, rows = domain.axes
    values = pd.DataFrame(np.vstack([_ranks(own) for array in arrays for own in array]).T)
    kinds = values.groupby(list(values), sort=False).ngroup().to_numpy()
    first = np.unique(kinds, return_index=True)[1]
    if len(first) == 1:
        return first[0], Domain((contrasts,))
    varies = rows.groupby(kinds).nunique().max() > 1
    kept = rows.loc[:, ~varies].take(first)
    if len(first) == len(rows) or kept.columns.empty or kept.duplicated().any():
        return None
    return first, Domain((contrasts, kept.reset_index(drop=True)))


def _ranks(values: Floats) -> Ints:
    """Numbers that are equal but for rounding get the same rank, and so do missing ones."""
    order, ranks = np.argsort(values), np.zeros(len(values), dtype=int)
    ordered, size = values[order], np.abs(values[np.isfinite(values)]).max(initial=0)
    same = np.isclose(ordered[1:], ordered[:-1], rtol=0, atol=1e-12 * size, equal_nan=True)
    ranks[order[1:]] = np.cumsum(~same)
    return ranks
