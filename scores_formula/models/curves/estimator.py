"""A fit to curves, as targets and methods read it."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints
from ...data.domain import as_numbers
from ...errors import listing, require_within
from ...formula.syntax import quote_name
from ...inference import SUBJECT, Estimator, Units
from ...inference.covariances import ClusterFit, covariance_root, reduce_clusters
from ...inference.robust import centred_on
from ...inference.ties import step_from_floor, tie_step
from ...inference.units import GROUP, Group
from ...smooths.terms import design_matrix
from ...solvers.least_squares import cluster_starts
from ...solvers.scores import RandomScores
from ...targets import MAX_GRID_CELLS, Estimand, Predictor, RandomPart, Request
from ...targets.slopes import Slope
from ..sample import smallest_group
from .compression import compress
from .estimation import CurveEstimates
from .generalised_band import fit_generalised_band
from .mean import MeanBasis, weighted_problem
from .new_rows import random_part
from .omitted import model_cautions
from .sample import CurveSample
from .support import unobserved, unseen_at_exact_times
from .undersmoothed import WeightedRows, fit_undersmoothed, working_scores


def curve_predictor(sample: CurveSample, basis: MeanBasis, coefficients: Floats) -> Predictor:
    """The design's columns are W, and each has a coefficient function."""
    smooths = sample.smooths

    def expand(
        columns: Floats, points: pd.DataFrame | None, alone: bool = False
    ) -> tuple[Floats, Floats]:
        assert points is not None
        blend = sample.exact.blend(as_numbers(points[sample.domain]))
        weights = basis.rows(columns * blend.share, blend.anchor)
        others = np.zeros((len(weights), len(coefficients) - weights.shape[1]))
        if smooths and not alone:
            features = smooths.at(points, sample.domain, blend.anchor)
            others = design_matrix(basis.others, features) * blend.share
        return np.hstack([weights, others]), np.sum(columns * blend.known, axis=1)

    return sample.structure.predictor(
        coefficients,
        covariates=sample.settable,
        along=sample.grid,
        expand=expand,
        functions=partial(expand, alone=True),
        smooths=smooths.named(basis.all_terms) if smooths else {},
        scale=sample.response and sample.response.family.scale,
    )


def _with_random_part(estimates: CurveEstimates, predictor: Predictor, working: bool) -> Predictor:
    """A mean over the random effects needs the covariance that gave its coefficients."""
    sample = estimates.sample
    if not (sample.response and sample.terms):
        return predictor

    def random() -> RandomPart:
        scores, variances, components = (
            estimates.random,
            estimates.mixed.variances,
            estimates.components,
        )
        if working and estimates.working:
            (scores, variances), components = working_scores(estimates, sample), estimates.working
        return random_part(
            sample, components, scores.by_column(variances), len(predictor.coefficients)
        )

    return replace(predictor, random=random)


