"""Events, counts and other outcomes that are not linear, at each time.

A smooth pilot fit gives the weights. One unpenalised step from it is linear in the outcomes, and so
is treated like the estimate from Gaussian curves. With random terms the mean is an average over
normal random effects, whose coefficients are then a typical subject's.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Floats
from ..convergence import LONG_STEP
from ..least_squares import whiten
from .estimates import Layout, PointEstimates, estimate_linear
from .outcomes import Outcomes, Working
from .random_variance import Moments, RandomVariance
from .scoring import RUNNING, Scoring
from .stacks import cross, dot, grams, mean_weights, times, total

# On the logit scale, half of the subjects then have a probability under 10% or over 90%, and their
# events hardly tell how far under or over.
MOST_RANDOM_SD = 3.0
_ROUGH = 1e-2  # for a pilot, as a step follows
_STEPS = 15


@dataclass(frozen=True, eq=False)
class Pilot:
    design: Floats
    outcomes: Outcomes
    coefficients: Floats  # (points, q)
    penalty: float
    has_converged: bool
    random: RandomVariance | None = None
    errors: Floats | None = None  # (units, points, P): each unit's influence on that variance
    is_too_variable: bool = False  # for a typical subject, so the fit is the population's
    is_settled: bool = True  # whether the search for that variance ended near its solution

    @classmethod
    def of(cls, state: Scoring, **others: Any) -> "Pilot":
        fit = state.design, state.working.outcomes, state.coefficients, state.penalty
        return cls(*fit, state.is_settled, **others)

    def scoring(self) -> Scoring:
        """Its means are not kept, since they take several times the memory of the outcomes."""
        state = Scoring.at(self.design, self.outcomes, self.coefficients, self.penalty)
        return replace(state, is_settled=self.has_converged)


def fit_pilot(layout: Layout, outcomes: Outcomes, is_curve: bool = True) -> Pilot:
    """Only along a curve does it pool neighbouring points."""
    state = Scoring.at(layout.design, outcomes, _start(layout.design, outcomes), 0.0)
    can_smooth = is_curve and outcomes.values.shape[1] >= 5
    if can_smooth:
        state = replace(state, penalty=float(np.mean(np.diagonal(state.grams, 0, 1, 2))))
    for _ in range(2):
        state = state.iterated(_ROUGH, _STEPS)
        if (updated := outcomes.with_parameter(state.working.mean)) is not outcomes:
            outcomes = updated
            state = Scoring.at(layout.design, outcomes, state.coefficients, state.penalty)
        state = replace(state, penalty=state.least_penalty() if can_smooth else 0.0)
    state = state.iterated(_ROUGH, 2 * _STEPS)
    if layout.terms and outcomes.family.scale:
        return _for_typical_subject(layout, state, is_curve)
    return Pilot.of(state)


def _start(design: Floats, outcomes: Outcomes) -> Floats:
    """The coefficients that come closest to the overall mean."""
    mean = np.average(outcomes.values, weights=outcomes.weights)
    if outcomes.family.scale is not None and mean <= 0:
        mean = np.average(np.abs(outcomes.values), weights=outcomes.weights)
    seen = 1.0 * (outcomes.weights > 0)
    linear = outcomes.family.link(np.array([mean])) - outcomes.offset
    root = whiten(grams(design, seen).sum(axis=0)).root
    start = root @ (total(design, linear * seen).sum(axis=0) @ root)
    return np.tile(start, (seen.shape[1], 1))


def _for_typical_subject(layout: Layout, population: Scoring, is_curve: bool) -> Pilot:
    """Newton's method for the variances, with a step of the coefficients after each of its own."""
    state, terms, outcomes = population, layout.terms, population.working.outcomes
    random = RandomVariance.zero(terms, len(state.coefficients))
    window, most = (
        is_curve * float(np.median(state.pooling(slice(None))[1])) / 2,
        (2 * MOST_RANDOM_SD) ** 2,
    )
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
            return Pilot.of(population, is_too_variable=True)
        outcomes = replace(outcomes, spread=spread)
        state = Scoring.at(state.design, outcomes, state.coefficients, state.penalty)
        state = state.iterated(10 * _ROUGH, _STEPS)
        gain = _gain(state)
        if is_settled := np.mean(np.abs(spread - before) / (1 + spread)) < _ROUGH:
            break
    errors = moments.influence(layout.clusterings) * gain[:, None]
    is_settled |= np.all(np.abs(step) <= LONG_STEP * np.linalg.norm(errors, axis=0))
    state = state.iterated(_ROUGH, _STEPS)
    return Pilot.of(state, random=random, errors=errors, is_settled=bool(is_settled))


def _gain(state: Scoring) -> Floats:
    """How much the variance must change for each unit by which the moments' estimate exceeds it.

    That estimate depends on the variance itself, through the scale of the residuals.
    """
    working = state.working
    spread, share = np.asarray(working.outcomes.spread), 1e-3
    wider = replace(working.outcomes, spread=spread * (1 + share)).near(
        state.design, state.coefficients, -share * spread * _drift(working)
    )
    weights = working.information**2 + 1e-300
    growth = np.average(np.log(wider.given / working.given), axis=0, weights=weights) / share
    return 1 / np.maximum(1 + growth, 0.1)


def _drift(working: Working) -> Floats:
    """The change in a linear predictor that does as much to the mean as 1 more of variance."""
    return working.by_spread / working.slope


def estimate_generalised(layout: Layout, pilot: Pilot, smooth: bool) -> PointEstimates:
    """If not `smooth`, the fit at each time on its own."""
    state = pilot.scoring() if smooth else _unpenalised(pilot.scoring())
    outcomes, drift = pilot.outcomes, _drift(state.working) if pilot.random else None
    values, information, added = (np.empty(outcomes.values.shape) for _ in range(3))
    for own, events in state.parts():
        values[own.rows] = dot(layout.design[own.rows], state.coefficients) + own.residuals(events)
        information[own.rows], added[own.rows] = own.information, own.added_variance(events)
    unseen = None
    if not outcomes.is_complete:
        unseen = mean_weights(outcomes.weights) * state.working.unit_information
    coefficients, is_settled = state.coefficients, state.is_settled
    has_events = outcomes.one_event and np.any(state.gets_events)
    del state, own  # the means are large
    found = replace(
        estimate_linear(layout, values, information, unseen),
        pilot=coefficients,
        added=added if has_events else None,
        one_event=outcomes.one_event,
        random=pilot.random,
        is_settled=is_settled,
    )
    if pilot.random is None or pilot.errors is None or drift is None:
        return found
    products = pilot.random.products([term.columns for term in layout.terms])
    moves = cross(products * drift[..., None], found.regression.rows)
    return replace(found, drift=-times(pilot.errors, moves))


def _unpenalised(pilot: Scoring) -> Scoring:
    """Maximum likelihood. Only the times at which that is infinite get added events."""
    state = replace(pilot, penalty=0.0, gets_events=0.0).iterated(1e-10, _STEPS)
    runs_off = state.advanced()[1] > RUNNING
    start = np.where(runs_off[:, None], pilot.coefficients, state.coefficients)
    state = Scoring.at(pilot.design, pilot.working.outcomes, start, 0.0, 1.0 * runs_off)
    return state.iterated(1e-10, 10 * _STEPS)
