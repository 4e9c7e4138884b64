"""Integrating over the random effects of events and counts: `n_agq=`, and when Laplace is poor."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ... import tuning
from ...arrays import Floats
from ...errors import ScoresError
from ...options import is_whole
from ...solvers.multilevel import Solution
from ...solvers.multilevel.fitting import by_finer_rule
from ...solvers.multilevel.quadrature import MAX_NODES, RULES, most_nodes

if TYPE_CHECKING:
    from .estimation import Specification


def obstacle(specification: "Specification") -> str | None:
    """What quadrature needs and this model lacks."""
    family, groupings = specification.sample.response.family, specification.effects.groupings
    if not family.counts_events:
        return "a binomial, Poisson or negative binomial outcome"
    if not family.takes_normal_effects:
        return f"a link such as the {'logit' if family.is_proportion else 'log'}"
    if specification.layout.smooths:
        return "a formula with no smooth, such as y ~ ns(x, 4) + (1 | g)"
    if len(groupings) > 1:
        return "a single grouping factor"
    if most_nodes(groupings[0].depth) < RULES[1]:
        return "at most three random effects per group"
    return None


def check_nodes(specification: "Specification", nodes: Any) -> None:
    if not (is_whole(nodes) and 1 <= nodes <= MAX_NODES):
        raise ScoresError(f"n_agq must be a whole number from 1 to {MAX_NODES}, not {nodes!r}.")
    if nodes == 1:
        return
    if needed := obstacle(specification):
        raise ScoresError(f"n_agq={nodes} needs {needed}. Leave it out, or change the model.")
    if nodes > (most := most_nodes(depth := specification.effects.groupings[0].depth)):
        raise ScoresError(f"With {depth} random effects per group, n_agq can be at most {most}.")


def approximation_error(solution: Solution, centre: Floats, smoothing: Floats) -> Floats:
    """How far coefficients are from where a finer integral puts them, or NaN if that fails."""
    family = solution.family
    if not (family.counts_events and family.takes_normal_effects and solution.converged):
        return np.zeros(len(centre))
    try:
        return centre - by_finer_rule(solution, centre, smoothing)
    except np.linalg.LinAlgError:
        return np.full(len(centre), np.nan)


def poor_approximation(
    specification: "Specification", nodes: int, error: Floats, se: Floats
) -> str | None:
    """The warning, if the `error` of some estimate is much of its `se`."""
    size = np.max(np.abs(error[se > 0]) / se[se > 0], initial=0)
    if np.isnan(size):
        return "The accuracy of the Laplace approximation could not be checked for this model."
    if size <= tuning.TOLERATED_BIAS:
        return None
    if needed := obstacle(specification):
        fix = (
            f"Quadrature would mend that, but needs {needed}. For the population's effects, drop "
            "the random terms and give id=."
        )
    else:
        most = most_nodes(specification.effects.groupings[0].depth)
        fix = f"Give n_agq={min(max(25, 2 * nodes), most)}, for finer quadrature."
        fix = fix if nodes < most else "Try fewer random slopes, or drop them all and give id=."
    what = "The Laplace approximation" if nodes == 1 else f"Quadrature with {nodes} nodes"
    return (
        f"{what} is poor here, as each group has few events beside the groups' spread. It moves "
        f"the estimate by about {size:.1f} standard errors, so the band may miss. {fix}"
    )
