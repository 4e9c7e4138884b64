"""Curves in a basis as methods read them: the mixed model, and fits with little or no penalty."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...data.domain import as_numbers
from ...errors import ScoresError, listing, quietly, warn
from ...formula.syntax import quote_name
from ...inference import Errors, Estimator, Method
from ...inference.covariances import ClusterFit, covariance_root, reduce_clusters
from ...inference.robust import LightlySmoothed
from ...inference.sources import WithResidualCurves
from ...inference.tied_errors import MayTie
from ...inference.ties import step_from_floor, tie_step
from ...inference.units import NO_DATA, mask_lost, warn_if_uncorrected
from ...options import Sampling
from ...solvers.least_squares import Whitening, cluster_starts
from ...solvers.multilevel import Effects
from ...targets import Estimand, Request
from ...targets.summaries import Spread
from .compression import compress
from .estimation import CurveEstimates
from .generalised_band import fit_generalised_band
from .influence import curve_influence, subject_residuals
from .mean import weighted_problem
from .omitted import model_cautions
from .predictor import curve_predictor, with_random_part
from .sample import CurveSample
from .spread import spread_of_curves
from .support import unobserved, unseen_at_exact_times
from .typical import integral_cautions, typical_cautions
from .undersmoothed import BandFit, WeightedRows, fit_undersmoothed
from .units import curve_units, independent_units


@dataclass(frozen=True, eq=False, kw_only=True)
class _InBasis(Estimator):
    estimates: CurveEstimates
    request: Request

    @property
    def sample(self) -> CurveSample:
        return self.estimates.sample

    @property
    def order(self) -> int:
        """Of the target's derivative along the domain."""
        derivative = self.request.derivative
        return derivative.order * (derivative.variable == self.sample.domain)

    def resolve(self, request: Request, method: Method) -> Estimand:
        """A method that trusts the model may carry a function on past the data."""
        estimand = request.resolve(self.predictor)
        if self.order and estimand.columns is not None:
            # A slope along the domain draws on the same curves as the function itself.
            pieces = request.read_target(self.predictor).pieces(self.predictor)
            with quietly():
                level = replace(request, target=pieces[0].target if pieces else "mean")
                columns = np.resize(
                    np.asarray(level.resolve(self.predictor).columns), estimand.columns.shape
                )
            estimand = replace(estimand, columns=columns)
        lost, beyond = ~self.estimable(estimand.gradient), np.zeros(len(estimand.gradient), bool)
        for part in estimand.parts or (estimand,):
            if part.columns is not None:  # a smooth of a covariate draws on all curves
                times = as_numbers(part.domain.to_frame()[self.sample.domain])
                where = self.sample, self._columns(part), times
                lost |= unseen_at_exact_times(*where)
                beyond |= unobserved(*where) | self._in_gaps(part.gradient)
        if method.from_residuals:
            lost |= beyond
        elif (beyond := beyond & ~lost).any():
            warn(
                f"The band rests on the model's smoothness alone for "
                f"{self.units.where(estimand.domain, beyond)}: {NO_DATA}. Narrow grid=."
            )
        return mask_lost(self.units, estimand, lost)

    def _in_gaps(self, weights: Floats) -> Bools | bool:
        return ~self.estimates.unpenalised[1].estimable(weights)

    def _columns(self, estimand: Estimand) -> Floats:
        if estimand.columns is None:
            return np.zeros((len(estimand.gradient), self.sample.covariates.shape[1]))
        return estimand.columns

    def spread(self, estimand: Estimand) -> Spread:
        estimates = self.estimates
        return spread_of_curves(self.sample, estimates.residuals, estimand, estimates.basis.size)

    def _influence(self, estimand: Estimand) -> tuple[Floats, Ints]:
        return curve_influence(self.sample, self._columns(estimand)[estimand.gradient.any(axis=1)])

    def _effective_units(self, estimand: Estimand) -> Floats:
        weights, which = self._influence(estimand)
        shares = np.add.reduceat(weights**2, cluster_starts(self.sample.curves.owner)[:-1])
        counts = shares.sum(axis=0) ** 2 / np.maximum(np.sum(shares**2, axis=0), 1e-300)
        effective = np.full(len(estimand.gradient), np.nan)
        effective[estimand.gradient.any(axis=1)] = counts[which]
        return effective


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveEstimator(_InBasis, WithResidualCurves):
    """The mixed model."""

    @classmethod
    def of(cls, estimates: CurveEstimates, request: Request) -> "CurveEstimator":
        sample, mixed = estimates.sample, estimates.mixed
        predictor = curve_predictor(sample, estimates.basis, mixed.coefficients)
        is_linear, residual_df = not sample.response, len(sample.outcome) - mixed.edf.sum()
        as_in_paper = is_linear and list(sample.clusters) == [sample.id] and not sample.smooths
        return cls(
            name="curves" if as_in_paper else "this model for curves",
            methods=("robust", "cma", *["wild"] * is_linear, *["multiplier"] * as_in_paper),
            predictor=with_random_part(estimates, predictor),
            units=curve_units(sample),
            root=covariance_root(mixed.covariance),
            df=residual_df if is_linear or sample.terms else sample.curves.n_subjects - 1,
            estimates=estimates,
            request=request,
        )

    def estimable(self, weights: Floats) -> Bools:
        return self.estimates.penalties.estimable(weights)

    def centred(self, method: str) -> Estimator:
        if method in ("robust", "wild"):
            return self._undersmoothed() if method == "robust" else self._unpenalised()
        estimates, sample = self.estimates, self.sample
        if len(estimates.mixed.variances) or sample.response:
            cautions = model_cautions(sample, estimates.residuals) + integral_cautions(estimates)
            return replace(self, cautions=cautions + estimates.stray_mean)
        independent = (
            "The formula has no random effect, so these standard errors treat a subject's points "
            f"as independent. Add fpca({quote_name(sample.id)}), or leave method= out."
        )
        return replace(self, cautions=[independent])

    def amended(
        self, errors: Errors, estimand: Estimand, method: Method, sampling: Sampling
    ) -> Errors:
        warn_if_uncorrected(self.units, self._effective_units(estimand), estimand.domain)
        return errors

    def unit_residuals(self, estimand: Estimand) -> Floats:
        estimates, order = self.estimates, self.order
        if estimand.is_summary:
            raise ScoresError(
                "For curves, method='multiplier' needs a target at each time. Leave method= out, "
                "or use 'cma'."
            )
        if not estimand.parts:
            return subject_residuals(estimates, estimand, order, *self._influence(estimand))
        parts = (replace(part, gradient=estimand.gradient) for part in estimand.parts)
        each = [
            subject_residuals(estimates, part, order, *self._influence(part), is_part=True)
            for part in parts
        ]
        return np.sum(each, axis=0)

    def _shared(self, whitening: Whitening) -> dict[str, Any]:
        root = whitening.root * np.sqrt(self.estimates.mixed.noise_variance)
        return self.shared(estimates=self.estimates, request=self.request, root=root)

    def _unpenalised(self) -> Estimator:
        estimates, factors = self.estimates, list(self.sample.clusters)
        by = "subject" if factors == [self.sample.id] else " and ".join(factors)
        note = (
            f"The estimate is an unpenalised spline (k = {estimates.basis.size}) with standard "
            f"errors clustered by {by}. The mixed model's is at band.model."
        )
        return _Unpenalised(
            **self._shared(estimates.unpenalised[1]),
            predictor=replace(self.predictor, coefficients=estimates.unpenalised[0]),
            notes=(note, *estimates.basis_notes),
        )

    def _undersmoothed(self) -> Estimator:
        estimates, sample, derivative = self.estimates, self.sample, self.request.derivative
        fit = fit_generalised_band if sample.response else fit_undersmoothed
        found = fit(estimates, derivative.variable)
        by_time = [] if sample.response and sample.terms else sample.concurrent
        reason = "by chance" + " or because of earlier values" * bool(sample.terms and not by_time)
        assumed = (
            f"The band assumes that {independent_units(sample)} are independent, that the mean is "
            f"smooth and correctly specified, and that any missing values are missing {reason}."
        )
        concurrent = (
            f"Since {listing(by_time)} can change along a curve, the estimate smooths separate "
            "regressions at each time. The mixed model's, at band.fit, may differ from it."
        )
        centre = curve_predictor(sample, found.basis, found.fit.coefficients)
        line = sample.smooths.layout.straight_line(derivative) if sample.smooths else None
        return _Undersmoothed(
            **self._shared(found.fit.whitening),
            predictor=with_random_part(estimates, centre),
            notes=(assumed, *[concurrent] * bool(by_time), *found.notes, *estimates.basis_notes),
            cautions=typical_cautions(estimates, found),
            fit=found.fit,
            problem=found.rows.whole,
            straight_line=sample.straight_line if self.order == 1 else line,
            band=found,
        )


