"""Simultaneous confidence bands and regions from an R formula."""

from . import compat, datasets, simulate
from .band import Band, scb_to_cs
from .errors import ScoresError, ScoresWarning
from .fit import fit_fosr, fit_scb
from .models.functional import FunctionalFit, fpca
from .models.outside import scb_from_model
from .plot import plot_cs
from .regions import Regions
from .targets import difference, pairwise, slope
from .wide import from_wide

__version__ = "0.1.0"

__all__ = [
    "Band",
    "FunctionalFit",
    "Regions",
    "ScoresError",
    "ScoresWarning",
    "compat",
    "datasets",
    "difference",
    "fit_fosr",
    "fit_scb",
    "fpca",
    "from_wide",
    "pairwise",
    "plot_cs",
    "scb_from_model",
    "scb_to_cs",
    "simulate",
    "slope",
]
