"""What a band is for. A target turns any model's predictor into an estimate and its gradient."""

from .differences import difference, pairwise
from .grids import MAX_GRID_CELLS, Grid
from .population import Average
from .predictor import Estimand, Predictor, RandomPart, SmoothFunction, Tally
from .ratios import ratio
from .request import Request
from .slopes import slope

__all__ = [
    "MAX_GRID_CELLS", "Average", "Estimand", "Grid", "Predictor", "RandomPart", "Request",
    "SmoothFunction", "Tally", "difference", "pairwise", "ratio", "slope",
]  # fmt: skip
