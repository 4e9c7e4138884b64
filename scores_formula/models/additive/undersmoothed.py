"""The estimate of the robust band for an additive model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ... import tuning
from ...arrays import Floats
from ...inference.basis_size import (
    WIDEST,
    Choice,
    Rest,
    adequate_sizes,
    first_with_room,
    spread_through,
)
from ...smooths.terms import Smooth, Term, design_matrix, penalty_diagonals
from ...solvers.convergence import LONG_STEP, warn_unconverged
from ...solvers.least_squares import Problem
from ...solvers.multilevel import Effects, Grouping, fit_scores, penalised_fit
from ...solvers.multilevel.decorrelation import Decorrelated
from ...solvers.multilevel.grouping import independent
from ...solvers.reml import Penalties
from ...solvers.undersmoothing import UndersmoothedFit, keep_features, undersmooth
from ..sample import Sample
from .estimation import AdditiveSolution, working_problem
from .terms import AdditiveTerms

_ROOMY = WIDEST / 3  # coefficients that leave room for spare functions
_MAX_STEPS = 12
_VALUES_PER_FUNCTION = 4
_MOST_BETWEEN = 1e4  # times the variance within clusters, which copied rows make 0


def terms_for_band(layout: AdditiveTerms, width: int, slope_in: str | None) -> AdditiveTerms:
    """A model's terms with spare functions, and with a slope's penalty where one is taken."""

    def enlarged(smooth: Smooth, is_simple: bool) -> Smooth:
        spare = tuning.SPARE_FUNCTIONS * (1 if is_simple else 2)
        return replace(smooth, spare=spare) if smooth.penalised and width <= _ROOMY else smooth

    smooths = []
    for special, smooth in layout.smooths:
        first, *others = special.arguments
        own = smooth.for_slope() if slope_in in first.variables and not others else smooth
        smooths.append((special, enlarged(own, not others)))
    curves = {
        label: replace(term, smooth=enlarged(term.smooth, False))
        for label, term in layout.curves.items()
    }
    return replace(layout, smooths=tuple(smooths), curves=curves)


def fit_undersmoothed(
    sample: Sample, layout: AdditiveTerms, solution: AdditiveSolution, scale: float | None
) -> tuple[UndersmoothedFit, Choice[list[Term]]]:
    """The fit, with its terms and their working problem. `scale` is the family's, if it holds."""
    features = solution.features[sample.order]
    choice, fit, problem = fit_in_band_basis(
        layout,
        features,
        partial(working_problem, sample, solution),
        partial(_fit_in_basis, sample, solution, scale),
    )
    return fit, replace(choice, problem=problem)


def _fit_in_basis(
    sample: Sample, solution: AdditiveSolution, scale: float | None, choice: Choice[list[Term]]
) -> tuple[UndersmoothedFit, Problem]:
    response, diagonals = sample.response, penalty_diagonals(choice.basis)
    features = solution.features[sample.order]

    def solve(problem: Problem) -> tuple[UndersmoothedFit, Problem]:
        by_row = sample.units.count == len(problem.outcome)
        problem = problem if by_row else _exchangeable(problem, diagonals)
        return lightly_smoothed(problem, choice.basis, features, scale if by_row else None), problem

    fit, problem = solve(choice.problem)
    if response.family.is_linear:
        return fit, problem
    design = design_matrix(choice.basis, solution.features)
    for _ in range(_MAX_STEPS):  # the REML fit's own basis may miss a peak by far
        # Where there are no events, a lightly smoothed fit heads for -inf and loses its weights.
        smoothing = fit.smoothing if response.family.free_scale else fit.optimum
        try:
            linear = penalised_fit(design, response, fit.penalties.total(smoothing)).linear
        except np.linalg.LinAlgError:  # as it may under a link that can give an invalid mean
            return fit, problem
        moved = response.working(linear)[0] @ (linear - solution.linear) ** 2 / fit.scale
        solution = replace(solution, linear=linear)
        fit, problem = solve(working_problem(sample, solution, choice.basis))
        if moved < LONG_STEP**2:
            return fit, problem
    warn_unconverged("The band's fit", "Give the smooths a k, or use a log or logit link.")
    return fit, problem


def fit_in_band_basis(
    layout: AdditiveTerms,
    features: Floats,
    problem: Callable[[list[Term]], Problem],
    solve: Callable[[Choice[list[Term]]], tuple[UndersmoothedFit, Rest]],
) -> tuple[Choice[list[Term]], UndersmoothedFit, Rest]:
    """What `solve` gives for the smallest terms that suit a band."""

    def build(growth: float, refine: float) -> tuple[list[Term], Problem]:
        terms = layout.terms(features, len(features), growth, refine)
        return terms, problem(terms)

    smooths = [smooth for _, smooth in layout.smooths] + [c.smooth for c in layout.curves.values()]
    automatic = any(smooth.sizes is None for smooth in smooths)
    bases = adequate_sizes(build, np.argsort(features[:, 0], kind="stable"), automatic)
    return first_with_room(bases, penalty_diagonals, solve)


def lightly_smoothed(
    problem: Problem, terms: list[Term], features: Floats, scale: float | None
) -> UndersmoothedFit:
    """The fit of these terms' independent rows, compared with rougher ones along `features`."""
    fit = undersmooth(problem, penalty_diagonals(terms), scale)
    compared = spread_through(np.argsort(features[:, 0], kind="stable"), problem.width)
    return keep_features(problem, fit, design_matrix(terms, features[compared]))


def flexible_rows(
    layout: AdditiveTerms, features: Floats, rows: Callable[[list[Term]], Floats]
) -> Floats | None:
    """The `rows` of terms that can follow a sharp feature, if these are larger than the model's.

    They leave most of each variable's distinct values to show any dependence.
    """
    if not (smoothed := layout.smoothed(features)):
        return None
    distinct = min(len(np.unique(x)) for x in smoothed.values())
    width = sum(term.basis.size for term in layout.terms(features) if term.basis.size > 1)
    refine = min(distinct / _VALUES_PER_FUNCTION, _ROOMY) / max(width, 1)
    return rows(layout.terms(features, refine=refine)) if refine > 1 else None


def _exchangeable(problem: Problem, diagonals: Floats) -> Problem:
    """The problem less a random intercept for each cluster, whose variance REML finds.

    Without it REML would take the differences between clusters for signal, and hardly smooth.
    """
    clusters, ones = np.arange(len(problem.starts) - 1), np.ones((len(problem.outcome), 1))
    effects = Effects((Grouping(clusters, len(clusters), ones, independent(1)),), problem.starts)
    fit = fit_scores(problem, Penalties.of(diagonals, problem.normal_equations[0]), effects)
    roots = effects.roots_at(fit.ratios.clip(1 / _MOST_BETWEEN))
    return Decorrelated.of(problem, effects, roots).by(clusters)
