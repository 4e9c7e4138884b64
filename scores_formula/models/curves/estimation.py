"""The paper's three steps: the mean model, FPCA of what it leaves, and the mixed model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import Floats
from ...data.domain import in_words
from ...errors import ScoresError, warn
from ...families import read_family
from ...inference.basis_size import Choice
from ...inference.checks import check_one_slope
from ...solvers.least_squares import Whitening
from ...solvers.multilevel import Effects, Likelihood, ScoreFit, fit_scores
from ...solvers.reml import Penalties
from ...solvers.response import Response
from ...solvers.undersmoothing import least_smoothed
from .components import Components, Space, Truncation, find_components
from .compression import compress
from .mean import MeanBasis, choose_basis, reduce_by_time, weighted_problem
from .omitted import check_labels
from .pilot import Pilot, pilot_components
from .random_terms import random_scores, with_components
from .sample import CurveSample
from .sorting import MOST_TIMES

# A mean may differ from the plain fit by this many of the residuals' standard deviations, or of
# that fit's own standard errors.
_STRAY_SDS, _STRAY_ERRORS = 0.25, 1.5


@dataclass(frozen=True)
class CurveEstimates:
    """Everything that was fitted. `mixed` has the scores of each of the sample's terms."""

    sample: CurveSample
    basis: MeanBasis
    unpenalised: tuple[Floats, Whitening]
    penalties: Penalties
    mean_model: Any  # a pygam model, if pygam has this one
    residuals: Floats  # (n,), from the mean model; if not linear, the whole model's working ones
    components: list[Components]  # of each term that has an FPCA
    mixed: ScoreFit
    linear: Floats | None = None  # (n,), for an outcome that is not linear
    basis_notes: tuple[str, ...] = ()  # from the check of its size

    @property
    def random(self) -> Effects:
        return random_scores(self.sample.curves, self.sample.terms, self.components)

    @cached_property
    def stray_mean(self) -> list[str]:
        """A warning, if the mixed model's mean is far from that of a fit with no random effects.

        The model takes all that its components miss for white noise. In very smooth curves that
        is so little that the scores can grow large, and take over part of the mean.
        """
        sample, curves = self.sample, self.sample.curves
        if sample.response or not (sample.terms and curves.share_a_grid):
            return []
        gaps = sample.outcome - self.residuals - self.fixed_part(self.mixed.coefficients)
        columns, owner = sample.curve_covariates, curves.owner
        between = np.all(columns == columns[np.searchsorted(owner, owner)], axis=0).sum()
        allowed = max(_STRAY_SDS**2, _STRAY_ERRORS**2 * max(between, 1) / curves.n_subjects)
        if np.sum(gaps**2) <= allowed * np.sum(self.residuals**2):
            return []
        where = in_words(curves.time_labels.iloc[curves.time_index[np.abs(gaps).argmax()]])
        return [
            f"The mixed model's mean is far from the data's: by {np.abs(gaps).max():.3g} at "
            f"{sample.domain} = {where}. Unless dropout explains that, its random curves have "
            "taken over part of the mean, and its coefficients, variances and predictions are "
            "wrong, as are 'cma' and 'multiplier'. The default band is not: use fit.band('coef')."
        ]

    def random_curves(self, times: Floats) -> Floats:
        """`(curves, times)`: each curve's departure from its mean, as the components predict it."""
        sample = self.sample
        total = np.zeros((sample.curves.n_curves, len(times)))
        pairs = with_components(sample.terms, self.components)
        for (term, components), scores in zip(pairs, self.mixed.scores, strict=True):
            if components:
                slopes = term.columns[sample.curves.curve_starts[:-1]].T
                for slope, part in zip(slopes, components.parts(times), strict=True):
                    total += (slope[:, None] * scores[term.codes]) @ part.T
        return total

    def fixed_part(self, coefficients: Floats) -> Floats:
        """`(n,)`: the linear predictor, with no random effect or offset."""
        return _fixed_part(self.sample, self.basis, coefficients)


def estimate(sample: CurveSample) -> CurveEstimates:
    """For a linear model."""
    rows, spare, ones = compress(sample)
    choice = choose_basis(sample, rows)
    basis, problem = choice.basis, choice.problem
    check_mean(sample, choice, ones)
    penalties = Penalties.of(basis.diagonals, problem.normal_equations[0])
    mixed = fit_scores(problem, penalties, spare=spare and replace(spare, grouping=None))
    mean_model = None if sample.smooths else _fit_mean_model(sample, basis, penalties, mixed)
    mean = mixed.coefficients if mean_model is None else np.array(mean_model.coef_)
    if spare:
        residuals = sample.outcome - _fixed_part(sample, basis, mean)
    else:
        residuals = problem.residuals(mean) / ones
    check_labels(sample, residuals)

    def likelihood(components: list[Components]) -> Likelihood:
        random = random_scores(rows.curves, rows.terms, components)
        return Likelihood.of(problem, penalties, random.weighted(sample.root_weights), spare=spare)

    components: list[Components] = []
    if sample.has_bars:
        mixed, components = _fit_levels(sample, basis, residuals, likelihood)
    elif sample.terms:
        if any(term.has_fpca for term in sample.terms):
            truncation, space = sample.truncation or Truncation(), fpca_space(sample, basis)
            components = find_components(sample.curves, residuals, truncation, space)
        mixed = likelihood(components).maximise()
    elif len(sample.curves.times) <= MOST_TIMES:  # the mean model is then the whole model
        mixed = replace(mixed, coefficients=mean)
    estimates = CurveEstimates(
        sample,
        basis,
        problem.solution,
        penalties,
        mean_model,
        residuals,
        components,
        mixed,
        basis_notes=choice.notes,
    )
    return _with_every_curve(estimates) if spare else estimates


