"""Outcomes of curves that no finite coefficients fit."""

import numpy as np

from ...arrays import Floats
from ...errors import ScoresError
from .sample import CurveSample

CANNOT_FIT = (
    "The model cannot be fitted: its link gives no valid mean, or a term separates the outcomes. "
    "Use a log or logit link, or remove that term."
)


def check_separation(sample: CurveSample, means: Floats) -> None:
    """`means` are those of a fit with no random effects."""
    response, label = sample.response, sample.structure.design.formula.response_label
    assert response
    ends = response.family.at_boundary(response.outcome)
    if response.family.is_proportion and np.all(ends * (means - 0.5) > 0):
        raise ScoresError(
            f"The formula's terms predict {label!r} perfectly (complete separation), so their "
            "effects are infinite. Is the outcome computed from a covariate? Remove that term."
        )
