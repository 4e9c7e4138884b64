"""An additive model as methods read it: REML's fit, one with no penalty, and one with little."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Bools, Floats
from ...inference import Estimator
from ...inference.basis_size import Choice
from ...inference.checks import Residuals
from ...inference.covariances import ClusterFit, covariance_root, reduce_clusters
from ...inference.robust import LightlySmoothed
from ...inference.tied_errors import MayTie
from ...inference.ties import at_floor, event_size, step_from_floor
from ...inference.wild import known_variances
from ...smooths.terms import Term, design_matrix
from ...solvers.least_squares import Problem, Whitening, weighted_gram
from ...targets import Estimand, Request
from ...targets.base import Derivative
from .estimation import unpenalised_basis, working_problem
from .undersmoothed import fit_undersmoothed, flexible_rows, terms_for_band

if TYPE_CHECKING:
    from .fit import AdditiveFit


@dataclass(frozen=True, eq=False, kw_only=True)
class _InBasis(MayTie):
    model: "AdditiveFit"
    terms: list[Term]

    def one_event(self, estimand: Estimand) -> Floats | float:
        response = self.model._sample.response
        if not (response.family.is_linear and (step := step_from_floor(response.outcome))):
            return 0.0
        fit, design = self.clusters(), design_matrix(self.terms, self.model._solution.features)
        # Where a smooth's rows are merely sparse, and do not tie, there is nothing to allow for.
        loadings = estimand.gradient @ fit.whitening.root @ fit.whitening.root.T
        tied, every = (
            np.sum(loadings @ weighted_gram(design, response.weights * used) * loadings, axis=1)
            for used in (at_floor(response.outcome), 1)
        )
        share = tied / np.maximum(every, 1e-300)
        return step * share * event_size(fit, estimand.gradient, response.weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class AdditiveEstimator(_InBasis):
    derivative: Derivative

    @classmethod
    def of(cls, model: "AdditiveFit", request: Request) -> "AdditiveEstimator":
        sample, layout, solution = model._sample, model._layout, model._solution
        residuals = replace(
            Residuals.of(sample.response, solution.linear, solution.edf.sum(), sample.design.frame),
            smoothed=layout.smoothed(solution.features),
            flexible=partial(flexible_rows, layout, solution.features, partial(_rows, model)),
            order=sample.order,
            clusters=sample.clusters,
        )
        return cls(
            name="a model with smooth terms",
            methods=("robust", "cma", "wild"),
            predictor=model._predictor(solution.terms, solution.coefficients),
            units=sample.units,
            root=covariance_root(solution.inverse * solution.dispersion),
            df=residuals.df if sample.response.family.free_scale else None,
            residuals=residuals,
            model=model,
            terms=solution.terms,
            derivative=request.derivative,
        )

    def estimable(self, weights: Floats) -> Bools:
        return self.model._solution.penalties.estimable(weights)

    def clusters(self) -> ClusterFit:
        solution = self.model._solution
        root = covariance_root(solution.inverse)
        whitening = Whitening(root, root[:, :0], np.ones(len(root)))
        problem = working_problem(self.model._sample, solution, self.terms)
        penalty = solution.smoothing @ solution.penalties.diagonals
        bias = solution.inverse * np.sqrt(penalty * solution.dispersion)
        return replace(reduce_clusters(problem, solution.coefficients, whitening), bias_root=bias)

    def centred(self, method: str) -> Estimator:
        if method in ("robust", "wild"):
            return self._undersmoothed() if method == "robust" else self._unpenalised()
        model = self.model
        if model._layout.curves:
            return self
        choice = unpenalised_basis(model._sample, model._layout, model._solution, generous=False)
        return replace(self, cautions=choice.cautions())

    def _undersmoothed(self) -> Estimator:
        model, variable = self.model, self.derivative.variable
        assert self.residuals
        variances = known_variances(self.residuals)
        scale = None if variances is None else float(variances.mean())
        layout = terms_for_band(model._layout, len(self.predictor.coefficients), variable)
        fit, choice = fit_undersmoothed(model._sample, layout, model._solution, scale)
        df = max(len(model._sample.order) - fit.edf, 1)
        return _Undersmoothed(
            **self._in_basis(
                replace(model, _layout=layout), choice, fit.coefficients, fit.whitening, df
            ),
            notes=(model._assumptions(), *choice.notes),
            fit=fit,
            # Curves always leave some directions to the penalty, as the assumptions say.
            problem=None if layout.curves else choice.problem,
            straight_line=layout.straight_line(self.derivative),
        )

    def _unpenalised(self) -> Estimator:
        model = self.model
        choice = unpenalised_basis(model._sample, model._layout, model._solution, generous=True)
        coefficients, whitening = choice.problem.solution
        rows, rank = len(choice.problem.outcome), whitening.root.shape[1]
        note = f"The estimate is an unpenalised spline (rank {rank}). band.model is the REML fit."
        own = self._in_basis(model, choice, coefficients, whitening, rows - rank)
        return _Unpenalised(**own, notes=(note, *choice.notes))

    def _in_basis(
        self,
        model: "AdditiveFit",
        choice: Choice[list[Term]],
        coefficients: Floats,
        whitening: Whitening,
        df: float,
    ) -> dict[str, Any]:
        assert self.residuals
        rows, order = choice.problem, model._sample.order
        if rows.observations:  # they have lost their clusters' effects
            rows = working_problem(model._sample, model._solution, choice.basis)
        errors = rows.residuals(coefficients)[np.argsort(order)]
        return self.shared(
            predictor=model._predictor(choice.basis, coefficients),
            root=whitening.root * np.sqrt(model._solution.dispersion),
            residuals=replace(self.residuals, values=errors, df=df),
            model=model,
            terms=choice.basis,
            cautions=choice.cautions(),
            rows=choice.problem,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Unpenalised(_InBasis):
    rows: Problem

    def estimable(self, weights: Floats) -> Bools:
        whitening = self.rows.solution[1]
        return whitening.estimable(weights) & (len(self.rows.outcome) > whitening.root.shape[1])

    def clusters(self) -> ClusterFit:
        return reduce_clusters(self.rows, *self.rows.solution)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Undersmoothed(_InBasis, LightlySmoothed):
    rows: Problem

    def clusters(self) -> ClusterFit:
        reduced = reduce_clusters(self.rows, self.fit.coefficients, self.fit.whitening)
        return replace(reduced, bias_rows=self.fit.bias_rows)


def _rows(model: "AdditiveFit", terms: list[Term]) -> Floats:
    """The weighted design and the working response, in the user's order."""
    problem = working_problem(model._sample, model._solution, terms)
    rows = np.column_stack([problem.design(slice(None)), problem.outcome])
    return rows[np.argsort(model._sample.order)]
