"""Fields: one generalised least squares model at each location."""

from .analysis import field_band
from .results import FieldFit

__all__ = ["FieldFit", "field_band"]
