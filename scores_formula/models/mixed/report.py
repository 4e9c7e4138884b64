"""The random part of a solution, in the units and under the names of the user's formula."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ...arrays import Floats
from ...errors import listing
from ...solvers.multilevel import Solution
from ...targets.averages import TYPICAL_GROUP
from .estimation import Specification
from .new_rows import PredictedTerm
from .structure import Placed

_SINGULAR = 1e-5  # a variance, as a ratio of signal to noise in the average group


def _variances(place: Placed, solution: Solution) -> list[Floats]:
    return solution.variances[place.first_component :][: len(place.block.components)]


def covariance(place: Placed, solution: Solution) -> Floats:
    """Of a block's effects, with a row for each of its `variance_names`."""
    parts = []
    for component, variance in zip(
        place.block.components, _variances(place, solution), strict=True
    ):
        values, vectors = np.linalg.eigh(variance)
        root = vectors * np.sqrt(np.where(values < _SINGULAR, 0, values))
        root = place.mix[component.columns, component.columns][: len(root), : len(root)] @ root
        parts.append(solution.scale * root @ root.T)
    return block_diag(*parts)


def _singular_terms(specification: Specification, solution: Solution) -> list[str]:
    """The terms with a variance of 0 or a correlation of ±1. For a factor smooth that is usual."""
    found = (
        place.block.label
        for place in specification.placed
        if place.block.basis is None
        and any(np.linalg.eigvalsh(v)[0] < _SINGULAR for v in _variances(place, solution))
    )
    return list(dict.fromkeys(found))


def residual_variance(solution: Solution) -> float:
    model = solution.model
    if model.serial is None:
        return solution.scale
    whitener = model.serial.whitener(solution.parameter, model.equations.response.weights)
    return solution.scale * whitener.variance


def variance_table(specification: Specification, solution: Solution) -> pd.DataFrame:
    rows = [
        (place.block.label, name, variance)
        for place in specification.placed
        for name, variance in zip(
            place.block.variance_names, np.diag(covariance(place, solution)), strict=True
        )
    ]
    if specification.sample.response.family.free_scale:
        rows.append(("Residual", "", residual_variance(solution)))
    table = pd.DataFrame(rows, columns=["group", "term", "variance"])
    return table.assign(sd=np.sqrt(table.variance))


def correlation_table(specification: Specification, solution: Solution) -> pd.DataFrame:
    def rows(place: Placed) -> Iterator[tuple[str, str, str, float]]:
        matrix, names = covariance(place, solution), place.block.variance_names
        sd = np.sqrt(np.diag(matrix))
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
            value = np.clip(matrix[i, j] / (sd[i] * sd[j]), -1, 1) if sd[i] * sd[j] else np.nan
            yield place.block.label, names[i], names[j], value

    correlated = [place for place in specification.placed if place.block.components[0].correlated]
    found = [row for place in correlated for row in rows(place)]
    return pd.DataFrame(found, columns=["group", "term", "with", "correlation"]).astype(
        {"correlation": float}
    )


def predicted_effects(place: Placed, solution: Solution) -> pd.DataFrame:
    own = solution.model.equations.effects.by_group(solution.plain[:, None])[place.grouping]
    index = place.labels.rename(place.block.source.factor_name)
    return pd.DataFrame(own[:, place.columns, 0] @ place.mix.T, index, place.block.names)


def predicted_term(place: Placed, solution: Solution) -> PredictedTerm:
    block = place.block
    return PredictedTerm(
        predicted_effects(place, solution).to_numpy(),
        block.variables,
        lambda rows: (block.groups_of(rows, place.labels), block.columns(rows)),
    )


def description(specification: Specification, solution: Solution, edf: pd.Series) -> str:
    family, sample = solution.family, specification.sample
    name = "additive" if specification.layout.smooths else "linear"
    name += " mixed model" if specification.placed else " model"
    criterion = "maximum likelihood" if specification.by_likelihood else "REML"
    parts = [f"{name}, by {criterion}"]
    if not family.is_linear:
        nodes = solution.model.nodes
        how = "Laplace" if nodes == 1 else f"adaptive quadrature, {nodes} nodes"
        parts = [f"generalised {name} ({family}), by {criterion} ({how})"]
    if sizes := {p.block.source.factor_name: len(p.labels) for p in specification.placed}:
        parts.append("groups: " + ", ".join(f"{group} {size:,}" for group, size in sizes.items()))
    if serial := specification.serial:
        structure = "corCAR1" if serial.continuous else "corAR1"
        value = f"ρ = {serial.correlation(solution.parameter):.3g}"
        value += f" at a distance of {specification.lag:.4g}" * (specification.lag != 1)
        value += " (fixed)" * (serial.known is not None)
        parts.append(f"{structure} errors along {specification.along}, {value}")
    if len(edf):
        parts.append("edf: " + ", ".join(f"{term} {value:.1f}" for term, value in edf.items()))
    if sample.id is not None:
        parts.append(f"{sample.units.count:,} clusters by {sample.id}")
    return "; ".join(parts)


def notes(specification: Specification, solution: Solution) -> Iterator[str]:
    yield from specification.notes
    if specification.placed and solution.family.scale is not None:
        yield TYPICAL_GROUP
    if singular := _singular_terms(specification, solution):
        yield (
            f"The fit is singular: for {listing(singular)}, a variance is estimated as 0 or a "
            "correlation as ±1. That is common with few groups, and the default band allows for it."
        )
    if not solution.converged:
        yield "The fit did not converge."
