"""Data as people store them give the numbers that tidy data give."""

import io

import cftime
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import scores_formula as sf
from scores_formula import compat
from scores_formula.data import as_frame, read_column

DAYS = pd.date_range("2024-02-20", periods=20, freq="3D")
CURVES = {"domain": "t", "id": "id"}
FORMATS = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%B %d, %Y", "%d%b%Y"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(30).repeat(20), "t": np.tile(DAYS, 30)})
    frame["g"], frame["day"] = frame.id % 2, (frame.t - DAYS[0]).dt.days
    noise = rng.normal(size=600)
    return frame.assign(y=0.1 * frame.day + noise, score=rng.normal(size=30)[frame.id])


def limits(*args, **options):
    band = sf.fit_scb(*args, **options, n_boot=200, seed=1)
    return np.array([band.lower, band.estimate, band.upper])


ROUTES = {
    "covariate": ("y ~ t", {"grid": "t"}),
    "smooth": ("y ~ s(t, k=5)", {"grid": "t"}),
    "curves": ("y ~ g", CURVES),
    "lf": ("score ~ lf(y, k=5)", CURVES),
    "replicate": ("y ~ t", {"domain": "id", "replicate": "t", "correlation": "corCAR1"}),
    "location": ("y ~ g", {"domain": "t", "replicate": "id"}),
}


def as_cftime(dates, calendar="standard"):
    return [cftime.datetime(day.year, day.month, day.day, calendar=calendar) for day in dates]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("spell", [lambda t: t.dt.strftime("%d.%m.%Y"), as_cftime])
def test_dates_in_any_form_on_every_route(data, route, spell):
    formula, options = ROUTES[route]
    spelt = data.assign(t=spell(data.t))
    assert_allclose(limits(formula, spelt, **options), limits(formula, data, **options))
    own, real = (sf.fit_scb(formula, d, **options, n_boot=200).fit for d in (spelt, data))
    assert_allclose(own.predict(spelt), real.predict(data))


@pytest.mark.parametrize("format", [*FORMATS, "%a, %d %b %Y %I:%M %p", "%Y-%m-%dT%H:%M:%SZ"])
def test_dates_that_can_be_read_one_way(format):
    dates = DAYS + pd.Timedelta("13:45:00" if "%M" in format else 0)
    read = read_column(as_frame({"t": [*dates.strftime(format), " ", None]}), "t")
    assert read.tolist() == [*dates, pd.NaT, pd.NaT]


def test_grids_and_selections_take_dates_in_any_form(data):
    fit = sf.fit_model("y ~ t", data)
    slope, intercept = np.polyfit(data.day, data.y, 1)
    for days in ["25.02.2024", "1.3.2024"], as_cftime(pd.to_datetime(["2024-02-25", "2024-03-01"])):
        band = fit.band(grid={"t": days}, method="cma")
        assert_allclose(band.estimate, intercept + slope * np.array([5, 10]))
        assert_allclose(band.sel(t=days[0]).estimate, intercept + slope * 5)
        assert_allclose(fit.band(at={"t": days[0]}, method="cma").estimate, intercept + slope * 5)
    with pytest.raises(sf.ScoresError, match="ambiguous"):
        fit.band(grid={"t": ["01.03.2024"]})


@pytest.mark.parametrize(("formula", "options"), [("y ~ s(t, k=5)", {}), ("y ~ 1", CURVES)])
def test_new_dates_are_read_in_the_order_of_the_data(data, formula, options):
    fit = sf.fit_model(formula, data.assign(t=data.t.dt.strftime("%d/%m/%Y")), **options)
    expected = fit.predict({"t": [pd.Timestamp("2024-03-04")]})
    assert_allclose(fit.predict({"t": ["04/03/2024"]}), expected)
    assert fit.band(grid={"t": ["04/03/2024"]}).to_frame().t[0] == pd.Timestamp("2024-03-04")


