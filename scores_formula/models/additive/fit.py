"""The fitted additive model."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...families import Family
from ...formula import Formula, Special
from ...inference import Estimator
from ...inference.covariances import covariance_root, standard_errors
from ...printing import Summary, coefficient_table
from ...results.band import Provenance
from ...results.observed import Observed
from ...smooths.terms import Term, design_matrix
from ...targets import Predictor, Request
from ..base import Fit, Used
from ..by_name import predict_by_name
from ..likelihood import with_mgcvs_statistics
from ..sample import Sample, read_sample
from .estimation import AdditiveSolution, solve_additive
from .estimator import AdditiveEstimator
from .terms import AdditiveTerms, read_terms


def require_no_curve_terms(formula: Formula, allowed: Collection[Special] = ()) -> None:
    for special in formula.specials:
        if special.kind in ("lf", "fpca") and special not in allowed:
            raise formula.point_at(
                special,
                f"{special.kind}() needs curves in a long frame, with domain= and id=, and one "
                "model cannot have both lf() and fpca(). from_wide() stacks a row per curve.",
            )


def fit_additive(
    formula: Formula, frame: pd.DataFrame, family: Family, **columns: Any
) -> "AdditiveFit":
    require_no_curve_terms(formula)
    sample = read_sample(formula, frame, family, **columns)
    layout = read_terms(sample.design, {})
    sample, solution = solve_additive(sample, layout)
    return AdditiveFit(sample, layout, solution)


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveFit(Fit):
    """A GAM, fitted by REML."""

    _sample: Sample
    _layout: AdditiveTerms
    _solution: AdditiveSolution
    _kind = "additive model"

    @cached_property
    def model(self) -> Any:
        own = self._solution
        covariance = own.inverse * own.dispersion
        gam = with_mgcvs_statistics(own.gam, self._sample, own.linear, covariance, own.dispersion)
        return predict_by_name(gam, self, self._layout.feature_names)

    @property
    def coef(self) -> pd.Series:
        """The parametric coefficients, then each smooth's in our basis, as "s(x).1" and so on."""
        solution = self._solution
        return self._layout.named(solution.terms, solution.coefficients, solution.penalties)

    @property
    def theta(self) -> float | None:
        """The negative binomial's θ, or the beta distribution's precision."""
        return self._sample.response.family.theta

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each smooth."""
        return self._layout.by_smooth(self._solution.terms, self._solution.edf)

    def summary(self) -> Summary:
        solution, response, count = self._solution, self._sample.response, len(self._layout.mix)
        estimator = self._estimator(Request())
        weights = self._layout.to_named(len(solution.coefficients))[:count]
        se = standard_errors(weights, np.asarray(estimator.root))
        sizes = [term.basis.size for term in solution.terms[count:]]
        tables = {
            "Parametric coefficients": coefficient_table(self.coef.iloc[:count], se, estimator.df),
            "Smooth terms": pd.DataFrame({"edf": self.edf, "coefficients": sizes}),
        }
        foot = f"Deviance: {response.deviance(solution.linear):.5g}; dispersion: "
        return self._summary(tables, f"{foot}{solution.dispersion:.4g}", *self._sample.caveats())

    def _model_rows(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        return self._layout.matrix(frame), self._sample.design.encode_offset(frame)

    def _observed(self, use: Callable[[Observed], Used]) -> Iterator[Used]:
        solution, design = self._solution, self._sample.design

        def basis(root: Floats) -> Floats:
            columns = design_matrix(solution.terms, solution.features)
            return root[:, None] * (columns @ covariance_root(solution.inverse))

        yield use(
            Observed.of_rows(
                design.formula.response_label, self._sample.response, solution.linear,
                solution.edf.sum(), basis, self._named_units, covariates=design.frame,
            )
        )  # fmt: skip

    @property
    def _named_units(self) -> dict[str, tuple[Ints, pd.Index]]:
        return self._sample.named_units

    def _provenance(self) -> Provenance:
        edf = ", ".join(f"{name} {value:.1f}" for name, value in self.edf.items())
        description = f"{self._kind} ({self._sample.response.family}); REML edf: {edf}"
        return self._sample.provenance(description, "pygam" * (not self._solution.by_pygam))

    def _predictor(self, terms: list[Term], coefficients: Floats) -> Predictor:
        found = self._layout.predictor(terms, coefficients, self._sample.response.family.scale)
        return replace(found, tally=self._sample.tally)

    def _estimator(self, request: Request) -> Estimator:
        return AdditiveEstimator.of(self, request)

    def _assumptions(self) -> str:
        units = "rows" if self._sample.id is None else "clusters"
        return (
            f"The band assumes that {units} are independent, and that the mean is smooth and "
            "correctly specified."
        )
