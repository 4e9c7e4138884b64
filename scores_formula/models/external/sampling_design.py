"""What a statsmodels fit takes to be independent, and so its degrees of freedom and checks."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints, unit_rows
from ...families import Family
from ...inference import CLUSTER, ROW, Estimator, Units
from ...inference.checks import Residuals
from ...inference.covariances import fit_clusters
from ...inference.ties import event_size, tie_step
from ...solvers.least_squares import whiten
from ...solvers.response import Response
from ...targets import Estimand
from ..sample import smallest_group


def with_sampling_design(
    estimator: Estimator, results: Any, family: Family, matrix: Floats
) -> Estimator:
    kind, cov_type = type(results.model).__name__, getattr(results, "cov_type", "nonrobust").lower()
    rows, codes = estimator.predictor.rows, _clusters(results)
    if rows is None:
        rows = pd.DataFrame(matrix, columns=estimator.predictor.column_names)
    numbers = np.arange(len(matrix)) if codes is None else codes
    count = int(numbers.max()) + 1
    group = partial(smallest_group, rows, numbers)
    units = Units(ROW if codes is None else CLUSTER, count, smallest_group=group)

    def effective_units(estimand: Estimand) -> Floats:
        fit = fit_clusters(matrix, np.zeros(len(matrix)), codes)
        points, length = unit_rows(estimand.gradient @ fit.whitening.root)
        return np.where(length > 0, fit.effective_clusters(points), np.nan)

    def one_event(estimand: Estimand) -> Floats | float:
        ones, step = np.ones(len(matrix)), tie_step(np.asarray(results.model.endog, float))
        return step and step * event_size(fit_clusters(matrix, ones, None), estimand.gradient, ones)

    estimator = replace(estimator, units=units)
    if family.is_linear and cov_type not in ("nonrobust", "naive", "fixed scale"):
        estimator = replace(estimator, one_event=one_event)
    if kind == "MixedLM" and codes is not None:
        return replace(
            estimator,
            effective_units=lambda estimand: np.full(len(estimand.gradient), np.nan),
            target_df=partial(_mixed_df, np.asarray(estimator.root), matrix, results.scale, count),
        )
    if codes is not None:
        return replace(estimator, df=max(count - 1, 1), effective_units=effective_units)
    chosen = getattr(results.model, "scaletype", None)
    estimated = isinstance(chosen, str) or (not chosen and family.free_scale)
    if estimated and cov_type != "fixed scale":
        estimator = replace(estimator, df=results.df_resid)
    if kind in ("GLS", "GLSAR", "MixedLM") or cov_type.startswith("hac"):
        return estimator
    residuals = _residuals(results, family, matrix, rows)
    if cov_type.startswith("hc"):
        estimator = replace(estimator, effective_units=effective_units)
    trusts_variance = cov_type == "nonrobust" and not chosen and kind != "NegativeBinomial"
    return replace(estimator, residuals=replace(residuals, is_robust=not trusts_variance))


def _clusters(results: Any) -> Ints | None:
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


def _mixed_df(root: Floats, matrix: Floats, noise: float, groups: int, weights: Floats) -> float:
    """Satterthwaite's, for a variance that is part the groups' and part the residuals'."""
    total = np.sum((weights @ root) ** 2, axis=1)
    within = noise * np.sum((weights @ whiten(matrix.T @ matrix).root) ** 2, axis=1)
    share = float(
        np.clip(1 - within / np.where(total > 0, total, 1), 0, 1)[total > 0].max(initial=0)
    )
    spare = max(len(matrix) - matrix.shape[1] - groups + 1, 1)
    return 1 / (share**2 / max(groups - 1, 1) + (1 - share) ** 2 / spare)


def _residuals(results: Any, family: Family, matrix: Floats, rows: pd.DataFrame) -> Residuals:
    model, (n, p) = results.model, results.model.exog.shape
    is_glm = hasattr(model, "var_weights")
    weights = model.var_weights * model.n_trials if is_glm else getattr(model, "weights", 1.0)
    parts = (getattr(model, name, None) for name in ("offset", "exposure"))
    offset = sum((np.asarray(part) for part in parts if part is not None), np.zeros(n))
    # A row of a frequency table stands for that many, and has that many times their squares.
    frequency = np.asarray(getattr(model, "freq_weights", 1.0))
    response = Response(
        family, np.asarray(model.endog, float), weights * frequency * np.ones(n), offset
    )
    linear = model.exog @ np.asarray(results.params)[:p] + offset
    residuals = Residuals.of(response, linear, matrix.shape[1], rows)
    return residuals if residuals.is_binary else replace(residuals, df=results.df_resid)
