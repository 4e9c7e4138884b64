"""A band answers the question that was asked, and a call leaves the process as it found it."""

import os
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pygam
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from release_cases import rows
from threadpoolctl import threadpool_info, threadpool_limits

import scores_formula as sf

DATA = rows(300)
TWINS = DATA.assign(og=pd.Categorical(DATA.g, ordered=True), b=1.0 * (DATA.g == "b"))
X = {"x": [0.25, 0.75]}


@pytest.mark.parametrize("formula", ["y ~ ns(x, 3) + z", "y ~ s(x) + z"])
def test_a_point_within_rounding_of_the_reference_is_the_reference(formula):
    grid = {"x": [0.2, np.nextafter(0.3, 1), 0.3 + 1e-9]}
    for sides in ([{"z": 0.5}, {"x": 0.3, "z": 0.5}], [{"x": 0.3, "z": 0.5}, {"z": 0.5}]):
        band = sf.fit_scb(formula, DATA, sf.difference(*sides), grid=grid, seed=1)
        assert (band.lower[1], band.upper[1], band.pvalues()[1]) == (0, 0, 1)
        assert band.se[2] > 0


def test_a_point_within_rounding_of_zero_is_zero():
    data, grid = DATA.assign(x=DATA.x - 0.5), {"x": [0.1 + 0.2 - 0.3, 0.2]}
    band = sf.fit_scb("y ~ z + x + x:g", data, sf.pairwise("g"), grid=grid, method="cma")
    assert (band.pvalues()[:, 0] == 1).all()


@pytest.mark.parametrize("twin", ["g", "og"])
def test_a_twin_factor_moves_with_the_one_that_is_set(twin):
    fit = sf.fit_model("y ~ g + s(x) + s(x, by=og)", TWINS)
    new = pd.DataFrame({"x": X["x"] * 3, "g": np.repeat(list("abc"), 2)})
    a, b, c = fit.predict(new.assign(og=new.g)).to_numpy().reshape(3, 2)
    band = fit.band(sf.pairwise(twin), grid=X, method="cma")
    assert_allclose(band.estimate, [b - a, c - a, c - b])
    assert "moves with it" in repr(band)
    held = fit.band(grid=X, at={twin: "c"}, method="cma")
    assert held.at == {"g": "c", "og": "c"}
    assert_allclose(held.estimate, c)
    assert_allclose(fit.band(grid={twin: ["b"], **X}, method="cma").estimate[0], b)
    with pytest.warns(sf.ScoresWarning, match="No row has g = a with og = b"):
        fit.band(grid=X, at={"g": "a", "og": "b"}, method="cma")


def test_a_levels_own_column_moves_on_every_route():
    theirs = smf.ols("y ~ g + x:b", TWINS).fit()
    expected = theirs.params["g[T.b]"] + theirs.params["x:b"] * np.array(X["x"])
    target = sf.difference({"g": "b"}, {"g": "a"})
    for model in (theirs, sf.fit_model("y ~ g + x:b", TWINS)):
        assert_allclose(sf.scb_from_model(model, target, grid=X, method="cma").estimate, expected)
        assert sf.scb_from_model(model, grid=X, method="cma").at == {"g": "a", "b": 0}

    curves = sf.simulate.curves(1, n=40, times=6).data.assign(g=lambda d: np.where(d.x, "b", "a"))
    fit = sf.fit_model("y ~ g + s(t) + s(t, by=x) + fpca(id)", curves, domain="t", id="id")
    sides = [fit.predict({"t": np.linspace(0, 1, 6), "g": g, "x": g == "b"}) for g in "ba"]
    assert_allclose(fit.band(target, method="cma").estimate, sides[0] - sides[1])


@pytest.mark.parametrize("domain", ["t", None])
def test_slopes_within_and_between_subjects_are_told_apart(domain):
    rng = np.random.default_rng(1)
    level = rng.normal(size=(100, 1))
    x = level + rng.normal(0, 0.4, (100, 15))
    y = 0.1 * x + 0.7 * level + rng.normal(0, 0.6, (100, 1)) + rng.normal(0, 0.2, (100, 15))
    data = sf.from_wide(y).assign(x=x.ravel(), m=x.mean(axis=1).repeat(15))
    with pytest.warns(sf.ScoresWarning, match=r"I\(x - m\) \+ m"):
        sf.fit_model("y ~ x", data, domain=domain, id="id")
    fit = sf.fit_model("y ~ I(x - m) + m", data, domain=domain, id="id")
    for name, truth in (("I(x - m)", 0.1), ("m", 0.8)):
        assert np.mean(fit.band(name, seed=1).estimate) == pytest.approx(truth, abs=0.15)


