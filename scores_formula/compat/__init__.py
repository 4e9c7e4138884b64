"""The functions of the R package SCoRES, with its arguments, defaults and results.

They use the paper's methods, whose coverage can be below nominal. For new work, use `fit_scb`.
Those that simulate also take a `seed`, where R would call `set.seed`.
"""

from .functional import SCB_functional_outcome, cma, mean_response_predict, prepare_pupil_fpca
from .regression import (
    SCB_linear_outcome,
    SCB_logistic_outcome,
    SCB_regression_coef,
    SCB_regression_outcome,
    expit,
)
from .sets import plot_cs, scb_to_cs
from .spatial import SCB_gls_geospatial

__all__ = [
    "SCB_functional_outcome",
    "SCB_gls_geospatial",
    "SCB_linear_outcome",
    "SCB_logistic_outcome",
    "SCB_regression_coef",
    "SCB_regression_outcome",
    "cma",
    "expit",
    "mean_response_predict",
    "plot_cs",
    "prepare_pupil_fpca",
    "scb_to_cs",
]
