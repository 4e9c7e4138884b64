"""Additive models: regressions with `s()` and `te()` terms, and with curves as covariates."""

from .bands import additive_band
from .signals import signal_band

__all__ = ["additive_band", "signal_band"]
