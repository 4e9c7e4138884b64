"""Contrasts and units from R's files. tests/r/attributes.R wrote the data and R's coefficients."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import FIXTURES, read_fixture

import scores_formula as sf
from scores_formula.errors import quietly

FROM_R = {
    key: rows.set_index("term").value
    for key, rows in read_fixture("r_files/attributes.csv").groupby(["model", "formula"])
}
CURVES = {"domain": "time", "id": "id", "seed": 1}


@pytest.fixture(scope="module")
def data():
    return sf.read_r(FIXTURES / "r_files" / "attributes.rds")


def formulas(model):
    return [formula for kind, formula in FROM_R if kind == model]


def check(fit, formula, model="lm", tolerance=1e-8):
    expected = FROM_R[model, formula]
    found = fit.coef.iloc[: len(expected)] if model == "gam" else fit.coef
    assert list(found.index) == list(expected.index)
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance * 1e-2)


@pytest.mark.parametrize("formula", formulas("lm"))
def test_regressions_have_rs_coefficients(data, formula):
    check(sf.fit_model(formula, data), formula)


@pytest.mark.parametrize(("model", "tolerance"), [("glm", 1e-6), ("gam", 1e-3), ("lmer", 1e-4)])
def test_other_models_have_rs_coefficients(data, model, tolerance):
    (formula,) = formulas(model)
    fit = sf.fit_model(formula, data, family="binomial" if model == "glm" else "gaussian")
    check(fit, formula, model, tolerance)


def test_fields_have_rs_coefficients(data):
    expected = pd.DataFrame([FROM_R[f"visit {v}", "y ~ arm + mins"] for v in range(1, 9)])
    for term in "arm1", "mins":
        band = sf.fit_scb("y ~ arm + mins", data, term, domain="time", replicate="id", seed=1)
        assert_allclose(band.estimate, expected[term], rtol=1e-8)
        assert list(band.to_frame().time) == list(range(24, 193, 24))


def as_numbers(data):
    """The columns that R makes, with nothing left for a model to look up."""
    arm = data.arm.cat.codes
    return data[["y", "id"]].assign(
        arm1=1.0 * (arm == 0) - (arm == 2),
        arm2=1.0 * (arm == 1) - (arm == 2),
        mins=data.mins / pd.Timedelta(minutes=1),
        time=24.0 * data.visit,
    )


@pytest.mark.parametrize("term", ["arm1", "mins"])
def test_curves_use_rs_columns(data, term):
    band = sf.fit_scb("y ~ arm + mins", data, term, **CURVES)
    expected = sf.fit_scb("y ~ arm1 + arm2 + mins", as_numbers(data), term, **CURVES)
    pd.testing.assert_frame_equal(band.to_frame(), expected.to_frame())
    assert_allclose(band.fit.predict(data), expected.fit.predict(as_numbers(data)))


def test_a_series_counts_its_times_unit(data):
    how = {"correlation": "corCAR1(form=~time | id)"}
    expected = sf.fit_model("y ~ 1", as_numbers(data), **how).rho
    assert 0.9 < expected < 1 and sf.fit_model("y ~ 1", data, **how).rho == pytest.approx(expected)


def merged(data):
    return pd.DataFrame({"id": range(1, 13), "site": 1}).merge(data)


def through_wide(data):
    wide = data.assign(v_1=data.y, v_2=data.y).drop(columns="y")
    return sf.from_wide(wide, "v_", outcome="y").query("t == 1")


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d[d.id > 0].dropna().sort_values("x").assign(z=1),
        lambda d: pd.concat([d[:40], d[40:]]),
        lambda d: pickle.loads(pickle.dumps(d)),
        lambda d: {name: d[name] for name in ("y", "mins", "half")},
        lambda d: d.rename(columns={"half": "other"}).assign(half=lambda d: d.other),
        through_wide,
    ],
)
def test_both_survive_ordinary_changes(data, change):
    check(sf.fit_model("y ~ mins * half", change(data)), "y ~ mins * half")


def test_contrasts_survive_a_merge(data):
    check(sf.fit_model("y ~ fewer * half", merged(data)), "y ~ fewer * half")


def test_a_pickled_band_keeps_both(data):
    band = pickle.loads(pickle.dumps(sf.fit_scb("y ~ mins * half", data, "coef", method="cma")))
    check(band.fit, "y ~ mins * half")


@pytest.mark.parametrize("name", ["secs", "mins", "hours", "weeks", "time"])
def test_a_lost_unit_gets_a_warning(data, name):
    for changed, column in (merged(data), name), (data.rename(columns={name: "new"}), "new"):
        with pytest.warns(sf.ScoresWarning, match=f"{column!r} counts days"):
            sf.fit_model(f"y ~ {column}", changed)


def test_a_stated_unit_or_plain_days_need_no_warning(data):
    for formula in "y ~ days", 'y ~ as.numeric(mins, units = "hours")':
        check(sf.fit_model(formula, merged(data)), formula)


def test_new_rows_count_the_fitted_unit(data):
    data = data.sort_values("secs")  # so that no subject's rows are neighbours
    fit, expected = sf.fit_model("y ~ mins", data), FROM_R["lm", "y ~ mins"] @ [1, 30]
    for value in 30, pd.Timedelta(hours=0.5):
        assert_allclose(fit.predict({"mins": [value]}), expected)
    assert_allclose(fit.band(grid={"mins": [30]}, method="cma").estimate, expected)
    slope = fit.band(sf.slope("mins"), grid={"mins": [30]}, method="cma").estimate
    assert_allclose(slope, FROM_R["lm", "y ~ mins"]["mins"], rtol=1e-6)
    fit = sf.fit_model("y ~ mins + x", data)
    band = fit.band(grid={"x": [0.5]}, at={"mins": pd.Timedelta(hours=0.5)}, method="cma")
    assert_allclose(band.estimate, fit.coef @ [1, 30, 0.5])


@pytest.mark.parametrize(
    ("formula", "how"),
    [
        ("y ~ time", {"id": "id"}),
        ("y ~ 1", {"domain": "time", "id": "id"}),
        ("z ~ lf(y, k=5)", {"domain": "time", "id": "id"}),
    ],
)
def test_durations_in_a_grid_count_the_fitted_unit(data, formula, how):
    fit = sf.fit_model(formula, data.assign(z=np.sin(data.id)), **how)
    with quietly():
        days = fit.band(grid={"time": pd.to_timedelta([2, 3], unit="D")}, seed=1)
        hours = fit.band(grid={"time": [48.0, 72.0]}, seed=1)
    pd.testing.assert_frame_equal(days.to_frame(), hours.to_frame())


def test_durations_in_new_rows_and_exact_times_of_curves(data):
    tied = data.assign(y=data.y * (data.visit > 1))
    fit = sf.fit_model("y ~ 1", tied, domain="time", id="id", exact=[pd.Timedelta(days=1)])
    found = fit.predict({"time": pd.to_timedelta([1, 3], unit="D")})
    assert_allclose(found, [0, fit.predict({"time": [72]})[0]])


def test_a_ratio_of_durations_has_no_unit(data):
    expected = sf.fit_model("y ~ ratio", data.assign(ratio=data.mins / data.hours)).coef
    assert_allclose(sf.fit_model("y ~ I(mins / hours)", data).coef, expected)


def test_an_unused_level_drops_the_contrasts_as_in_r(data):
    (formula,) = formulas("unused")
    with pytest.warns(sf.ScoresWarning, match="not used: no row that is used has"):
        fit = sf.fit_model(formula, data.query("sum_name != 'a' and helmert_matrix != 'b'"))
    check(fit, formula, "unused")


def test_contrasts_that_cannot_be_used_get_a_warning(data):
    with pytest.warns(sf.ScoresWarning, match="contr.mine is not known"):
        sf.fit_model("y ~ own", data)
    with pytest.warns(sf.ScoresWarning, match="their form is not known"):
        sf.fit_model("y ~ sparse", data)
    as_text = data.assign(half=data.half.astype(str))
    with pytest.warns(sf.ScoresWarning, match="a change to the column lost them"):
        sf.fit_model("y ~ half", as_text)
    assert np.isfinite(sf.fit_model("y ~ C(half, sum) + C(own, sum)", as_text).coef).all()


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("C(half, c(1, 2, 3))", "a number for each of the levels"),
        ("C(half, c(1, 1))", "singular"),
        ('as.numeric(as.numeric(mins), units="secs")', "units= is for dates and durations"),
    ],
)
def test_errors(data, term, message):
    with pytest.raises(sf.ScoresError, match=message):
        sf.fit_model(f"y ~ {term}", data)
