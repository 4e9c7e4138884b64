"""mgcv's side constraints, for smooths that share a variable (Wood 2017, section 5.6.3)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ..arrays import Floats
from .bases import Basis
from .conventions import zero_sum
from .terms import Term

_TOLERANCE = 1.5e-8


def without_overlap(
    terms: Sequence[Term], uncentred: Sequence[Basis], features: Floats, has_intercept: bool
) -> list[Term]:
    """Each smooth without the columns that a smaller or an earlier one already spans.

    Which columns go decides the penalty of those that stay, so they are chosen as mgcv does.
    """
    terms, order = list(terms), sorted(range(len(terms)), key=lambda at: len(terms[at].inputs))
    for place, at in enumerate(order):
        term, whole = terms[at], uncentred[at]
        earlier = [terms[other] for other in order[:place]]
        shared = [t for t in earlier if t.by == term.by and set(t.inputs) & set(term.inputs)]
        if not shared or len(whole.penalties) > 2:  # three penalties would not stay diagonal
            continue
        span = whole.to_native
        if term.basis.size < whole.size:
            span = zero_sum(whole, features[:, term.inputs])
        taken = [
            np.ones((len(features), int(has_intercept))),
            *(t.columns(features) for t in shared),
        ]
        vectors, values, _ = np.linalg.svd(np.hstack(taken), full_matrices=False)
        vectors = vectors[:, values > 1e-12 * values[0]]
        own = replace(term, basis=whole).columns(features) @ span
        triangle, pivots = qr(own - vectors @ (vectors.T @ own), mode="r", pivoting=True)
        rank = np.sum(np.abs(np.diag(triangle)) > _TOLERANCE * np.linalg.norm(own, axis=0).max())
        if 0 < rank < len(pivots):
            terms[at] = replace(term, basis=whole.restricted(span[:, np.sort(pivots[:rank])]))
    return terms
