"""The random part of a mixed model, as a population's mean needs it."""

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...solvers.multilevel import Solution
from ...solvers.multilevel.sensitivity import sensitivity
from ...targets import RandomPart
from .estimation import Specification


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

    frames = [place.block.design.frame.reset_index(drop=True) for place in specification.placed]
    rows = pd.concat(frames, axis=1)
    # A jackknife over id holds the variances fixed, and the likelihood's Hessian does not.
    counted = solution.covariance is not None and specification.sample.clusters is None
    return RandomPart(rows.loc[:, ~rows.columns.duplicated()], variance, drift, counted)
