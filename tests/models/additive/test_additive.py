import pickle

import numpy as np
import pandas as pd
import pytest
from support import read_fixture

import scores_formula as sf

X = np.linspace(0.05, 0.95, 7)


@pytest.fixture(scope="module")
def data():
    return read_fixture("mgcv/additive_data.csv")


@pytest.fixture(scope="module")
def signals():
    return sf.from_wide(read_fixture("mgcv/signal_data.csv"), "x_")


def fit(formula, data, target="mean", **options):
    return sf.fit_scb(formula, data, target, **{"seed": 1, "n_boot": 400, **options})


@pytest.mark.parametrize(
    ("formula", "family"),
    [("y ~ s(x) + z", "gaussian"), ("hit ~ s(x) + z", "binomial"), ("size ~ s(x) + z", "gamma")],
)
def test_the_pygam_model_is_the_reml_fit(data, formula, family):
    band = pickle.loads(pickle.dumps(fit(formula, data, family=family, method="cma")))
    np.testing.assert_allclose(
        band.model.predict(data[["x", "z"]].to_numpy()), band.estimate, atol=1e-6
    )


def test_the_pygam_model_can_be_given_to_scb_from_model(data):
    grid = {"x": X, "z": [-1, 1]}
    band = fit(
        "y ~ te(x, z) + w",
        data.assign(y=data.x * data.z + data.w + data["size"]),
        grid=grid,
        method="cma",
    )
    again = sf.scb_from_model(band.model, grid={"x0": X, "x1": [-1, 1]}, at={"x2": band.at["w"]})
    np.testing.assert_allclose(again.estimate, band.estimate, atol=1e-6)


def test_wild_is_the_unpenalised_spline(data):
    band = fit('y ~ s(x, bs="cr", k=7)', data, grid={"x": X}, method="wild")
    plain = fit("y ~ 0 + cr(x, df=7)", data, grid={"x": X}, method="wild")
    assert band.method == "wild" and "unpenalised" in repr(band)
    np.testing.assert_allclose(band.estimate, plain.estimate)
    pooled = fit("y ~ 0 + cr(x, df=7)", data, grid={"x": X}, method="cma").se
    share = (band.se**2 - pooled**2) / (plain.se**2 - pooled**2)
    assert np.all((share > 0.6) & (share < 1))


def test_the_default_for_a_binary_outcome_is_near_the_unpenalised_glm(data):
    options = {"grid": {"x": X}, "family": "binomial", "n_boot": 5000}
    band = fit('hit ~ s(x, bs="cr", k=6, fx=TRUE)', data, **options)
    plain = fit("hit ~ 0 + cr(x, df=6)", data, method="cma", **options)
    np.testing.assert_allclose(band.estimate, plain.estimate, rtol=1e-6)
    np.testing.assert_allclose(band.se, plain.se, rtol=1e-4)
    assert band.critical == pytest.approx(plain.critical, abs=0.08)


def test_overdispersed_counts_widen_the_band(data):
    rng, options = np.random.default_rng(0), {"grid": {"x": X}, "family": "poisson"}
    even = fit("n ~ s(x)", data.assign(n=rng.poisson(12, len(data))), **options)
    wild = fit("n ~ s(x)", data.assign(n=4 * rng.poisson(3, len(data))), **options)
    assert np.mean(wild.se / even.se) == pytest.approx(2, rel=0.15)


def test_clusters_of_copies_add_no_evidence(data):
    once = data.assign(id=range(len(data)))
    fits = [sf.fit_model("y ~ s(x, k=8)", d, id="id") for d in (once, pd.concat([once] * 3))]
    for method, tolerance in (("wild", 1e-7), ("robust", 0.03)):
        one, three = (each.band(grid={"x": X}, method=method, n_boot=200).se for each in fits)
        np.testing.assert_allclose(one, three, rtol=tolerance)


def test_row_order_does_not_matter(data):
    bands = [fit("y ~ s(x) + g", d, grid="x") for d in (data, data.sample(frac=1, random_state=0))]
    np.testing.assert_allclose(bands[0].upper, bands[1].upper)


@pytest.mark.parametrize("method", ["wild", "cma"])
def test_a_smooth_as_the_target(data, method):
    def band(target, **options):
        return fit("y ~ g + s(x, by=g)", data, target, method=method, **options)

    assert list(band("coef").to_frame().term) == ["(Intercept)", "gb", "gc"]
    smooths = band("s(x):g", grid={"x": X})
    np.testing.assert_allclose(smooths.estimate[1], band("s(x):gb", grid={"x": X}).estimate)
    level = band({"(Intercept)": 1, "gb": 1}).estimate
    np.testing.assert_allclose(
        smooths.estimate[1] + level, band("mean", grid={"x": X}, at={"g": "b"}).estimate
    )
    fine = np.linspace(0.1, 0.9, 801)
    mean, slope = (band(target, grid={"x": fine}) for target in ("mean", sf.slope("x")))
    np.testing.assert_allclose(
        slope.estimate, np.gradient(mean.estimate, fine, edge_order=2), atol=0.01
    )


