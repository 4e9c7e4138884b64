"""The estimate of the robust band for an additive model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Floats
from ...inference.basis_size import Choice, choose_size
from ...smooths.terms import Smooth, Term, design_matrix, penalty_diagonals
from ...solvers.irls import irls
from ...solvers.least_squares import Problem
from ...solvers.reml import Penalties
from ...solvers.scores import Level, RandomScores, fit_scores
from ...solvers.undersmoothing import UndersmoothedFit, undersmooth
from ..sample import Sample
from .estimation import AdditiveSolution, working_problem
from .terms import AdditiveTerms

# The band allows for the penalty's bias and not for the basis's, so smooths get spare functions.
_SPARE_BY_VARIABLES = {1: 1.25, 2: 3.0, 3: 1.7}
_SPARE_FOR_CURVES = 2.5
_USUAL_WIDTH = 200  # coefficients of the REML fit, past which spare ones cost too much
_MOST_BETWEEN = 1e4  # times the variance within clusters, which copied rows make 0
_RELINEARISATIONS = 2  # the REML fit's own basis may miss a peak by more than one step can mend


def terms_for_band(layout: AdditiveTerms, width: int, slope_in: str | None) -> AdditiveTerms:
    """A model's terms with spare functions, and with a slope's penalty where one is taken."""

    def enlarged(smooth: Smooth, spare: float) -> Smooth:
        return (
            replace(smooth, spare=spare) if smooth.penalised and width <= _USUAL_WIDTH else smooth
        )

    smooths = []
    for special, smooth in layout.smooths:
        first, *others = special.arguments
        own = smooth.for_slope() if slope_in in first.variables and not others else smooth
        smooths.append((special, enlarged(own, _SPARE_BY_VARIABLES.get(1 + len(others), 1))))
    curves = {
        label: replace(term, smooth=enlarged(term.smooth, _SPARE_FOR_CURVES))
        for label, term in layout.curves.items()
    }
    return replace(layout, smooths=tuple(smooths), curves=curves)


def fit_undersmoothed(
    sample: Sample, layout: AdditiveTerms, solution: AdditiveSolution, scale: float | None
) -> tuple[UndersmoothedFit, Choice[list[Term]]]:
    """The fit, with its terms and their working problem. `scale` is the family's, if it holds."""
    response, features = sample.response, solution.features[sample.order]
    choice = choose_basis(layout, features, partial(working_problem, sample, solution))
    diagonals = penalty_diagonals(choice.basis)

    def solve(problem: Problem) -> tuple[UndersmoothedFit, Problem]:
        if sample.units.count == len(problem.outcome):
            return undersmooth(problem, diagonals, scale), problem
        problem = _exchangeable(problem, diagonals)
        return undersmooth(problem, diagonals), problem

    fit, problem = solve(choice.problem)
    for _ in range(0 if response.family.is_linear else _RELINEARISATIONS):
        # Where there are no events, a lightly smoothed fit heads for -inf and loses its weights.
        smoothing = fit.smoothing if response.family.free_scale else fit.optimum
        design = design_matrix(choice.basis, solution.features)
        try:
            with np.errstate(all="ignore"):
                coefficients = irls(design, response, fit.penalties.total(smoothing))
        except np.linalg.LinAlgError:  # as it may under a link that can give an invalid mean
            break
        moved = replace(solution, linear=design @ coefficients + response.offset)
        fit, problem = solve(working_problem(sample, moved, choice.basis))
    return fit, replace(choice, problem=problem)


def choose_basis(
    layout: AdditiveTerms, features: Floats, problem: Callable[[list[Term]], Problem]
) -> Choice[list[Term]]:
    def build(growth: float, refine: int) -> tuple[list[Term], Problem]:
        terms = layout.terms(features, len(features), growth, refine)
        return terms, problem(terms)

    if not layout.smooths:
        return Choice(*build(1, 1), adequate=True)
    automatic = any(smooth.sizes is None for _, smooth in layout.smooths)
    return choose_size(build, np.argsort(features[:, 0], kind="stable"), automatic)


def _exchangeable(problem: Problem, diagonals: Floats) -> Problem:
    """The problem less a random intercept for each cluster, whose variance REML finds.

    Without it REML would take the differences between clusters for signal, and hardly smooth.
    """
    ones, starts, sizes = (
        np.ones((len(problem.outcome), 1)),
        problem.starts,
        np.diff(problem.starts),
    )
    random = RandomScores(starts, (Level(np.arange(len(sizes)), ones.__getitem__, np.arange(1)),))
    fit = fit_scores(problem, Penalties.of(diagonals, problem.normal_equations[0]), random)
    taken = (1 - (1 + sizes * min(1 / fit.ratios[0], _MOST_BETWEEN)) ** -0.5) / sizes
    both = np.column_stack([problem.design(slice(None)), problem.outcome])
    both -= np.repeat(np.add.reduceat(both, starts[:-1]) * taken[:, None], sizes, axis=0)
    return replace(problem, design=both[:, :-1].__getitem__, outcome=both[:, -1])
