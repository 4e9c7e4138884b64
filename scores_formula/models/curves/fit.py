"""The fitted function-on-scalar regression, as users see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Floats, blocks
from ...data.domain import as_numbers, in_words, unused_name
from ...errors import ScoresError, listing, suggestion
from ...formula import Formula
from ...formula.covariates import with_dates
from ...inference import Estimator
from ...inference.covariances import covariance_root, standard_errors
from ...options import is_whole
from ...printing import Summary
from ...results.band import Provenance
from ...smooths.terms import column_ranges
from ...targets import Estimand, Request
from ..base import Fit
from .estimation import CurveEstimates, estimate, random_design
from .estimator import curve_estimator, curve_predictor
from .sample import read_curve_sample

if TYPE_CHECKING:
    import plotnine

_STEMS = ("Phi", "Psi")  # of the components between subjects, and within them


def fit_functional(formula: Formula, frame: pd.DataFrame, **columns: Any) -> "FunctionalFit":
    """Fit curves. `columns` are the arguments of `read_curve_sample`."""
    return FunctionalFit(estimate(read_curve_sample(formula, frame, **columns)))


def _pictures() -> Any:
    from ...plot import components  # loads plotnine

    return components


@dataclass(frozen=True, eq=False, repr=False)
class FunctionalFit(Fit):
    """A function-on-scalar mixed model with FPCA random effects, fitted by REML.

    It is `band.fit` and `band.model` for curves, whatever the band's method. `fit.band(target)`
    gives further bands without refitting. Functions are frames indexed by the domain.
    """

    _estimates: CurveEstimates

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficient functions, a column each, in R's order."""
        return self._functions(lambda function: function.estimate)

    coef = coefficients

    @property
    def model(self) -> "FunctionalFit":
        return self

    @property
    def standard_errors(self) -> pd.DataFrame:
        """The coefficient functions' pointwise standard errors."""
        root = covariance_root(self._estimates.mixed.covariance)
        return self._functions(lambda function: standard_errors(function.gradient, root))

    @property
    def eigenfunctions(self) -> pd.DataFrame:
        """The subjects' eigenfunctions Phi1, Phi2, ..., whose squares integrate to 1."""
        return self._eigenfunctions(0)

    @property
    def eigenvalues(self) -> Floats:
        """Their variances in the FPCA. `variances` has the mixed model's."""
        return self._eigenvalues(0)

    @property
    def visit_eigenfunctions(self) -> pd.DataFrame:
        """The eigenfunctions Psi1, Psi2, ... of a subject's curves about its own mean."""
        return self._eigenfunctions(1)

    @property
    def visit_eigenvalues(self) -> Floats:
        """Their variances in the FPCA."""
        return self._eigenvalues(1)

    @property
    def scores(self) -> pd.DataFrame:
        """Each subject's scores: their conditional expectations given its observed points."""
        curves = self._estimates.sample.curves
        values = self._estimates.mixed.subject_scores[curves.owner]
        names = [*self._component_names(0), *self._estimates.sample.own_effects]
        table = self._by_curve(values, names)
        table.index = table.index.get_level_values(0)
        return table[~table.index.duplicated()]

    @property
    def visit_scores(self) -> pd.DataFrame:
        """Each curve's scores on `visit_eigenfunctions`."""
        return self._by_curve(self._estimates.mixed.visit_scores, self._component_names(1))

    @property
    def variances(self) -> pd.Series:
        """The REML variances of the scores, and of the noise."""
        mixed = self._estimates.mixed
        return pd.Series([*mixed.variances, mixed.noise_variance], [*self._random_names, "noise"])

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each term and random effect."""
        mixed, terms = self._estimates.mixed, self._estimates.basis.terms
        values = [mixed.edf[columns].sum() for columns in column_ranges(terms)]
        values += list(mixed.score.freedom[len(mixed.smoothing) :])
        return pd.Series(values, [*(term.label for term in terms), *self._random_names])

    @property
    def mean_model(self) -> Any:
        """The pygam model of the first step, which has no random effects.

        It predicts from the time, then the value that multiplies each term.
        """
        return self._estimates.mean_model

    @property
    def fitted(self) -> pd.DataFrame:
        """A row per fitted observation: its id, visit and time, then `observed` and `fitted`."""
        estimates = self._estimates
        sample, mixed, curves = estimates.sample, estimates.mixed, estimates.sample.curves
        time, curve = curves.time, curves.curve
        subject, visit = random_design(sample, estimates.components)
        values = np.sum(subject * mixed.subject_scores[curves.owner[curve]], axis=1)
        values += np.sum(visit * mixed.visit_scores[curve], axis=1) + sample.offset
        for rows in blocks(len(time), len(mixed.coefficients)):
            values[rows] += (
                estimates.basis.rows(sample.covariates[rows], time[rows]) @ mixed.coefficients
            )
        table = curves.labels.take(curve).reset_index(drop=True)
        table[sample.domain] = curves.time_labels.array.take(curves.time_index)
        table[unused_name("observed", table)] = sample.outcome + sample.offset
        table[unused_name("fitted", table)] = values
        return table.take(np.argsort(np.argsort(curves.listed)[curve], kind="stable")).reset_index(
            drop=True
        )

    @property
    def fitted_curves(self) -> pd.DataFrame:
        """A row per curve and a column per time.

        If a covariate varies along the curve, or the random effects are the user's own, a curve
        is known only at its observed times, and is NaN at the others.
        """
        sample, curves = self._estimates.sample, self._estimates.sample.curves
        known = np.column_stack([sample.covariates, sample.offset])
        first = known[curves.curve_starts[:-1]]
        if sample.own_effects or not np.array_equal(first[curves.curve], known):
            table = self.fitted
            return table.pivot(
                index=list(curves.labels), columns=sample.domain, values=table.columns[-1]
            )
        blend = sample.exact.blend(as_numbers(sample.grid))
        values = self._estimates.random_curves(blend.anchor) * blend.share.T
        values += first[:, :-1] @ self.coefficients.to_numpy().T + first[:, -1:]
        return self._by_curve(values, pd.Index(sample.grid))

    def summary(self) -> Summary:
        """The data, the terms' degrees of freedom and the variance components, as text."""
        edf, variances = self.edf, self.variances
        terms = self._estimates.basis.terms
        smooths = pd.DataFrame(
            {"basis size": [t.basis.size for t in terms], "edf": edf.iloc[: len(terms)]}
        )
        random = pd.DataFrame({"variance": variances, "edf": [*edf.iloc[len(terms) :], np.nan]})
        for level, components in enumerate(self._estimates.components):
            random.loc[self._component_names(level), "share"] = components.shares
        return self._summary({"Coefficient functions": smooths, "Random effects (REML)": random})

    def plot_eigenfunctions(self, most: int = 4) -> "plotnine.ggplot":
        """The first `most` eigenfunctions of each level, with their shares of its variance."""
        if not is_whole(most) or most < 1:
            raise ScoresError(f"most must be a whole number of 1 or more, not {most!r}.")
        first = slice(int(most))
        levels = {
            _STEMS[level]: (self._eigenfunctions(level).to_numpy()[:, first], found.shares[first])
            for level, found in enumerate(self._estimates.components)
            if len(found.values)
        }
        if not levels:
            raise ScoresError("This model has no FPCA components. Add fpca(id) to the formula.")
        return _pictures().plot_eigenfunctions(self._estimates.sample.grid, levels)

    def plot_scores(self, color: str | None = None) -> "plotnine.ggplot":
        """The subjects' first scores, coloured by the covariate `color` at their first row."""
        scores, sample = self.scores, self._estimates.sample
        if scores.columns.empty:
            raise ScoresError("This model has no random effects. Add fpca(id) to the formula.")
        if color is None:
            return _pictures().plot_scores(scores, None)
        frame = sample.structure.design.frame
        if color not in frame.columns:
            raise ScoresError(
                f"color={color!r} is not a covariate. {suggestion(color, frame.columns)}"
            )
        heads = sample.curves.curve_starts[:-1]
        values = frame[color].iloc[sample.rows[heads]].set_axis(sample.curves.labels.iloc[:, 0])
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
        return curve_estimator(self._estimates, request)

    def _provenance(self) -> Provenance:
        sample = self._estimates.sample
        curves, design = sample.curves, sample.structure.design
        parts = ["function-on-scalar regression", f"{curves.n_subjects:,} subjects"]
        if curves.n_curves > curves.n_subjects:
            parts.append(f"{curves.n_curves:,} curves")
        if counts := [str(len(level.values)) for level in self._estimates.components]:
            parts.append(f"{' + '.join(counts)} FPCA components")
        flat = sample.grid[sample.exact.blend(as_numbers(sample.grid)).share[:, 0] == 0]
        where = ", ".join(in_words(time) for time in flat[:5]) + " ..." * (len(flat) > 5)
        note = f"All curves are equal at {sample.domain} = {where}, so the estimate there is exact."
        return Provenance.of(design, ", ".join(parts), *[note] * bool(len(flat)))

    @property
    def _random_names(self) -> list[str]:
        own = self._estimates.sample.own_effects
        return [*self._component_names(0), *own, *self._component_names(1)]

    def _component_names(self, level: int) -> list[str]:
        return [f"{_STEMS[level]}{k + 1}" for k in range(len(self._eigenvalues(level)))]

    def _eigenvalues(self, level: int) -> Floats:
        components = self._estimates.components
        return components[level].values.copy() if level < len(components) else np.empty(0)

    def _eigenfunctions(self, level: int) -> pd.DataFrame:
        sample, names = self._estimates.sample, self._component_names(level)
        blend = sample.exact.blend(as_numbers(sample.grid))
        values = self._estimates.components[level](blend.anchor) if names else blend.share[:, :0]
        return pd.DataFrame(values * blend.share, pd.Index(sample.grid), names)

    def _functions(self, value: Callable[[Estimand], Floats]) -> pd.DataFrame:
        """A `value` of each coefficient function on the grid, or NaN where it is not estimable."""
        estimates, sample = self._estimates, self._estimates.sample
        predictor = curve_predictor(sample, estimates.basis, estimates.mixed.coefficients)
        functions = (
            Request(unit).resolve(predictor) for unit in np.eye(len(predictor.column_names))
        )
        known = estimates.penalties.estimable
        columns = [np.where(known(each.gradient), value(each), np.nan) for each in functions]
        return pd.DataFrame(np.column_stack(columns), pd.Index(sample.grid), predictor.column_names)

    def _by_curve(self, values: Floats, columns: Any) -> pd.DataFrame:
        curves = self._estimates.sample.curves
        index = curves.labels.set_index(list(curves.labels)).index
        return pd.DataFrame(values, index, columns).take(curves.listed)
