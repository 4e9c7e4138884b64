"""A fitted model as least squares on independent rows, which is how methods read it.

Each column loses its predicted random effects, and each of those effects becomes a row. The cross
products of these n + q rows are those of generalised least squares.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from .criterion import freedoms
from .effects import Effects
from .solution import Solution
from .uncertainty import factor_at


def decorrelate(solution: Solution, design: Floats, unbiased: bool = False) -> Floats:
    """`(n + q, p + 1)`: any `design` on the model's rows, and then the working response.

    With `unbiased`, that has lost the bias of a joint mode.
    """
    model, working = solution.model, solution.working
    response = working.response
    if model.serial:
        design = model.serial.whitener(solution.parameter, model.equations.response.weights)(design)
    columns = np.column_stack([design, response.outcome - response.offset])
    root = np.sqrt(response.weights)[:, None]
    if not working.effects.width:
        return root * columns
    random = replace(working, design=design[:, :0])
    factor = factor_at(solution, random, np.zeros(0))
    if unbiased and not solution.family.is_linear:
        freedoms(random, factor, variances := np.zeros(len(columns)))
        own = solution.equations.response
        columns[:, -1] -= own.mode_bias(solution.linear, solution.scale * variances)
    spherical, plain = factor.solve(random.moments(root**2 * columns))
    return np.vstack([root * (columns - random.times(plain)), spherical])


def row_clusters(effects: Effects, clusters: Ints) -> Ints:
    """The cluster of each of those rows, and -1 for a grouping that is not within the clusters."""
    parts = [clusters]
    for grouping in effects.groupings:
        parents = grouping.parents(clusters)
        parts.append(
            np.repeat(np.full(grouping.count, -1) if parents is None else parents, grouping.depth)
        )
    return np.concatenate(parts)
