"""A mixed model as methods read it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ... import tuning
from ...arrays import Bools, Floats, Ints
from ...errors import warn
from ...inference import Errors, Estimator, Method
from ...inference.basis_size import Choice
from ...inference.checks import Residuals
from ...inference.covariances import ClusterFit, covariance_root, reduce_clusters
from ...inference.few_units import are_few, satterthwaite
from ...inference.robust import LightlySmoothed
from ...inference.sources import Clustered, WithVariances
from ...options import Sampling
from ...smooths.terms import Term, design_matrix, penalty_diagonals
from ...solvers.least_squares import Problem, Whitening
from ...solvers.multilevel import Posterior, Solution, solve
from ...solvers.multilevel.decorrelation import Decorrelated, decorrelate
from ...solvers.multilevel.fitting import check_convergence
from ...solvers.multilevel.uncertainty import Uncertainty
from ...solvers.undersmoothing import UndersmoothedFit, undersmooth
from ...targets import Estimand, Predictor, Request
from ...targets.base import Derivative
from ...targets.summaries import Spread
from ..additive.terms import AdditiveTerms
from ..additive.undersmoothed import (
    fit_in_band_basis,
    flexible_rows,
    lightly_smoothed,
    terms_for_band,
)
from ..sample import tally
from .estimation import Specification
from .integration import approximation_error, obstacle, poor_approximation
from .population import random_part
from .spread import total_spread

_UNBIASED = (
    "The estimate is corrected for the bias that mgcv's, at band.fit, has with small groups."
)
_SMOOTHED_LESS = (
    "The estimate is smoothed less than REML's, and the band allows for the remaining bias."
)
_KNOWN_VARIANCES = "This method treats the estimated variances as known. The default does not."


def variance_errors(found: Uncertainty, weights: Floats) -> Floats:
    """`(m, k)`: how far each independent error moves the log of each combination's variance."""
    known, *moved = (
        np.sum(weights @ c * weights, axis=1) for c in (found.covariance, *found.changes)
    )
    return np.transpose(moved) / np.where(known > 0, known, 1)[:, None]


@dataclass(frozen=True, eq=False)
class _Rows:
    """The decorrelated rows of some terms, with the working response last."""

    specification: Specification
    rows: Decorrelated

    @classmethod
    def of(cls, specification: Specification, solution: Solution, terms: list[Term]) -> "_Rows":
        design = design_matrix(terms, specification.features)
        return cls(specification, decorrelate(solution, design, solution.covariance is None))

    @cached_property
    def values(self) -> Floats:
        return self.rows.whole()

    def problem(self) -> Problem:
        """With the data's rows in the sample's order."""
        order = self.specification.sample.order
        order = np.append(order, np.arange(len(order), len(self.values)))
        return Problem.of(self.values[order, :-1], self.values[order, -1])

    def coefficients(self, root: Floats) -> Floats:
        """`root` is that of the penalised inverse."""
        return root @ (self.values[:, -1] @ self.values[:, :-1] @ root)

    def clusters(self, root: Floats, scale: float, penalty: Floats) -> ClusterFit:
        """The shared effects count with the bias."""
        design = self.values[:, :-1]
        whitening = Whitening(root, root[:, :0], np.ones(len(root)))
        own = self.rows.by(np.asarray(self.specification.sample.clusters))
        fit = reduce_clusters(own, self.coefficients(root), whitening)
        prior = np.vstack([design[_clusters(self.specification) < 0], np.diag(np.sqrt(penalty))])
        return replace(fit, bias_rows=np.sqrt(scale) * np.linalg.qr(prior @ root, mode="r"))


def _clusters(specification: Specification) -> Ints:
    assert specification.sample.clusters is not None
    return specification.effects.owners(specification.sample.clusters)


