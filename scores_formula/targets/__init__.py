"""What a band is for. A target turns any model's predictor into an estimate and its gradient."""

from .differences import difference, pairwise
from .grids import MAX_GRID_CELLS, Grid
from .predictor import Estimand, Predictor, SmoothFunction
from .request import Request
from .slopes import slope

__all__ = [
    "MAX_GRID_CELLS", "Estimand", "Grid", "Predictor", "Request", "SmoothFunction",
    "difference", "pairwise", "slope",
]  # fmt: skip