@pytest.mark.parametrize("route", sorted(set(ROUTES) - {"location"}))
def test_ambiguous_dates_are_refused(data, route):
    formula, options = ROUTES[route]
    spelt = data.assign(t=[f"{1 + k // 10:02}/{1 + k % 10:02}/2024" for k in data.day // 3])
    with pytest.raises(sf.ScoresError, match=r"ambiguous.*2024-02-01 \(day first\) or 2024-01-02"):
        sf.fit_scb(formula, spelt, **options)


@pytest.mark.parametrize(
    ("last", "message"),
    [("soon", r"'soon' \(row 20\)"), ("2024-02-30", "do not exist"), ("13/01/2024", "another way")],
)
def test_stray_cells_among_dates_are_shown(last, message):
    with pytest.raises(sf.ScoresError, match=message):
        read_column(as_frame({"t": [*DAYS.strftime("%Y-%m-%d"), last]}), "t")


def test_a_few_dates_in_text_are_a_factor_unless_numbers_are_needed(data):
    few = data[data.day < 15].assign(t=lambda d: d.t.dt.strftime("%d/%m/%Y"))
    assert len(sf.fit_model("y ~ t", few).coef) == 5
    slope = sf.fit_model("y ~ as.Date(t)", few).coef.iloc[1]
    assert slope == pytest.approx(np.polyfit(few.day, few.y, 1)[0])


def test_a_year_of_360_days_is_a_year():
    time = xr.date_range("0001-01-01", periods=720, calendar="360_day", use_cftime=True)
    years = np.arange(720) / 360
    y = years + np.random.default_rng(0).normal(size=720)
    slope = sf.fit_model("y ~ time", {"y": y, "time": time}).coef["time"]
    assert 365 * slope == pytest.approx(np.polyfit(years, y, 1)[0])
    with pytest.warns(sf.ScoresWarning, match="year of the 360_day calendar is 365.25"):
        sf.fit_model("y ~ sin(2 * pi * as.numeric(time) / 360)", {"y": y, "time": time})


def test_times_of_day_are_in_days_unless_a_unit_is_named():
    hours = np.arange(100)
    y = np.sin(hours * np.pi / 12) + np.random.default_rng(0).normal(0, 0.3, 100)
    rows = {"ts": pd.date_range("2020-03-01", periods=100, freq="h"), "y": y}
    with pytest.warns(sf.ScoresWarning, match='units="secs"'):
        sf.fit_model("y ~ as.numeric(ts)", rows)
    expected = np.polyfit(np.sin(hours * np.pi / 12), y, 1)[::-1]
    for angle in 'as.numeric(ts, units="secs") / 86400', 'as.numeric(ts, units="days")':
        fit = sf.fit_model(f"y ~ sin(2 * pi * {angle})", rows)
        assert_allclose(fit.coef, expected, atol=1e-8)
    sf.fit_model("y ~ as.numeric(as.Date(ts))", rows).predict(rows)
    with pytest.warns(sf.ScoresWarning, match="times count in days"):
        sf.fit_model("y ~ sin(2 * pi * ts / 86400)", rows)
    with pytest.warns(sf.ScoresWarning, match="period=86400 counts days"):
        sf.fit_model('y ~ s(ts, bs="cc", period=86400)', rows)


@pytest.mark.parametrize("route", ROUTES)
def test_padded_column_names(data, route):
    formula, options = ROUTES[route]
    padded = data.rename(columns=lambda name: f"\ufeff{name} ")
    assert_array_equal(limits(formula, padded, **options), limits(formula, data, **options))


def test_padded_names_in_dots_grids_and_predictions(data):
    padded = data[["y", "day", "g"]].add_prefix(" ")
    fit = sf.fit_model("y ~ . - g", padded)
    expected = smf.ols("y ~ day", data).fit().fittedvalues
    assert list(fit.coef.index) == ["(Intercept)", "day"]
    assert_allclose(fit.predict(padded), expected)
    assert_allclose(fit.model.predict(padded), expected)
    assert_allclose(compat.SCB_linear_outcome(padded, "y ~ day", padded[:3]).Mean, expected[:3])
    assert_allclose(sf.fit_model("` y` ~ ` day`", padded).predict(padded), expected)


def test_codes_in_text_are_a_factor(data):
    coded = data.assign(g=(data.g + 1).astype(str))
    target = sf.difference({"g": "2"}, {"g": "1"})
    assert_allclose(limits("y ~ g", coded, target, **CURVES), limits("y ~ g", data, "g", **CURVES))
    fit = sf.fit_fosr("y ~ g", coded, **CURVES)
    assert_allclose(compat.cma(coded, fit, False, subset="g = 2").mu_hat, fit.coef["g2"])


@pytest.mark.parametrize("sep", [";", "\t", "|"])
@pytest.mark.parametrize("options", [{}, CURVES])
def test_the_wrong_separator_is_named(data, sep, options):
    frame = pd.read_csv(io.StringIO(data.to_csv(sep=sep, index=False)))
    with pytest.raises(sf.ScoresError, match="wrong separator") as caught:
        sf.fit_scb("y ~ g", frame, **options)
    assert f"sep={sep!r}" in str(caught.value)


@pytest.mark.parametrize(
    ("label", "message"),
    [("Total", "rows of totals"), ("#N/A", "not as missing"), ("S1.", "stray mark")],
)
def test_odd_ids_are_warned_of(data, label, message):
    ids = data.id.map("s{}".format).mask(data.index == 0, label)
    with pytest.warns(sf.ScoresWarning, match=message):
        sf.fit_model("y ~ g", data.assign(id=ids), id="id")


@pytest.fixture(scope="module")
def field():
    """A Dataset, and the same as a file stores it."""
    rng = np.random.default_rng(0)
    true = xr.Dataset(
        {
            "tas": (("time", "lon"), 280 + rng.integers(-99, 99, (36, 4)) / 8),
            "x": ("time", rng.integers(0, 99, 36) / 4),
            "w": ("time", rng.integers(1, 9, 36) / 2),
            "land": ("lon", [1, 1, 1, np.nan]),
        },
        {"time": np.arange(36), "lon": np.arange(4)},
    )
    true["tas"][3, 0] = true["x"][5] = true["w"][7] = np.nan
    packing = {"_FillValue": -999, "scale_factor": 1 / 8, "add_offset": 280}
    stored = true.assign(
        tas=((true.tas - 280) * 8).fillna(-999).astype("int16").assign_attrs(packing),
        x=true.x.fillna(1e20).astype("float32").assign_attrs(missing_value=1e20),
        w=true.w.fillna(-1).assign_attrs(missing_value=[-1, -2]),
        land=true.land.fillna(-128).astype("int8").assign_attrs(_FillValue=-128),
        bounds=(("time", "side"), np.zeros((36, 2))),
    )
    return true, stored


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("by_name", [False, True])
def test_a_packed_field_is_decoded(field, lazy, by_name):
    true, stored = field
    stored = stored.chunk(lon=2) if lazy else stored
    weights, mask = ("w", "land") if by_name else (stored.w, stored.land)
    band = sf.fit_scb(
        "tas ~ x", stored, "coef", domain="lon", replicate="time", weights=weights, mask=mask
    )
    rows = true.sel(lon=0).to_dataframe().dropna()
    assert_allclose(band.estimate[:, 0], smf.wls("tas ~ x", rows, weights=rows.w).fit().params)
    assert np.isnan(band.estimate[:, 3]).all()
    assert "_FillValue" in stored.tas.attrs


def test_a_packed_dataset_is_decoded_for_every_model(field):
    true, stored = field
    rows = true.to_dataframe().reset_index()
    fit, theirs = sf.fit_model("tas ~ x", stored), smf.ols("tas ~ x", rows).fit()
    assert_allclose([fit.coef, fit.model.bse], [theirs.params, theirs.bse])
    curves = {"domain": "lon", "id": "time"}
    assert_allclose(limits("tas ~ 1", stored, **curves), limits("tas ~ 1", rows, **curves))
    mean = sf.fpca(rows, "tas", **curves).coef
    assert_allclose(sf.fpca(stored, "tas", **curves).coef, mean)
    assert_allclose(sf.fpca(stored.tas).coef, mean)
    assert_allclose(sf.from_wide(stored.tas).y, true.tas.values.ravel())


def test_wide_frames_with_many_other_columns_or_dates_as_names():
    wide = pd.read_csv(io.StringIO(pd.DataFrame(np.eye(3, 150)).add_prefix("v").to_csv()))
    long = sf.from_wide(pd.concat([wide, pd.DataFrame({" y_1": [1] * 3, " y_2": 2})], axis=1), "y_")
    assert long.y.tolist() == [1, 2] * 3
    assert sf.from_wide({"13.01.2024": [1], "1.2.2024": [2]}).t.dt.month.tolist() == [1, 2]
