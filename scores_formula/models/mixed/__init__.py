"""Regressions and GAMs with random terms or serially correlated errors."""

from .fit import fit_mixed
from .random_terms import has_random_terms

__all__ = ["fit_mixed", "has_random_terms"]
