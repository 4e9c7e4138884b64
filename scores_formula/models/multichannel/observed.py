"""One strip's observations, against the regression at each of its points."""

import numpy as np

from ...arrays import Floats
from ...results.observed import Factor, Observed, at_each_point
from ...solvers.pointwise.stacks import dot
from ...solvers.response import Response
from ..curves.observed import subjects
from .regressions import StripRegressions
from .strips import Strips


def observe_strip(data: StripRegressions, strips: Strips) -> Observed:
    sample, (values, weights) = data.sample, data.observed()
    heads, (trial, point) = sample.curves.curve_starts[:-1], np.nonzero(weights)
    offset = sample.offset[heads][trial]
    if data.pilot:  # its means are the population's, as the raw ones are
        working = data.pilot.scoring().working
        family, outcome = working.outcomes.family, values[trial, point]
        linear = family.link(working.mean[trial, point])
    else:
        family, outcome = strips.family, values[trial, point] + offset
        linear = dot(data.layout.design, data.estimates().coefficients)[trial, point] + offset
    response = Response(family, outcome, weights[trial, point], offset)
    root, residuals = response.pearson(linear)
    scale = response.pearson_dispersion(residuals, len(data.basis) * len(data.fitted))
    owners, labels = subjects(sample)

    def distances() -> Floats:
        table = np.zeros((2, *weights.T.shape))
        table[:, point, trial] = root, residuals
        each = at_each_point(table[0, ..., None] * sample.covariates[heads], table[1], owners)
        return np.average(each, axis=0, weights=np.count_nonzero(weights, axis=0)) / scale

    frame = sample.structure.design.frame.filter(list(sample.settable))
    return Observed(
        strips.formula.response_label, response, linear, scale,
        {sample.id: Factor(owners[trial], labels, distances)},
        sample.grid.take(data.fitted[point]) if data.is_curve else None, data.is_curve,
        frame.take(sample.rows[heads][trial]),
    )  # fmt: skip
