"""Each level's FPCA, from a pilot fit in which all levels have the same few functions.

Products of residuals cannot do this for every design: they part nested and crossed levels poorly,
and are not on the link scale. The pilot's scores do, and EM steps then give their covariance.
"""

from dataclasses import dataclass, replace

import numpy as np

from ... import tuning
from ...arrays import Floats
from ...solvers.multilevel import Component, Grouping, Likelihood, ScoreFit
from .components import Components, Space, Truncation, find_components
from .random_terms import with_components
from .sample import CurveSample


def _shared_functions(sample: CurveSample, space: Space, residuals: Floats | None) -> Floats:
    """`(splines, k)` orthonormal functions. Any level's curves are part of the whole residuals."""
    curves, truncation = sample.curves, sample.truncation or Truncation()
    least = max(truncation.npc or [0])
    if residuals is None:
        count = len(space.root) if truncation.knots else max(tuning.PILOT_WAVES, least)
        return space.smoothest(min(count, len(curves.times) - 1))
    apart = replace(curves, subject_starts=curves.curve_starts)
    found = find_components(apart, residuals, Truncation(pve=1), space)[0]
    count = Truncation(pve=truncation.pve).count(found.values, 0, len(found.values))
    return found.coefficients[:, : max(count, least)]


def pilot_components(
    sample: CurveSample, space: Space, residuals: Floats | None
) -> list[Components]:
    """Every shared function, times each of a term's columns once those are orthonormal."""
    shared, found = _shared_functions(sample, space, residuals), []
    for term in filter(lambda term: term.has_fpca, sample.terms):
        rows, depth = term.columns.shape
        whole = Grouping(term.codes, rows, term.columns, (Component(slice(0, depth), True),))
        mix, width = whole.standardiser(np.ones(rows)), depth * shared.shape[1]
        coefficients = np.einsum("da,sk->dsak", mix, shared).reshape(depth, len(shared), width)
        found.append(Components(space.splines, coefficients, np.ones(width), np.ones(width)))
    return found


@dataclass(frozen=True, eq=False)
class Pilot:
    """The components of each term with an FPCA."""

    sample: CurveSample
    components: list[Components]
    start: Floats  # parameters from which to fit the components

    @classmethod
    def of(
        cls,
        sample: CurveSample,
        space: Space,
        functions: list[Components],
        likelihood: Likelihood,
        fit: ScoreFit,
    ) -> "Pilot":
        truncation, chosen = sample.truncation or Truncation(), _with_fpca(sample)
        covariances = likelihood.covariances(fit, 2 * tuning.PILOT_STEPS // 3)
        variances = likelihood.effects.by_grouping(fit.variances)
        components = []
        for at, own in zip(chosen, functions, strict=True):
            values, vectors = np.linalg.eigh(covariances[at])
            is_visit = len(sample.terms[at].labels) == sample.curves.n_curves and at > chosen[0]
            count = truncation.count(values[::-1], int(is_visit), len(values))
            kept = own.coefficients @ vectors[:, ::-1][:, :count]
            components.append(space.components(kept, values[::-1]))
        pairs = zip(with_components(sample.terms, components), variances, strict=True)
        sizes = np.concatenate([found.values if found else own for (_, found), own in pairs])
        start = np.append(fit.smoothing, fit.noise_variance / sizes)
        return cls(sample, components, start)

    def after(self, final: Likelihood, fit: ScoreFit) -> list[Components]:
        """The components with their shares of the final fit's variances."""
        variances = final.effects.by_grouping(fit.variances)
        pairs = zip(_with_fpca(self.sample), self.components, strict=True)
        return [replace(own, shares=variances[at] / variances[at].sum()) for at, own in pairs]


def _with_fpca(sample: CurveSample) -> list[int]:
    return [at for at, term in enumerate(sample.terms) if term.has_fpca]
