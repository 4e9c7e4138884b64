"""Function-on-scalar regression with FPCA random effects."""

from .decomposition import fpca
from .fit import FunctionalFit, fit_functional

__all__ = ["FunctionalFit", "fit_functional", "fpca"]
