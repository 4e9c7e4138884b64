"""What a band is for. A target turns any model's predictor into an estimate and its gradient."""

from .composed import difference, pairwise, ratio
from .effect_sizes import effect_size
from .grids import MAX_GRID_CELLS, Grid
from .population import Average
from .predictor import Estimand, Predictor, RandomPart, SmoothFunction, Tally
from .request import Request
from .slopes import slope
from .windows import area, window

__all__ = [
    "MAX_GRID_CELLS", "Average", "Estimand", "Grid", "Predictor", "RandomPart", "Request",
    "SmoothFunction", "Tally", "area", "difference", "effect_size", "pairwise", "ratio", "slope",
    "window",
]  # fmt: skip
