"""Planning a study from a pilot."""

from .result import Power
from .studies import power

__all__ = ["Power", "power"]
