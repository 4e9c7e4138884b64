"""Fitting an additive model: REML chooses the smoothing parameters, and pygam fits at them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import ScoresError
from ...inference.basis_size import Choice, adequate_sizes
from ...smooths.terms import Term, design_matrix, given_smoothing, penalty_diagonals
from ...solvers.glm import posterior
from ...solvers.least_squares import Problem, weighted_gram
from ...solvers.multilevel import Effects, Equations, Model, solve
from ...solvers.reml import Penalties
from ...solvers.response import Response
from ...solvers.separation import require_no_separation
from ..sample import Sample
from .terms import AdditiveTerms


@dataclass(frozen=True, eq=False)
class AdditiveSolution:
    features: Floats  # (n, features)
    terms: list[Term]
    penalties: Penalties
    smoothing: Floats  # (penalties,)
    coefficients: Floats  # (p,)
    inverse: Floats  # (p, p): times the dispersion it is the Bayesian covariance, mgcv's Vp
    dispersion: float
    edf: Floats  # (p,)
    linear: Floats  # (n,): the fitted linear predictor, with the offset
    gam: Any  # the pygam model
    by_pygam: bool


def penalised_design(
    terms: list[Term], features: Floats, response: Response
) -> tuple[Floats, Penalties]:
    """The columns and their penalties, if a finite estimate exists."""
    design = design_matrix(terms, features)
    if len(design) <= design.shape[1]:
        raise ScoresError(
            f"There are fewer rows than coefficients: {len(design)} rows for {design.shape[1]}. "
            "Use a smaller k, or fewer terms."
        )
    gram = weighted_gram(design, response.working(response.starting_linear())[0])
    penalties = Penalties.of(penalty_diagonals(terms), gram, given_smoothing(terms))
    free = penalties.free & (penalties.ridge == 0)
    names = np.repeat([term.label for term in terms], [term.basis.size for term in terms])
    require_no_separation(
        design[:, free], response.outcome, response.weights, response.family, list(names[free])
    )
    return design, penalties


def solve_additive(sample: Sample, layout: AdditiveTerms) -> tuple[Sample, AdditiveSolution]:
    """The solution, after the sample with any parameter of its family at the estimate."""
    from ...smooths.pygam_model import fit_pygam

    features = layout.matrix()
    terms = layout.terms(features)
    design, penalties = penalised_design(terms, features, sample.response)
    reml = solve(Model(Equations(design, Effects(), sample.response), penalties))
    response = reml.equations.response
    sample = replace(sample, response=response)
    total = penalties.total(reml.smoothing)
    gam, by_pygam = fit_pygam(terms, features, response, reml.smoothing, total, reml.coefficients)
    coefficients = np.array(gam.coef_)
    inverse, edf, dispersion = posterior(design, response, total, coefficients)
    sample.check_slopes(lambda: design, design @ coefficients + response.offset)
    return sample, AdditiveSolution(
        features, terms, penalties, reml.smoothing, coefficients, inverse, dispersion, edf,
        design @ coefficients + response.offset, gam, by_pygam,
    )  # fmt: skip


def working_problem(sample: Sample, solution: AdditiveSolution, terms: list[Term]) -> Problem:
    """The least-squares problem of the fit's working response, with its rows sorted by cluster."""
    return sample.working_problem(design_matrix(terms, solution.features), solution.linear)


def unpenalised_basis(
    sample: Sample, layout: AdditiveTerms, solution: AdditiveSolution, generous: bool
) -> Choice[list[Term]]:
    """The terms, checked against finer ones.

    If `generous`, smooths with no `k` get a basis that suits a fit with no penalty.
    """
    features = solution.features[sample.order]
    # A binary outcome or a small count carries less than a full row's information.
    information: float = len(features) if generous else 0
    if not (response := sample.response).family.free_scale:
        weights = response.working(solution.linear)[0]
        single = np.isin(response.outcome, (0, 1)).all()  # its weights then add no outcomes
        information = min(information, float(np.sum(weights / response.weights ** int(single))))

    def build(growth: float, refine: float) -> tuple[list[Term], Problem]:
        unchanged = not generous and refine == 1
        terms = solution.terms if unchanged else layout.terms(features, information, growth, refine)
        return terms, working_problem(sample, solution, terms)

    automatic = generous and any(smooth.sizes is None for _, smooth in layout.smooths)
    return next(adequate_sizes(build, np.argsort(features[:, 0], kind="stable"), automatic))
