"""The default for curves on a shared grid: a regression at each time, and then light smoothing."""

from .band import AtEachTime
from .regressions import Regressions, needs_likelihood, obstacle

__all__ = ["AtEachTime", "Regressions", "needs_likelihood", "obstacle"]
