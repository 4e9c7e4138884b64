"""Simultaneous confidence bands and regions from an R formula."""

from .band import Band, scb_to_cs
from .errors import ScoresError, ScoresWarning
from .regions import Regions
