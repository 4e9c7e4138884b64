"""Fields: one generalised least squares model at each location."""

from .analysis import fit_field
from .fit import FieldFit

__all__ = ["FieldFit", "fit_field"]
