"""Confidence regions: the inversion of a band (Ren, Telschow and Schwartzman 2024)."""

from .sets import RELATIONS, Regions, SetType, invert_band

__all__ = ["RELATIONS", "Regions", "SetType", "invert_band"]