class _FromResiduals(_InBasis, MayTie):
    def one_event(self, estimand: Estimand) -> Floats | float:
        sample, curves = self.sample, self.sample.curves
        if sample.response:
            return 0.0
        outcome, each = sample.outcome, curves.n_curves
        if curves.share_a_grid:
            step = tie_step(outcome, curves.time_index)
        else:  # a point draws on the rows under about one basis function
            step = step_from_floor(outcome)
            each = min(each, len(outcome) // self.estimates.basis.size + 1)
        if not step:
            return 0.0
        length = np.linalg.norm(estimand.gradient @ self._unweighted().root, axis=1)
        weight = 1.0 if sample.root_weights is None else np.mean(sample.root_weights**2)
        rows = self._effective_units(estimand) * each / curves.n_subjects
        return np.nan_to_num(step * length * np.sqrt(weight / rows))

    @abstractmethod
    def _unweighted(self) -> Whitening:
        """Of least squares in the same basis."""


class _Unpenalised(_FromResiduals):
    def estimable(self, weights: Floats) -> Bools:
        return self.estimates.unpenalised[1].estimable(weights)

    def clusters(self) -> ClusterFit:
        estimates, rows = self.estimates, compress(self.sample)[0]
        problem = weighted_problem(rows, estimates.basis)
        if list(rows.clusters) == [rows.id]:
            return reduce_clusters(problem, *estimates.unpenalised)
        independent = Effects(starts=rows.curves.curve_starts)
        weighted = WeightedRows.of(rows, problem, independent, np.empty(0))
        return weighted.clusters(*estimates.unpenalised)

    def _unweighted(self) -> Whitening:
        return self.estimates.unpenalised[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Undersmoothed(_FromResiduals, LightlySmoothed):
    band: BandFit

    def clusters(self) -> ClusterFit:
        return self.band.clusters(self.fit.coefficients, self.fit.whitening)

    def amended(
        self, errors: Errors, estimand: Estimand, method: Method, sampling: Sampling
    ) -> Errors:
        errors, rare = super().amended(errors, estimand, method, sampling), self.band.rare
        if rare and self.request.is_mean:
            return replace(errors, rare=rare(estimand.gradient))
        return errors

    def _in_gaps(self, weights: Floats) -> bool:
        return False  # its penalty bridges them, and is judged in its own basis

    def _unweighted(self) -> Whitening:
        return weighted_problem(compress(self.sample)[0], self.band.basis).solution[1]
