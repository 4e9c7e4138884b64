"""The forms that a field's data can take, and what is refused."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import scores_formula as sf
from scores_formula.simulate.fields import field

STUDY = field(0, rho=0.3, n=24, shape=(5, 4))
DATA = STUDY.data
DATASET = DATA.set_index(["lon", "lat", "year"]).to_xarray()
CORNER = (DATA.lon == 0) & (DATA.lat == 1)


def fit(data=DATA, formula=STUDY.formula, **options):
    return sf.fit_scb(formula, data, **{**STUDY.arguments, "seed": 1, "n_boot": 200, **options})


def assert_same(band, other, arrange=np.asarray):
    assert_allclose(arrange(band.estimate), other.estimate, rtol=1e-9)
    assert_allclose(arrange(band.se), other.se, rtol=1e-9)
    assert_allclose(band._maxima, other._maxima, rtol=1e-9)


def test_order_of_rows_and_dimensions_does_not_matter():
    band, before = fit(), DATA.copy()
    assert_array_equal(fit(DATA.sample(frac=1, random_state=0))._maxima, band._maxima)
    assert_same(fit(domain=["lat", "lon"]), band, np.transpose)
    assert_same(fit(DATASET.transpose("year", "lat", "lon")), band)
    assert_same(fit(DATASET.isel(year=np.random.default_rng(0).permutation(24))), band)
    assert_same(fit(DATASET.isel(lat=slice(None, None, -1))), band, np.fliplr)
    pd.testing.assert_frame_equal(DATA, before)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_outcomes_units_do_not_matter(unit):
    assert_allclose(fit(DATA.assign(temp=DATA.temp * unit)).upper / unit, fit().upper, rtol=1e-6)


@pytest.mark.parametrize("method", ["wild", "multiplier"])
def test_a_target_that_is_exactly_zero_has_no_width(method):
    options = {"target": "mean", "grid": {"future": [0, 1]}, "multipliers": "gaussian"}
    band = fit(formula="temp - 15 ~ 0 + future", method=method, correlation=None, **options)
    assert not band.upper[0].any() and (band.upper[1] > band.lower[1]).all()


def test_domains_may_be_stations_names_or_volumes():
    band = fit()
    number = DATA.lon * 4 + DATA.lat
    stations = DATA.assign(lon=number + 0.5, lat=np.sin(number), name="s" + number.astype(str))
    assert_same(band, fit(stations), np.ravel)
    assert_same(band, fit(stations, domain="name"), np.ravel)
    along_stations = stations.set_index(["name", "year"]).to_xarray()
    along_stations = along_stations.assign_coords(
        {name: along_stations[name].isel(year=0, drop=True) for name in ("lon", "lat")}
    )
    assert_same(band, fit(along_stations.sortby("lon")), np.ravel)
    curved = DATASET.rename(lon="i", lat="j")
    assert_same(
        band, fit(curved.assign_coords(lon=curved.i + curved.j / 9, lat=curved.j)), np.ravel
    )
    assert field(0, shape=(3, 4, 2)).fit().estimate.shape == (3, 4, 2)


def test_masks_leave_cells_out_of_the_fit_and_the_maximum():
    land_only = fit(DATA[~CORNER])
    assert land_only.estimate.shape == (5, 4) and np.isnan(land_only.estimate).sum() == 1
    wild = DATA.assign(temp=DATA.temp.mask(CORNER, np.inf))
    keep = np.ones((5, 4))
    keep[0, 1] = np.nan
    labelled = xr.DataArray(keep, coords={"lon": range(5), "lat": range(4)}).T[::-1]
    for mask in (keep, keep == 1, np.nan_to_num(keep), labelled):
        assert_same(fit(wild, mask=mask), land_only)
    for column in (~CORNER, 1 - CORNER, np.where(CORNER, np.nan, 1)):
        masked = wild.assign(land=column)
        assert_same(fit(masked, mask="land"), land_only)
        assert_same(
            fit(masked.set_index(["lat", "year", "lon"]).to_xarray(), mask="land"), land_only
        )


def test_a_gap_keeps_its_place_whether_blank_or_absent():
    gap = CORNER & DATA.year.isin([1990, 1991, 2043])
    blank = fit(DATA.assign(temp=DATA.temp.mask(gap)))
    assert_same(fit(DATA[~gap]), blank)
    assert_same(fit(DATA.assign(w=1.0 - gap), weights="w"), blank)
    assert_same(fit(DATA[~gap].set_index(["lon", "lat", "year"]).to_xarray()), blank)
    assert (blank.n_obs, blank.n_dropped, blank.model.n_replicates[0, 1]) == (477, 3, 21)


def test_a_replicate_that_is_blank_everywhere_keeps_its_place():
    early = DATA[DATA.year < 2000]
    blank = early.assign(temp=early.temp.mask(early.year == 1993))
    options = {"formula": "temp ~ 1", "target": "mean", "corpar": 0.5}
    by_place = fit(blank, **options)
    assert_allclose(by_place.se, fit(blank.dropna(), **options, correlation="corCAR1").se)
    assert "Note" not in repr(by_place)
    assert "1992 and 1994 are neighbours" in " ".join(repr(fit(blank.dropna(), **options)).split())


def test_replicates_may_be_dates_or_labels():
    dated = DATA.assign(year=pd.Timestamp("2000-01-01") + pd.to_timedelta(DATA.year, unit="D"))
    for correlation in ("corAR1", "corCAR1"):
        assert_same(fit(dated, correlation=correlation), fit(correlation=correlation))
    labelled = DATA.assign(year="y" + (DATA.year - 1980).astype(str))
    with pytest.warns(sf.ScoresWarning, match="order year = 'y8', 'y9', 'y10'"):
        assert_same(fit(labelled), fit())
    assert_same(
        fit(labelled.assign(year=pd.Categorical(labelled.year, labelled.year.unique(), True))),
        fit(),
    )
    with pytest.warns(sf.ScoresWarning, match="order year = 'y8', 'y9', 'y10'"):
        assert_same(fit(labelled.set_index(["lon", "lat", "year"]).to_xarray()), fit())
    with pytest.raises(sf.ScoresError, match="numbers or dates"):
        fit(labelled, correlation="corCAR1")


def test_groups_may_be_an_array_or_have_missing_labels():
    assert_same(fit(groups=np.repeat(["b", "a"], 12)), fit(groups="future"))
    unlabelled = DATA.assign(g=DATA.future.mask(DATA.year == 1988))
    assert_allclose(fit(unlabelled, groups="g").se, fit(DATA[DATA.year > 1988], groups="future").se)
    covariance = np.diag(np.arange(1.0, 24 + 1))
    labelled = pd.DataFrame(covariance, *[DATA.year.unique()] * 2).iloc[::-1, ::-1]
    assert_same(*(fit(correlation=None, covariance=v) for v in (labelled, covariance)))


def test_one_warning_counts_the_cells_that_cannot_be_fitted():
    temp = DATASET.temp.copy()
    temp[0, :2], temp[1, 0], temp[2, 0, 5:], temp[3, 0, 12:] = np.nan, 7.0, np.nan, np.nan
    with pytest.warns(
        sf.ScoresWarning, match="5 .* 2 empty, 1 constant.*1 too short.*1 wh"
    ) as seen:
        band = fit(DATASET.assign(temp=temp))
    assert len(seen) == 1
    assert_same(band, fit(mask=~np.isnan(band.estimate)))
    with pytest.raises(sf.ScoresError, match=r"no fit at lon = 1, lat = 0.*constant"):
        band.model.at_location(lon=1, lat=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": "corCompSymm"}, "cannot be estimated at 20 locations"),
        ({"formula": "temp ~ I(year > 2050)", "target": [0, 1]}, "Too few replicates"),
        ({"data": DATA[DATA.year.between(1996, 2044)]}, "lon = 0, lat = 0 has 8"),
        ({"formula": "log(temp - 13.5) ~ future"}, "undefined for"),
    ],
)
def test_doubtful_analyses_warn(options, message):
    with pytest.warns(sf.ScoresWarning, match=message):
        fit(**options)


def with_indefinite_corner():
    covariance = np.tile(np.eye(24), (5, 4, 1, 1))
    covariance[3, 2, 0, 1] = covariance[3, 2, 1, 0] = 2
    return covariance


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": pd.concat([DATA, DATA[5:6]])}, "repeat lon = 1, lat = 1, year = 1988"),
        ({"data": DATASET.isel(lat=[0, 1, 1])}, "repeat the location lat = 1"),
        ({"data": DATASET.isel(year=[0, 0, 1])}, "repeat year = 1988"),
        ({"data": DATASET.expand_dims(run=2)}, "also varies along 'run'"),
        (
            {"data": DATA.assign(temp=DATA.temp.mask(CORNER, np.inf))},
            "infinite at lon = 0, lat = 1",
        ),
        ({"data": DATA.assign(temp=1.0)}, "No location can be fitted: 20 constant"),
        ({"data": DATA.assign(temp=np.nan)}, "all missing"),
        ({"data": DATA.assign(temp="warm")}, "must hold numbers"),
        ({"mask": np.ones((4, 5))}, r"shape \(4, 5\).*\(lon, lat\) have shape \(5, 4\)"),
        ({"mask": np.zeros((5, 4))}, "leaves out every location"),
        ({"mask": "future"}, "both keeps and leaves out lon = 0, lat = 0"),
        ({"mask": "lnd"}, "no column 'lnd'"),
        ({"groups": "lat"}, "differs between locations"),
        ({"groups": "year"}, "one replicate"),
        ({"groups": [1, 2]}, "each of the 24"),
        ({"correlation": "corAr1"}, "Did you mean 'corAR1'"),
        ({"correlation": "corAR1(print(1))"}, "Cannot read"),
        ({"correlation": "corAR1(p=2)"}, "Cannot read"),
        ({"correlation": "corAR1(form=~1|g)"}, "groups="),
        ({"correlation": "corARMA"}, "needs its orders"),
        ({"correlation": "corAR1(fixed=TRUE)"}, "needs a value"),
        ({"correlation": "corAR1(0.1)", "corpar": 0.2}, "Keep one"),
        ({"correlation": "corARMA(p=2)", "corpar": [0.6, 0.6]}, "stationary"),
        ({"correlation": "corCompSymm", "corpar": -0.1}, "between -0.04348 and 1"),
        ({"corpar": 1}, "between -1 and 1"),
        ({"corpar": [0.1, 0.2]}, r"\(5, 4\) to vary by location"),
        ({"corpar": np.where(np.eye(5, 4), np.nan, 0)}, "missing at lon = 0, lat = 0 and 3 more"),
        ({"correlation": None, "corpar": 0.2}, "corpar= does not apply"),
        ({"correlation": None, "groups": "future"}, "groups= does not apply"),
        ({"covariance": np.eye(24)}, "correlation= does not apply"),
        ({"correlation": None, "covariance": np.eye(23)}, r"shape \(24, 24\)"),
        ({"correlation": None, "covariance": np.tri(24)}, "not symmetric"),
        ({"correlation": None, "covariance": with_indefinite_corner()}, "at lon = 3, lat = 2"),
        ({"formula": "temp ~ s(year)"}, "no penalised terms"),
        ({"formula": "temp ~ future + lat"}, "uses 'lat' from domain"),
        ({"method": "cma"}, "does not apply to a field"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(sf.ScoresError, match=message):
        fit(**options)


def test_the_model_pickles_and_keeps_its_own_data():
    data = DATASET.copy(deep=True)
    band = fit(data, "half(temp) ~ future", context={"half": lambda x: x / 2})
    data.temp.values[:] = 0
    for model in (band.model, pickle.loads(pickle.dumps(band)).model):
        assert model.at_location(lon=2, lat=3).params["future"] == pytest.approx(
            band.estimate[2, 3]
        )
    assert model.summary().loc["rho", "mean"] == pytest.approx(model.rho.mean())
    assert_array_equal(model.to_frame()["sigma"], model.sigma.ravel())
    assert "corAR1 errors (REML)" in repr(model)


def test_frames_do_not_load_xarray_or_dask():
    code = (
        "import sys; from scores_formula.simulate.fields import field; field(shape=(2, 2)).fit();"
        "assert not {'xarray', 'dask'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
