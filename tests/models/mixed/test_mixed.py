"""What a fit with random terms or serial errors gives, against closed forms and dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from support import read_fixture

import scores_formula as sf
from scores_formula import simulate
from scores_formula.targets import Request

DATA = read_fixture("mixed/data.csv")
quiet = pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")


def balanced(groups=6, rows=5, between=1.0, seed=1):
    rng, id = np.random.default_rng(seed), np.repeat(np.arange(groups), rows)
    y = rng.normal(0, between, groups)[id] + rng.normal(size=len(id))
    return pd.DataFrame({"id": id, "x": np.tile(np.arange(rows), groups), "y": y})


def dense_covariance(fit, data):
    """Of the rows, for random intercepts."""
    table = fit.variance_components.set_index("group").variance
    same = {g: data[g].to_numpy()[:, None] == data[g].to_numpy() for g in table.index[:-1]}
    return sum(table[g] * same[g] for g in same) + table["Residual"] * np.eye(len(data))


def test_a_balanced_mean_gets_the_t_interval_of_the_groups_means():
    data = balanced()
    band = sf.fit_scb("y ~ 1 + (1 | id)", data, "coef", n_boot=400_000, seed=1)
    exact = stats.ttest_1samp(data.groupby("id").y.mean(), 0).confidence_interval()
    assert band.method == "kenward-roger"
    np.testing.assert_allclose([band.lower[0], band.upper[0]], exact, atol=0.005 * np.ptp(exact))


def test_independent_variances_give_the_largest_of_independent_t_statistics():
    data = balanced().assign(x=lambda d: d.x - 2)
    band = sf.fit_scb("y ~ x + (1 | id)", data, "coef", n_boot=400_000, seed=1)
    inside = np.prod(2 * stats.t.cdf(band.critical, [5, 23]) - 1)
    assert inside == pytest.approx(0.95, abs=0.002)


def test_a_singular_fit_is_least_squares_with_a_note_and_the_groups_degrees_of_freedom():
    data = balanced().assign(y=lambda d: d.y - 0.9 * d.groupby("id").y.transform("mean"))
    band = sf.fit_scb("y ~ 1 + (1 | id)", data, "coef", n_boot=100_000, seed=1)
    assert band.fit.variance_components.variance.tolist() == [0, pytest.approx(data.y.var())]
    assert band.critical == pytest.approx(stats.t.ppf(0.975, 5), rel=0.02)
    assert "singular" in str(band) and "singular" in band.fit.summary()


@quiet
def test_with_id_the_covariance_is_the_jackknife_of_generalised_least_squares():
    band = sf.fit_scb("y ~ x + arm + (1 | id)", DATA, "coef", id="id", method="cma", seed=1)
    x, v = np.c_[np.ones(len(DATA)), DATA.x, DATA.arm], dense_covariance(band.fit, DATA)

    def gls(rows):
        weighted = np.linalg.solve(v[np.ix_(rows, rows)], x[rows]).T
        return np.linalg.solve(weighted @ x[rows], weighted @ DATA.y[rows])

    changes = np.array([gls(DATA.id != id) for id in DATA.id.unique()]) - band.estimate
    np.testing.assert_allclose(band.se, np.sqrt(np.sum(changes**2, axis=0) * 23 / 24), rtol=1e-4)
    assert band.fit.band("coef", seed=1).method == "robust"


@pytest.mark.parametrize("crossed", ["", " + (1 | item)"])
@quiet
def test_id_guards_against_a_random_slope_that_was_left_out(crossed):
    rng, codes = np.random.default_rng(2), pd.factorize(DATA.id)[0]
    data = DATA.assign(y=DATA.y + 2 * rng.normal(size=24)[codes] * DATA.z)
    naive, guarded, right = (
        sf.fit_scb(f"y ~ z + ({left} | id){crossed}", data, "z", id=id, seed=1).se[0]
        for left, id in [("1", None), ("1", "id"), ("z", None)]
    )
    assert guarded > 2.5 * naive and guarded == pytest.approx(right, rel=0.3)


@quiet
def test_with_id_an_effect_of_the_items_keeps_their_variance():
    data = simulate.grouped(1, design="crossed", groups=24).data
    model, clustered = (
        sf.fit_scb("y ~ x + (1 | id) + (1 | item)", data, "x", id=id, method="cma").se[0]
        for id in (None, "id")
    )
    assert clustered == pytest.approx(model, rel=0.1)


@pytest.mark.parametrize("method", ["cma", "robust", "kenward-roger"])
@quiet
def test_id_works_beside_smooths(method):
    study = simulate.grouped(3, design="smooths", groups=40)
    band = study.fit(id="id", method=method, seed=1)
    assert np.all((band.lower < study.truth) & (study.truth < band.upper))
    assert band.se.mean() == pytest.approx(study.fit(method="cma").se.mean(), rel=0.3)


@pytest.mark.parametrize("method", ["kenward-roger", "robust", "cma"])
@quiet
def test_the_standard_error_of_a_smooth_allows_for_its_bias(method):
    """It is the estimate's own variance, by the model or over clusters, plus the prior's bias."""
    data, id = balanced(30, 10), None if method == "kenward-roger" else "id"
    data["x"] = np.random.default_rng(2).random(len(data))
    data["y"] += np.sin(6 * data.x)
    fit = sf.fit_model("y ~ s(x) + (1 | id)", data, id=id)
    band, centre = fit.band(method=method, seed=1), fit._estimator(Request()).centred(method)
    x, posterior = Request().resolve(centre.predictor).gradient, centre.posterior
    solution = posterior.solution
    penalty = solution.model.penalties.total(
        (solution if method == "cma" else centre.fit).smoothing
    )
    z, codes = solution.model.equations.effects.matrix.toarray(), data.id.to_numpy()
    weighted = np.linalg.solve(np.eye(len(x)) + solution.variances[0].item() * z @ z.T, x).T

    def inverse(rows):
        return np.linalg.inv(weighted[:, rows] @ x[rows] + np.diag(penalty))

    def estimate(rows):
        return x @ inverse(rows) @ weighted[:, rows] @ data.y[rows]

    loadings = x @ inverse(codes >= 0)
    bias = solution.scale * loadings**2 @ penalty
    own = solution.scale * np.sum(loadings @ weighted @ x * loadings, axis=1)
    if id:
        own = sum((estimate(codes != left) - band.estimate) ** 2 for left in range(30))
        own *= 29 / 30 if method == "cma" else 1
    np.testing.assert_allclose(band.estimate, estimate(codes >= 0), atol=1e-6)
    np.testing.assert_allclose(band.se**2, own + bias, rtol=1e-4 if id else 0.02)
    assert np.median(bias / own) > 0.05


MODELS = {
    "bars": ("y ~ x + f + (z | id) + (1 | item)", {}),
    "logistic": ("hit ~ x + (1 | id)", {"family": "binomial"}),
    "factor smooth": ('y ~ s(x) + s(x, id, bs="fs", k=5)', {}),
    "series": ("drift ~ s(x) + time", {"correlation": "corCAR1(form = ~ time | id)"}),
    "nb glm": ("count ~ x", {"family": "nb"}),
    "nb gam": ("count ~ s(x)", {"family": "nb"}),
    "beta glm": ("share ~ rcs(x, 4)", {"family": "betar"}),
    "beta gam": ("share ~ s(x)", {"family": "betar"}),
    "inverse gaussian": ("size ~ s(x, bs='ts') + ti(x, z)", {"family": "inverse.gaussian(log)"}),
}


@pytest.mark.parametrize(("formula", "arguments"), MODELS.values(), ids=MODELS)
@quiet
def test_every_fit_predicts_and_can_be_stored(formula, arguments, tmp_path):
    asked = {"grid": {"x": [0.2, 0.5, 0.8]}, "n_boot": 400, "seed": 1}
    band = sf.fit_scb(formula, DATA, **arguments, **asked)
    cma = band.fit.band(method="cma", **asked)
    rows = pd.DataFrame({**band.at, **asked["grid"]}).iloc[:, ::-1]
    np.testing.assert_allclose(band.fit.predict(rows), cma.estimate)
    np.testing.assert_allclose(band.model.predict(rows), cma.estimate)
    np.testing.assert_allclose(
        sf.scb_from_model(band.model, method="cma", **asked).upper, cma.upper
    )
    assert "(Intercept)" in band.fit.summary() and band.fit.coef.notna().all()

    copy = pickle.loads(pickle.dumps(band))
    np.testing.assert_allclose(copy.fit.band(**asked).upper, band.upper)
    band.save(tmp_path / "band")
    assert str(sf.load_band(tmp_path / "band")) == str(band)

    shuffled = sf.fit_scb(formula, DATA.sample(frac=1, random_state=1), **arguments, **asked)
    np.testing.assert_allclose(shuffled.upper, band.upper, rtol=1e-3)


@quiet
def test_a_slopes_origin_and_units_do_not_matter():
    plain = sf.fit_model("y ~ x + (x | id)", DATA)
    moved = sf.fit_model("I(1e6 * y + 1e9) ~ year + (year | id)", DATA)
    assert moved.coef["year"] == pytest.approx(1e5 * plain.coef["x"], rel=1e-4)
    assert moved.variance_components.sd[1] == pytest.approx(
        1e5 * plain.variance_components.sd[1], rel=1e-3
    )


@quiet
def test_a_mean_is_a_typical_groups_and_says_so():
    fit = sf.fit_model("hit ~ x + (1 | id)", DATA, family="binomial", n_agq=25)
    band = fit.band(grid={"x": [0.0]}, seed=1)
    rows = pd.DataFrame({"x": 0.0, "id": ["s03", "new", None]})
    intercept, own = fit.coef.iloc[0], fit.random_effects["id"].loc["s03"].item()
    assert band.estimate[0] == pytest.approx(expit(intercept)) and "typical group" in str(band)
    np.testing.assert_allclose(
        fit.predict(rows, True), expit(intercept + np.array([own, 0, np.nan]))
    )
    assert "typical group" not in sf.fit_model("y ~ x + (1 | id)", DATA).summary()


@quiet
def test_numbered_ids_are_groups_and_rows_without_one_are_dropped():
    numbered = DATA.assign(id=DATA.id.str[1:].astype(float).mask(DATA.index < 7))
    fit = sf.fit_model('y ~ x + s(id, bs="re")', numbered)
    np.testing.assert_allclose(fit.coef, sf.fit_model("y ~ x + (1 | id)", DATA[7:]).coef, rtol=1e-5)
    assert "read as labels" in fit.summary() and "7 dropped" in fit.summary()


def test_nested_factors_have_no_limit_on_their_levels():
    rng, child = np.random.default_rng(1), np.arange(24_000) // 2
    y = rng.normal(0, 2, 6000)[child // 2] + rng.normal(size=12_000)[child]
    data = pd.DataFrame({"family": child // 2, "child": child % 2, "y": rng.normal(y, 0.5)})
    cube = data.y.to_numpy().reshape(6000, 2, 2)
    within, children = cube.var(2, ddof=1).mean(), cube.mean(2).var(1, ddof=1).mean()
    moments = [children - within / 2, cube.mean((1, 2)).var(ddof=1) - children / 2, within]
    fit = sf.fit_model("y ~ 1 + (1 | family/child)", data)
    np.testing.assert_allclose(fit.variance_components.variance, moments, rtol=1e-4)


def test_a_missing_row_leaves_a_gap_in_its_series():
    data = DATA.assign(level=DATA.level.mask(DATA.t % 5 == 0))
    gaps = sf.fit_model("level ~ z", data, correlation="corAR1")
    timed = sf.fit_model("level ~ z", data.dropna(subset="level"), correlation="corAR1(form=~t)")
    assert gaps.rho == pytest.approx(timed.rho)


def test_dates_are_times_in_days():
    data = DATA.assign(date=pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * DATA.t, "D"))
    weekly = sf.fit_model("level ~ t", data, correlation="corAR1")
    for correlation in "corCAR1", "corAR1(form = ~ date)":
        daily = sf.fit_model("level ~ date", data, correlation=correlation)
        assert daily.rho**7 == pytest.approx(weekly.rho, rel=1e-4)


def test_months_that_are_counted_in_days_keep_their_correlation():
    data = DATA.assign(date=pd.date_range("1990", periods=len(DATA), freq="MS"))
    monthly = sf.fit_model("level ~ t", data, correlation="corAR1")
    daily = sf.fit_model("level ~ t", data, correlation="corAR1(form = ~ date)")
    assert daily.rho**30.44 == pytest.approx(monthly.rho, abs=0.005)


@pytest.mark.parametrize("between", [1e2, 1e4, 1e5])
def test_groups_may_differ_far_more_than_their_rows(between):
    data = balanced(12, between=between)
    fit, groups = sf.fit_model("y ~ 1 + (1 | id)", data), data.groupby("id").y
    moments = [groups.mean().var() - groups.var().mean() / 5, groups.var().mean()]
    np.testing.assert_allclose(fit.variance_components.variance, moments, rtol=0.002)
    assert fit.band("coef").se[0] == pytest.approx(groups.mean().sem(), rel=0.002)


@pytest.mark.parametrize("shuffle", [False, True])
def test_the_advice_for_an_autocorrelated_series_stops_a_false_change(shuffle):
    asked, changes = {"target": sf.slope("t"), "grid": "t", "n_boot": 400, "seed": 1}, np.zeros(2)
    for seed in range(6):
        data = simulate.series(seed, n=200, rho=0.8, function=np.zeros_like).data
        data = data.sample(frac=1, random_state=1) if shuffle else data
        with pytest.warns(sf.ScoresWarning) as caught:
            naive = sf.fit_scb("y ~ s(t)", data, **asked)
        advice = next(str(w.message) for w in caught if "autocorrelated" in str(w.message))
        band = sf.fit_scb("y ~ s(t)", data, correlation=advice.split("'")[1], **asked)
        changes += [np.any((b.lower > 0) | (b.upper < 0)) for b in (naive, band)]
    assert changes[0] >= 4 and changes[1] <= 1


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ s(x)", "y ~ x + (1 | id)"])
def test_the_advice_for_overdispersed_counts_works(formula):
    rng = np.random.default_rng(1)
    data = {"x": (x := rng.random(600)), "id": np.arange(600) % 20}
    data["y"] = rng.negative_binomial(2, 2 / (2 + np.exp(1 + x)))
    with pytest.warns(sf.ScoresWarning, match="overdispersion.*'nb'"):
        sf.fit_scb(formula, data, family="poisson", grid="x", method="cma")
    band = sf.fit_scb(formula, data, family="nb", grid="x", seed=1)
    assert band.fit.theta == pytest.approx(2, rel=0.2) and "θ = " in str(band)


def test_counts_with_no_overdispersion_get_the_poisson_fit():
    data = balanced(20, 10).assign(y=np.random.default_rng(1).binomial(6, 0.5, 200))
    for formula in "y ~ x", "y ~ s(x, k=4)", "y ~ x + (1 | id)":
        nb, poisson = (sf.fit_model(formula, data, family=f) for f in ("nb", "poisson"))
        np.testing.assert_allclose(nb.predict(data), poisson.predict(data), rtol=1e-4)


def test_a_fit_that_stops_early_says_what_to_try(monkeypatch):
    monkeypatch.setattr("scores_formula.solvers.multilevel.search._MAX_STEPS", 1)
    with pytest.warns(sf.ScoresWarning, match=r"did not converge.*\(x \|\| g\)"):
        fit = sf.fit_model("y ~ x + (x + z | id)", DATA)
    assert "did not converge" in fit.summary()


@pytest.mark.parametrize("formula", ["y ~ s(x) + (1 | id)", 'y ~ x + s(id, bs="re")'])
def test_small_groups_do_not_bias_the_band_of_a_fit_by_reml(formula):
    """mgcv's estimate of this mean of 0.368 is about 0.43, however many groups there are."""
    rng, group = np.random.default_rng(1), np.arange(2000).repeat(4)
    x = rng.uniform(-1, 1, 8000)
    y = rng.poisson(np.exp(-1 + rng.normal(size=2000)[group] + 0.5 * x))
    fit = sf.fit_model(formula, {"y": y, "x": x, "id": group}, family="poisson")
    band = fit.band(grid={"x": [0.0]}, seed=1)
    assert band.lower[0] < np.exp(-1) < band.upper[0] < fit.predict({"x": [0.0]})[0]
    assert fit.band(average=True, seed=1).estimate[0] == pytest.approx(y.mean(), rel=0.02)
