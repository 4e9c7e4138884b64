"""The mean of curves, as targets read it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data.domain import as_numbers
from ...smooths.terms import design_matrix
from ...targets import Predictor, RandomPart
from .estimation import CurveEstimates
from .mean import MeanBasis
from .new_rows import random_part
from .sample import CurveSample
from .undersmoothed import working_scores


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


def with_random_part(estimates: CurveEstimates, predictor: Predictor, working: bool) -> Predictor:
    """A mean over the random effects needs the covariance that gave its coefficients."""
    sample = estimates.sample
    if not (sample.response and sample.terms):
        return predictor

    def random() -> RandomPart:
        scores, variances, components = (
            estimates.random,
            estimates.mixed.variances,
            estimates.components,
        )
        if working and estimates.working:
            (scores, variances), components = working_scores(estimates, sample), estimates.working
        return random_part(
            sample, components, scores.by_column(variances), len(predictor.coefficients)
        )

    return replace(predictor, random=random)
