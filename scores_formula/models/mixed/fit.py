"""The fitted model with random terms or serial errors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from ...arrays import Floats
from ...errors import ScoresError, warn
from ...families import Family
from ...formula import Formula
from ...inference import Estimator
from ...inference.covariances import covariance_root, standard_errors
from ...inference.few_units import satterthwaite
from ...printing import Summary, coefficient_table
from ...results.band import Provenance
from ...results.observed import Observed
from ...smooths.terms import Term
from ...solvers.multilevel import Posterior, Solution
from ...targets import Request
from ..additive.fit import require_no_curve_terms
from ..base import Fit, Used
from . import report
from .estimation import Specification, specify
from .estimator import MixedEstimator, variance_errors
from .integration import approximation_error, check_nodes, poor_approximation
from .new_rows import with_random_effects
from .observed import observe_mixed
from .series import read_series, signed_power

_LISTED = 30  # groups, past which a summary gives quartiles


def fit_mixed(
    formula: Formula,
    frame: pd.DataFrame,
    family: Family,
    *,
    correlation: Any,
    corpar: Any,
    groups: Any,
    n_agq: Any = None,
    **columns: Any,
) -> "MixedFit":
    require_no_curve_terms(formula)
    if correlation is not None and not family.is_linear:
        raise ScoresError(
            "correlation= needs a Gaussian outcome with the identity link. Transform the outcome "
            "in the formula, or leave it out and give id= a label for each series or long block."
        )
    series = None if correlation is None else read_series(frame, correlation, corpar, groups)
    specification = specify(formula, frame, family, series, **columns)
    if n_agq is not None:
        check_nodes(specification, n_agq)
        specification = replace(specification, nodes=int(n_agq))
    terms = specification.layout.terms(specification.features)
    return MixedFit(specification, terms, specification.solve(terms))


@dataclass(frozen=True, eq=False, repr=False)
class MixedFit(Fit):
    """A regression or GAM with random terms, serial errors, or both."""

    _links_rows = True

    _specification: Specification
    _terms: list[Term]
    _solution: Solution

    @property
    def coef(self) -> pd.Series:
        """The fixed effects, then each smooth's coefficients in our basis."""
        solution, layout = self._solution, self._specification.layout
        return layout.named(self._terms, solution.coefficients, solution.model.penalties)

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each smooth."""
        return self._specification.layout.by_smooth(self._terms, self._posterior.edf)

    @property
    def variance_components(self) -> pd.DataFrame:
        """The variance and standard deviation of each random effect, and of the residuals."""
        return report.variance_table(self._specification, self._solution)

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlation of each pair of effects within a random term."""
        return report.correlation_table(self._specification, self._solution)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, its groups' predicted effects, as lme4's `ranef` has them."""
        parts: dict[str, list[pd.DataFrame]] = {}
        for place in self._specification.placed:
            effects = report.predicted_effects(place, self._solution)
            parts.setdefault(place.block.label, []).append(effects)
        return {label: pd.concat(tables, axis=1) for label, tables in parts.items()}

    @property
    def rho(self) -> float | None:
        """The correlation of errors that are one row, or one unit of time, apart.

        As `corpar` it gives the same fit. So it has the sign of the correlation of neighbours, even
        if those are always an even number of units apart.
        """
        if (serial := self._specification.serial) is None:
            return None
        value, lag = serial.correlation(self._solution.parameter), self._specification.lag
        rho = signed_power(value, 1 / lag)
        if abs(signed_power(rho, lag) - value) > 1e-3:
            warn(
                f"The correlation is {value:.3g} at a distance of {lag:.4g}, which a number for a "
                "distance of 1 cannot show. Give the time in units nearer to its steps."
            )
        return rho

    @property
    def theta(self) -> float | None:
        """The negative binomial's θ, or the beta distribution's precision."""
        return self._family.theta

    def predict(self, new_rows: Any, random: bool = False) -> pd.Series:
        """The mean at each row of a frame, on the response scale and with any offset.

        The random effects are 0, or with `random` those predicted for each row's groups. A group
        that is new still gets 0. A row with a missing value gives NaN.
        """
        means = super().predict(new_rows)
        if not random:
            return means
        terms = (report.predicted_term(p, self._solution) for p in self._specification.placed)
        return with_random_effects(means, new_rows, self._family, terms)

    def summary(self) -> Summary:
        specification, posterior = self._specification, self._posterior
        mix = specification.layout.mix
        weights = specification.layout.to_named(len(posterior.edf))[: len(mix)]
        df: Floats | None = None
        if self._family.free_scale:
            df = satterthwaite(variance_errors(posterior.uncertainty, weights))[1]
        se = standard_errors(weights, covariance_root(posterior.covariance))
        tables = {
            "Variance components": self.variance_components.set_index(["group", "term"]),
            "Correlations": self.correlations.set_index(["group", "term", "with"]),
            "Fixed effects": coefficient_table(self.coef.iloc[: len(mix)], se, df),
            "Smooth terms": pd.DataFrame({"edf": self.edf}),
        }
        smooths = {place.block.label for place in specification.placed if place.block.basis}
        for label, effects in self.random_effects.items():
            if label not in smooths:
                shown = effects if len(effects) <= _LISTED else _quartiles(effects)
                tables[f"Predicted effects of {label}"] = shown
        notes = [*self._provenance().notes, *specification.sample.caveats()]
        solution = self._solution
        error = approximation_error(solution, solution.coefficients, solution.smoothing)
        if poor := poor_approximation(specification, solution.model.nodes, weights @ error, se):
            notes.append(poor)
        return self._summary(tables, *notes, *specification.origin_cautions)

    @property
    def _family(self) -> Family:
        return self._solution.family

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self._solution)

    def _observed(self, use: Callable[[Observed], Used]) -> Iterator[Used]:
        yield use(observe_mixed(self._specification, self._posterior))

    def _provenance(self) -> Provenance:
        specification, solution = self._specification, self._solution
        description = report.description(specification, solution, self.edf)
        return Provenance.of(
            specification.sample.design, description, *report.notes(specification, solution)
        )

    def _estimator(self, request: Request) -> Estimator:
        return MixedEstimator.of(self._specification, self._terms, self._posterior, request)


def _quartiles(effects: pd.DataFrame) -> pd.DataFrame:
    return effects.quantile([0, 0.25, 0.5, 0.75, 1]).set_axis(["Min", "1Q", "Median", "3Q", "Max"])