def test_pygams_features_are_named_or_said():
    gam = pygam.LinearGAM(pygam.s(0) + pygam.s(1)).fit(DATA[["z", "x"]], 5 * DATA.z)
    grid = {"x": [0.1], "z": [0.9]}
    assert_allclose(sf.scb_from_model(gam, grid=grid, data=DATA[["z", "x"]]).estimate, 4.5, 1e-3)
    with pytest.warns(sf.ScoresWarning, match="x as feature 0, z as feature 1"):
        sf.scb_from_model(gam, grid=grid)
    with pytest.warns(sf.ScoresWarning, match="another order"):
        sf.scb_from_model(gam, grid=grid, data=DATA[["x", "z"]])


def root(x):
    return np.sqrt(x)


@pytest.mark.parametrize(
    "band",
    [
        lambda: sf.scb_from_model(smf.ols("y ~ root(x) + z + g", DATA).fit(), grid="x"),
        lambda: sf.fit_scb("y ~ root(x) + z + g", DATA, grid="x", context={"root": root}),
    ],
)
def test_a_band_opens_where_its_model_cannot(band, tmp_path):
    band = band()
    (tmp_path / "band").write_bytes(pickle.dumps(band))
    code = "import pickle; b = pickle.load(open('band', 'rb')); print(b.critical, b.model, b)"
    environment = {"PYTHONPATH": sf.__path__[0] + "/.."}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True,
        env=os.environ | environment,
    )  # fmt: skip
    assert done.stdout.startswith(f"{band.critical} None") and "could not be opened" in done.stdout


def test_calls_from_threads_leave_the_process_as_it_was():
    def state():
        return sys.stdout, list(warnings.filters), threadpool_info()

    def job(seed):
        return sf.fit_scb("y ~ s(x) + z + g", DATA, grid="x", method="cma", seed=seed % 2).upper

    alone, interval = job(0), sys.getswitchinterval()
    with threadpool_limits(2):
        before = state()
        sys.setswitchinterval(1e-5)
        try:
            with ThreadPoolExecutor(4) as pool:
                results = list(pool.map(job, range(24)))
        finally:
            sys.setswitchinterval(interval)
        assert state() == before
    assert_allclose(results[::2], [alone] * 12)


def test_a_number_that_a_factor_decides_moves_with_it():
    data = DATA.assign(dose=DATA.g.map({"a": 0, "b": 10, "c": 25}))
    ols = smf.ols("y ~ g + dose:z", data).fit()
    a, b, c = ols.predict(pd.DataFrame({"g": list("abc"), "dose": [0, 10, 25], "z": 0.5}))
    asked = {"target": sf.pairwise("g"), "at": {"z": 0.5}, "method": "cma"}
    for band in (sf.fit_scb("y ~ g + dose:z", data, **asked), sf.scb_from_model(ols, **asked)):
        assert_allclose(band.estimate, [b - a, c - a, c - b])
        assert "g decides dose" in repr(band)


def test_a_slope_is_taken_in_a_column_that_a_factor_decides():
    band = sf.fit_scb("y ~ g + b:z", TWINS, sf.slope("b"), at={"z": 1}, method="cma")
    assert_allclose(band.estimate, smf.ols("y ~ g + b:z", TWINS).fit().params["b:z"])


@pytest.mark.parametrize("years", [{"a": 1, "b": 2, "c": 2}, {"a": 1, "b": 2, "c": 4}])
def test_groups_with_different_exposures_are_compared_by_their_rates(years):
    data = DATA.assign(years=DATA.g.map(years))
    data["k"] = np.random.default_rng(0).poisson(3 * data.years)
    rates = data.groupby("g").k.sum() / data.groupby("g").years.sum()
    target = sf.difference({"g": "b"}, {"g": "a"})
    ours = sf.fit_model("k ~ g + offset(log(years))", data, family="poisson")
    theirs = smf.poisson("k ~ g", data, exposure=data.years).fit(disp=0)
    for model in (ours, theirs):
        band = sf.scb_from_model(model, target, method="cma")
        assert_allclose(band.estimate, np.log(rates.b / rates.a), atol=1e-7)


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ s(x) + z"])
def test_one_row_of_a_frame_is_predicted_by_name(formula):
    fit = sf.fit_model(formula, DATA)
    row = DATA[["y", "z", "x"]].iloc[5]
    assert_allclose(fit.model.predict(row), fit.predict(DATA)[5])


def test_a_period_may_be_asked_for_as_it_was_given():
    data = DATA.assign(month=pd.period_range("2000-01", periods=300, freq="M"), y=DATA.z)
    fit = sf.fit_model("y ~ month", data)
    assert_allclose(fit.band(at={"month": data.month[7]}).estimate, fit.predict(data)[7])