def _predictor(
    specification: Specification, solution: Solution, layout: AdditiveTerms, terms: list[Term],
    coefficients: Floats,
) -> Predictor:  # fmt: skip
    random = partial(random_part, specification, solution) if specification.placed else None
    found = layout.predictor(terms, coefficients, solution.family.scale)
    sample, groups = specification.sample, [own.codes for own in specification.effects.groupings]
    own = tally(sample.response, *groups, *sample.tally.units, fills_gaps=True)
    return replace(found, random=random, tally=own)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Solved(Clustered, WithVariances):
    specification: Specification
    posterior: Posterior

    def spread(self, estimand: Estimand) -> Spread:
        return total_spread(self.posterior, len(estimand.estimate))

    @property
    def smoothing(self) -> Floats:
        return self.posterior.solution.smoothing

    @cached_property
    def _error(self) -> Floats:
        centre = self.predictor.coefficients
        return approximation_error(self.posterior.solution, centre, self.smoothing)

    def amended(
        self, errors: Errors, estimand: Estimand, method: Method, sampling: Sampling
    ) -> Errors:
        nodes, error = self.posterior.solution.model.nodes, estimand.gradient @ self._error
        if poor := poor_approximation(self.specification, nodes, error, errors.se):
            warn(poor)
        return super().amended(errors, estimand, method, sampling)


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedEstimator(_Solved):
    """Its clusters are those of `id=`."""

    terms: list[Term]
    derivative: Derivative

    @classmethod
    def of(
        cls, specification: Specification, terms: list[Term], posterior: Posterior, request: Request
    ) -> "MixedEstimator":
        sample, solution, layout = specification.sample, posterior.solution, specification.layout
        family, response = solution.family, solution.equations.response

        def data_rows(own: list[Term]) -> Floats:
            return _Rows.of(specification, solution, own).values[: len(sample.order)]

        residuals = replace(
            Residuals.of(response, solution.linear, posterior.total_edf, sample.design.frame),
            smoothed=layout.smoothed(specification.features),
            is_whitened=specification.serial is not None,
            flexible=partial(flexible_rows, layout, specification.features, data_rows),
        )
        has_id = sample.clusters is not None
        methods = ["kenward-roger", "cma"]
        if has_id and _clusters(specification).min() >= 0:
            # The jackknife of a working model is a little too small, so there it is only a floor.
            methods.insert(0 if family.is_linear else 1, "robust")
        return cls(
            name=f"a model with {'random terms' if specification.placed else 'serial errors'}",
            methods=tuple(methods),
            predictor=_predictor(specification, solution, layout, terms, solution.coefficients),
            units=sample.units,
            root=covariance_root(posterior.covariance),
            df=residuals.df if family.free_scale else None,
            residuals=residuals,
            notes=() if has_id else (_KNOWN_VARIANCES,),
            cautions=() if "robust" in methods else specification.origin_cautions,
            specification=specification,
            terms=terms,
            posterior=posterior,
            derivative=request.derivative,
        )

    def estimable(self, weights: Floats) -> Bools:
        return self.posterior.solution.model.penalties.estimable(weights)

    def variance_errors(self, weights: Floats) -> Floats:
        return variance_errors(self.posterior.uncertainty, weights)

    def clusters(self) -> ClusterFit:
        posterior = self.posterior
        penalty = posterior.penalty - posterior.solution.model.penalties.ridge
        return self._rows().clusters(posterior.unit_root, posterior.dispersion, penalty)

    def _rows(self) -> _Rows:
        return _Rows.of(self.specification, self.posterior.solution, self.terms)

    def df_at(self, weights: Floats) -> float | None:
        """Satterthwaite's, if the groups are few and there are no smooths."""
        if self.specification.layout.smooths:
            return self.df
        df = satterthwaite(self.variance_errors(weights))[1]
        return float(df.min()) if are_few(df + 1).any() else self.df

    def centred(self, method: str) -> Estimator:
        if method not in ("kenward-roger", "robust"):
            return self
        specification, posterior = self.specification, self.posterior
        assumed = "The band assumes that the formula has the right form for the mean, and that "
        if "robust" in self.methods:
            assumed += f"the levels of {specification.sample.id} are independent."
        else:
            assumed += "the model describes how the rows are correlated."
        if specification.layout.smooths:
            return self._undersmoothed(assumed)
        if specification.nodes is None and not obstacle(specification):
            return self._by_quadrature(assumed)
        root = covariance_root(posterior.uncertainty.adjusted)
        if posterior.solution.family.is_linear or specification.by_likelihood:
            return replace(self, root=root, notes=(assumed,))
        centre = self._rows().coefficients(posterior.unit_root)
        predictor = replace(self.predictor, coefficients=centre)
        return replace(self, root=root, predictor=predictor, notes=(assumed, _UNBIASED))

    def _by_quadrature(self, assumed: str) -> Estimator:
        specification, posterior = self.specification, self.posterior.by_quadrature
        check_convergence(solution := posterior.solution)
        note = (
            f"The estimate is by adaptive quadrature, as with n_agq={solution.model.nodes}. "
            "band.fit has the Laplace approximation, as R does by default."
        )
        predictor = _predictor(
            specification, solution, specification.layout, self.terms, solution.coefficients
        )
        root = covariance_root(posterior.uncertainty.adjusted)
        return replace(
            self, posterior=posterior, predictor=predictor, root=root, notes=(assumed, note)
        )

    def _undersmoothed(self, assumed: str) -> Estimator:
        """The robust band's estimate, weighted by variances that are found again in its basis."""
        specification, solution = self.specification, self.posterior.solution
        width, variable = len(solution.coefficients), self.derivative.variable
        layout = terms_for_band(specification.layout, width, variable)
        choice, fit, (posterior, rows, problem) = fit_in_band_basis(
            layout,
            specification.features[specification.sample.order],
            lambda own: _Rows.of(specification, solution, own).problem(),
            partial(_fit_in_basis, specification, solution),
        )
        found = posterior.uncertainty_at(fit.smoothing)
        return _Undersmoothed(
            **self.shared(root=covariance_root(found.adjusted)),
            predictor=_predictor(
                specification, posterior.solution, layout, choice.basis, fit.coefficients
            ),
            notes=(assumed, _SMOOTHED_LESS, *choice.notes),
            fit=fit,
            problem=problem,
            straight_line=layout.straight_line(self.derivative),
            rows=rows,
            uncertainty=found,
            specification=specification,
            posterior=posterior,
            cautions=[*self.cautions, *choice.cautions()],
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Undersmoothed(LightlySmoothed, _Solved):
    rows: _Rows
    uncertainty: Uncertainty

    @property
    def smoothing(self) -> Floats:
        return self.fit.smoothing

    def variance_errors(self, weights: Floats) -> Floats:
        return variance_errors(self.uncertainty, weights)

    def clusters(self) -> ClusterFit:
        fit = self.fit
        penalty = fit.smoothing @ fit.penalties.diagonals
        return self.rows.clusters(fit.whitening.root, fit.scale, penalty)


def _fit_in_basis(
    specification: Specification, solution: Solution, choice: Choice[list[Term]]
) -> tuple[UndersmoothedFit, tuple[Posterior, _Rows, Problem]]:
    posterior = Posterior(specification.solve(choice.basis, near=solution))
    rows = _Rows.of(specification, posterior.solution, choice.basis)
    diagonals, model = penalty_diagonals(choice.basis), posterior.solution.model
    if model.serial and model.bounds and len(diagonals):
        # REML often flattens a real trend and calls it autocorrelation, which makes a useless band.
        held = undersmooth(rows.problem(), diagonals, posterior.dispersion, tuning.SERIAL_DEVIANCE)
        model = replace(model, penalties=replace(model.penalties, known=held.smoothing))
        posterior = Posterior(solve(model, near=posterior.solution))
        rows = _Rows.of(specification, posterior.solution, choice.basis)
    problem, features = rows.problem(), specification.features[specification.sample.order]
    fit = lightly_smoothed(problem, choice.basis, features, posterior.dispersion)
    return fit, (posterior, rows, problem)