def curve_estimator(estimates: CurveEstimates, request: Request) -> Estimator:
    sample, mixed, basis = estimates.sample, estimates.mixed, estimates.basis
    curves, predictor = sample.curves, curve_predictor(sample, basis, mixed.coefficients)
    predictor = _with_random_part(estimates, predictor, working=False)
    slope_in = request.target.variable if isinstance(request.target, Slope) else None
    is_slope, factors, is_linear = slope_in == sample.domain, sample.clusters, not sample.response
    fewest = min(factors, key=lambda name: factors[name].max())
    by_subject, order = list(factors) == [sample.id], request.target.order if is_slope else 0

    def group() -> Group:
        frame = sample.structure.design.frame.take(sample.rows)
        return smallest_group(frame.filter(list(sample.settable)), factors[fewest][curves.curve])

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
        return _curve_influence(sample, columns(estimand)[estimand.gradient.any(axis=1)])

    def effective_units(estimand: Estimand) -> Floats:
        weights, which = influence(estimand)
        shares = np.add.reduceat(weights**2, cluster_starts(curves.owner)[:-1])
        counts = shares.sum(axis=0) ** 2 / np.maximum(np.sum(shares**2, axis=0), 1e-300)
        effective = np.full(len(estimand.gradient), np.nan)
        effective[estimand.gradient.any(axis=1)] = counts[which]
        return effective

    def unit_residuals(estimand: Estimand) -> Floats:
        if not estimand.parts:
            return _subject_residuals(estimates, estimand, order, *influence(estimand))
        parts = (replace(part, gradient=estimand.gradient) for part in estimand.parts)
        first, second = (
            _subject_residuals(estimates, part, order, *influence(part), is_part=True)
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
            notes=(note,),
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
        centre = _with_random_part(estimates, centre, working=True)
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
        notes = assumed, *[concurrent] * bool(by_time), *found.notes
        return centred_on(found.fit, found.rows.whole, model, centre, *notes, reduce=found.clusters)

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
    as_in_paper = is_linear and by_subject and not sample.smooths
    estimator = Estimator(
        name="curves" if as_in_paper else "this model for curves",
        default_method="robust",
        predictor=predictor,
        units=Units(
            SUBJECT if by_subject else GROUP,
            factors[fewest].max() + 1,
            fewest,
            sample.domain,
            group,
        ),
        root=covariance_root(mixed.covariance),
        df=len(sample.outcome) - mixed.edf.sum()
        if is_linear or sample.terms
        else curves.n_subjects - 1,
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


def _curve_influence(sample: CurveSample, covariates: Floats) -> tuple[Floats, Ints]:
    """Each curve's least-squares weight in each distinct function, and each point's function."""
    functions, which = np.unique(covariates, axis=0, return_inverse=True)
    means = sample.curves.curve_means(sample.covariates)
    scale = np.abs(sample.covariates).max(axis=0)
    influence = (functions / scale @ np.linalg.pinv(means / scale, rcond=1e-10)).T
    # A covariate that varies only within curves draws on all of them alike.
    return np.where(np.abs(influence).max(axis=0) > 1e-12, influence, 1.0), which.ravel()


def _subject_residuals(
    estimates: CurveEstimates, estimand: Estimand, order: int, influence: Floats, which: Ints,
    is_part: bool = False,
) -> Floats:  # fmt: skip
    """`(subjects, points)` residuals from the mean model, summed over each subject's curves.

    For one function and one curve per subject they are unweighted, as in the paper. Otherwise each
    curve's influence counts: it sets functions apart, and cancels a subject's effect across visits.
    """
    sample, curves = estimates.sample, estimates.sample.curves
    blend = sample.exact.blend(as_numbers(estimand.domain.to_frame()[sample.domain]))
    free = estimand.gradient.any(axis=1)
    times, at = np.unique(blend.anchor[free], return_inverse=True)
    fix = "Use a coarser grid."
    require_within(curves.n_curves * len(at), MAX_GRID_CELLS, "curves times grid points", fix)
    if order == 2:  # over a wide step, since residuals may be straight between the times
        step = np.ptp(curves.times) / min(len(curves.times) - 1, 100)
        times = times.clip(curves.times[0] + step, curves.times[-1] - step)
        near = [_predicted(estimates, times + move) for move in (-step, 0, step)]
        values: Floats = np.diff(near, 2, axis=0)[0]
    elif order:
        step = 1e-5 * np.ptp(curves.times)
        values = _predicted(estimates, times + step) - _predicted(estimates, times - step)
    else:
        values = _predicted(estimates, times)
        place = np.searchsorted(times, curves.times).clip(max=len(times) - 1)
        seen = (times[place] == curves.times)[curves.time_index]
        values[curves.curve[seen], place[curves.time_index[seen]]] = estimates.residuals[seen]
    as_in_paper = influence.shape[1] == 1 and curves.n_curves == curves.n_subjects
    values = values[:, at] if as_in_paper and not is_part else values[:, at] * influence[:, which]
    values *= blend.share[free, 0] if is_part else 1
    return np.add.reduceat(values, cluster_starts(curves.owner)[:-1])


def _predicted(estimates: CurveEstimates, times: Floats) -> Floats:
    """Residual curves at any times: from the components, or else by joining the observed points."""
    if any(len(level.values) for level in estimates.components):
        return estimates.random_curves(times)
    time, starts = estimates.sample.curves.time, estimates.sample.curves.curve_starts
    return np.array(
        [np.interp(times, time[a:b], estimates.residuals[a:b]) for a, b in pairwise(starts)]
    )
