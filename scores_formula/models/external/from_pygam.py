"""The adapter for pygam's models."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links

from ...arrays import Floats
from ...data import as_frame
from ...errors import ScoresError, listing
from ...families import ResponseScale
from ...formula import Covariate
from ...inference import Estimator
from ...results.band import Provenance
from ...targets import Predictor, Request
from ...targets.grids import make_grid
from .adapted import ExternalFit, describe_column, normal_estimator, require_known

_LINKS = {
    "identity": links.Identity,
    "logit": links.Logit,
    "log": links.Log,
    "inverse": links.InversePower,
    "inv_squared": links.InverseSquared,
}
_NOTE = "pygam's covariance leaves out smoothing bias, so the band is for the smoothed truth."


def adapt_pygam(gam: Any, request: Request, data: Any) -> ExternalFit:
    """The features are named after the columns of `data` or of a full `grid`, or x0, x1, ..."""
    if not hasattr(gam, "coef_"):
        raise ScoresError("This pygam model is not fitted. Call its fit() first.")
    if request.on_coefficients:
        raise ScoresError(
            "The coefficients of a pygam model mean little one by one. Use target='mean', "
            "difference(), pairwise() or slope()."
        )
    if gam.link._name not in _LINKS or getattr(gam.distribution, "levels", 1) != 1:
        raise ScoresError(
            f"A pygam model needs one of the links {listing(_LINKS)}, and one trial in each row."
        )
    statistics = gam.statistics_
    if "cov" not in statistics:
        raise ScoresError("This pygam model has no covariance. For curves, pass the whole fit.")
    rows = _read_features(data, statistics["m_features"])
    names = [f"x{feature}" for feature in range(statistics["m_features"])]
    if rows is not None:
        names = list(rows.columns)
    elif len(columns := grid_names(request.grid)) == len(names):
        names = names if set(columns) == set(names) else columns
    about = Provenance(
        f"pygam {type(gam).__name__}", repr(gam.terms), statistics["n_samples"], 0, (_NOTE,)
    )
    if rows is None and request.grid is None and len(names) > 1:
        raise ScoresError(
            f"pygam keeps no data, so give grid= (the features are {listing(names)}), or the "
            "features that it was fitted to as data=."
        )
    return ExternalFit(gam, partial(_estimator, gam, names, rows), about, names)


def _estimator(gam: Any, names: list[Any], rows: pd.DataFrame | None, _: Request) -> Estimator:
    covariates, statistics = _covariates(gam, names, rows), gam.statistics_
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
    predictor = Predictor("y", gam.coef_, labels, {}, covariates, encode, scale=scale, rows=rows)
    df = None if gam.distribution._known_scale else statistics["n_samples"] - statistics["edof"]
    return normal_estimator(predictor, statistics["cov"], df)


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
