"""The random terms of statsmodels' MixedLM, for the check of their origins."""

from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.csgraph import connected_components

from ..mixed.origins import Term, far_origins


def origin_cautions(results: Any) -> list[str]:
    """Variance components are independent, as are effects whose covariance is held at 0."""
    model = results.model
    rows = [model.row_indices[label] for label in model.group_labels]
    codes = np.arange(len(rows)).repeat(list(map(len, rows)))
    terms: list[Term] = []
    if model.k_re:
        covariance, columns = results.cov_re, np.asarray(model.exog_re)[np.concatenate(rows)]
        names = np.array(getattr(covariance, "columns", range(model.k_re)), dtype=str)
        count, block = connected_components(np.asarray(covariance) != 0)
        for own in (block == at for at in range(count)):
            terms.append(("g", codes, list(names[own]), columns[:, own]))
    for name, parts in zip(model.exog_vc.names, model.exog_vc.mats, strict=True):
        if all(part.shape[1] == 1 for part in parts):
            column = np.vstack([part.toarray() if issparse(part) else part for part in parts])
            terms.append(("g", codes, [name], column))
    return [f"{found} In statsmodels, re_formula= allows it." for found in far_origins(terms)]