def _fit_levels(
    sample: CurveSample,
    basis: MeanBasis,
    residuals: Floats,
    likelihood: Callable[[list[Components]], Likelihood],
) -> tuple[ScoreFit, list[Components]]:
    """With lme4's terms: the fit and its components."""
    space = fpca_space(sample, basis)
    functions = pilot_components(sample, space, residuals)
    first = likelihood(functions)
    fit = first.maximise(steps=tuning.PILOT_STEPS)
    # REML can halve an effect that looks like the groups' own variation, and give the rest to
    # their scores. So it decides only where the user has written mgcv's smooths.
    if is_short := sample.is_short_form:
        of_domain = sum(len(term.basis.penalties) for term in basis.terms)
        fit = least_smoothed(first, fit, _tolerance(sample), of_domain)
    pilot = Pilot.of(sample, space, functions, first, fit)
    final = likelihood(pilot.components)
    fit = final.with_smoothing(fit, pilot.start) if is_short else final.maximise(pilot.start)
    return fit, pilot.after(final, fit)


def _tolerance(sample: CurveSample) -> float:
    """How far the mixed model's deviance may rise as its smoothing is lowered.

    In dense curves the penalty also shrinks an effect that resembles the subjects' own variation.
    The default band chooses its own smoothing, and does not use this.
    """
    usual = tuning.TOLERATED_DEVIANCE
    return float(np.clip(len(sample.outcome) / sample.curves.n_curves, usual, 2 * usual))


def fpca_space(sample: CurveSample, basis: MeanBasis) -> Space:
    size = basis.size if basis.size > 1 else len(sample.curves.times)
    return Space.of(sample.curves, sample.truncation or Truncation(), size)


def check_mean(sample: CurveSample, choice: Choice[MeanBasis], ones: Floats) -> None:
    """`ones` is what a column of ones is in the choice's problem."""
    for term in sample.terms:
        for label, column in zip(term.column_names, term.columns.T, strict=True):
            if not (term.block or column.any()):
                raise ScoresError(f"The column of {label} is 0 in every row. Remove that term.")
    wording = f" (k = {choice.basis.size})", f"Use s({sample.domain}, k=...) with a larger k."
    for caution in choice.cautions() if sample.smooths else choice.cautions(*wording):
        warn(caution)
    if list(sample.clusters) == [sample.id]:
        names, starts = sample.structure.names, sample.curves.subject_starts
        check_one_slope(choice.problem, sample.covariates, names, sample.id, ones, starts)


def _fixed_part(sample: CurveSample, basis: MeanBasis, coefficients: Floats) -> Floats:
    curves = sample.curves
    if sample.smooths or not curves.share_a_grid:
        return weighted_problem(replace(sample, root_weights=None), basis).fitted(coefficients)
    total, units = np.zeros(len(sample.outcome)), np.eye(sample.covariates.shape[1])
    for column, unit in zip(sample.covariates.T, units, strict=True):
        function = basis.rows(np.tile(unit, (len(curves.times), 1)), curves.times) @ coefficients
        total += column * function[curves.time_index]
    return total


def _with_every_curve(estimates: CurveEstimates) -> CurveEstimates:
    """The scores of the sample's own curves, in place of those of the compressed ones."""
    sample, mixed, random = estimates.sample, estimates.mixed, estimates.random
    left = sample.outcome - estimates.fixed_part(mixed.coefficients)
    outer = replace(random, groupings=random.groupings[:-1])
    left -= outer.predicted(mixed.scores[:-1], len(left))
    own = estimates.components[-1].parts(sample.curves.times)[0]
    square = own.T @ own + np.diag(random.by_column(mixed.ratios)[-1])
    scores = left.reshape(-1, len(own)) @ own @ np.linalg.inv(square)
    return replace(estimates, mixed=replace(mixed, scores=[*mixed.scores[:-1], scores]))


def _fit_mean_model(
    sample: CurveSample, basis: MeanBasis, penalties: Penalties, reml: ScoreFit
) -> Any:
    from ...smooths.pygam_model import ReducedGAM, fit_pygam

    features, outcome = reduce_by_time(sample, basis)
    ones = np.ones(len(outcome))
    response = Response(read_family("gaussian"), outcome, ones, 0 * ones)
    total = penalties.total(reml.smoothing)
    return fit_pygam(
        basis.terms, features, response, reml.smoothing, total, reml.coefficients, ReducedGAM
    )[0]
