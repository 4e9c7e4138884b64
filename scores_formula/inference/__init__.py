"""Methods: from a fit and a target to standard errors and draws of the errors.

Importing a method's module registers it.
"""

from . import cma, kenward_roger, multiplier, pairs, robust, wild  # noqa: F401
from .base import METHODS, Errors, Estimator, Method, choose_method
from .units import CLUSTER, REPLICATE, ROW, SUBJECT, Units

__all__ = [
    "CLUSTER", "METHODS", "REPLICATE", "ROW", "SUBJECT",
    "Errors", "Estimator", "Method", "Units", "choose_method",
]  # fmt: skip
