"""The same fits as baselines.R, written as plain loops over statsmodels and pygam."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pygam
import statsmodels.api as sm


def resampled_fits(
    formula: str, data: pd.DataFrame, grid: pd.DataFrame | None, draws: int, binomial: bool = False
) -> None:
    y, x = patsy.dmatrices(formula, data)
    at = None if grid is None else patsy.dmatrix(x.design_info, grid)
    y, x = np.ravel(y), np.asarray(x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for rows in np.random.default_rng(1).integers(len(y), size=(draws, len(y))):
            model = (
                sm.GLM(y[rows], x[rows], sm.families.Binomial())
                if binomial
                else sm.OLS(y[rows], x[rows])
            )
            fit = model.fit()
            _ = fit.bse if at is None else fit.get_prediction(at).se_mean


def pupil_fits(data: pd.DataFrame) -> None:
    """The mean model and the model with 500 scores, each for one choice of penalties."""
    features = data[["seconds", "use", "id", "Phi1", "Phi2", "Phi3", "Phi4"]]
    features = features.assign(id=pd.factorize(data.id)[0]).to_numpy(float)

    def mean() -> pygam.terms.TermList:
        return pygam.s(0, n_splines=30) + pygam.s(0, n_splines=30, by=1)

    pygam.LinearGAM(mean()).fit(features, data.percent_change)
    terms = mean()
    for column in range(3, 7):
        terms += pygam.s(2, n_splines=data.id.nunique(), spline_order=0, penalties="l2", by=column)
    pygam.LinearGAM(terms).fit(features, data.percent_change)


def climate_fits(years: pd.DataFrame, cells: np.ndarray) -> None:
    """statsmodels' iterated AR(1) GLS, which is cheaper than REML."""
    design = sm.add_constant(years.to_numpy(float))
    for series in cells:
        _ = sm.GLSAR(series, design, rho=1).iterative_fit().bse
