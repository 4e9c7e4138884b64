"""A pickle holds the content of the band's file, the call and the data."""

import copy
import enum
import pickle
import pickletools
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from release_cases import rows
from scipy import stats
from stored_cases import CURVES, FIELD, makers

import scores_formula as sf
from scores_formula import api, compat
from scores_formula.errors import quietly, warn
from scores_formula.models.curves import fit as curve_fit

DATA, MAKERS = rows(), makers()
GRIDDED = sf.simulate.field(1, n=24, shape=(3, 2)).data.set_index(["lon", "lat", "year"])
SETTINGS = {"power": 2}


def again(value):
    return pickle.loads(pickle.dumps(value))


def our_modules(content):
    """Those that a pickle names, or any pickle within it."""
    found = set()
    for _, argument, _ in pickletools.genops(content):
        if isinstance(argument, str) and argument.startswith("scores_formula."):
            found.add(argument.removeprefix("scores_formula."))
        elif isinstance(argument, bytes) and argument.startswith(b"\x80\x04\x95"):
            found |= our_modules(argument)
    return found


@pytest.mark.parametrize("name", MAKERS)
def test_every_kind_comes_back_and_names_two_modules(name):
    with quietly():
        band = MAKERS[name]()
    assert our_modules(pickle.dumps(band)) == {"results.band", "results.calls"}
    assert our_modules(pickle.dumps(band.fit)) == {"results.calls"}
    twin = again(again(band))
    assert repr(twin) == repr(band) and twin.at == band.at
    pd.testing.assert_frame_equal(twin.to_frame(), band.to_frame(), check_exact=True)
    assert_array_equal(twin.pvalues(0.5), band.pvalues(0.5))
    assert type(twin.fit) is type(band.fit) and type(twin.model) is type(band.model)
    assert_array_equal(twin.fit.coef, band.fit.coef)
    assert repr(twin.fit) == repr(band.fit)


def test_the_fit_is_made_once_and_only_when_it_is_used(monkeypatch):
    content, made, fit_model = pickle.dumps(sf.fit_scb("y ~ x", DATA, "x")), [], api.fit_model
    monkeypatch.setattr(api, "fit_model", lambda **call: made.append(1) or fit_model(**call))
    band = copy.deepcopy(again(pickle.loads(content)))
    assert repr(band) and band.regions(0) and band.pvalues().size and not made
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(lambda _: band.fit, range(8)))
    assert len(made) == 1 and all(fit is fits[0] for fit in fits)
    assert_allclose(band.fit.coef, smf.ols("y ~ x", DATA).fit().params)


def test_a_stored_fit_passes_for_its_class():
    data = sf.simulate.curves(1, n=100, times=6).data
    fit = sf.fit_fosr("y ~ x", data, **CURVES)
    assert isinstance(again(fit), sf.FunctionalFit) and repr(again(fit)) == repr(fit)
    ours, theirs = (compat.cma(data, each, seed=1).scb_up for each in (again(fit), fit))
    assert_array_equal(ours, theirs)


def test_only_what_is_used_is_kept_and_later_changes_do_not_reach_it():
    x, weights, knots = DATA.x.to_numpy(copy=True), DATA.w.to_numpy(copy=True), [0.5]
    data = pd.DataFrame({" x": x, "y": DATA.y, "secret": "unused column"}, copy=False)
    context = {"knots": knots, "lock": threading.Lock()}
    fit = sf.fit_model("y ~ x + I(x > knots)", data, weights=weights, context=context)
    x[:], weights[:9], knots[0], data["y"] = 0, 50, 0.2, 1.0
    content = pickle.dumps(fit)
    assert b"unused column" not in content
    theirs = smf.wls("y ~ x + I(1 * (x > 0.5))", DATA, weights=DATA.w).fit()
    assert_allclose(pickle.loads(content).coef, theirs.params)


def test_weights_that_cannot_be_copied_are_kept_too():
    fit = sf.fit_model("y ~ x", DATA, weights=DATA.w.to_dict().values())
    assert_allclose(again(fit).coef, smf.wls("y ~ x", DATA, weights=DATA.w).fit().params)


