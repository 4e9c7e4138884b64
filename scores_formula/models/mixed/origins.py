"""Random slopes that are independent of their intercepts at a distant origin.

`(year || id)` makes each group's line independent of its slope in the year 0. The slopes' variance
must then be tiny, or the lines would be far apart in the data's own years. So the slope is lost.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints

# Effects that may be correlated: their factor's name, each row's group, and their columns' names
# and values.
Term = tuple[str, Ints, Sequence[str], Floats]


def far_origins(terms: Sequence[Term]) -> list[str]:
    """A warning for each such slope, if 0 is further from its data than half a group's range."""
    is_level = [bool(np.any((np.ptp(own, axis=0) == 0) & (own[0] != 0))) for *_, own in terms]
    with_levels = {factor for (factor, *_), own in zip(terms, is_level, strict=True) if own}
    found = []
    for (factor, codes, names, columns), own in zip(terms, is_level, strict=True):
        if own or factor not in with_levels:
            continue
        for name, x in zip(names, columns.T, strict=True):
            by_group = pd.Series(x).groupby(codes)
            ranges = by_group.max() - by_group.min()
            if max(x.min(), -x.max()) > ranges[ranges > 0].mean() / 2:
                found.append(_advice(factor, name, x))
    return found


def _advice(factor: str, name: str, x: Floats) -> str:
    centre = round(float(x.mean()), 1 - int(np.floor(np.log10(np.ptp(x)))))
    return (
        f"The random slope of {name} is uncorrelated with the intercept at {name} = 0, far from "
        f"the data ({x.min():.6g} to {x.max():.6g}). That can hide the slopes' variance, and make "
        f"the band too narrow. Allow the correlation, as in ({name} | {factor}), or centre the "
        f"variable, as in (I({name} {'-' if centre > 0 else '+'} {abs(centre):.12g}) || {factor})."
    )