@pytest.mark.parametrize("method", ["wild", "cma"])
def test_nearly_collinear_covariates_keep_their_effects(data, method):
    year = 2010 + data.index % 11
    dated = data.assign(year=year, y=data.y + (year - 2015) ** 2 / 5)
    formulas = ("y ~ s(x) + year + I(year^2)", "y ~ s(x) + I(year - 2015) + I((year - 2015)^2)")
    raw, tidy = (fit(f, dated, grid={"year": [2010, 2015]}, method=method) for f in formulas)
    np.testing.assert_allclose([raw.estimate, raw.se], [tidy.estimate, tidy.se], rtol=1e-5)
    raw, tidy = (fit(f, dated, "coef", method=method) for f in formulas)
    np.testing.assert_allclose(
        [raw.estimate[2], raw.se[2]], [tidy.estimate[2], tidy.se[2]], rtol=1e-5
    )


@pytest.mark.parametrize("formula", ["y ~ s(when)", "y ~ when"])
@pytest.mark.filterwarnings("ignore:.*autocorrelated")  # a line misses the curve
def test_a_grid_of_times_is_read_in_the_columns_zone(data, formula):
    start = pd.Timestamp("2024-06-01 08:00", tz="Asia/Tokyo")
    timed = data.assign(when=start + pd.to_timedelta(data.x * 10, unit="h"))
    band = fit(formula, timed, grid={"when": ["2024-06-01 13:00"]})
    assert band.estimate == pytest.approx(
        fit(formula.replace("when", "x"), data, grid={"x": 0.5}).estimate, abs=1e-6
    )
    assert fit(formula, timed).to_frame().when[0].hour == timed.when[0].hour


def test_names_that_need_backticks(data, signals):
    band = fit("y ~ s(`my x`)", data.rename(columns={"x": "my x"}), "s(my x)")
    np.testing.assert_allclose(band.upper, fit("y ~ s(x)", data, "s(x)").upper)
    renamed, columns = signals.rename(columns={"x": "my x"}), {"domain": "t", "id": "id"}
    band = fit("y ~ lf(`my x`)", renamed, "my x", **columns)
    np.testing.assert_allclose(band.upper, fit("y ~ lf(x)", signals, "x", **columns).upper)


def test_a_small_basis_is_warned_of():
    data = sf.simulate.smooth(1, n=1000).data
    with pytest.warns(sf.ScoresWarning, match="too small for the signal"):
        fit("y ~ s(x, k=6)", data, grid="x")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ s(g)", {}, "is a factor"),
        ("y ~ s(w, k=10)", {}, "from 3 to 4"),
        ("y ~ s(x) + s(x, k=5)", {}, "in the formula twice"),
        ('y ~ s(x, z, bs="cr")', {}, "Use te"),
        ("y ~ te(x, z, k=c(100, 100))", {}, "Too many spline coefficients"),
        ("y ~ te(x, z, k=16)", {}, "fewer rows than coefficients"),
        ("y ~ x + s(x)", {"target": "x"}, "cannot be estimated"),
        ("y ~ s(x)", {"target": "s(xx)"}, r"Did you mean 's\(x\)'"),
        ("y ~ s(x)", {"method": "pairs"}, "does not apply"),
        ("y ~ s(x)", {"method": "cma", "id": "g"}, "Too few clusters"),
        ("y ~ lf(x)", {}, "domain= and id="),
        ("I(x > 0.5) ~ s(x)", {"family": "binomial"}, "separation"),
    ],
)
def test_errors_name_their_cause(data, formula, options, message):
    with pytest.raises(sf.ScoresError, match=message):
        fit(formula, data, **options)


def test_scalar_on_function_targets(signals):
    def band(*target, data=signals, **options):
        return sf.fit_scb("y ~ lf(x) + age", data, *target, domain="t", id="id", seed=1, **options)

    function = band()
    np.testing.assert_array_equal(function.upper, band("x").upper)
    np.testing.assert_allclose(
        function.upper, band(data=signals.sample(frac=1, random_state=0)).upper
    )
    wide = signals.pivot(index="id", columns="t", values="x")
    rule = np.r_[0.05, np.full(19, 0.1), 0.05]
    intercept, age = band("coef").estimate
    fitted = intercept + age * signals.groupby("id").age.first() + wide @ (rule * function.estimate)
    np.testing.assert_allclose(band("mean").estimate, fitted)
    with pytest.warns(sf.ScoresWarning, match="Dropped 1 of the 150 subjects"):
        assert band(data=signals.iloc[1:]).n_dropped == 1
    with pytest.raises(sf.ScoresError, match="'age' must have one value per subject"):
        band(data=signals.assign(age=signals.t))
    with pytest.raises(sf.ScoresError, match="common grid"):
        band(data=signals.assign(t=signals.t + signals.id / 1e4))
