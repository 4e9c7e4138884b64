"""A column that was computed from others gives the band of the term written in the formula."""

import numpy as np
import pandas as pd
import pygam
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import scores_formula as sf

RNG, N = np.random.default_rng(3), 240
D = pd.DataFrame({"x": RNG.uniform(1, 9, N), "w": RNG.normal(5, 1, N), "t": np.arange(N) % 40 + 1})
D = D.assign(d=RNG.integers(0, 2, N), e=RNG.integers(0, 2, N), g=RNG.choice(list("abc"), N))
D = D.assign(dose=RNG.integers(0, 3, N), id=np.arange(N) // 40, b=1 * (D.g == "b"))
D = D.assign(c=1 * (D.g == "c"), a=1 * (D.g == "a"), post=1 * (D.t >= 21), x2=D.x**2)
D["since"] = D.post * (D.t - 20)
D["y"] = np.sin(D.x) + D.w * D.d + D.b + 2 * D.post + 0.1 * D.since + RNG.normal(size=N)
D["hit"] = RNG.binomial(1, expit(-1 + D.b + 2 * D.c + 0.1 * (D.x - 5) ** 2 - 0.5))
X, T = {"x": [2, 4.5, 8]}, {"t": [3, 20, 21, 35]}
QUICK = {"method": "cma", "n_boot": 200}
pytestmark = pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")


def assert_same(ours, theirs, rtol=1e-6):
    assert_allclose(ours.estimate, theirs.estimate, rtol, rtol)
    assert_allclose(ours.se, theirs.se, 10 * rtol, rtol)


def compare(made, written, data=D, family="gaussian", rtol=1e-6, **asked):
    fits = (sf.fit_model(formula, data, family=family) for formula in (made, written))
    ours, theirs = (fit.band(**asked, **QUICK) for fit in fits)
    assert_same(ours, theirs, rtol)
    return ours


COMPUTED = {
    "I(x^2)": D.x**2,
    "I((x - 4)^2)": (D.x - 4) ** 2 / 7,
    "I((x - 4)^3)": (D.x - 4) ** 3,
    "I(x^1.5)": D.x**1.5,
    "log(x)": np.log10(D.x),
    "log(x + 1)": np.log1p(D.x),
    "sqrt(x)": np.sqrt(D.x).astype("float32"),
    "I(1/x)": 1 / D.x,
    "exp(-x/3)": np.exp(-D.x / 3),
    "pmax(x - 3.3, 0)": np.maximum(D.x - 3.3, 0),
    "pmin(x, 7)": np.minimum(D.x, 7),
    "abs(x - 5)": np.abs(D.x - 5),
    "I(x > 5)": D.x > 5,
    "I(x > 3 & x < 6)": 1.0 * D.x.between(3, 6),
    "cut(x, c(0, 3, 6, 9))": pd.cut(D.x, [0, 3, 6, 9]),
    "x:w": D.x * D.w,
    "I((x - 5) * (w - 5))": (D.x - 5) * (D.w - 5),
    "x:d": D.x * D.d,
    "I(x * (g == 'b'))": D.x * D.b,
}
ASKED = {
    "mean": {"grid": X, "at": {"g": "b"}},
    "slope": {"target": sf.slope("x"), "grid": X, "at": {"g": "b"}},
    "difference": {"target": sf.difference({}, {"x": 2.5}), "grid": X},
    "average": {"grid": X, "average": True},
    "balanced": {"grid": X, "average": "balanced"},
    "average slope": {"target": sf.slope("x"), "average": True},
    "at, in the data's rows": {"at": {"x": 8}},
}


@pytest.mark.parametrize("term", COMPUTED)
def test_a_computed_column_moves_for_every_target(term):
    data = D.assign(z=COMPUTED[term])
    made, written = (sf.fit_model(f"y ~ x + w + d + g + {own}", data) for own in ("z", term))
    for name, asked in ASKED.items():
        band = made.band(**asked, **QUICK)
        assert_same(band, written.band(**asked, **QUICK), 1e-4 if "sqrt" in term else 1e-6)
        assert "so z moves with" in " ".join(repr(band).split()), name


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e9, 0), (1, 2000)])
def test_units_do_not_matter(unit, origin):
    data = D.assign(x=unit * D.x + origin)
    data = data.assign(z=data.x**2 / unit, k=np.maximum(D.x - 5, 0) / unit)
    grid = {"x": unit * np.array(X["x"]) + origin}
    ours = sf.fit_scb("y ~ x + z + k", data, grid=grid, **QUICK)
    assert_same(ours, sf.fit_scb("y ~ poly(x, 2) + pmax(x, 5)", D, grid=X, **QUICK), 1e-5)


