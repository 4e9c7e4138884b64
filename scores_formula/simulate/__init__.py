"""Simulated studies with known truths, a check of bands' coverage, and planning from a pilot."""

from .additive import curve_covariate, smooth
from .checking import Coverage, coverage
from .fields import field, field_mean
from .functional import curves, resampled_curves
from .longitudinal import (
    crossed_trials,
    event_curves,
    informative_dropout,
    nested_sites,
    repeated_trials,
    repeated_visits,
)
from .mixed import grouped, series
from .planning import Power, power
from .regression import coefficients, cubic
from .study import Study

__all__ = [
    "Coverage",
    "Power",
    "Study",
    "coefficients",
    "coverage",
    "crossed_trials",
    "cubic",
    "curve_covariate",
    "curves",
    "event_curves",
    "field",
    "field_mean",
    "grouped",
    "informative_dropout",
    "nested_sites",
    "power",
    "repeated_trials",
    "repeated_visits",
    "resampled_curves",
    "series",
    "smooth",
]
