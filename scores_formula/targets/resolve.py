"""From a question to its contrast, for models whose coefficients are numbers."""

import pandas as pd

from ..domain import Domain
from ..options import refuse
from .coefficients import coefficient_contrast
from .contrast import Contrast, Predictor
from .grids import make_grid, read_setting
from .means import mean_contrast, varied_by
from .question import Question


def resolve(question: Question, predictor: Predictor, rows: pd.DataFrame | None = None) -> Contrast:
    """The contrast that answers a question. With no grid it is taken at `rows`, or at one point."""
    if question.on_coefficients:
        fix = "Coefficients do not depend on the covariates; use target='mean'."
        refuse("a target of coefficients", {"grid": question.grid, "at": question.at or None}, fix)
        return coefficient_contrast(question.target, predictor)
    if question.grid is not None:
        return mean_contrast(question, predictor, make_grid(question.grid, predictor.covariates))
    grid = Domain()
    if rows is not None:
        taken = set(read_setting(question.at, predictor.covariates, "at")) | varied_by(
            question.target
        )
        free = [name for name in predictor.covariates if name not in taken]
        grid = Domain.rows(rows[free]) if free else grid
    return mean_contrast(question, predictor, grid)
