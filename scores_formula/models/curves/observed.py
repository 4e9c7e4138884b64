"""The observations of curves, with each subject's influence on a regression at each time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...families import read_family
from ...inference.few_units import are_few
from ...results.checks import stretches
from ...results.observed import Factor, Observed, at_each_point
from ...solvers.response import Response
from .each_time import Regressions
from .estimation import CurveEstimates
from .sample import CurveSample


def subjects(sample: CurveSample) -> tuple[Ints, pd.Index]:
    """Each curve's subject, and their labels in order."""
    ids = sample.curves.labels[sample.id]
    labels = pd.Index(ids.take(sample.curves.listed).unique())
    return labels.get_indexer(ids), labels


def observe_model(estimates: CurveEstimates) -> Observed:
    """Gaussian residuals are the mean model's. Other families' means need the random curves."""
    sample, mixed, n = estimates.sample, estimates.mixed, len(estimates.sample.outcome)
    linear = fixed = estimates.fixed_part(mixed.coefficients) + sample.offset
    weights = np.ones(n) if sample.root_weights is None else sample.root_weights**2
    response = sample.response or Response(
        read_family("gaussian"), sample.outcome + sample.offset, weights, sample.offset
    )
    if not sample.response:
        linear = response.outcome - estimates.residuals
    elif sample.terms:
        linear = fixed + estimates.random.predicted(mixed.scores, n)
    return _observe(sample, response, linear, fixed, mixed.edf.sum())


def observe_pilot(data: Regressions) -> Observed:
    """Against the population's smooth mean, for events whose band needs no mixed model."""
    assert data.pilot and data.sample.response
    working = data.pilot.scoring().working
    response = replace(data.sample.response, family=working.outcomes.family)
    linear = response.family.link(data.in_rows(working.mean))
    return _observe(data.sample, response, linear, linear, len(data.basis))


def _observe(
    sample: CurveSample, response: Response, linear: Floats, fixed: Floats, edf: float
) -> Observed:
    curves, n, design = sample.curves, len(linear), sample.structure.design
    owners, labels = subjects(sample)
    units = owners[curves.curve]

    is_grid = curves.share_a_grid or not are_few(np.bincount(curves.time_index).mean())

    def distances() -> Floats:
        root, residuals = response.pearson(fixed if sample.response else linear)
        places = stretches(curves.time, is_grid)
        total = np.zeros(len(labels))
        for rows in pd.Series(places).groupby(places).indices.values():
            columns = sample.covariates[rows] * root[rows, None]
            own = at_each_point(columns[None], residuals[None, rows], units[rows])[0]
            total[: len(own)] += len(rows) * own  # so that a thin stretch cannot decide
        return total / n / response.pearson_dispersion(residuals, edf)

    along = curves.time_labels.take(curves.time_index).rename(sample.domain).reset_index(drop=True)
    covariates = design.frame.filter(list(sample.settable)).take(sample.rows).reset_index(drop=True)
    return Observed(
        design.formula.response_label, response, linear,
        response.pearson_dispersion(response.pearson(linear)[1], edf),
        {sample.id: Factor(units, labels, distances)}, along, is_grid,
        covariates.assign(**{sample.domain: along}), None if linear is fixed else fixed,
    )  # fmt: skip
