"""The paper's three steps: the mean model, FPCA of its residuals, and the mixed model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.genmod import families

from ...arrays import Floats
from ...errors import ScoresError, warn
from ...least_squares import Whitening
from ...smooths.generalised import Response
from ...smooths.mixed import MixedFit, RandomEffects, fit_mixed
from ...smooths.reml import Penalties
from ...smooths.terms import penalty_diagonals
from .components import Components, find_components
from .mean import MeanBasis, choose_basis, reduce_by_time, weighted
from .sample import CurveSample


@dataclass(frozen=True)
class Estimates:
    """Everything that was fitted. The subject's columns are its components, then the user's own."""

    sample: CurveSample
    basis: MeanBasis
    unpenalised: tuple[Floats, Whitening]
    penalties: Penalties
    mean_model: Any  # a pygam model
    residuals: Floats  # (n,), from the mean model
    components: list[Components]  # none, or between subjects, and then within them
    mixed: MixedFit

    def random_curves(self, times: Floats) -> Floats:
        """`(curves, times)`: each curve's departure from its mean, as the components predict it."""
        scores = (self.mixed.subject_scores[self.sample.curves.owner], self.mixed.visit_scores)
        total = np.zeros((self.sample.curves.n_curves, len(times)))
        for level, score in zip(self.components, scores, strict=False):
            total += score[:, : len(level.values)] @ level(times).T
        return total


def estimate(sample: CurveSample) -> Estimates:
    choice = choose_basis(sample)
    basis, problem = choice.basis, choice.problem
    if not choice.adequate:
        warn(
            f"The basis (k = {basis.size}) is too small for the signal: a finer one fits clearly "
            f"better, so the band may be biased. Write s({sample.domain}, k=...) with a larger k."
        )
    penalties = Penalties.of(penalty_diagonals(basis.terms), problem.normal_equations[0])
    mean_model = _fit_mean_model(sample, basis, penalties, fit_mixed(problem, penalties))
    residuals = problem.residuals(mean_model.coef_) / weighted(sample, np.ones(len(sample.outcome)))
    components = []
    if sample.truncation is not None:
        components = find_components(sample.curves, residuals, sample.truncation, basis.size)
    mixed = fit_mixed(problem, penalties, _random_effects(sample, components))
    return Estimates(
        sample, basis, problem.solution, penalties, mean_model, residuals, components, mixed
    )


def _fit_mean_model(
    sample: CurveSample, basis: MeanBasis, penalties: Penalties, reml: MixedFit
) -> Any:
    from ...smooths.pygam_model import ReducedGAM, fit_pygam

    features, outcome = reduce_by_time(sample, basis)
    ones = np.ones(len(outcome))
    response = Response(families.Gaussian(), outcome, ones, 0 * ones, free_scale=True)
    total = penalties.total(reml.smoothing)
    return fit_pygam(
        basis.terms, features, response, reml.smoothing, total, reml.coefficients, ReducedGAM
    )


def random_design(sample: CurveSample, components: list[Components]) -> tuple[Floats, Floats]:
    """The `(n, k1)` columns of the subjects' scores, and the `(n, k2)` columns of the curves'."""
    curves = sample.curves
    between: Floats = np.empty((len(sample.outcome), 0))
    within = between
    if components:
        between = components[0](curves.times)[curves.time_index]
    if len(components) > 1:
        within = components[1](curves.times)[curves.time_index]
    return np.column_stack([between, *sample.own_effects.values()]), within


def _random_effects(sample: CurveSample, components: list[Components]) -> RandomEffects:
    for label, column in sample.own_effects.items():
        if not column.any():
            raise ScoresError(f"The column of {label} is 0 in every row. Remove that term.")
    subject, visit = random_design(sample, components)
    return RandomEffects(
        weighted(sample, subject), weighted(sample, visit), sample.curves.curve_starts
    )
