"""The fitted additive model."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...families import Family
from ...formula import Formula, Special
from ...inference import Estimator
from ...inference.checks import Residuals
from ...inference.covariances import ClusterFit, covariance_root, reduce_clusters, standard_errors
from ...inference.robust import centred_on
from ...inference.ties import at_floor, event_size, step_from_floor
from ...inference.wild import known_variances
from ...printing import Summary, coefficient_table
from ...results.band import Provenance
from ...smooths.terms import Term, design_matrix
from ...solvers.least_squares import Whitening, weighted_gram
from ...targets import Estimand, Predictor, Request
from ...targets.slopes import Slope
from ..base import Fit
from ..by_name import predict_by_name
from ..sample import Sample, read_sample
from .estimation import AdditiveSolution, solve_additive, unpenalised_basis, working_problem
from .terms import AdditiveTerms, read_terms
from .undersmoothed import fit_undersmoothed, flexible_rows, terms_for_band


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
        return predict_by_name(self._solution.gam, self, self._layout.feature_names)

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

    def _provenance(self) -> Provenance:
        edf = ", ".join(f"{name} {value:.1f}" for name, value in self.edf.items())
        description = f"{self._kind} ({self._sample.response.family}); REML edf: {edf}"
        return self._sample.provenance(description, "pygam" * (not self._solution.by_pygam))

    def _predictor(self, terms: list[Term], coefficients: Floats) -> Predictor:
        return self._layout.predictor(terms, coefficients, self._sample.response.family.scale)

    def _estimator(self, request: Request) -> Estimator:
        sample, solution = self._sample, self._solution
        residuals = Residuals.of(
            sample.response, solution.linear, solution.edf.sum(), sample.design.frame
        )
        residuals = replace(
            residuals,
            smoothed=self._layout.smoothed(solution.features),
            flexible=partial(flexible_rows, self._layout, solution.features, self._working_rows),
        )
        penalty = solution.smoothing @ solution.penalties.diagonals

        def clusters() -> ClusterFit:
            root = covariance_root(solution.inverse)
            whitening = Whitening(root, root[:, :0], np.ones(len(root)))
            problem = working_problem(sample, solution, solution.terms)
            return reduce_clusters(problem, solution.coefficients, whitening)

        def cautions() -> list[str]:
            return unpenalised_basis(sample, self._layout, solution, generous=False).cautions()

        estimator: Estimator = Estimator(
            name="a model with smooth terms",
            default_method="robust",
            predictor=self._predictor(solution.terms, solution.coefficients),
            units=sample.units,
            root=covariance_root(solution.inverse * solution.dispersion),
            df=residuals.df if sample.response.family.free_scale else None,
            bias_root=solution.inverse * np.sqrt(penalty * solution.dispersion),
            is_spline=True,
            estimable=solution.penalties.estimable,
            residuals=residuals,
            order=sample.order,
            clusters=clusters,
            one_event=partial(self._one_event, solution.terms, clusters),
            least_squares=lambda: self._unpenalised(estimator),
            undersmoothed=lambda: self._undersmoothed(estimator, request),
            cautions=cautions,
        )
        return estimator

    def _working_rows(self, terms: list[Term]) -> Floats:
        """The weighted design and the working response, in the user's order."""
        problem = working_problem(self._sample, self._solution, terms)
        rows = np.column_stack([problem.design(slice(None)), problem.outcome])
        return rows[np.argsort(self._sample.order)]

    def _one_event(
        self, terms: list[Term], clusters: Callable[[], ClusterFit], estimand: Estimand
    ) -> Floats | float:
        response = self._sample.response
        if not (response.family.is_linear and (step := step_from_floor(response.outcome))):
            return 0.0
        fit, design = clusters(), design_matrix(terms, self._solution.features)
        # Where a smooth's rows are merely sparse, and do not tie, there is nothing to allow for.
        loadings = estimand.gradient @ fit.whitening.root @ fit.whitening.root.T
        tied, every = (
            np.sum(loadings @ weighted_gram(design, response.weights * used) * loadings, axis=1)
            for used in (at_floor(response.outcome), 1)
        )
        share = tied / np.maximum(every, 1e-300)
        return step * share * event_size(fit, estimand.gradient, response.weights)

    def _undersmoothed(self, reml: Estimator, request: Request) -> Estimator:
        sample, residuals = self._sample, reml.residuals
        assert residuals
        variable = request.target.variable if isinstance(request.target, Slope) else None
        variances = known_variances(residuals)
        scale = None if variances is None else float(variances.mean())
        layout = terms_for_band(self._layout, len(self._solution.coefficients), variable)
        fit, choice = fit_undersmoothed(sample, layout, self._solution, scale)
        errors = choice.problem.residuals(fit.coefficients)[np.argsort(sample.order)]
        centre = replace(self, _layout=layout)._predictor(choice.basis, fit.coefficients)
        notes = self._assumptions(), *choice.notes
        estimator = centred_on(fit, choice.problem, reml, centre, *notes)
        assert estimator.clusters
        return replace(
            estimator,
            one_event=partial(self._one_event, choice.basis, estimator.clusters),
            residuals=replace(residuals, values=errors, df=max(len(errors) - fit.edf, 1)),
            straight_line=layout.straight_line(variable),
            cautions=choice.cautions,
        )

    def _assumptions(self) -> str:
        units = "rows" if self._sample.id is None else "clusters"
        return (
            f"The band assumes that {units} are independent, and that the mean is smooth and "
            "correctly specified."
        )

    def _unpenalised(self, penalised: Estimator) -> Estimator:
        choice = unpenalised_basis(self._sample, self._layout, self._solution, generous=True)
        problem, (coefficients, whitening) = choice.problem, choice.problem.solution
        rows, rank = len(problem.outcome), whitening.root.shape[1]
        errors = problem.residuals(coefficients)[np.argsort(self._sample.order)]
        note = f"The estimate is an unpenalised spline (rank {rank}). band.model is the REML fit."
        assert penalised.residuals
        clusters = partial(reduce_clusters, problem, coefficients, whitening)
        return replace(
            penalised,
            predictor=self._predictor(choice.basis, coefficients),
            estimable=lambda weights: whitening.estimable(weights) & (rows > rank),
            residuals=replace(penalised.residuals, values=errors, df=rows - rank),
            clusters=clusters,
            one_event=partial(self._one_event, choice.basis, clusters),
            notes=(note, *choice.notes),
            cautions=choice.cautions,
        )
