"""Whether curves of events can support a band for a typical subject.

That estimate, unlike the population's, is right only if the random terms are. A jackknife mends its
variance and not its bias.
"""

from dataclasses import replace

import numpy as np

from ... import tuning
from ...arrays import Floats
from ...formula import Formula
from ...formula.parse import term_label
from ...inference.checks import serial_correlation
from ...inference.covariances import covariance_root
from ...solvers.least_squares import MAX_CACHED_CELLS
from ...solvers.multilevel import Equations, Model, Solution
from ...solvers.reml import Penalties
from ..mixed.integration import approximation_error
from .estimation import CurveEstimates
from .mean import MeanBasis, weighted_problem
from .sample import CurveSample
from .undersmoothed import BandFit

# If a curve one standard deviation below an even chance has less, Laplace's approximation fails.
_NEXT_TO_NEVER = 0.005
_DEEPEST = 2  # effects of a group, past which quadrature would cost more than the fit


def typical_cautions(estimates: CurveEstimates, band: BandFit) -> list[str]:
    """The warning, if the random terms miss the dependence along a curve, or integrate poorly."""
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
        fit = band.fit
        return _by_quadrature(
            estimates, band.basis, fit.coefficients, fit.smoothing, fit.whitening.root
        )
    return [_far_off(sample, cause)]


def integral_cautions(estimates: CurveEstimates) -> list[str]:
    """For the mixed model's own band."""
    mixed = estimates.mixed
    root = covariance_root(mixed.covariance)
    return _by_quadrature(estimates, estimates.basis, mixed.coefficients, mixed.smoothing, root)


def _by_quadrature(
    estimates: CurveEstimates,
    basis: MeanBasis,
    coefficients: Floats,
    smoothing: Floats,
    root: Floats,
) -> list[str]:
    """The warning, if quadrature moves a fit in `basis`, whose covariance has this `root`.

    It takes curves of few points and effects. Longer ones are too costly, and need it less.
    """
    sample, mixed, effects = estimates.sample, estimates.mixed, estimates.random
    response, deepest = sample.response, max((g.depth for g in effects.groupings), default=0)
    cells = len(sample.outcome) * len(coefficients)
    if not (response and 0 < deepest <= _DEEPEST and cells <= MAX_CACHED_CELLS):
        return []
    design = weighted_problem(replace(sample, root_weights=None), basis).design(slice(None))
    sds = effects.by_column(np.sqrt(mixed.variances))
    effects = effects.with_columns(
        [g.columns[:] * sd for g, sd in zip(effects.groupings, sds, strict=True)]
    )
    scores = [np.ravel(own / sd) for own, sd in zip(mixed.scores, sds, strict=True)]
    model = Model(
        Equations(design, effects, response), Penalties.of(basis.diagonals, design.T @ design)
    )
    solution = Solution(
        model, [np.eye(1)] * len(mixed.variances), smoothing,
        np.log(response.family.parameter) if model.bounds else None,
        np.concatenate([*scores, coefficients]), np.asarray(estimates.linear),
        scale=1.0, value=np.nan, random_edf=np.nan, converged=True,
    )  # fmt: skip
    error = design @ approximation_error(solution, coefficients, smoothing)
    size = np.sqrt(np.sum(error**2) / np.sum((design @ root) ** 2))
    if not size > tuning.TOLERATED_BIAS:
        return []
    cause = (
        "The Laplace approximation is poor here, as each group has few events beside the groups' "
        f"spread. It moves the estimate by about {size:.1f} standard errors"
    )
    return [_far_off(sample, cause)]


def _far_off(sample: CurveSample, cause: str) -> str:
    return (
        f"{cause}. The effects for a typical subject may then be far off, and the band too. For "
        "the population's effects, which need no random terms, write "
        f"{without_random_terms(sample.structure.design.formula)}"
        + f" (it takes the levels of {sample.id} as independent)"
        * (list(sample.clusters) != [sample.id])
        + "."
    )


def without_random_terms(formula: Formula) -> str:
    labels = map(term_label, formula.terms)
    smooths = (s for s in formula.specials if s.kind != "fpca" and not s.is_random)
    terms = [
        *["0"] * (not formula.has_intercept),
        *(f"const({label})" if label in formula.constant_terms else label for label in labels),
        *(formula.text[slice(*smooth.span)] for smooth in smooths),
        *(f"offset({offset.label})" for offset in formula.offsets),
    ]
    return f"{formula.response_label} ~ {' + '.join(terms) or 1}"
