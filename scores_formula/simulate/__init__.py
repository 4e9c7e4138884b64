"""Simulated studies with known truths, and a check of how often bands cover them."""

from .additive import curve_covariate, smooth
from .checking import Coverage, coverage
from .fields import field, field_mean
from .functional import curves, resampled_curves
from .longitudinal import informative_dropout, repeated_trials, repeated_visits
from .mixed import grouped, series
from .regression import coefficients, cubic
from .study import Study

__all__ = [
    "Coverage",
    "Study",
    "coefficients",
    "coverage",
    "cubic",
    "curve_covariate",
    "curves",
    "field",
    "field_mean",
    "grouped",
    "informative_dropout",
    "repeated_trials",
    "repeated_visits",
    "resampled_curves",
    "series",
    "smooth",
]
