"""A mixed model's observations, with each group's influence on the fixed effects."""

from functools import partial

import numpy as np

from ...arrays import Floats, Ints
from ...results.observed import Factor, Observed, cooks_distances
from ...solvers.multilevel import Posterior
from ...solvers.multilevel.decorrelation import decorrelate
from ...solvers.response import Response
from .estimation import Specification
from .report import residual_variance


def observe_mixed(specification: Specification, posterior: Posterior) -> Observed:
    """As in lme4, the residuals are about each group's own prediction."""
    sample, solution = specification.sample, posterior.solution
    equations, own = solution.model.equations, sample.response
    response = Response(solution.family, own.outcome, own.weights, own.offset)
    fixed = equations.design @ solution.coefficients + own.offset
    linear = equations.times(solution.plain[:, None])[:, 0] + own.offset
    groups = {
        place.block.source.factor_name: (
            equations.effects.groupings[place.grouping].codes,
            place.labels,
        )
        for place in specification.placed
    }
    units = sample.named_units | groups if sample.id or not groups else groups
    factors = {
        name: Factor(codes, labels, partial(_distances, posterior, codes))
        for name, (codes, labels) in units.items()
    }
    variance = residual_variance(solution) if solution.model.serial else posterior.dispersion
    return Observed(
        sample.design.formula.response_label, response, linear, variance, factors,
        covariates=sample.design.frame, fixed=fixed if groups else None,
    )  # fmt: skip


def _distances(posterior: Posterior, codes: Ints) -> Floats:
    """By generalised least squares, with the variances as they are."""
    solution = posterior.solution
    decorrelated = decorrelate(solution, solution.model.equations.design)
    rows = decorrelated.by(codes)
    design, units = rows.design(slice(None)), np.repeat(np.unique(codes), np.diff(rows.starts))
    residuals = rows.outcome - design @ solution.coefficients
    moves = cooks_distances((design @ posterior.unit_root)[None], residuals[None], units)[0]
    return moves / posterior.edf.sum() / posterior.dispersion
