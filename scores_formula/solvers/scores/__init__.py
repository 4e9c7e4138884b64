"""Penalised models for curves, with random scores on any nested or crossed levels.

Rows are read a few curves at a time, and reduced to cross products. So time and memory are linear
in the curves, and REML's search does not depend on the number of rows.
"""

from .levels import Level, RandomScores, Spare
from .reml import ScoreFit, fit_scores

__all__ = ["Level", "RandomScores", "ScoreFit", "Spare", "fit_scores"]
