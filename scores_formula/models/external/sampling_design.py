"""What a statsmodels fit takes to be independent, and so its degrees of freedom and checks."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints, unit_rows
from ...errors import warn
from ...families import Family
from ...inference import CLUSTER, ROW, Errors, Estimator, Method, Units
from ...inference.checks import Residuals
from ...inference.covariances import fit_clusters
from ...inference.ties import event_size, tie_step
from ...inference.units import warn_if_uncorrected
from ...options import Sampling
from ...solvers.least_squares import whiten
from ...solvers.response import Response
from ...targets import Estimand
from ..sample import smallest_group, tally
from .random_slopes import origin_cautions


@dataclass(frozen=True, eq=False, kw_only=True)
class _FromStatsmodels(Estimator):
    matrix: Floats
    codes: Ints | None  # of its clusters
    is_sandwich: bool = False  # whether its covariance rests on each unit's own residuals
    outcome: Floats | None = None  # if it is linear, and its covariance is robust
    noise: float | None = None  # the variance within the groups of a mixed model

    def df_at(self, weights: Floats) -> float | None:
        """For a mixed model Satterthwaite's, as its variance is part the groups'."""
        if self.noise is None:
            return self.df
        matrix, groups = self.matrix, self.units.count
        total = np.sum((weights @ np.asarray(self.root)) ** 2, axis=1)
        within = self.noise * np.sum((weights @ whiten(matrix.T @ matrix).root) ** 2, axis=1)
        share = np.clip(1 - within[total > 0] / total[total > 0], 0, 1).max(initial=0)
        spare = max(len(matrix) - matrix.shape[1] - groups + 1, 1)
        return float(1 / (share**2 / max(groups - 1, 1) + (1 - share) ** 2 / spare))

    def amended(
        self, errors: Errors, estimand: Estimand, method: Method, sampling: Sampling
    ) -> Errors:
        """Its covariance is the user's to choose, so there are only warnings."""
        weights, ones = estimand.gradient, np.ones(len(self.matrix))
        effective = np.full(len(weights), np.nan)
        if self.is_sandwich:
            fit = fit_clusters(self.matrix, ones, self.codes)
            points, length = unit_rows(weights @ fit.whitening.root)
            effective[length > 0] = fit.effective_clusters(points)[length > 0]
        warn_if_uncorrected(self.units, effective, estimand.domain)
        if self.outcome is not None and (step := tie_step(self.outcome)):
            one_event = step * event_size(fit_clusters(self.matrix, ones, None), weights, ones)
            if (tied := errors.se < 0.5 * one_event).any():
                warn(
                    f"Nearly all outcomes tie at {self.units.where(estimand.domain, tied)}, where "
                    "a robust standard error is far too small. Use fit_scb, which allows for that."
                )
        return errors


def with_sampling_design(
    normal: Estimator, results: Any, family: Family, matrix: Floats
) -> Estimator:
    kind, cov_type = type(results.model).__name__, getattr(results, "cov_type", "nonrobust").lower()
    rows, codes = normal.predictor.rows, read_clusters(results)
    if rows is None:
        rows = pd.DataFrame(matrix, columns=normal.predictor.column_names)
    numbers = np.arange(len(matrix)) if codes is None else codes
    count = int(numbers.max()) + 1
    group = partial(smallest_group, rows, numbers)
    units = Units(ROW if codes is None else CLUSTER, count, smallest_group=group)
    response = read_response(results.model, family)
    groups = [] if codes is None else [codes]
    tallied = tally(response, *groups, fills_gaps=kind == "MixedLM")
    own = normal.shared(predictor=replace(normal.predictor, tally=tallied), units=units)
    estimator = _FromStatsmodels(**own, matrix=matrix, codes=codes)
    if family.is_linear and cov_type not in ("nonrobust", "naive", "fixed scale"):
        estimator = replace(estimator, outcome=np.asarray(results.model.endog, float))
    if kind == "MixedLM" and codes is not None:
        return replace(estimator, noise=results.scale, cautions=origin_cautions(results))
    if codes is not None:
        return replace(estimator, df=max(count - 1, 1), is_sandwich=True)
    chosen = getattr(results.model, "scaletype", None)
    estimated = isinstance(chosen, str) or (not chosen and family.free_scale)
    if estimated and cov_type != "fixed scale":
        estimator = replace(estimator, df=results.df_resid)
    if kind in ("GLS", "GLSAR", "MixedLM") or cov_type.startswith("hac"):
        return estimator
    trusts_variance = cov_type == "nonrobust" and not chosen and kind != "NegativeBinomial"
    residuals = _residuals(results, response, matrix, rows)
    residuals = replace(residuals, is_robust=not trusts_variance, is_external=True)
    return replace(estimator, residuals=residuals, is_sandwich=cov_type.startswith("hc"))


def read_clusters(results: Any) -> Ints | None:
    """Each row's cluster. Of several crossed factors, it is the one with the fewest levels."""
    model, options = results.model, getattr(results, "cov_kwds", None) or {}
    groups = options.get("groups", getattr(model, "groups", None))
    if groups is None and options.get("time") is not None:
        time = np.asarray(options["time"])
        panel = results.cov_type.lower() == "hac-panel"
        groups = np.cumsum(np.diff(time, prepend=time[0]) < 0) if panel else time
    if groups is None:
        return None
    factors = [pd.factorize(each)[0] for each in np.reshape(groups, (len(model.exog), -1)).T]
    if not factors[0].any() and getattr(model, "k_vc", False):  # one group, for crossed effects
        blocks = (mats[0] for mats in model.exog_vc.mats)
        factors = [np.asarray(abs(block).argmax(axis=1)).ravel() for block in blocks]
    return pd.factorize(min(factors, key=np.max))[0]


def read_response(model: Any, family: Family) -> Response:
    n, weights = len(model.exog), getattr(model, "weights", None)
    if hasattr(model, "var_weights") and type(model).__name__ != "GEE":
        # A row of a frequency table stands for that many, and has that many times their squares.
        weights = model.var_weights * model.n_trials * model.freq_weights
    parts = (getattr(model, name, None) for name in ("offset", "exposure"))
    offset = sum((np.asarray(part) for part in parts if part is not None), np.zeros(n))
    weights = np.ones(n) * np.asarray(1.0 if weights is None else weights)
    return Response(family, np.asarray(model.endog, float), weights, offset)


def _residuals(results: Any, response: Response, matrix: Floats, rows: pd.DataFrame) -> Residuals:
    exog = results.model.exog
    linear = exog @ np.asarray(results.params)[: exog.shape[1]] + response.offset
    residuals = Residuals.of(response, linear, matrix.shape[1], rows)
    return residuals if residuals.response.is_binary else replace(residuals, df=results.df_resid)
