"""The fitted function-on-scalar regression, as users see it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data.domain import as_numbers, in_words, unused_name
from ...errors import ScoresError, listing, recalling_property, suggestion, warn
from ...families import Family
from ...formula import Formula
from ...formula.covariates import with_dates
from ...inference import Estimator
from ...inference.covariances import covariance_root, standard_errors
from ...options import Sampling, require_count
from ...printing import Summary
from ...results.band import Provenance
from ...results.observed import Observed
from ...smooths.terms import column_ranges
from ...targets import Estimand, Request
from ...threads import on_one_thread
from ..base import Fit, Used
from ..mixed.new_rows import with_random_effects
from . import report
from .components import Truncation
from .each_time import AtEachTime, Regressions, needs_likelihood, obstacle
from .estimation import CurveEstimates, estimate
from .estimator import CurveEstimator
from .generalised import estimate_generalised
from .new_rows import predicted_terms
from .observed import observe_model, observe_pilot
from .predictor import curve_predictor
from .report import RandomLevel
from .sample import CurveSample, read_curve_sample

if TYPE_CHECKING:
    import plotnine


def fit_functional(
    formula: Formula, frame: pd.DataFrame, family: Family, **columns: Any
) -> "FunctionalFit":
    """Fit curves. `columns` are the arguments of `read_curve_sample`."""
    sample = read_curve_sample(formula, frame, family=family, **columns)
    return fit_sample(sample, mixed_model=sample.truncation not in (None, Truncation()))


def fit_sample(sample: CurveSample, mixed_model: bool) -> "FunctionalFit":
    """Fit what the default band needs, or the `mixed_model`, so that faults show at once."""
    fit = FunctionalFit(sample)
    if fit._regressions and not (mixed_model or needs_likelihood(sample)):
        fit._regressions.check()
    else:
        _ = fit._estimates
    return fit


def _pictures() -> Any:
    from ...plot import components  # loads plotnine

    return components


@dataclass(frozen=True, eq=False, repr=False)
class FunctionalFit(Fit):
    """A function-on-scalar mixed model with FPCA random effects, fitted by REML.

    It is `band.fit` and `band.model` for curves, whatever the band's method. `fit.band(target)`
    gives further bands without refitting. Functions are frames indexed by the domain.
    """

    _sample: CurveSample

    @recalling_property
    @on_one_thread
    def _estimates(self) -> CurveEstimates:
        """The mixed model, which a band from a regression at each time does not need."""
        return (estimate_generalised if self._sample.response else estimate)(self._sample)

    @recalling_property
    def _reported(self) -> CurveEstimates:
        """The same, for what users read of its mean and variances."""
        for caution in self._estimates.stray_mean:
            warn(caution)
        return self._estimates

    @cached_property
    def _regressions(self) -> Regressions | None:
        return None if obstacle(self._sample) else Regressions(self._sample)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficient functions, a column each, in R's order."""
        return self._functions(lambda function: function.estimate)

    coef = coefficients

    @property
    def standard_errors(self) -> pd.DataFrame:
        """The coefficient functions' pointwise standard errors."""
        root = covariance_root(self._estimates.mixed.covariance)
        return self._functions(lambda function: standard_errors(function.gradient, root))

    @property
    def levels(self) -> dict[str, RandomLevel]:
        """Each random term's eigenfunctions, variances, scores and share of the variance."""
        return report.random_levels(self._reported)

    @property
    def eigenfunctions(self) -> pd.DataFrame:
        """The subjects' eigenfunctions Phi1, Phi2, ..., whose squares integrate to 1."""
        return report.main_level(self._estimates, of_visits=False).eigenfunctions

    @property
    def eigenvalues(self) -> Floats:
        """Their variances in the FPCA. `variances` has the mixed model's."""
        return report.main_level(self._estimates, of_visits=False).eigenvalues

    @property
    def visit_eigenfunctions(self) -> pd.DataFrame:
        """The eigenfunctions Psi1, Psi2, ... of a subject's curves about its own mean."""
        return report.main_level(self._estimates, of_visits=True).eigenfunctions

    @property
    def visit_eigenvalues(self) -> Floats:
        """Their variances in the FPCA."""
        return report.main_level(self._estimates, of_visits=True).eigenvalues

    @property
    def scores(self) -> pd.DataFrame:
        """Each subject's scores: their conditional expectations given its observed points."""
        return report.subject_scores(self._reported)

    @property
    def visit_scores(self) -> pd.DataFrame:
        """Each curve's scores on `visit_eigenfunctions`."""
        return report.main_level(self._estimates, of_visits=True).scores

    @property
    def variances(self) -> pd.Series:
        """The REML variances of the scores, and for Gaussian curves that of the noise."""
        mixed = self._reported.mixed
        variances = pd.Series(mixed.variances, report.variance_names(self._estimates))
        if not self._estimates.sample.response:
            variances["noise"] = mixed.noise_variance
        return variances

    @property
    def theta(self) -> float | None:
        """The negative binomial's θ, or the beta distribution's precision."""
        response = self._estimates.sample.response
        return response.family.theta if response else None

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each term and random effect."""
        mixed, terms = self._estimates.mixed, self._estimates.basis.all_terms
        values = [mixed.edf[columns].sum() for columns in column_ranges(terms)]
        values += list(mixed.score.freedom[len(mixed.smoothing) :])
        names = [*(term.label for term in terms), *report.variance_names(self._estimates)]
        return pd.Series(values, names)

    @property
    def mean_model(self) -> Any:
        """The pygam model of the first step, which has no random effects.

        It predicts from the time, then the value that multiplies each term. It is None for
        non-Gaussian families, and with a smooth of a covariate.
        """
        return self._estimates.mean_model

    @property
    def fitted(self) -> pd.DataFrame:
        """A row per fitted observation: its id, visit and time, then `observed` and `fitted`."""
        estimates = self._estimates
        sample, mixed, curves = estimates.sample, estimates.mixed, estimates.sample.curves
        values = estimates.fixed_part(mixed.coefficients) + sample.offset
        values += estimates.random.predicted(mixed.scores, len(values))
        response, curve = sample.response, curves.curve
        table = curves.labels.take(curve).reset_index(drop=True)
        table[sample.domain] = curves.time_labels.array.take(curves.time_index)
        table[unused_name("observed", table)] = (
            response.outcome if response else sample.outcome + sample.offset
        )
        table[unused_name("fitted", table)] = self._to_mean(values)
        return table.take(np.argsort(np.argsort(curves.listed)[curve], kind="stable")).reset_index(
            drop=True
        )

    @property
    def fitted_curves(self) -> pd.DataFrame:
        """A row per curve and a column per time.

        If a covariate varies along the curve or has a smooth, or with mgcv's random terms, a curve
        is known only at its observed times, and is NaN at the others.
        """
        sample, curves = self._estimates.sample, self._estimates.sample.curves
        known = np.column_stack(
            [sample.covariates, sample.offset, *(t.columns for t in sample.terms)]
        )
        count, is_plain = sample.covariates.shape[1], all(t.has_fpca for t in sample.terms)
        first = known[curves.curve_starts[:-1]]
        if sample.smooths or not (is_plain and np.array_equal(first[curves.curve], known)):
            table = self.fitted
            return table.pivot(
                index=list(curves.labels), columns=sample.domain, values=table.columns[-1]
            )
        blend = sample.exact.blend(as_numbers(sample.grid))
        values = self._estimates.random_curves(blend.anchor) * blend.share.T
        values += first[:, :count] @ self.coefficients.to_numpy().T + first[:, count, None]
        index = curves.labels.set_index(list(curves.labels)).index
        return pd.DataFrame(self._to_mean(values), index, pd.Index(sample.grid)).take(curves.listed)

    def predict(self, new_rows: Any, random: bool = False) -> pd.Series:
        """The mean at each row of a frame, on the response scale and with any offset.

        The random effects are 0, or with `random` those predicted for each row's subject, visit
        and other groups. A group that is new still gets 0. A row with a missing value gives NaN.
        """
        means, response = super().predict(new_rows), self._reported.sample.response
        if not random:
            return means
        family = response.family if response else None
        return with_random_effects(means, new_rows, family, predicted_terms(self._estimates))

    def summary(self) -> Summary:
        """The data, the terms' degrees of freedom and the variance components, as text."""
        estimates, edf, variances = self._estimates, self.edf, self.variances
        terms, levels = estimates.basis.all_terms, self.levels
        smooths = pd.DataFrame(
            {"basis size": [t.basis.size for t in terms], "edf": edf.iloc[: len(terms)]}
        )
        random = pd.DataFrame({"variance": variances})
        random["edf"] = np.append(edf.iloc[len(terms) :], np.nan)[: len(random)]
        if estimates.components:
            name = "share of its level" if estimates.sample.has_bars else "share"
            random[name] = np.append(report.component_shares(estimates), np.nan)[: len(random)]
        tables = {"Coefficient functions": smooths, "Random effects (REML)": random}
        if len(levels) > 1:
            tables["Shares of the variance"] = report.level_table(estimates, levels)
        return self._summary(tables, *report.meaning(estimates.sample))

    def plot_eigenfunctions(self, most: int = 4, level: str | None = None) -> "plotnine.ggplot":
        """The first `most` eigenfunctions of each level, or of one, with variance explained."""
        most = require_count("most", most)
        if level is not None:
            self._level(level)
        if not (drawn := report.drawn_eigenfunctions(self._estimates, most, level)):
            raise ScoresError("This model has no FPCA components. Add fpca(id) to the formula.")
        return _pictures().plot_eigenfunctions(self._estimates.sample.grid, drawn)

    def plot_variances(self) -> "plotnine.ggplot":
        """The variance that each level contributes, along the domain."""
        if not self._estimates.sample.terms:
            raise ScoresError("This model has no random effects. Add fpca(id) to the formula.")
        on_link = self._estimates.sample.response is not None
        return _pictures().plot_variances(report.variance_functions(self._reported), on_link)

    def plot_scores(self, color: str | None = None, level: str | None = None) -> "plotnine.ggplot":
        """The subjects' first scores, or a `level`'s, coloured by a covariate's first value."""
        sample = self._estimates.sample
        scores = self.scores if level is None else self._level(level).scores
        if scores.columns.empty:
            raise ScoresError("This model has no random effects. Add fpca(id) to the formula.")
        if color is None:
            return _pictures().plot_scores(scores, None)
        frame = sample.structure.design.frame
        if color not in frame.columns:
            raise ScoresError(
                f"color={color!r} is not a covariate. {suggestion(color, frame.columns)}"
            )
        groups = pd.Index(sample.curves.labels.iloc[:, 0])
        for term in (term for term in sample.terms if term.name == level):
            groups = term.labels[term.codes]
        values = frame[color].iloc[sample.rows[sample.curves.curve_starts[:-1]]].set_axis(groups)
        return _pictures().plot_scores(scores, values[~values.index.duplicated()][scores.index])

    def plot_fitted(self, ids: Sequence[Any] | None = None) -> "plotnine.ggplot":
        """Some subjects' observations and fitted curves; by default twelve, evenly chosen."""
        sample, points = self._estimates.sample, self.fitted
        keys, subjects = list(sample.curves.labels), points.iloc[:, 0].unique()
        if ids is None:
            ids = list(
                subjects[np.unique(np.linspace(0, len(subjects) - 1, 12).round().astype(int))]
            )
        ids = list(ids) if np.ndim(ids) else [ids]
        if unknown := [name for name in ids if name not in set(subjects)]:
            raise ScoresError(
                f"No subject has {keys[0]} {listing(unknown)}. {suggestion(unknown[0], subjects)}"
            )
        fitted = points.columns[-1]
        observed = unused_name(sample.structure.design.formula.response_label, points)
        points = points.rename(columns={points.columns[-2]: observed})
        lines = self.fitted_curves.loc[ids].stack().dropna().rename(fitted).reset_index()
        points = points[points[keys[0]].isin(ids)].drop(columns=fitted)
        drawn, visit = pd.concat([lines, points], ignore_index=True), ", ".join(keys[1:])
        if len(keys) > 2:
            drawn[visit] = drawn[keys[1:]].map(in_words).agg(", ".join, axis=1)
        return _pictures().plot_curves(
            drawn, x=sample.domain, observed=observed, fitted=fitted, panel=keys[0],
            group=visit or None,
        )  # fmt: skip

    def _predict(self, rows: pd.DataFrame) -> Floats:
        sample = self._estimates.sample
        return super()._predict(with_dates(rows, sample.settable[sample.domain]))

    def _estimator(self, request: Request) -> Estimator:
        return CurveEstimator.of(self._estimates, request)

    def _for_band(self, request: Request, sampling: Sampling) -> tuple[Estimator, Provenance]:
        data = self._regressions
        is_mixed = request.smooth and needs_likelihood(self._sample)
        is_default = sampling.method in (None, "robust") and not is_mixed
        if is_default and data and (estimator := AtEachTime.of(data, request)):
            return estimator, report.provenance(self._sample, None, data.is_typical)
        if not request.smooth and (reason := obstacle(self._sample)):
            raise ScoresError(
                f"smooth=False needs a regression at each time, but {reason}. For a band with "
                "no penalty, leave it out and use method='wild'."
            )
        return super()._for_band(request, sampling)

    def _observed(self, use: Callable[[Observed], Used]) -> Iterator[Used]:
        data = None if needs_likelihood(self._sample) else self._regressions
        yield use(observe_pilot(data) if data and data.pilot else observe_model(self._reported))

    def _provenance(self) -> Provenance:
        return report.provenance(self._estimates.sample, self._estimates)

    def _level(self, name: str) -> RandomLevel:
        if name not in (levels := self.levels):
            raise ScoresError(f"level={name!r} is not a random term. {suggestion(name, levels)}")
        return levels[name]

    def _to_mean(self, linear: Floats) -> Floats:
        response = self._estimates.sample.response
        return response.family.link.inverse(linear) if response else linear

    def _functions(self, value: Callable[[Estimand], Floats]) -> pd.DataFrame:
        """A `value` of each coefficient function on the grid, or NaN where it is not estimable."""
        estimates, sample = self._reported, self._reported.sample
        predictor = curve_predictor(sample, estimates.basis, estimates.mixed.coefficients)
        functions = (
            Request(unit).resolve(predictor) for unit in np.eye(len(predictor.column_names))
        )
        known = estimates.penalties.estimable
        columns = [np.where(known(each.gradient), value(each), np.nan) for each in functions]
        return pd.DataFrame(dict(enumerate(columns)), pd.Index(sample.grid)).set_axis(
            list(predictor.column_names), axis=1
        )
