"""The mean of curves, as targets read it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data.domain import as_numbers
from ...smooths.terms import design_matrix
from ...targets import Predictor
from .estimation import CurveEstimates
from .mean import MeanBasis
from .new_rows import random_part
from .sample import CurveSample


def curve_predictor(sample: CurveSample, basis: MeanBasis, coefficients: Floats) -> Predictor:
    """The design's columns are W, and each has a coefficient function."""
    smooths = sample.smooths

    def expand(
        columns: Floats, points: pd.DataFrame | None, alone: bool = False
    ) -> tuple[Floats, Floats]:
        assert points is not None
        blend = sample.exact.blend(as_numbers(points[sample.domain]))
        weights = basis.rows(columns * blend.share, blend.anchor)
        others = np.zeros((len(weights), len(coefficients) - weights.shape[1]))
        if smooths and not alone:
            features = smooths.at(points, sample.domain, blend.anchor)
            others = design_matrix(basis.others, features) * blend.share
        return np.hstack([weights, others]), np.sum(columns * blend.known, axis=1)

    return sample.structure.predictor(
        coefficients,
        covariates=sample.settable,
        along=sample.grid,
        expand=expand,
        functions=partial(expand, alone=True),
        smooths=smooths.named(basis.all_terms) if smooths else {},
        scale=sample.response and sample.response.family.scale,
    )


def with_random_part(estimates: CurveEstimates, predictor: Predictor) -> Predictor:
    """For a mean over the random effects."""
    sample, width = estimates.sample, len(predictor.coefficients)
    if not (sample.response and sample.terms):
        return predictor
    variances = estimates.random.by_column(estimates.mixed.variances)
    return replace(
        predictor, random=partial(random_part, sample, estimates.components, variances, width)
    )
