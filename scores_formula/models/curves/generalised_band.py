"""The estimate of the robust band for curves that are not linear."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...inference.wild import KNOWN_VARIANCE_BIAS
from ...solvers.irls import Response
from ...solvers.scores import RandomScores
from ...solvers.undersmoothing import UndersmoothedFit, undersmooth
from .components import Truncation, find_components
from .estimation import CurveEstimates, fpca_space, tolerance
from .generalised import generalised_model
from .random_terms import arrange_terms, random_scores
from .undersmoothed import (
    BandFit,
    WeightedRows,
    band_basis,
    working_covariance,
    working_scores,
)

_MAX_STEPS = 12
_SETTLED = 0.5  # of the last step, in standard errors; the fit that follows it is far nearer
_EVENTS_PER_DF = 0.5  # as in Firth's correction
_FLOOR_OF_PROPORTIONS = 0.6  # they have no long tail, and all of it gives bands that cover 99%
_NEAR_ADDED = 0.01, 4.0  # times their rate
_LARGEST_RESIDUAL = 5.0  # in the working correlation, which one rare event must not decide


def fit_generalised_band(estimates: CurveEstimates, slope_in: str | None) -> BandFit:
    """With random terms it is their model's. With none it solves estimating equations (GEE)."""
    sample, is_conditional = estimates.sample, bool(estimates.sample.terms)
    assert sample.response and estimates.linear is not None
    basis, _, notes = band_basis(estimates, sample, slope_in)
    added = _added_events(sample.response, estimates.mixed.edf.sum())
    response, linear = _with_events(sample.response, estimates.linear, added)
    if is_conditional:
        (random, variances), scale = (
            working_scores(estimates, sample),
            estimates.mixed.noise_variance,
        )
        ratios = scale / variances
    else:
        random, ratios, scale = _working_correlation(estimates, response, linear)
    model = generalised_model(sample, basis, response, random)

    def solve(shift: Floats | float = 0.0) -> tuple[UndersmoothedFit, WeightedRows, Floats]:
        problem, root = model.working(linear)
        problem = replace(problem, outcome=problem.outcome + shift)
        rows = WeightedRows.of(
            sample, problem, random.weighted(root if is_conditional else None), ratios
        )
        return undersmooth(rows.whole, basis.diagonals, scale, tolerance(sample)), rows, root

    for _ in range(_MAX_STEPS):
        fit, rows, root = solve()
        scores = rows.rows.scores(fit.coefficients) if is_conditional else []
        moved = model.step(linear, fit.coefficients, scores)
        if np.linalg.norm(root * (moved - linear)) < _SETTLED * np.sqrt(scale):
            break
        linear = moved
    if is_conditional:
        spread = rows.rows.variances(fit.whitening.root @ fit.whitening.root.T)[0] * scale
        fit, rows, _ = solve(-root * response.mode_bias(linear, spread / root**2))
    fixed = model.design.outcome - model.design.residuals(fit.coefficients)
    ends = response.family.at_boundary(sample.response.outcome)
    if lacks_events := np.any(_rare(response, added, fixed) * ends < 0):
        notes += (
            "Some stretch has no events, or only events. The band there shows how common the "
            "unseen outcome could be. Ignore its other limit: that outcome may be impossible.",
        )
    # Where events are few, residuals show less than the model's variance, which is then a floor.
    found = BandFit(fit, basis, rows, notes, scale * bool(added.any()))
    if lacks_events:
        found = replace(
            found, rare=lambda weights: _rare(response, added, weights @ fit.coefficients)
        )
    if not response.family.is_proportion:
        return found
    least = _FLOOR_OF_PROPORTIONS * found.least_variance
    return replace(found, least_variance=least, bias_share=KNOWN_VARIANCE_BIAS)


def _added_events(response: Response, edf: float) -> Floats:
    """Each row's share of the events that keep a stretch with none from running off to infinity."""
    family = response.family
    if not family.at_boundary(response.outcome).any():
        return np.zeros(len(response.outcome))
    is_rate = not (family.is_proportion or hasattr(family.link, "power"))
    exposure = np.exp(is_rate * (response.offset - response.offset.max()))
    each = _EVENTS_PER_DF * edf * exposure / (exposure @ response.weights)
    # An event of a quasi-family, or of a rate, is not 1.
    size = 1.0 if family.is_proportion else min(response.outcome[response.outcome > 0].min(), 1)
    return np.minimum(each * size, 0.1)


def _with_events(response: Response, linear: Floats, added: Floats) -> tuple[Response, Floats]:
    """The response with those events, and a linear predictor from which to fit it."""
    family = response.family
    if not added.any():
        return response, linear
    outcome = response.outcome - added * family.at_boundary(response.outcome)
    mean = family.mean(linear).clip(added, 1 - added if family.is_proportion else np.inf)
    return replace(response, outcome=outcome), family.link(mean)


def _rare(response: Response, added: Floats, linear: Floats) -> Floats:
    """Where a linear predictor, with no offset, is about what the added events alone would give."""
    family = response.family
    if hasattr(family.link, "power") or not added.any():
        return np.zeros(len(linear))
    rate = np.median(added if family.is_proportion else added / np.exp(response.offset))
    mean = family.link.inverse(linear)
    low, high = (
        (own > _NEAR_ADDED[0] * rate)
        & (own < min(_NEAR_ADDED[1] * rate, 0.1 if family.is_proportion else np.inf))
        for own in (mean, 1 - mean)
    )
    return 1.0 * low - (high & family.is_proportion)


def _working_correlation(
    estimates: CurveEstimates, response: Response, linear: Floats
) -> tuple[RandomScores, Floats, float]:
    """The FPCA of the Pearson residuals, its ratios of noise to variance, and the noise."""
    sample, (weights, residuals) = estimates.sample, response.working(linear)
    curves, residuals = sample.curves, residuals * np.sqrt(weights)
    total = float(np.mean(residuals**2))
    residuals = residuals.clip(*(_LARGEST_RESIDUAL * np.sqrt(total) * np.array([-1, 1])))
    space = fpca_space(sample, estimates.basis)
    components = find_components(curves, residuals, Truncation(pve=0.95), space)
    random = random_scores(curves, arrange_terms(curves, [], {}, True, True), components)
    variances = np.concatenate([own.values for own in components])
    noise = max(total - sum(own.mean() for own in random.row_variances(variances)), total / 10)
    return working_covariance(sample, random, variances, noise)
