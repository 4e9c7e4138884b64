"""SCoRES's bands for linear and logistic regression, by the pairs bootstrap."""

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from ..api import fit_scb
from ..data import as_frame, has_column
from ..errors import ScoresError, require_choice
from ..formula import build_design, parse_formula
from ..options import Seed
from ..results.band import Band
from ..targets.grids import with_setting
from .conventions import at_zero, ignore, partial_matching, require_flags

FAMILIES = {"linear": "gaussian", "logistic": "binomial"}


@partial_matching
def SCB_linear_outcome(
    df_fit: Any,
    model: str,
    grid_df: Any = None,
    n_boot: int = 1000,
    alpha: float = 0.05,
    grid_df_boot: Any = None,
    *,
    seed: Seed = None,
) -> pd.DataFrame:
    """A band for the mean of a linear model (Ren, Telschow and Schwartzman 2024).

    Parameters
    ----------
    df_fit : frame
        The data.
    model : str
        An R formula.
    grid_df : frame or dict of columns, optional
        A row per point of the band; by default the data's rows. Covariates that it lacks are 0 or
        at their reference level.
    n_boot : int
        The number of resamples.
    alpha : float
        The significance level: 0.05 gives a 95% band.
    grid_df_boot : frame or dict of columns, optional
        The points over which the bootstrap takes its maximum, if they are not those of `grid_df`.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        `scb_low`, `Mean` and `scb_up`, then the grid's columns and the covariates that it lacks.
        Without a grid, all of `df_fit`'s columns.

    Examples
    --------
    >>> from scores_formula.datasets import load_simulated
    >>> trial = load_simulated("dose")
    >>> SCB_linear_outcome(trial, "fall ~ dose", {"dose": [2, 8]}, seed=1).round()
       scb_low  Mean  scb_up  dose
    0      5.0   6.0     7.0     2
    1     10.0  11.0    12.0     8
    """
    options = {"method": "pairs", "n_boot": n_boot, "alpha": alpha, "seed": seed}
    if grid_df is None:
        ignore("without grid_df", {"grid_df_boot": grid_df_boot}, "give grid_df too")
    if grid_df is None or grid_df_boot is None:
        return _with_grid(*_mean_band(df_fit, model, grid_df, **options))
    boot_grid = as_frame(grid_df_boot, "grid_df_boot")
    critical = _mean_band(df_fit, model, boot_grid, **options)[0].critical
    # "cma" is the quickest way to the same estimate and standard error.
    band, grid = _mean_band(df_fit, model, grid_df, method="cma", seed=0)
    margin = cast(float, critical) * np.broadcast_to(band.se.ravel(), len(grid))
    table = _with_grid(band, grid)
    return table.assign(scb_low=table["Mean"] - margin, scb_up=table["Mean"] + margin)


@partial_matching
def SCB_logistic_outcome(
    df_fit: Any,
    model: str,
    grid_df: Any = None,
    n_boot: int = 1000,
    alpha: float = 0.05,
    *,
    seed: Seed = None,
) -> pd.DataFrame:
    """A band for the probability in a logistic model.

    The arguments and the result are those of `SCB_linear_outcome`.
    """
    band, grid = _mean_band(
        df_fit, model, grid_df,
        family="binomial", method="pairs", n_boot=n_boot, alpha=alpha, seed=seed,
    )  # fmt: skip
    return _with_grid(band, grid)


@partial_matching
def SCB_regression_coef(
    df_fit: Any,
    model: str,
    n_boot: int = 5000,
    alpha: float = 0.05,
    type: str = "linear",
    *,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simultaneous intervals for all coefficients of a "linear" or "logistic" model.

    The other arguments are those of `SCB_linear_outcome`.

    Returns
    -------
    pandas.DataFrame
        `scb_low`, `Mean` and `scb_up`, indexed by coefficient.
    """
    return SCB_regression_outcome(
        df_fit, model, n_boot=n_boot, alpha=alpha, type=type, fitted=False, seed=seed
    )


@partial_matching
def SCB_regression_outcome(
    df_fit: Any,
    model: str,
    grid_df: Any = None,
    n_boot: int = 1000,
    alpha: float = 0.05,
    grid_df_boot: Any = None,
    type: str = "linear",
    fitted: bool = True,
    w: Any = None,
    *,
    seed: Seed = None,
) -> pd.DataFrame:
    """`SCB_linear_outcome`, `SCB_logistic_outcome` or `SCB_regression_coef`, in one function.

    Parameters
    ----------
    type : {"linear", "logistic"}
    fitted : bool
        True gives a band for the mean, and False one for the coefficients.
    w : vector or matrix, optional
        With `fitted=False`, a row of weights for each combination of coefficients.
    """
    require_choice("type", type, FAMILIES)
    require_flags(fitted=fitted)
    if fitted:
        ignore("for the fitted mean", {"w": w}, "add fitted=False to combine coefficients")
        if type == "linear":
            return SCB_linear_outcome(
                df_fit, model, grid_df, n_boot, alpha, grid_df_boot, seed=seed
            )
        ignore("for a logistic model", {"grid_df_boot": grid_df_boot}, "add its rows to grid_df")
        return SCB_logistic_outcome(df_fit, model, grid_df, n_boot, alpha, seed=seed)
    grids = {"grid_df": grid_df, "grid_df_boot": grid_df_boot}
    ignore("for coefficients", grids, "use fitted=True for the mean")
    if isinstance(w, str):
        raise ScoresError(f"w must hold a weight for each coefficient, not {w!r}.")
    band = fit_scb(
        model, as_frame(df_fit, "df_fit"), "coef" if w is None else w,
        family=FAMILIES[type], method="pairs", n_boot=n_boot, alpha=alpha, seed=seed,
    )  # fmt: skip
    return _limits(band).set_axis(band.to_frame()["term"].tolist())


def expit(x: Any) -> Any:
    """The inverse of the logit, `1 / (1 + exp(-x))`.

    Examples
    --------
    >>> expit([-1000, 0, 1000])
    array([0. , 0.5, 1. ])
    """
    return special.expit(x)


def _mean_band(df_fit: Any, model: str, grid_df: Any, **options: Any) -> tuple[Band, pd.DataFrame]:
    """The band, and the rows that R shows beside it."""
    frame = as_frame(df_fit, "df_fit")
    if grid_df is None:
        band = fit_scb(model, frame, **options)
        return band, frame.take(band.fit._sample.design.rows)
    grid, formula, at = as_frame(grid_df, "grid_df"), parse_formula(model, frame.columns), {}
    if absent := [name for name in formula.variables if not has_column(grid, name)]:
        defaults = at_zero(build_design(formula, frame).covariates)
        at = {name: value for name, value in defaults.items() if name in absent}
    band = fit_scb(model, frame, grid=grid if formula.variables else None, at=at, **options)
    return band, with_setting(grid, at)


def _limits(band: Band) -> pd.DataFrame:
    columns = {"scb_low": band.lower, "Mean": band.estimate, "scb_up": band.upper}
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})


def _with_grid(band: Band, grid: pd.DataFrame) -> pd.DataFrame:
    """The limits beside the grid's columns. A name in both gets R's suffix."""
    limits = _limits(band)
    if len(limits) != len(grid):  # y ~ 1 has one mean, which holds in every row
        limits = limits.loc[[0] * len(grid)].reset_index(drop=True)
    grid = grid.rename(columns={name: f"{name}.1" for name in limits}).reset_index(drop=True)
    return pd.concat([limits, grid], axis=1)