def test_columns_follow_through_each_other():
    data = D.assign(l=np.log(D.x), l2=np.log(D.x) ** 2, l2d=np.log(D.x) ** 2 * D.d)
    written = "y ~ x + log(x) + I(log(x)^2) * d"
    compare("y ~ l2d + x + l + l2 + d", written, data, grid=X, at={"d": 1})
    back = sf.fit_scb("y ~ x + l", data, grid={"l": np.log(X["x"])}, **QUICK)
    assert_same(back, sf.fit_scb("y ~ x + log(x)", data, grid=X, **QUICK))


def test_a_rounded_column_and_few_values_are_enough():
    compare("y ~ x + z", "y ~ x + log(x)", D.assign(z=np.log(D.x).round(3)), rtol=0.01, grid=X)
    compare("y ~ dose + z", "y ~ dose + I(dose^2)", D.assign(z=D.dose**2), grid="dose")
    for asked in ({"grid": {"d": [0, 1], "e": [0, 1]}}, {"grid": X, "average": "balanced"}):
        compare("y ~ x + d + e + z", "y ~ x + d * e", D.assign(z=D.d * D.e), **asked)


def test_the_band_reports_where_a_follower_is():
    assert sf.fit_scb("y ~ x + x2 + w", D, grid="w", at={"x": 3}).at == pytest.approx(
        {"x": 3, "x2": 9}
    )
    assert sf.fit_scb("y ~ x + x2", D, grid="x", **QUICK).at == {}
    unmoved = sf.fit_scb("y ~ x + x2 + w", D, grid="w", **QUICK)
    assert unmoved.at == pytest.approx({"x": D.x.mean(), "x2": D.x2.mean()})


def test_a_column_that_is_given_follows_a_slope_if_it_agrees():
    fit, written = (sf.fit_model(f"y ~ x + {term}", D) for term in ("x2", "I(x^2)"))
    slope, rows = sf.slope("x"), pd.DataFrame(X).assign(x2=lambda own: own.x**2)
    assert_same(fit.band(slope, **QUICK), written.band(slope, **QUICK))
    assert_same(fit.band(slope, grid=rows, **QUICK), written.band(slope, grid=X, **QUICK))
    assert_allclose(fit.band(slope, grid=X, at={"x2": 9}, **QUICK).estimate, fit.coef["x"])
    with pytest.warns(sf.ScoresWarning, match="Leave x2 out of grid"):
        fit.band(sf.difference({"x": 2}, {"x": 1}), grid=rows[["x2"]], **QUICK)


def test_an_interrupted_series():
    made, written = "y ~ t + post + since", "y ~ t + I(t >= 21) + pmax(t - 20, 0)"
    compare(made, written, grid=T)
    compare(made, written, target=sf.difference({}, {"t": 1}), grid=T)
    effect = sf.difference({"post": 1}, {"post": 0})
    for asked in ({"target": effect}, {"at": {"post": 0}}):
        compare(made, "y ~ t + post + post:I(t - 20)", grid={"t": [21, 30]}, **asked)
    fit = sf.fit_model(made, D)
    slopes = fit.band(sf.slope("t"), grid={"t": [5, 20.5, 21, 30]}, **QUICK).estimate
    assert_allclose(slopes, fit.coef["t"] + fit.coef["since"] * np.array([0, 1, 1, 1]))
    with pytest.warns(sf.ScoresWarning, match=r"between t = 20 and 21.*I\(t >= 21\)"):
        fit.band(grid={"t": [20.5]}, **QUICK)


