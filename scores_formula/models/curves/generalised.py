"""The same three steps for events, counts and other outcomes that are not linear.

With no random term the model is for the population's mean. With one, it is for a typical subject.
"""

from dataclasses import replace

import numpy as np

from ... import tuning
from ...arrays import Floats
from ...errors import ScoresError, warn
from ...inference.covariances import reduce_clusters
from ...solvers.convergence import warn_unconverged
from ...solvers.least_squares import whiten
from ...solvers.multilevel import Effects
from ...solvers.multilevel.scoring import PRECISE, ROUGH, GeneralisedFit, Working, fit_generalised
from ...solvers.response import Response
from .components import Components
from .estimation import CurveEstimates, check_mean, fpca_space
from .mean import MeanBasis, build_basis, choose_basis, starting_size, weighted_problem
from .omitted import check_labels
from .pilot import Pilot, pilot_components
from .random_terms import random_scores
from .sample import CurveSample
from .separation import CANNOT_FIT, check_separation

_LIGHT_WEIGHTS = 0.1
FIXES = (
    "Try fewer random terms, a smaller npc= or k, merge levels that have no events, or use a log "
    "or logit link."
)


def working_model(
    sample: CurveSample, basis: MeanBasis, effects: Effects, response: Response, linear: Floats
) -> Working:
    design = weighted_problem(replace(sample, root_weights=None), basis)
    return Working(design, effects, response, linear)


def estimate_generalised(sample: CurveSample) -> CurveEstimates:
    try:
        return _estimate(sample)
    except np.linalg.LinAlgError:
        raise ScoresError(CANNOT_FIT) from None


def _estimate(sample: CurveSample) -> CurveEstimates:
    response, curves = sample.response, sample.curves
    assert response
    linear = response.starting_linear()
    basis = build_basis(sample, starting_size(sample.working(response, linear)), 1, 1)[0]
    found = fit_generalised(
        working_model(sample, basis, Effects(), response, linear), basis.diagonals, tolerance=ROUGH
    )
    sample = sample.working(found.response, found.linear)
    _check_outcome(sample, found)
    choice = choose_basis(sample, sample)
    basis, root = choice.basis, np.asarray(sample.root_weights)
    residuals = sample.outcome + sample.offset - found.linear
    check_mean(sample, choice, root)
    check_labels(sample, residuals)

    def refit(
        components: list[Components], near: Floats | None, tolerance: float = PRECISE
    ) -> GeneralisedFit:
        random = random_scores(curves, sample.terms, components)
        start = working_model(sample, basis, random, found.response, found.linear)
        return fit_generalised(start, basis.diagonals, near, tolerance)

    components: list[Components] = []
    if any(term.has_fpca for term in sample.terms):
        space = fpca_space(sample, basis)
        functions = pilot_components(sample, space, None)
        found = refit(functions, None, ROUGH)
        pilot = Pilot.of(sample, space, functions, found.likelihood, found.fit)
        found = refit(pilot.components, pilot.start)
        components = pilot.after(found.likelihood, found.fit)
    else:
        found = refit([], None if sample.terms else found.fit.smoothing)
    if not found.converged:
        warn_unconverged("The fit", FIXES)
    sample = sample.working(found.response, found.linear)
    residuals = sample.outcome + sample.offset - found.linear
    mixed = (
        found.fit if sample.terms else replace(found.fit, covariance=_robust(sample, basis, found))
    )
    return CurveEstimates(
        sample, basis, choice.problem.solution, found.likelihood.penalties, None, residuals,
        components, mixed, found.linear, choice.notes,
    )  # fmt: skip


def _check_outcome(sample: CurveSample, independent: GeneralisedFit) -> None:
    response = independent.response
    check_separation(sample, response.family.mean(independent.linear))
    if sample.terms and not response.family.free_scale and response.weights.mean() < _LIGHT_WEIGHTS:
        warn(
            "The weights are far below 1. With random terms they count as numbers of observations, "
            "so the band is too wide, and may be biased. Scale them to have a mean of 1."
        )


def _robust(sample: CurveSample, basis: MeanBasis, found: GeneralisedFit) -> Floats:
    """The jackknife over subjects, and the smoothing bias. The model itself has no subjects."""
    problem, fit = weighted_problem(sample, basis), found.fit
    penalty = found.likelihood.penalties.total(fit.smoothing)
    whitening = whiten(problem.normal_equations[0] + np.diag(penalty))
    root = reduce_clusters(problem, fit.coefficients, whitening).jackknife_root()
    robust = root @ root.T + fit.covariance * penalty @ whitening.root @ whitening.root.T
    # Where there are no events the residuals vanish, and would show no error at all.
    model = whiten(fit.covariance).root
    values, vectors = np.linalg.eigh(model.T @ robust @ model)
    back = fit.covariance @ model @ vectors
    return back * np.maximum(values, tuning.LEAST_OF_MODEL) @ back.T