def test_a_dataset_is_copied_once_and_a_lazy_one_never():
    data = GRIDDED.to_xarray().transpose("year", "lat", "lon").assign(secret=1.0)
    fit = sf.fit_model("temp ~ future", data, **FIELD)
    kept = fit._call.arguments["data"]
    assert "secret" not in kept and np.shares_memory(kept.temp, fit._runner.outcomes["temp"])
    lazy = data.assign(temp=data.temp.chunk(lon=2))
    kept = sf.fit_model("temp ~ future", lazy, **FIELD)._call.arguments["data"]
    assert kept.temp.data is lazy.temp.data
    data.temp.values[:] = 0
    assert_array_equal(again(fit).coef, fit.coef)


def test_warnings_are_given_once(monkeypatch):
    with pytest.warns(sf.ScoresWarning, match="aliased"):
        fit = sf.fit_model("y ~ x + I(2 * x)", DATA)
    assert len(again(fit).coef) == 2
    estimate = curve_fit.estimate
    monkeypatch.setattr(curve_fit, "estimate", lambda sample: warn("late") or estimate(sample))
    fit = sf.fit_model("y ~ x", sf.simulate.curves(1, n=24, times=6).data, **CURVES)
    for unused in (again(fit), fit):
        with pytest.warns(sf.ScoresWarning, match="late"):
            unused.summary()
    again(fit).summary()


def test_slices_keep_their_pointwise_intervals():
    band = sf.fit_scb("y ~ x * g", DATA, sf.pairwise("g"), grid={"x": [0.2, 0.8]}, n_boot=200)
    for part in band.sel(x=[0.8]), band.sel(x=0.8):
        assert_array_equal(again(part)._pointwise(), part._pointwise())


class Arm(enum.Enum):
    a, b, c = range(3)


def test_what_a_file_only_approximates_is_kept_exactly():
    link = sm.families.links.CDFLink(stats.t(4))
    data = DATA.assign(g=pd.Categorical(DATA.g.map(Arm.__getitem__), list(Arm)))
    band = sf.fit_scb("hit ~ g", data, family=sm.families.Binomial(link), grid="g", method="cma")
    assert again(band).to_frame().g.tolist() == list(Arm)
    assert_array_equal(again(band)._pointwise(), band._pointwise())


def test_levels_whose_class_is_missing_open_as_text(monkeypatch):
    data = DATA.assign(g=pd.Categorical(DATA.g.map(Arm.__getitem__), list(Arm)))
    band = sf.fit_scb("y ~ g", data, grid="g", method="cma")
    content = pickle.dumps(band)
    monkeypatch.delitem(globals(), "Arm")
    with pytest.warns(sf.ScoresWarning, match="could not be opened"):
        twin = pickle.loads(content)
    assert twin.fit is None and twin.to_frame().g.tolist() == ["Arm.a", "Arm.b", "Arm.c"]
    assert_array_equal(twin.upper, band.upper)


@pytest.mark.parametrize("way", ["pickle", "cloudpickle", "joblib", "deepcopy", "copy"])
def test_a_lambda_goes_every_way(way, tmp_path):
    def with_joblib(value):
        joblib.dump(value, tmp_path / "stored")
        return joblib.load(tmp_path / "stored")

    carry = {
        "pickle": again, "cloudpickle": lambda value: pickle.loads(cloudpickle.dumps(value)),
        "joblib": with_joblib, "deepcopy": copy.deepcopy, "copy": copy.copy,
    }[way]  # fmt: skip
    band = sf.fit_scb("y ~ f(x)", DATA, grid="x", method="cma", context={"f": lambda x: x**3})
    expected = smf.ols("y ~ I(x**3)", DATA).fit().predict(DATA)
    for fit in carry(band).fit, carry(band.fit):
        assert_allclose(fit.predict(DATA), expected)


def powered(x):
    return x ** SETTINGS["power"]


def test_a_function_that_has_changed_is_noticed(monkeypatch):
    fit = sf.fit_model("y ~ f(x)", DATA, context={"f": powered})
    assert_array_equal(again(fit).coef, fit.coef)
    monkeypatch.setitem(SETTINGS, "power", 3)
    with pytest.warns(sf.ScoresWarning, match="coefficients differ"):
        again(fit).summary()


def test_a_call_that_fails_now_says_so_and_spares_the_band(monkeypatch):
    band = sf.fit_scb("y ~ f(x)", DATA, grid="x", method="cma", context={"f": powered})
    monkeypatch.delitem(SETTINGS, "power")
    with warnings.catch_warnings(action="error"):
        twin = again(band)
    assert repr(twin) == repr(band)
    with pytest.raises(sf.ScoresError, match="could not be fitted again"):
        twin.fit.summary()
