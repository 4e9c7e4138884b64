"""Predictions with the random effects of each new row's groups, for mixed models and curves."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...data import as_frame
from ...families import Family
from ..base import complete_rows


@dataclass(frozen=True, eq=False)
class PredictedTerm:
    """One random term."""

    effects: Floats  # (groups, k)
    variables: list[str]  # that it reads
    at: Callable[[pd.DataFrame], tuple[Ints, Floats]]  # each row's group or -1, and its k columns


def with_random_effects(
    means: pd.Series, new_rows: Any, family: Family | None, terms: Iterable[PredictedTerm]
) -> pd.Series:
    """From a typical group's `means`. A new group has no effect, and a missing value gives NaN."""
    frame, added = as_frame(new_rows, "new_rows"), np.zeros(len(means))
    for term in terms:
        known = complete_rows(frame, term.variables)
        added[~known] = np.nan
        if known.any():
            groups, columns = term.at(frame[known].reset_index(drop=True))
            own = np.vstack([term.effects, 0 * term.effects[:1]])[groups]
            added[known] += np.sum(columns * own, axis=1)
    if family is None:
        return means + added
    return pd.Series(family.link.inverse(family.link(means.to_numpy()) + added), means.index)
