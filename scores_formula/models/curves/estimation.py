"""The paper's three steps: the mean model, FPCA of its residuals, and the mixed model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import ScoresError, warn
from ...families import read_family
from ...inference.checks import check_one_slope
from ...smooths.terms import penalty_diagonals
from ...solvers.irls import Response
from ...solvers.least_squares import Whitening
from ...solvers.mixed import MixedFit, RandomEffects, fit_mixed
from ...solvers.reml import Penalties
from .components import Components, find_components
from .mean import MeanBasis, choose_basis, reduce_by_time, weighted
from .sample import CurveSample
from .sorting import MOST_TIMES


@dataclass(frozen=True)
class CurveEstimates:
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


def estimate(sample: CurveSample) -> CurveEstimates:
    choice = choose_basis(sample)
    basis, problem = choice.basis, choice.problem
    if not choice.adequate:
        warn(
            f"The basis (k = {basis.size}) is too small for the signal: a finer one fits clearly "
            f"better, so the band may be biased. Write s({sample.domain}, k=...) with a larger k."
        )
    names, id = sample.structure.names, str(sample.curves.labels.columns[0])
    check_one_slope(
        problem, sample.covariates, names, id, weighted(sample, np.ones(len(sample.outcome)))
    )
    penalties = Penalties.of(penalty_diagonals(basis.terms), problem.normal_equations[0])
    mixed = fit_mixed(problem, penalties)
    mean_model = _fit_mean_model(sample, basis, penalties, mixed)
    residuals = problem.residuals(mean_model.coef_) / weighted(sample, np.ones(len(sample.outcome)))
    components = []
    if sample.truncation is not None:
        components = find_components(sample.curves, residuals, sample.truncation, basis.size)
    if components or sample.own_effects:
        mixed = fit_mixed(problem, penalties, random_effects(sample, components))
    elif len(sample.curves.times) <= MOST_TIMES:  # the mean model is then the whole model
        mixed = replace(mixed, coefficients=np.array(mean_model.coef_))
    return CurveEstimates(
        sample, basis, problem.solution, penalties, mean_model, residuals, components, mixed
    )


def _fit_mean_model(
    sample: CurveSample, basis: MeanBasis, penalties: Penalties, reml: MixedFit
) -> Any:
    from ...smooths.pygam_model import ReducedGAM, fit_pygam

    features, outcome = reduce_by_time(sample, basis)
    ones = np.ones(len(outcome))
    response = Response(read_family("gaussian"), outcome, ones, 0 * ones)
    total = penalties.total(reml.smoothing)
    return fit_pygam(
        basis.terms, features, response, reml.smoothing, total, reml.coefficients, ReducedGAM
    )[0]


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


def random_effects(sample: CurveSample, components: list[Components]) -> RandomEffects:
    for label, column in sample.own_effects.items():
        if not column.any():
            raise ScoresError(f"The column of {label} is 0 in every row. Remove that term.")
    subject, visit = random_design(sample, components)
    return RandomEffects(
        weighted(sample, subject), weighted(sample, visit), sample.curves.curve_starts
    )
