"""Linear and generalised linear models without penalties, as R's `lm` and `glm` fit them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_linear_model import GLMResults, GLMResultsWrapper
from statsmodels.regression import linear_model

from ..arrays import Floats
from ..data.domain import Domain
from ..inference import Estimator
from ..inference.checks import Residuals
from ..inference.covariances import ClusterFit, fit_clusters
from ..inference.sources import Refittable
from ..inference.tied_errors import MayTie
from ..inference.ties import event_size, tie_step
from ..printing import Summary, coefficient_table
from ..results.band import Provenance
from ..results.observed import Observed
from ..solvers.glm import GLMSolution, fit_glm, glm_model, with_parameter
from ..solvers.refit import Resampler
from ..solvers.separation import require_no_separation
from ..targets import Estimand, Predictor, Request
from .base import Fit, Used
from .by_name import predict_by_name
from .likelihood import log_likelihood, with_likelihood
from .sample import Sample, exact_fit


def fit_regression(sample: Sample) -> "RegressionFit":
    design, response = sample.design, sample.response
    outcome, family = response.outcome, response.family
    require_no_separation(design.matrix, outcome, response.weights, family, design.column_names)
    sample = replace(sample, response=with_parameter(design.matrix, response))
    solution = fit_glm(design.matrix, sample.response)
    with np.errstate(over="ignore"):
        misfit = np.abs(outcome - family.mean(solution.linear)).max()
    if family.free_scale and misfit <= 1e-13 * np.abs(outcome).max():
        raise exact_fit(design)
    sample.check_slopes(lambda: design.matrix @ solution.root, solution.linear)
    return RegressionFit(sample, solution)


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Fit):
    """A linear model or a GLM."""

    _sample: Sample
    _solution: GLMSolution

    @property
    def coef(self) -> pd.Series:
        return pd.Series(self._solution.coefficients, self._sample.design.column_names, copy=True)

    @property
    def theta(self) -> float | None:
        """The negative binomial's θ, or the beta distribution's precision."""
        return self._sample.response.family.theta

    @cached_property
    def model(self) -> Any:
        if not self._sample.response.family.is_exponential:  # it is no GLM to statsmodels
            return self
        sample, family = self._sample, self._sample.response.family
        results = with_likelihood(
            _as_statsmodels(sample, self._solution),
            log_likelihood(sample, self._solution.linear),
            int(family.free_scale or family.is_estimated),
        )
        return predict_by_name(results, self, sample.design.column_names)

    def summary(self) -> Summary:
        model, estimator = self.model, self._estimator(Request())
        se = np.linalg.norm(np.asarray(estimator.root), axis=1)
        if model is self:
            foot = [f"Deviance: {self._sample.response.deviance(self._solution.linear):.5g}"]
        elif isinstance(model, GLMResultsWrapper):
            foot = [
                f"Dispersion: {self._solution.dispersion:.4g}",
                f"Residual deviance: {model.deviance:.5g} on {model.df_resid:.0f} degrees of "
                "freedom",
            ]
        else:
            foot = [
                f"Residual standard error: {model.scale**0.5:.4g} on {model.df_resid:.0f} degrees "
                "of freedom",
                f"Multiple R-squared: {model.rsquared:.4g}, adjusted: {model.rsquared_adj:.4g}",
            ]
        table = coefficient_table(self.coef, se, estimator.df)
        return self._summary({"Coefficients": table}, *foot, *self._sample.caveats())

    def _model_rows(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        design = self._sample.design
        predictor = Predictor.of(design, self._solution.coefficients)
        rows = predictor.linear(frame)
        return predictor.estimand(rows, Domain(), "").gradient, rows[:, -1]

    def _observed(self, use: Callable[[Observed], Used]) -> Iterator[Used]:
        sample, solution, design = self._sample, self._solution, self._sample.design

        def basis(root: Floats) -> Floats:
            return root[:, None] * (design.matrix @ solution.root)

        yield use(
            Observed.of_rows(
                design.formula.response_label, sample.response, solution.linear,
                len(solution.coefficients), basis, sample.named_units, covariates=design.frame,
            )
        )  # fmt: skip

    def _provenance(self) -> Provenance:
        ours = self._solution.iterations is None and self._sample.response.family.is_exponential
        return self._sample.provenance(self._name, "statsmodels" * ours)

    @property
    def _name(self) -> str:
        family = self._sample.response.family
        return "linear model" if family.is_linear else f"GLM ({family})"

    def _estimator(self, request: Request) -> Estimator:
        sample, solution = self._sample, self._solution
        design, family, (n, p) = sample.design, sample.response.family, sample.design.matrix.shape
        residuals = Residuals.of(sample.response, solution.linear, p, design.frame)
        return RegressionEstimator(
            name=f"a {self._name}",
            methods=("pairs", "cma", *["wild"] * family.is_linear),
            predictor=Predictor.of(
                design,
                solution.coefficients,
                scale=family.scale,
                rows=design.frame,
                tally=sample.tally,
            ),
            units=sample.units,
            root=solution.root * np.sqrt(solution.dispersion),
            df=n - p if family.free_scale else None,
            residuals=replace(residuals, clusters=sample.clusters),
            sample=sample,
            solution=solution,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionEstimator(MayTie, Refittable):
    sample: Sample
    solution: GLMSolution

    @cached_property
    def _resampler(self) -> Resampler:
        sample, solution = self.sample, self.solution
        response, order = sample.response, sample.order
        by_row = (response.outcome, response.weights, solution.linear, solution.working_weights)
        outcome, weights, linear, information = (values[order] for values in by_row)
        codes = None if sample.clusters is None else sample.clusters[order]
        basis = (sample.design.matrix @ solution.root)[order]
        return Resampler(
            basis, outcome, weights, linear, information, response.family, solution.dispersion,
            codes,
        )  # fmt: skip

    def resampler(self) -> Resampler:
        return self._resampler

    def clusters(self) -> ClusterFit:
        """The last least-squares step of the fit, which is the whole of a linear model."""
        assert self.residuals
        rows, residuals = self._resampler, self.residuals.values[self.sample.order]
        fit = fit_clusters(rows.whitened, residuals, rows.clusters)
        root = self.solution.root @ fit.whitening.root
        return replace(fit, whitening=replace(fit.whitening, root=root))

    def one_event(self, estimand: Estimand) -> Floats | float:
        response = self.sample.response
        step = response.family.is_linear and tie_step(response.outcome)
        return step and step * event_size(self.clusters(), estimand.gradient, response.weights)


def _as_statsmodels(sample: Sample, solution: GLMSolution) -> Any:
    """statsmodels' results in the design's own columns: OLS or WLS if that is the model, or GLM.

    The model keeps the design as `r_design`, so that its refits know the formula too.
    """
    design, response = sample.design, sample.response
    (n, p), weights = design.matrix.shape, response.weights
    exog = pd.DataFrame(design.matrix, columns=list(design.column_names))
    endog: Any = pd.Series(response.outcome, name=design.formula.response_label)
    params, unscaled = solution.coefficients.copy(), solution.root @ solution.root.T
    known = {"hasconst": True} if "(Intercept)" in design.column_names else {}

    if response.family.is_linear and not response.offset.any():
        plain = np.all(weights == 1)
        model = (linear_model.OLS if plain else linear_model.WLS)(
            endog, exog, *([] if plain else [weights]), **known
        )
        model.pinv_wexog = solution.root @ (model.wexog @ solution.root).T
        model.normalized_cov_params, model.rank, model.r_design = unscaled, p, design
        kind = linear_model.OLSResults if plain else linear_model.RegressionResults
        return linear_model.RegressionResultsWrapper(kind(model, params, unscaled))

    if np.asarray(design.response).ndim == 2:
        endog = pd.DataFrame(design.response, columns=["successes", "failures"])
        weights = weights / endog.sum(axis=1).to_numpy()
    model = glm_model(endog, exog, response.family, response.offset, weights, **known)
    model.df_model, model.df_resid, model.r_design = p - 1, n - p, design
    with np.errstate(over="ignore"):
        model.mu = response.family.mean(solution.linear)
    model.scaletype = "x2" if response.family.free_scale else None
    model.weights, model.scale = solution.working_weights, solution.dispersion
    results = GLMResults(model, params, unscaled, solution.dispersion)
    results.use_t = response.family.free_scale
    results.method, results.converged = "IRLS", True
    results.fit_history = {"iteration": solution.iterations or 0}
    results.mle_settings = {"optimizer": "IRLS", "wls_method": "lstsq"}
    return GLMResultsWrapper(results)
