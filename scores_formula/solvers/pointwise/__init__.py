"""One small model at each point of a domain, all at once.

Arrays have a row per curve or map, then an axis of points. That axis has length 1 wherever the
values are the same at every point, which makes a complete study one regression.
"""

from .estimates import Layout, PointEstimates, estimate_linear
from .generalised import Pilot, estimate_generalised, fit_pilot
from .outcomes import Outcomes
from .weighting import RandomColumns

__all__ = [
    "Layout", "Outcomes", "Pilot", "PointEstimates", "RandomColumns", "estimate_generalised",
    "estimate_linear", "fit_pilot",
]  # fmt: skip
