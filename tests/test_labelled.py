"""Labelled arrays are matched by their labels, wherever they come in."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scores_formula as sf

STUDY = sf.simulate.field(1, n=16, shape=(4, 4))
YEARS = np.unique(STUDY.data.year)
SHUFFLE = np.random.default_rng(0).permutation(16)
V = 0.5 ** np.abs(np.subtract.outer(range(16), range(16))) * np.outer(*[np.arange(1, 17)] * 2)


def fit(data=STUDY.data, **options):
    arguments = {**STUDY.arguments, "correlation": None, "n_boot": 100, "seed": 1, **options}
    return sf.fit_scb(STUDY.formula, data, **arguments)


def test_levels_truths_and_nulls():
    band = fit()
    flipped = band.to_xarray().estimate.sortby("lat", ascending=False).T
    assert band.regions([flipped]).estimate.all() and band.regions(flipped, "lower").estimate.all()
    assert band.regions(band.lower.ravel()).contains(flipped)
    assert (band.pvalues(flipped) == 1).all()
    with pytest.raises(sf.ScoresError, match="exactly one value for lat = 3"):
        band.regions([flipped.sel(lat=[0, 1, 2])])


def test_covariances():
    expected = fit(covariance=V).se
    labelled = xr.DataArray(V, {"year": YEARS, "other": YEARS}).isel(year=SHUFFLE, other=SHUFFLE)
    from_csv = pd.DataFrame(V, YEARS, YEARS.astype(str)).iloc[::-1, ::-1]
    by_cell = labelled.expand_dims(lon=range(4), lat=range(4)).transpose("year", "lat", ...)
    for covariance in (labelled, labelled.drop_vars("other"), from_csv, by_cell):
        np.testing.assert_allclose(fit(covariance=covariance).se, expected)
    with pytest.raises(sf.ScoresError, match="labels of covariance"):
        fit(covariance=pd.DataFrame(V, YEARS + 1, YEARS + 1))


def test_groups_and_weights():
    groups = pd.Series(np.arange(16) // 5, YEARS)
    options = {"correlation": "corAR1", "corpar": 0.5}
    plain, shuffled = (fit(groups=g, **options) for g in (groups.to_numpy(), groups.iloc[SHUFFLE]))
    np.testing.assert_allclose(shuffled.se, plain.se)
    dataset = STUDY.data.set_index(["lon", "lat", "year"]).to_xarray()
    weights = groups + 1
    plain, shuffled = (fit(dataset, weights=w) for w in (weights.to_numpy(), weights.iloc[SHUFFLE]))
    np.testing.assert_allclose(shuffled.se, plain.se)
