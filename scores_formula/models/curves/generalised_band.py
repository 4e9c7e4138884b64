"""The estimate of the robust band for curves that are not linear."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...inference.basis_size import Choice, first_with_room
from ...inference.rare_events import are_rare
from ...solvers.convergence import LONG_STEP, warn_unconverged
from ...solvers.multilevel import Effects
from ...solvers.multilevel.decorrelation import row_variances
from ...solvers.multilevel.scoring import Working
from ...solvers.response import Response
from ...solvers.undersmoothing import UndersmoothedFit
from .components import Truncation, find_components
from .estimation import CurveEstimates, fpca_space
from .generalised import FIXES, estimate_generalised, working_model
from .mean import MeanBasis
from .random_terms import arrange_terms, random_scores
from .undersmoothed import (
    BandFit,
    WeightedRows,
    band_bases,
    working_covariance,
)

_MAX_STEPS = 12
_SETTLED = 0.5  # of the last step, in standard errors; the fit that follows it is far nearer
_EVENTS_PER_DF = 0.5  # as in Firth's correction

_Step = tuple[Working, UndersmoothedFit, WeightedRows]


def fit_generalised_band(estimates: CurveEstimates, slope_in: str | None) -> BandFit:
    """With random terms it is their model's. With none it solves estimating equations (GEE)."""
    estimates = _without_units(estimates)
    sample, is_conditional = estimates.sample, bool(estimates.sample.terms)
    assert sample.response and estimates.linear is not None
    bases, notes = band_bases(estimates, sample, slope_in)
    added = _added_events(sample.response, estimates.mixed.edf.sum())
    response, linear = _with_events(sample.response, estimates.linear, added)
    if is_conditional:
        mixed = estimates.mixed
        random, ratios, scale = estimates.random, mixed.ratios, mixed.noise_variance
    else:
        random, ratios, scale = _working_correlation(estimates, response, linear)

    def converge(choice: Choice[MeanBasis]) -> tuple[UndersmoothedFit, tuple[WeightedRows, float]]:
        """With the rows comes the length of the last step."""

        def solve(at: Working, bias: Floats | float) -> tuple[UndersmoothedFit, WeightedRows]:
            problem = at.problem()
            problem = replace(problem, outcome=problem.outcome - at.root * bias)
            effects = random.weighted(at.root if is_conditional else None)
            rows = WeightedRows.of(sample, problem, effects, ratios)
            return rows.fit(choice.basis, scale), rows

        def advance(at: Working) -> tuple[_Step, Working, bool]:
            fit, rows = solve(at, 0.0)
            scores = rows.rows.predicted_effects(fit.coefficients) if is_conditional else []
            following = at.step(fit.coefficients, scores, scale)
            return (at, fit, rows), following, following.moved < _SETTLED

        own = random if is_conditional else Effects()
        start = working_model(sample, choice.basis, own, response, linear)
        (at, fit, rows), last, _ = start.settle(advance, _MAX_STEPS)
        if is_conditional:
            spread = row_variances(rows.rows.problem, rows.rows.elimination) * scale
            fit, rows = solve(at, response.mode_bias(at.linear, spread / at.root**2))
        return fit, (rows, last.moved)

    choice, fit, last = first_with_room(bases, lambda basis: basis.diagonals, converge)
    rows, step = last
    if not step < LONG_STEP:
        warn_unconverged("The band's fit", FIXES)
    fixed = replace(estimates, basis=choice.basis).fixed_part(fit.coefficients)
    ends = response.family.at_boundary(sample.response.outcome)
    if lacks_events := np.any(_rare(response, added, fixed) * ends < 0):
        notes += (
            "Some stretch has no events, or only events. The band there shows how common the "
            "unseen outcome could be. Ignore its other limit: that outcome may be impossible.",
        )
    # Where events are few, residuals show less than the model's variance, which is then a floor.
    found = BandFit(fit, choice.basis, rows, notes, scale * bool(added.any()))
    if not lacks_events:
        return found
    return replace(found, rare=lambda weights: _rare(response, added, weights @ fit.coefficients))


def _without_units(estimates: CurveEstimates) -> CurveEstimates:
    """The model to start from, if the weights' units would reach estimating equations through it.

    A binomial or Poisson model takes its weights as numbers of observations.
    """
    sample, response = estimates.sample, estimates.sample.response
    assert response
    unit = response.weights.mean()
    has_trials = np.any(response.outcome % 1)  # or exposures, which are the data's own weights
    if sample.terms or response.family.free_scale or has_trials or np.isclose(unit, 1):
        return estimates
    response = replace(response, weights=response.weights / unit)
    return estimate_generalised(replace(sample, response=response))


def _added_events(response: Response, edf: float) -> Floats:
    """Each row's share of the events that keep a stretch with none from running off to infinity."""
    family = response.family
    if not family.at_boundary(response.outcome).any():
        return np.zeros(len(response.outcome))
    is_rate = not (family.is_proportion or family.has_power_link)
    exposure = np.exp(is_rate * (response.offset - response.offset.max()))
    each = _EVENTS_PER_DF * edf * exposure / (exposure @ response.weights)
    # One event is the least that any row has, in whatever units the outcome and weights come.
    amounts = family.events(response.outcome)
    least = amounts[amounts > 0].min()
    weight = response.weights[np.isclose(amounts, least, atol=0).any(axis=0)].mean()
    return least * each * weight / (1 + 2 * each * weight)  # under a half, as in Firth's correction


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
    if family.has_power_link or not added.any():
        return np.zeros(len(linear))
    rate = float(np.median(added if family.is_proportion else added / np.exp(response.offset)))
    mean = family.link.inverse(linear)
    if not family.is_proportion:
        return 1.0 * are_rare(rate, mean)
    return np.sign(0.5 - mean) * are_rare(rate, np.minimum(mean, 1 - mean))


def _working_correlation(
    estimates: CurveEstimates, response: Response, linear: Floats
) -> tuple[Effects, Floats, float]:
    """The FPCA of the Pearson residuals, its ratios of noise to variance, and the noise."""
    sample, curves, residuals = (
        estimates.sample,
        estimates.sample.curves,
        response.pearson(linear)[1],
    )
    total = float(np.mean(residuals**2))
    space = fpca_space(sample, estimates.basis)
    truncation = Truncation()
    components = find_components(curves, residuals, truncation, space)
    random = random_scores(curves, arrange_terms(curves, [], {}, True, True), components)
    variances = np.concatenate([own.values for own in components])
    explained = sum(own.mean() for own in random.row_variances(variances))
    noise = total - min(explained, truncation.pve * total)
    return working_covariance(sample, random, variances, noise)
