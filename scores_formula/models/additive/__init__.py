"""Additive models: regressions with `s()` and `te()` terms, and with curves as covariates."""

from .fit import fit_additive
from .scalar_on_function import fit_scalar_on_function

__all__ = ["fit_additive", "fit_scalar_on_function"]
