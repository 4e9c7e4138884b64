"""The default for curves on a shared grid: a regression at each time, and then light smoothing."""

from .band import at_each_time
from .regressions import Regressions, needs_likelihood, obstacle

__all__ = ["Regressions", "at_each_time", "needs_likelihood", "obstacle"]
