"""`scb_from_model`: checks the arguments, and picks the adapter."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from ...errors import ScoresError, recording
from ...inference import METHODS
from ...options import BootstrapSE, Multipliers, Seed, Side, read_sampling, refuse
from ...results.band import Band
from ...targets import Average, Grid, Request
from ...threads import on_one_thread
from ..base import Fit
from .from_estimates import covariance_band, draws_band
from .from_pygam import adapt_pygam, grid_names
from .from_statsmodels import adapt_statsmodels


@on_one_thread
@recording()
def scb_from_model(
    model: Any = None,
    target: Any = "mean",
    *,
    grid: Grid | None = None,
    at: Mapping[str, Any] | None = None,
    average: Average = False,
    data: Any = None,
    estimate: Any = None,
    covariance: Any = None,
    df: float | None = None,
    draws: Any = None,
    x: Any = None,
    y: Any = None,
    method: str | None = None,
    alpha: float = 0.05,
    side: Side = "two-sided",
    n_boot: int | None = None,
    multipliers: Multipliers | None = None,
    bootstrap_se: BootstrapSE | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Band:
    """A simultaneous confidence band from a model that you have fitted, or from its output.

    Nothing is refitted. The critical value is simulated using the model's own covariance
    ("cma"): from a normal distribution, or t if the dispersion is estimated or the data are
    clustered. The band is only as reliable as that covariance.

    Parameters
    ----------
    model
        statsmodels results (OLS, WLS, GLS, GLM, GEE, MixedLM, Logit, Probit, Poisson or
        NegativeBinomial), a pygam model, or a band's `model` or `fit`. An array is read as
        `estimate`, and a pair as `(estimate, covariance)`.
    target, grid, at, average
        As in `fit_scb`, with the model's own names. For a model fitted to plain arrays, `grid`
        may also be a matrix with the same columns.
    data : frame or array, optional
        The rows that the model was fitted to, if it does not keep them: pygam's features, or the
        frame behind `patsy.dmatrices` or `formulaic.model_matrix`.
    estimate, covariance : array
        An estimate of any shape, and the covariance of `estimate.ravel()`. NaN masks a point.
    df : float, optional
        Overrides the model's degrees of freedom. `numpy.inf` gives the normal distribution.
    draws : array
        Posterior or bootstrap draws, one along the first axis. The band is centred on `estimate`
        or on their mean, and entirely contains a proportion `1 - alpha` of them.
    x, y : array, optional
        Coordinates for `estimate` or `draws`, as in `Band.from_bounds`.
    method, alpha, side, n_boot, multipliers, bootstrap_se, seed, progress
        As in `fit_scb`. Only our own fits have methods besides "cma". It is the default for
        all but a `Fit`, which keeps its own.

    References
    ----------
    Crainiceanu, Goldsmith, Leroux and Cui (2024), Functional Data Analysis with R.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import statsmodels.formula.api as smf
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 10, 200)
    >>> data = pd.DataFrame({"x": x, "y": 0.5 * x + rng.normal(size=200)})
    >>> fit = smf.ols("y ~ x", data).fit(cov_type="HC3")
    >>> scb_from_model(fit, grid={"x": [1, 3, 5, 7, 9]}, seed=1).regions(2.5).inner
    array([[False, False, False,  True,  True]])
    >>> scb_from_model(estimate=[0, 5], covariance=np.eye(2), seed=1).lower.round()
    array([-2.,  3.])
    """
    sampling = read_sampling(
        METHODS, method=method, alpha=alpha, side=side, n_boot=n_boot, multipliers=multipliers,
        bootstrap_se=bootstrap_se, seed=seed, progress=progress,
    )  # fmt: skip
    request = Request(target, grid, at, average)
    if df is not None and not (isinstance(df, int | float | np.number) and df > 0):
        raise ScoresError(f"df must be a positive number, not {df!r}.")
    sampling = replace(sampling, df=df)
    if isinstance(model, list | tuple | np.ndarray | pd.Series | pd.DataFrame):
        refuse("an estimate that is already the first argument", {"estimate": estimate})
        model, estimate = None, model
        if isinstance(estimate, tuple) and len(estimate) == 2 and np.ndim(estimate[1]) == 2:
            refuse("a pair that already holds the covariance", {"covariance": covariance})
            estimate, covariance = estimate
    if model is None:
        fix = "It needs a model. For coordinates, use x= and y=."
        unused: dict[str, Any] = {"grid": grid, "at": at, "average": average or None, "data": data}
        refuse("an estimate or draws", unused, fix)
        if draws is not None:
            unused = {"covariance": covariance, "df": df, "method": method, "n_boot": n_boot}
            refuse("draws", {**unused, "multipliers": multipliers, "bootstrap_se": bootstrap_se})
            return draws_band(draws, estimate, x, y, request, sampling)
        if estimate is None or covariance is None:
            raise ScoresError("Give a fitted model, or estimate= with covariance=, or draws=.")
        return covariance_band(estimate, covariance, x, y, request, sampling)

    bare = {"estimate": estimate, "covariance": covariance, "draws": draws, "x": x, "y": y}
    refuse("a fitted model", bare)
    is_pygam = "pygam" in sys.modules and isinstance(model, sys.modules["pygam"].GAM)
    if isinstance(model, Fit):
        refuse("a fit", {"data": data, "df": df})
        return model._band(request, sampling)
    fit = getattr(model, "_fit", None)
    if isinstance(fit, Fit) and not (is_pygam and _names_features(fit, request, data)):
        refuse("a model from fit_scb", {"data": data})
        return fit._band(request, replace(sampling, method=method or "cma"))
    if is_pygam:
        return adapt_pygam(model, request, data)._band(request, sampling)
    if isinstance(model, Model):
        raise ScoresError("This statsmodels model is not fitted. Pass the result of model.fit().")
    if isinstance(getattr(model, "model", None), Model):
        return adapt_statsmodels(model, data)._band(request, sampling)
    raise ScoresError(
        f"scb_from_model takes statsmodels results or a pygam model, not {type(model).__name__}. "
        "For any other model, give estimate= with covariance=, or draws=."
    )


def _names_features(fit: Fit, request: Request, data: Any) -> bool:
    """Whether a request for one of our GAMs is in pygam's features, and not the data's columns."""
    grid = request.grid
    named = [grid] if isinstance(grid, str) else grid if isinstance(grid, list | tuple) else []
    names = {*grid_names(grid), *named, *request.variables()}
    by_position = data is not None or isinstance(request.grid, np.ndarray)
    return by_position or (bool(names) and names.isdisjoint(fit._columns()))
