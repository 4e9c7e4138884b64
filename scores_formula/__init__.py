"""Simultaneous confidence bands and regions from an R formula."""

from .band import Band, scb_to_cs
from .errors import ScoresError, ScoresWarning
from .fit import fit_scb
from .regions import Regions
from .targets import difference, pairwise, slope
