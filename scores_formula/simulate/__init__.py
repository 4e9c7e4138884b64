"""Simulated studies with known truths, and a check of how often bands cover them."""

from .additive import smooth
from .checking import Coverage, coverage
from .fields import field, field_mean
from .functional import curves, resampled_curves
from .regression import coefficients, cubic
from .study import Study

__all__ = [
    "Coverage",
    "Study",
    "coefficients",
    "coverage",
    "cubic",
    "curves",
    "field",
    "field_mean",
    "resampled_curves",
    "smooth",
]
