"""Events, counts and other outcomes that are not linear, at each time.

A smooth pilot fit gives the weights. One unpenalised step from it is linear in the outcomes, and so
is treated like the estimate from Gaussian curves. With random terms the mean is an average over
normal random effects, whose coefficients are then a typical subject's.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ..convergence import LONG_STEP
from ..least_squares import whiten
from .estimates import Layout, PointEstimates, estimate_linear
from .outcomes import Outcomes, Working
from .random_variance import Moments, RandomVariance
from .scoring import RUNNING, Scoring
from .stacks import cross, dot, times

# On the logit scale, half of the subjects then have a probability under 10% or over 90%, and their
# events hardly tell how far under or over.
MOST_RANDOM_SD = 3.0
_ROUGH = 1e-2  # for a pilot, as a step follows
_STEPS = 15


@dataclass(frozen=True, eq=False)
class Pilot:
    scoring: Scoring
    random: RandomVariance | None = None
    errors: Floats | None = None  # (units, points, P): each unit's influence on that variance
    is_too_variable: bool = False  # for a typical subject, so the fit is the population's
    is_settled: bool = True  # whether the search for that variance ended near its solution


def fit_pilot(layout: Layout, outcomes: Outcomes, is_curve: bool = True) -> Pilot:
    """Only along a curve does it pool neighbouring points."""
    state = Scoring.at(layout.design, outcomes, _start(layout.design, outcomes), 0.0)
    can_smooth = is_curve and outcomes.values.shape[1] >= 5
    if can_smooth:
        state = replace(state, penalty=float(np.mean(np.diagonal(state.grams, 0, 1, 2))))
    for _ in range(2):
        state = state.iterated(_ROUGH, _STEPS)
        outcomes = outcomes.with_parameter(state.working.mean)
        state = Scoring.at(layout.design, outcomes, state.coefficients, state.penalty)
        state = replace(state, penalty=state.least_penalty() if can_smooth else 0.0)
    state = state.iterated(_ROUGH, 2 * _STEPS)
    return (
        _for_typical_subject(layout, state, is_curve)
        if layout.terms and outcomes.family.scale
        else Pilot(state)
    )


def _start(design: Floats, outcomes: Outcomes) -> Floats:
    """The coefficients that come closest to the overall mean."""
    mean = np.average(outcomes.values, weights=outcomes.weights)
    if outcomes.family.scale is not None and mean <= 0:
        mean = np.average(np.abs(outcomes.values), weights=outcomes.weights)
    seen = outcomes.weights > 0
    linear = outcomes.family.link(np.array([mean])) - outcomes.offset
    rows = np.broadcast_to(design, (*seen.shape, design.shape[2]))[seen]
    root = whiten(rows.T @ rows).root
    start = root @ (np.broadcast_to(linear, seen.shape)[seen] @ rows @ root)
    return np.tile(start, (seen.shape[1], 1))


def _for_typical_subject(layout: Layout, population: Scoring, is_curve: bool) -> Pilot:
    """Newton's method for the variances, with a step of the coefficients after each of its own."""
    state, terms, outcomes = population, layout.terms, population.working.outcomes
    random = RandomVariance.zero(terms, len(state.coefficients))
    window, most = is_curve * float(np.median(state.pooled)) / 2, (2 * MOST_RANDOM_SD) ** 2
    spread, gain = np.zeros_like(outcomes.values), np.ones_like(state.coefficients[:, 0])
    for _ in range(_STEPS):
        moments = Moments(terms, random.bases, state.working, window)
        step = gain[:, None] * (moments.entries - random.entries)
        change = np.abs(dot(random.products([term.columns for term in terms]), step))
        # The slopes hold only nearby, so no variance may more than double at once.
        step /= np.max(change / (1 + spread), axis=0).clip(1)[:, None]
        random = replace(random, entries=random.entries + step)
        before, spread = spread, random.spread(terms).clip(max=most)
        if np.median(spread) > MOST_RANDOM_SD**2:
            return Pilot(population, is_too_variable=True)
        outcomes = replace(outcomes, spread=spread)
        state = Scoring.at(state.design, outcomes, state.coefficients, state.penalty)
        state = state.iterated(10 * _ROUGH, _STEPS)
        gain = _gain(state)
        if is_settled := np.mean(np.abs(spread - before) / (1 + spread)) < _ROUGH:
            break
    errors = moments.influence(layout.clusterings) * gain[:, None]
    is_settled |= np.all(np.abs(step) <= LONG_STEP * np.linalg.norm(errors, axis=0))
    return Pilot(state.iterated(_ROUGH, _STEPS), random, errors, is_settled=bool(is_settled))


def _gain(state: Scoring) -> Floats:
    """How much the variance must change for each unit by which the moments' estimate exceeds it.

    That estimate depends on the variance itself, through the scale of the residuals.
    """
    working = state.working
    spread, share = np.asarray(working.outcomes.spread), 1e-3
    linear = dot(state.design, state.coefficients) - share * spread * _drift(working)
    wider = replace(working.outcomes, spread=spread * (1 + share)).near(linear)
    weights = working.information**2 + 1e-300
    growth = np.average(np.log(wider.given / working.given), axis=0, weights=weights) / share
    return 1 / np.maximum(1 + growth, 0.1)


def _drift(working: Working) -> Floats:
    """The change in a linear predictor that does as much to the mean as 1 more of variance."""
    return working.by_spread / working.slope


def estimate_generalised(layout: Layout, pilot: Pilot, smooth: bool) -> PointEstimates:
    """If not `smooth`, the fit at each time on its own."""
    state = pilot.scoring if smooth else _unpenalised(pilot.scoring)
    working, weights = state.working, state.working.outcomes.weights
    usual = weights.sum(axis=1) / np.sum(weights > 0, axis=1).clip(1)
    found = estimate_linear(
        layout,
        dot(state.design, state.coefficients) + state.residuals,
        working.information,
        usual[:, None] * working.unit_information,
    )
    added = None
    if np.any(state.events):
        information = np.where(working.information > 0, working.information, np.inf)
        expected = working.outcomes.one_event / information
        added = np.array([working.added_variance(state.events), expected])
    found = replace(
        found,
        pilot=state.coefficients,
        added=added,
        random=pilot.random,
        is_settled=state.is_settled,
    )
    if pilot.random is None or pilot.errors is None:
        return found
    products = pilot.random.products([term.columns for term in layout.terms])
    moves = cross(products * _drift(working)[..., None], found.regression.rows)
    return replace(found, drift=-times(pilot.errors, moves))


def _unpenalised(pilot: Scoring) -> Scoring:
    """Maximum likelihood. Only the times at which that is infinite get added events."""
    state = replace(pilot, penalty=0.0, gets_events=0.0).iterated(1e-10, _STEPS)
    runs_off = state.advanced()[1] > RUNNING
    start = np.where(runs_off[:, None], pilot.coefficients, state.coefficients)
    state = Scoring.at(pilot.design, pilot.working.outcomes, start, 0.0, 1.0 * runs_off)
    return state.iterated(1e-10, 10 * _STEPS)
