"""The random part of a mixed model, as a population's mean needs it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...formula import Design
from ...solvers.multilevel import Solution
from ...solvers.multilevel.sensitivity import sensitivity
from ...targets import RandomPart
from .estimation import Specification


def covariate_rows(designs: Iterable[Design]) -> pd.DataFrame:
    """The data's values of all the covariates that these read."""
    rows = pd.concat([design.frame.reset_index(drop=True) for design in designs], axis=1)
    return rows.loc[:, ~rows.columns.duplicated()]


def random_part(specification: Specification, solution: Solution) -> RandomPart:
    variances, drift = sensitivity(solution)

    def variance(points: pd.DataFrame) -> tuple[Floats, Floats]:
        total = np.zeros((len(points), 1 + drift.shape[1]))
        for place in specification.placed:
            columns = place.block.columns(points) @ place.mix
            for at, component in enumerate(place.block.components, place.first_component):
                own = columns[:, component.columns]
                forms = (own @ component.spread(matrix) * own for matrix in variances[at])
                total += np.column_stack([form.sum(axis=1) for form in forms])
        return total[:, 0], total[:, 1:]

    rows = covariate_rows(place.block.design for place in specification.placed)
    # A jackknife over id holds the variances fixed, and the likelihood's Hessian does not.
    counted = solution.covariance is not None and specification.sample.clusters is None
    return RandomPart(rows, variance, drift, counted)
