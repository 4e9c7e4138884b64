"""The adapter for pygam's models."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links

from ...arrays import Floats
from ...data import as_frame
from ...errors import ScoresError, listing, warn
from ...families import ResponseScale, read_family
from ...formula import Covariate
from ...inference import Estimator
from ...inference.checks import clear_excess, warn_of_overdispersion
from ...results.band import Provenance
from ...results.calls import with_call
from ...targets import Predictor, Request
from ...targets.grids import make_grid
from .adapted import ExternalFit, describe_column, normal_estimator, require_known
from .observed import observe_pygam

_LINKS = {
    "identity": links.Identity,
    "logit": links.Logit,
    "log": links.Log,
    "inverse": links.InversePower,
    "inv_squared": links.InverseSquared,
}
_NOTE = "pygam's covariance ignores smoothing bias, so the band is for a smoothed curve."


def adapt_pygam(gam: Any, request: Request, data: Any) -> ExternalFit:
    """The features are named after the columns of `data` or of a full `grid`, or x0, x1, ..."""
    if not hasattr(gam, "coef_"):
        raise ScoresError("This pygam model is not fitted. Call its fit() first.")
    if request.on_coefficients:
        raise ScoresError(
            "A pygam model's coefficients are not interpretable. Use target='mean', "
            "difference(), ratio(), pairwise() or slope()."
        )
    if gam.link._name not in _LINKS or getattr(gam.distribution, "levels", 1) != 1:
        raise ScoresError(
            f"A pygam model needs one of the links {listing(_LINKS)}, and one trial in each row."
        )
    parts = [part for t in gam.terms for part in (t._terms if t.istensor else [t])]
    constraints = [c for part in parts for c in np.ravel(getattr(part, "constraints", []))]
    if any(c not in (None, "none") for c in constraints) or hasattr(gam, "expectile"):
        raise ScoresError(
            "The covariance of a pygam model with constraints, or of an expectile, ignores them, "
            "so its band would be far too narrow. Fit it without, or give bootstrap refits as "
            "draws=."
        )
    statistics = gam.statistics_
    if "cov" not in statistics:
        raise ScoresError("This pygam model has no covariance. For curves, pass the whole fit.")
    rows = _read_features(data, statistics["m_features"])
    names = [f"x{feature}" for feature in range(statistics["m_features"])]
    notes = [_NOTE]
    if rows is not None:
        names = list(rows.columns)
        _check_order(gam, names, rows, "data")
    elif len(columns := grid_names(request.grid)) == len(names) and set(columns) != set(names):
        names = columns
        if len(names) > 1:
            notes.append(_check_order(gam, names, request.grid, "grid"))
    if rows is None and request.grid is None and len(names) > 1:
        raise ScoresError(
            f"pygam keeps no data, so give grid= (the features are {listing(names)}), or the "
            "features that it was fitted to as data=."
        )
    return pygam_fit(gam, names, rows, notes)


def pygam_fit(gam: Any, names: list[Any], rows: Any, notes: list[str]) -> ExternalFit:
    description, n = f"pygam {type(gam).__name__}", gam.statistics_["n_samples"]
    about = Provenance(description, repr(gam.terms), n, 0, tuple(notes))
    adapt, observe = partial(_estimator, gam, names, rows), partial(observe_pygam, gam, rows)
    fit = ExternalFit(gam, adapt, about, names, observe)
    return with_call(fit, "pygam", gam=gam, names=names, rows=rows, notes=notes)


def _estimator(gam: Any, names: list[Any], rows: pd.DataFrame | None, _: Request) -> Estimator:
    covariates, statistics = _covariates(gam, names, rows), gam.statistics_
    observed = pd.DataFrame() if rows is None else rows
    if rows is None and len(names) == 1:
        rows = make_grid(names, covariates).to_frame()

    def encode(points: pd.DataFrame) -> Floats:
        require_known(points, covariates)
        features = points.reindex(columns=names, fill_value=0).to_numpy(dtype=float)
        if not np.isfinite(features).all():
            raise ScoresError("grid and at must hold finite values.")
        return gam.terms.build_columns(features).toarray()

    scale = None if gam.link._name == "identity" else ResponseScale(_LINKS[gam.link._name]())
    labels = tuple(map(str, range(len(gam.coef_))))
    predictor = Predictor(
        "y", gam.coef_, labels, {}, covariates, encode, scale=scale, rows=rows, observed=observed
    )
    df = None if gam.distribution._known_scale else statistics["n_samples"] - statistics["edof"]
    if gam.distribution._name == "poisson":
        # pygam keeps no residuals. Poisson counts have a deviance of at most 1.16 a row.
        spare = statistics["n_samples"] - statistics["edof"]
        warn_of_overdispersion(
            clear_excess(statistics.get("deviance", 0) / 1.16, spare), read_family("poisson"), True
        )
    return normal_estimator(predictor, statistics["cov"], df)


def _check_order(gam: Any, names: list[Any], values: Any, argument: str) -> str:
    """Say which feature each name is taken for, and warn unless the ranges bear that out."""
    known = list(map(_covariates(gam, names, None).get, names))

    def suits(name: Any, feature: Covariate | None) -> bool:
        x = pd.to_numeric(pd.Series(np.ravel(values[name])), errors="coerce")
        if feature is None or (feature.levels is None and feature.low is None):
            return True
        if feature.levels is not None:
            return bool(x.isin(feature.levels).all())
        slack = 1e-6 * (feature.high - feature.low)
        inside = x.between(feature.low - slack, feature.high + slack).all()
        return bool(
            inside and (argument == "grid" or np.ptp(x) > feature.high - feature.low - 2 * slack)
        )

    fits = np.array([[suits(name, feature) for feature in known] for name in names])
    # Another order suits the ranges too if the names can be passed round in a cycle.
    swaps = np.linalg.matrix_power(1.0 * (fits & ~np.eye(len(names), dtype=bool)), len(names)).any()
    taken = ", ".join(f"{name} as feature {at}" for at, name in enumerate(names))
    note = f"pygam keeps no names, so {argument}'s are taken in order: {taken}."
    if argument == "grid" and swaps:
        warn(f"{note} To match them by name, give the features that it was fitted to as data=.")
    elif swaps and not fits.diagonal().all():
        warn(f"{note} Their ranges suggest another order. Give the columns in the fitted order.")
    return note


def grid_names(grid: Any) -> list[Any]:
    return list(grid if isinstance(grid, dict) else getattr(grid, "columns", ()))


def _read_features(data: Any, count: int) -> pd.DataFrame | None:
    if data is None:
        return None
    if isinstance(data, np.ndarray | list):
        data = pd.DataFrame(data).add_prefix("x")
    rows = as_frame(data.to_frame() if isinstance(data, pd.Series) else data).rename(columns=str)
    if rows.shape[1] != count:
        raise ScoresError(
            f"data must hold the model's {count} features in their order, and has "
            f"{rows.shape[1]} columns."
        )
    return rows


def _covariates(gam: Any, names: list[Any], rows: pd.DataFrame | None) -> dict[str, Covariate]:
    """Without the rows, a feature's range is that of its knots, and its default their middle."""
    found: dict[int, Covariate] = {}
    terms = [term for term in gam.terms if not term.isintercept]
    for term in (part for whole in terms for part in (whole._terms if whole.istensor else [whole])):
        name, (low, high) = names[term.feature], term.edge_knots_
        if term.dtype == "categorical":
            levels = tuple(range(round(low + 0.5), round(high + 0.5)))
            found[term.feature] = Covariate(name, levels, levels[0])
        else:
            found.setdefault(term.feature, Covariate(name, None, (low + high) / 2, low, high))
        # The package's own terms may read several features.
        for feature, (low, high) in getattr(term, "ranges_", {}).items():
            found.setdefault(feature, Covariate(names[feature], None, (low + high) / 2, low, high))
    for term in terms:
        if (by := getattr(term, "by", None)) is not None:
            found.setdefault(by, Covariate(names[by], None, 1.0))
    covariates = {names[feature]: found[feature] for feature in sorted(found)}
    if rows is None:
        return covariates
    return {k: describe_column(k, rows[k], c.levels is not None) for k, c in covariates.items()}