def test_a_step_in_dates():
    data = D.assign(day=pd.Timestamp("2021-01-01") + pd.to_timedelta(D.t, unit="D"))
    ours = sf.fit_scb("y ~ day + post + since", data, grid={"day": data.day[[2, 34]]}, **QUICK)
    expected = sf.fit_model("y ~ t + post + since", D).predict(D.loc[[2, 34]])
    assert_allclose(ours.estimate, expected)


@pytest.mark.parametrize("made", ["hit ~ x + b + c", "hit ~ 0 + x + a + b + c"])
@pytest.mark.parametrize("average", [False, True])
def test_dummies_are_a_factor(made, average):
    ours, theirs = (sf.fit_model(own, D, family="binomial") for own in (made, "hit ~ x + g"))
    shared = {"average": average, "at": None if average else {"x": 4}, **QUICK}
    levels = theirs.band(grid={"g": ["a", "b"]}, **shared)
    assert_same(ours.band(grid={"b": [0, 1]}, **shared), levels)
    ratio = ours.band(sf.ratio({"b": 1}, {"b": 0}), **shared)
    assert_allclose(ratio.estimate, levels.estimate[1] / levels.estimate[0])
    assert_same(*(fit.band(grid=X, average="balanced", **QUICK) for fit in (ours, theirs)))
    with pytest.warns(sf.ScoresWarning, match="all of them in both settings"):
        ours.band(sf.difference({"b": 1}, {"c": 1}), **shared)


DOUBTFUL = {
    "z is a function of x": (D.assign(z=np.sin(D.x)), "y ~ x + z", {"grid": X}),
    r"I\(x\^p \* w\^q\)": (D.assign(z=D.x / D.w**2), "y ~ x + w + z", {"grid": X}),
    "as x:w is": (D.assign(z=D.x * D.w), "y ~ x + z + w", {"grid": X}),
    r"I\(dose >= 1\)": (D.assign(z=1 * (D.dose > 0)), "y ~ dose + z", {"grid": "dose"}),
    "z is 0 wherever d is 0": (D.assign(z=D.d * D.w), "y ~ d + z", {"grid": {"d": [0]}}),
    "z is a step in x": (D[(D.x - 5).abs() > 1].assign(z=D.x > 5), "y ~ x + z", {"grid": X}),
}


@pytest.mark.parametrize("words", DOUBTFUL)
def test_a_doubt_is_a_warning_that_at_silences(words):
    data, formula, asked = DOUBTFUL[words]
    fit = sf.fit_model(formula, data)
    with pytest.warns(sf.ScoresWarning, match=words) as seen:
        band = fit.band(**asked, **QUICK)
    assert sum("In the data" in str(own.message) for own in seen) == 1
    assert_same(band, fit.band(**asked, at=band.at, **QUICK))


def test_a_doubt_that_cannot_change_the_target_is_silent():
    data = D.assign(z=np.sin(D.x))
    band = sf.fit_scb("y ~ x * d + z", data, sf.difference({"d": 1}, {"d": 0}), grid=X, **QUICK)
    coef = band.fit.coef
    assert_allclose(band.estimate, coef["d"] + coef["x:d"] * np.array(X["x"]))


@pytest.mark.parametrize("n", [15, 60, 2000])
@pytest.mark.parametrize("noise", [1, 0.1, 0.001])
def test_correlated_columns_are_left_alone(n, noise):
    rng = np.random.default_rng(n)
    x, errors = rng.uniform(1, 9, n), rng.normal(size=(4, n))
    data = {"x": x, "y": errors[0], "near": x + noise * errors[1], "bent": x**2 + errors[2]}
    data["high"] = 1 * (x + 3 * errors[3] > 5)
    band = sf.fit_scb("y ~ x + near + bent + high", data, grid="x", **QUICK)
    assert band.at == pytest.approx({name: data[name].mean() for name in ("near", "bent", "high")})


