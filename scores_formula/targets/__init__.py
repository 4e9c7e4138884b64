"""What a band is for. Every target becomes weights on a model's coefficients."""

from .coefficients import coefficient_contrast, plain_name
from .contrast import Contrast, Predictor
from .grids import MAX_GRID_CELLS, Grid, make_grid, require_coordinates, spread, warn_outside
from .means import mean_contrast
from .question import Question, Slope, Target, difference, pairwise, slope
from .resolve import resolve

__all__ = [
    "MAX_GRID_CELLS",
    "Contrast",
    "Grid",
    "Predictor",
    "Question",
    "Slope",
    "Target",
    "coefficient_contrast",
    "difference",
    "make_grid",
    "mean_contrast",
    "pairwise",
    "plain_name",
    "require_coordinates",
    "resolve",
    "slope",
    "spread",
    "warn_outside",
]
