"""Whether curves of events can support a band for a typical subject.

That estimate, unlike the population's, is right only if the random terms are. A jackknife mends its
variance and not its bias.
"""

import numpy as np

from ...formula import Formula
from ...formula.parse import term_label
from ...inference.checks import serial_correlation
from ..mixed.random_terms import is_random
from .estimation import CurveEstimates

# If a curve one standard deviation below an even chance has less, Laplace's approximation fails.
_NEXT_TO_NEVER = 0.005


def typical_cautions(estimates: CurveEstimates) -> list[str]:
    """The warning, if the random terms miss the dependence along a curve or decide its outcomes."""
    sample, response = estimates.sample, estimates.sample.response
    if not (response and sample.terms and response.family.at_boundary(response.outcome).any()):
        return []
    pearson = estimates.residuals * np.asarray(sample.root_weights)
    products = (pearson[1:] * pearson[:-1])[np.diff(sample.curves.curve) == 0]
    variances = estimates.random.row_variances(estimates.mixed.variances)
    spread, link = np.sqrt(sum(own.mean() for own in variances)), response.family.link
    if correlation := serial_correlation(products, float(pearson @ pearson)):
        cause = (
            f"Neighbouring outcomes along a curve are correlated ({correlation:.2f}), "
            "which the random terms do not describe"
        )
    elif response.family.is_proportion and spread > link(0.5) - link(_NEXT_TO_NEVER):
        cause = (
            "The random terms decide nearly every outcome (their standard deviation is "
            f"{spread:.3g} on the link scale)"
        )
    else:
        return []
    return [
        f"{cause}. The effects for a typical subject may then be far off, and the band too. For "
        "the population's effects, which need no random terms, write "
        f"{without_random_terms(sample.structure.design.formula)}"
        + f" (it takes the levels of {sample.id} as independent)"
        * (list(sample.clusters) != [sample.id])
        + "."
    ]


def without_random_terms(formula: Formula) -> str:
    labels = map(term_label, formula.terms)
    smooths = (s for s in formula.specials if s.kind != "fpca" and not is_random(s))
    terms = [
        *["0"] * (not formula.has_intercept),
        *(f"const({label})" if label in formula.constant_terms else label for label in labels),
        *(formula.text[slice(*smooth.span)] for smooth in smooths),
        *(f"offset({offset.label})" for offset in formula.offsets),
    ]
    return f"{formula.response_label} ~ {' + '.join(terms) or 1}"