def test_a_subjects_repeats_are_no_evidence():
    own = pd.DataFrame({"p": np.isin(range(30), [1, 8, 9]), "q": np.isin(range(30), [4, 5, 20])})
    data = D.assign(id=np.arange(N) // 8).join(own.astype(int), on="id")
    for formula, options in (("y ~ p + q", {"id": "id"}), ("y ~ p + q + (1 | id)", {})):
        band = sf.fit_scb(formula, data, grid={"p": [0]}, **options, **QUICK)
        assert band.at == {"q": pytest.approx(0.1)}


def test_an_exposure_stays_put():
    data = D.assign(k=np.random.default_rng(0).poisson(D.x), lx=np.log(D.x))
    band = sf.fit_scb("k ~ x + offset(lx)", data, grid=X, family="poisson", **QUICK)
    assert band.at == {"lx": pytest.approx(data.lx.mean())}


LONG = sf.from_wide(RNG.normal(size=(60, 1)) + RNG.normal(size=(60, 12)))
LONG = LONG.assign(x=D.x[LONG.id].array, x2=D.x2[LONG.id].array, v=D.y[LONG.id].array)
CURVES = {"domain": "t", "id": "id"}
ROUTES = {
    "GAM": ("y ~ s(w) + x + {}", D, {}),
    "mixed": ("y ~ x + {} + (1 | t)", D, {}),
    "lf": ("v ~ lf(y) + x + {}", LONG, CURVES),
    "each time": ("y ~ x + {}", LONG, CURVES),
    "basis": ("y ~ s(t) + x + {} + fpca(id)", LONG, CURVES),
    "field": ("y ~ x + {}", LONG, {"domain": "t", "replicate": "id"}),
}


@pytest.mark.parametrize("route", ROUTES)
def test_every_route(route):
    formula, data, options = ROUTES[route]
    fits = [sf.fit_model(formula.format(term), data, **options) for term in ("x2", "I(x^2)")]
    for target in ("mean", sf.slope("x")):
        assert_same(*(fit.band(target, grid=X, n_boot=200, seed=1) for fit in fits), 1e-5)
    with pytest.warns(sf.ScoresWarning, match="x2 is a function of x"):
        other = data.assign(x2=np.log(data.x + 5))
        sf.fit_scb(formula.format("x2"), other, "mean", grid=X, n_boot=200, **options)


@pytest.mark.parametrize("formula", ["y ~ s(t) + on + fpca(id)", "y ~ const(on)"])
def test_what_all_curves_share_follows_the_domain(formula):
    data = LONG.assign(on=LONG.t // 3 % 2).assign(y=lambda own: own.y + 3 * own.on)
    fit = sf.fit_model(formula, data, **CURVES)
    assert_allclose(fit.band(**QUICK).estimate, fit.predict(data[:12]))


def test_outside_models():
    new = pd.DataFrame(X).assign(x2=lambda own: own.x**2)
    columns = D[["x", "x2"]]
    by_formula, plain = smf.ols("y ~ x + x2", D).fit(), sm.OLS(D.y, sm.add_constant(columns)).fit()
    for model in (by_formula, plain):
        assert_allclose(sf.scb_from_model(model, grid=X).estimate, by_formula.predict(new))
    gam = pygam.LinearGAM(pygam.l(0) + pygam.l(1)).fit(columns, D.y)
    assert_allclose(sf.scb_from_model(gam, grid=X, data=columns).estimate, gam.predict(new))


def test_a_point_where_the_column_is_undefined_is_refused():
    with pytest.raises(sf.ScoresError, match=r"log\(x\) is, and that is undefined"):
        sf.fit_scb("y ~ x + z", D.assign(z=np.log(D.x)), grid={"x": [0, 1]})


def test_composed_targets_follow_but_tests_of_terms_do_not():
    change = sf.difference({}, {"t": 2}, target=sf.slope("x"))
    for target in (change, sf.window("t", [(2, 9)], target=sf.slope("x"))):
        formulas = ("y ~ x + x2", "y ~ x + I(x^2)")
        assert_same(
            *(sf.fit_scb(own, LONG, target, n_boot=200, **CURVES) for own in formulas), 1e-5
        )
    tests = sf.fit_model("y ~ x + x2", D).anova(**QUICK).to_frame()
    assert_allclose(tests.F, smf.ols("y ~ x + x2", D).fit().tvalues[1:] ** 2)
