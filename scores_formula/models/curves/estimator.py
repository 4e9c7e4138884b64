"""A fit to curves, as methods read it."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...data.domain import as_numbers
from ...errors import listing
from ...formula.syntax import quote_name
from ...inference import Estimator
from ...inference.covariances import ClusterFit, covariance_root, reduce_clusters
from ...inference.robust import centred_on
from ...inference.ties import step_from_floor, tie_step
from ...solvers.least_squares import cluster_starts
from ...solvers.scores import RandomScores
from ...targets import Estimand, Request
from ...targets.slopes import Slope
from .compression import compress
from .estimation import CurveEstimates
from .generalised_band import fit_generalised_band
from .influence import curve_influence, subject_residuals
from .mean import MeanBasis, weighted_problem
from .omitted import model_cautions
from .predictor import curve_predictor, with_random_part
from .support import unobserved, unseen_at_exact_times
from .typical import typical_cautions
from .undersmoothed import WeightedRows, fit_undersmoothed
from .units import curve_units


def curve_estimator(estimates: CurveEstimates, request: Request) -> Estimator:
    sample, mixed, basis = estimates.sample, estimates.mixed, estimates.basis
    curves, predictor = sample.curves, curve_predictor(sample, basis, mixed.coefficients)
    predictor = with_random_part(estimates, predictor, working=False)
    slope_in = request.target.variable if isinstance(request.target, Slope) else None
    is_slope, factors, is_linear = slope_in == sample.domain, sample.clusters, not sample.response
    by_subject, order = list(factors) == [sample.id], request.target.order if is_slope else 0

    def columns(estimand: Estimand) -> Floats:
        if estimand.columns is None:  # a smooth of a covariate draws on all curves
            return np.zeros((len(estimand.gradient), sample.covariates.shape[1]))
        # A slope along the domain draws on the same curves as the mean.
        level = replace(request, target="mean").resolve(predictor) if is_slope else estimand
        return np.asarray(level.columns)

    def unsupported(estimand: Estimand, extrapolates: bool, bridges: bool = False) -> Bools:
        if estimand.columns is None:
            return np.zeros(len(estimand.gradient), dtype=bool)
        where = sample, columns(estimand), as_numbers(estimand.domain.to_frame()[sample.domain])
        if extrapolates:
            return unseen_at_exact_times(*where)
        # Also on a cycle. A fit that `bridges` gaps judges them in its own basis.
        in_gaps = not bridges and ~estimates.unpenalised[1].estimable(estimand.gradient)
        return unseen_at_exact_times(*where) | unobserved(*where) | in_gaps

    def one_event(estimand: Estimand, splines: MeanBasis = basis) -> Floats | float:
        outcome, each = sample.outcome, curves.n_curves
        if curves.share_a_grid:
            step = tie_step(outcome, curves.time_index)
        else:  # a point draws on the rows under about one basis function
            step, each = step_from_floor(outcome), min(each, len(outcome) // basis.size + 1)
        if not step:
            return 0.0
        plain = (
            estimates.unpenalised
            if splines is basis
            else weighted_problem(compress(sample)[0], splines).solution
        )
        length = np.linalg.norm(estimand.gradient @ plain[1].root, axis=1)
        weight = 1.0 if sample.root_weights is None else np.mean(sample.root_weights**2)
        rows = effective_units(estimand) * each / curves.n_subjects
        return np.nan_to_num(step * length * np.sqrt(weight / rows))

    def influence(estimand: Estimand) -> tuple[Floats, Ints]:
        return curve_influence(sample, columns(estimand)[estimand.gradient.any(axis=1)])

    def effective_units(estimand: Estimand) -> Floats:
        weights, which = influence(estimand)
        shares = np.add.reduceat(weights**2, cluster_starts(curves.owner)[:-1])
        counts = shares.sum(axis=0) ** 2 / np.maximum(np.sum(shares**2, axis=0), 1e-300)
        effective = np.full(len(estimand.gradient), np.nan)
        effective[estimand.gradient.any(axis=1)] = counts[which]
        return effective

    def unit_residuals(estimand: Estimand) -> Floats:
        if not estimand.parts:
            return subject_residuals(estimates, estimand, order, *influence(estimand))
        parts = (replace(part, gradient=estimand.gradient) for part in estimand.parts)
        first, second = (
            subject_residuals(estimates, part, order, *influence(part), is_part=True)
            for part in parts
        )
        return first + second

    def unpenalised() -> Estimator:
        coefficients, whitening = estimates.unpenalised
        note = (
            f"The estimate is an unpenalised spline (k = {basis.size}) with standard errors "
            f"clustered by {'subject' if by_subject else ' and '.join(factors)}. The mixed model's "
            "is at band.model."
        )
        return replace(
            estimator,
            predictor=replace(predictor, coefficients=coefficients),
            estimable=whitening.estimable,
            clusters=partial(_unweighted_clusters, estimates),
            notes=(note, *estimates.basis_notes),
            cautions=list,
        )

    def undersmoothed() -> Estimator:
        found = (fit_undersmoothed if is_linear else fit_generalised_band)(estimates, slope_in)
        by_time = sample.concurrent if is_linear or not sample.terms else []
        reason = "by chance" + " or because of earlier values" * bool(sample.terms and not by_time)
        units = "subjects" if by_subject else "the levels of " + " and of ".join(factors)
        assumed = (
            f"The band assumes that {units} are independent, that the mean is smooth and "
            f"correctly specified, and that any missing values are missing {reason}."
        )
        centre = curve_predictor(sample, found.basis, found.fit.coefficients)
        centre = with_random_part(estimates, centre, working=True)
        model = replace(
            estimator,
            rare=found.rare,
            one_event=partial(one_event, splines=found.basis) if is_linear else None,
            unobserved=partial(unsupported, bridges=True),
        )
        concurrent = (
            f"Since {listing(by_time)} can change along a curve, the estimate smooths separate "
            "regressions at each time. The mixed model's, at band.fit, may differ from it."
        )
        notes = assumed, *[concurrent] * bool(by_time), *found.notes, *estimates.basis_notes
        band = centred_on(found.fit, found.rows.whole, model, centre, *notes, reduce=found.clusters)
        return replace(band, cautions=partial(typical_cautions, estimates))

    def cautions() -> list[str]:
        if len(mixed.variances) or not is_linear:
            return model_cautions(sample, estimates.residuals)
        independent = (
            "The formula has no random effect, so these standard errors treat a subject's points "
            f"as independent. Add fpca({quote_name(sample.id)}), or leave method= out."
        )
        return [independent]

    line = sample.smooths.layout.straight_line(slope_in) if sample.smooths else None
    if is_slope:
        line = f"make {sample.domain} a plain term, keep id=, and leave domain= out"
    residual_df = len(sample.outcome) - mixed.edf.sum()
    as_in_paper = is_linear and by_subject and not sample.smooths
    estimator = Estimator(
        name="curves" if as_in_paper else "this model for curves",
        default_method="robust",
        predictor=predictor,
        units=curve_units(sample),
        root=covariance_root(mixed.covariance),
        df=residual_df if is_linear or sample.terms else curves.n_subjects - 1,
        is_spline=True,
        estimable=estimates.penalties.estimable,
        least_squares=unpenalised if is_linear else None,
        undersmoothed=undersmoothed,
        straight_line=line,
        unit_residuals=unit_residuals if as_in_paper else None,
        effective_units=effective_units,
        one_event=one_event if is_linear else None,
        unobserved=unsupported,
        cautions=cautions,
    )
    return estimator


def _unweighted_clusters(estimates: CurveEstimates) -> ClusterFit:
    rows = compress(estimates.sample)[0]
    problem = weighted_problem(rows, estimates.basis)
    if list(rows.clusters) == [rows.id]:
        return reduce_clusters(problem, *estimates.unpenalised)
    independent = RandomScores(rows.curves.curve_starts)
    return WeightedRows.of(rows, problem, independent, np.empty(0)).clusters(*estimates.unpenalised)
