"""Each level's FPCA, from a pilot fit in which all levels have the same few functions.

Products of residuals cannot do this for every design: they part nested and crossed levels poorly,
and are not on the link scale. The pilot's scores do, and EM steps then give their covariance.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...solvers.multilevel import Component, Grouping
from ...solvers.scores import ScoreFit
from ...solvers.scores.reml import Likelihood
from .components import Components, Space, Truncation, find_components
from .random_terms import with_components
from .sample import CurveSample

PILOT_STEPS = 6  # towards the pilot's variances
_EM_STEPS = 4
_FUNCTIONS = 8  # on the link scale, where there are no residual curves to suggest them
# In the band's weights, the pilot's independent scores count as this many groups.
_PILOT_GROUPS = 30


def _shared_functions(sample: CurveSample, space: Space, residuals: Floats | None) -> Floats:
    """`(splines, k)` orthonormal functions. Any level's curves are part of the whole residuals."""
    curves, truncation = sample.curves, sample.truncation or Truncation()
    least = max(truncation.npc or [0])
    if residuals is None:
        count = len(space.root) if truncation.knots else max(_FUNCTIONS, least)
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
    """For each term with an FPCA, the pilot's functions and variances, and the eigenvectors."""

    sample: CurveSample
    space: Space
    functions: list[Components]
    eigenvectors: list[Floats]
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
        covariances = likelihood.covariances(fit, _EM_STEPS)
        variances = likelihood.products.random.by_level(fit.variances)
        eigenvectors, components = [], []
        for at, own in zip(chosen, functions, strict=True):
            values, vectors = np.linalg.eigh(covariances[at])
            is_visit = len(sample.terms[at].labels) == sample.curves.n_curves and at > chosen[0]
            count = truncation.count(values[::-1], int(is_visit), len(values))
            eigenvectors.append(vectors[:, ::-1][:, :count])
            components.append(space.components(own.coefficients @ eigenvectors[-1], values[::-1]))
        functions = [
            replace(f, values=variances[at]) for at, f in zip(chosen, functions, strict=True)
        ]
        pairs = zip(with_components(sample.terms, components), variances, strict=True)
        sizes = np.concatenate([found.values if found else own for (_, found), own in pairs])
        start = np.append(fit.smoothing, fit.noise_variance / sizes)
        return cls(sample, space, functions, eigenvectors, components, start)

    def after(self, final: Likelihood, fit: ScoreFit) -> tuple[list[Components], list[Components]]:
        """The components with their shares of the final fit's variances, and the working ones."""
        variances = final.products.random.by_level(fit.variances)
        pairs = zip(_with_fpca(self.sample), self.components, strict=True)
        fitted = [replace(own, shares=variances[at] / variances[at].sum()) for at, own in pairs]
        return fitted, self._working(variances)

    def _working(self, variances: list[Floats]) -> list[Components]:
        """The covariance that weights the default band.

        Components of a few groups fit those groups too well, and would hide the estimate's error.
        """
        sample, found = self.sample, []
        for at, own, vectors in zip(
            _with_fpca(sample), self.functions, self.eigenvectors, strict=True
        ):
            trust = len(sample.terms[at].labels) / (len(sample.terms[at].labels) + _PILOT_GROUPS)
            blend = trust * vectors * variances[at] @ vectors.T + (1 - trust) * np.diag(own.values)
            values, turn = np.linalg.eigh(blend)
            values, turn = values[::-1], turn[:, ::-1][:, : np.sum(values > 1e-5 * values.sum())]
            found.append(self.space.components(own.coefficients @ turn, values))
        return found


def _with_fpca(sample: CurveSample) -> list[int]:
    return [at for at, term in enumerate(sample.terms) if term.has_fpca]
