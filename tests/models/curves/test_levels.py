"""Random slopes, and nested and crossed factors, along the curve."""

import pickle

import numpy as np
import pandas as pd
import pytest

import scores_formula as sf
from scores_formula import simulate

TRIALS = {"domain": "t", "id": "id", "visit": "visit"}
CROSSED = simulate.crossed_trials(1, n=12, items=12, times=15)
ITEMS = {**TRIALS, "visit": "item"}


def curve_means(data, keys):
    return data.pivot_table("y", keys, "t")


def test_each_level_has_its_own_components_and_share():
    study = simulate.repeated_trials(1, n=300, trials=12, times=20, slopes=True)
    fit = sf.fit_model(study.formula, study.data, **TRIALS)
    subjects, trials = fit.levels["id"], fit.levels["id:visit"]
    # A random curve of size 1 has the variance 1.875, and x is 1 in half of the trials.
    assert subjects.variance == pytest.approx(1.875 * (1 + 0.16 / 2), rel=0.15)
    assert trials.variance == pytest.approx(1.875 * 0.49, rel=0.08)
    noise = fit.variances["noise"]
    assert noise == pytest.approx(0.25, rel=0.05)
    assert trials.share == pytest.approx(
        trials.variance / (subjects.variance + trials.variance + noise)
    )
    slopes = subjects.eigenfunctions.filter(like=":x").to_numpy()
    assert np.mean(slopes**2 @ subjects.variances) == pytest.approx(1.875 * 0.16, rel=0.3)
    np.testing.assert_allclose(trials.eigenfunctions["Psi1"], 1, atol=0.1)
    assert (len(subjects.scores), len(trials.scores)) == (300, 3600)
    pd.testing.assert_frame_equal(fit.scores, subjects.scores)


def test_scores_belong_to_their_groups():
    data = CROSSED.data.assign(item=lambda d: "w" + (12 - d["item"]).astype(str))
    data["y"] += 5 * (data["item"] == "w3")
    scores = sf.fit_model(CROSSED.formula, data, **ITEMS).levels["item"].scores
    assert scores["Phi1"].idxmax() == "w3" and list(scores.index[:2]) == ["w0", "w1"]


@pytest.mark.parametrize("method", ["robust", "wild", "cma"])
@pytest.mark.filterwarnings("ignore:Too few subjects")  # for cma and the multiplier
def test_compressed_trials_give_the_band_of_all_the_rows(method):
    study = simulate.repeated_trials(2, n=10, trials=20, times=12, slopes=True)
    few = study.fit(seed=1, method=method)
    every = study.fit(seed=1, method=method, weights=np.ones(len(study.data)))
    np.testing.assert_allclose([few.lower, few.upper], [every.lower, every.upper], atol=1e-4)
    np.testing.assert_allclose(few.fit.visit_scores, every.fit.visit_scores, atol=1e-3)
    np.testing.assert_allclose(few.fit.fitted_curves, every.fit.fitted_curves, atol=1e-3)


def test_nested_factors_are_independent_at_the_outermost():
    """With a function for each time and no weights, the jackknife over sites has a closed form."""
    study = simulate.nested_sites(1, times=8)
    band, curves = study.fit(method="wild", seed=1), curve_means(study.data, ["x", "site", "id"])

    def effect(kept):
        return kept.loc[1].mean() - kept.loc[0].mean()

    moves = [effect(curves.drop(site, level="site")) - effect(curves) for site in range(20)]
    np.testing.assert_allclose(band.se, np.sqrt(np.sum(np.square(moves), axis=0)), rtol=1e-6)
    assert "the levels of site are independent" in " ".join(str(study.fit(seed=1)).split())


def test_crossed_factors_both_count():
    study = simulate.crossed_trials(1, times=8)
    band, curves = study.fit(method="wild", seed=1), curve_means(study.data, ["x", "id", "item"])
    errors = curves - curves.groupby("x").transform("mean")
    pulls = errors.mul(2 * curves.index.get_level_values("x") - 1, axis=0) / 240
    # Leaving out a subject takes 1 / 24 of each group, and leaving out an item 1 / 10 of one.
    by_id, by_item = (
        (pulls.groupby(name).sum() ** 2).sum() * (n / (n - 1)) ** 2
        for name, n in (("id", 24), ("item", 10))
    )
    expected = np.maximum(by_id + by_item - (pulls**2).sum(), np.maximum(by_id, by_item))
    np.testing.assert_allclose(band.se**2, expected, rtol=1e-6)
    assert np.mean(study.fit(seed=1).se / band.se) == pytest.approx(1, abs=0.15)


def test_a_seed_gives_one_band_for_any_order_of_rows_and_spelling_of_sites():
    study = simulate.nested_sites(3, times=10)
    other = study.data.sample(frac=1, random_state=0).assign(
        site=lambda d: "s" + (50 - d.site).astype(str)
    )
    band = sf.fit_scb(study.formula, other, **study.arguments, seed=1)
    np.testing.assert_allclose(band.upper, study.fit(seed=1).upper, atol=1e-5)


def test_an_item_that_the_formula_leaves_out_is_warned_of():
    with pytest.warns(sf.ScoresWarning, match=r"'item' recurs .* decides x.* add \(1 \| item\)"):
        sf.fit_model("y ~ x + (x | id)", CROSSED.data, **ITEMS)


def test_a_label_with_no_effect_of_its_own_is_not():
    data = simulate.repeated_trials(1, n=12, trials=12, times=10).data
    fit = sf.fit_model("y ~ odd", data.assign(odd=data.visit % 2), **TRIALS)
    assert list(fit.coef) == ["(Intercept)", "odd"]


@pytest.mark.filterwarnings("ignore:Too few subjects")  # for cma and the multiplier
def test_a_missing_random_slope_is_warned_of_where_the_band_trusts_the_model():
    study = simulate.repeated_trials(1, n=12, times=10)
    with pytest.warns(sf.ScoresWarning, match="Subjects differ in the effect of x"):
        narrow = study.fit(method="cma")
    right = sf.fit_scb("y ~ x + (x | id)", study.data, **study.arguments, method="cma")
    assert narrow.se.mean() < 0.7 * right.se.mean()


def test_a_concurrent_covariate_has_the_regression_at_each_time():
    """The outcome follows the curve's mean x, so weighting across times would find no effect."""
    rng, t = np.random.default_rng(1), np.linspace(0, 1, 20)
    level = rng.normal(size=(400, 1))
    x, y = level + rng.normal(size=(400, 20)), 2 * level + rng.normal(0, 0.5, (400, 20))
    data = {"id": np.arange(400).repeat(20), "t": np.tile(t, 400), "x": x.ravel(), "y": y.ravel()}
    with pytest.warns(sf.ScoresWarning, match="slope of x between"):
        band = sf.fit_scb("y ~ x", data, "x", domain="t", id="id", seed=1)
    assert (band.lower < 1).all() and (band.upper > 1).all() and band.lower.min() > 0.6
    assert "Estimated at each value of t" in " ".join(str(band).split())


def aged(effect):
    data = simulate.curves(1, n=150, times=15, effect=lambda t: 0 * t).data
    age = np.random.default_rng(1).uniform(20, 60, 150)[data["id"]]
    return data.assign(age=age, y=0.3 * data.y + effect(data.t, age), plain=0.3 * data.y)


@pytest.mark.parametrize("method", ["robust", "wild"])
@pytest.mark.parametrize(
    ("formula", "effect"),
    [
        ("y ~ x + s(age)", lambda t, age: np.sin(age / 6) + 0 * t),
        ("y ~ s(t) + te(t, age) + fpca(id)", lambda t, age: t * np.sin(age / 8)),
    ],
)
@pytest.mark.filterwarnings("ignore:Too few subjects")  # near one of the two ages
def test_a_smooth_of_a_covariate_finds_its_effect(formula, effect, method):
    change = sf.difference({"age": 48}, {"age": 30})
    band = sf.fit_scb(formula, aged(effect), change, domain="t", id="id", method=method, seed=1)
    t = band.to_frame()["t"].to_numpy()
    truth = effect(t, 48) - effect(t, 30)
    assert np.all((band.lower < truth) & (truth < band.upper)) and band.se.max() < 0.3


def test_a_smooth_of_a_covariate_is_a_target_and_has_a_slope():
    data = aged(lambda t, age: np.sin(age / 6))
    fit, ages = sf.fit_model("y ~ x + s(age)", data, domain="t", id="id"), np.arange(25.0, 56)
    smooth = fit.band("s(age)", grid={"age": ages}, seed=1)
    truth = np.sin(ages / 6) - np.sin(data.age / 6).mean()
    assert np.all((smooth.lower < truth) & (truth < smooth.upper))
    slope = fit.band(sf.slope("age"), grid={"age": ages, "t": [0.5]}, seed=1)
    assert np.all(np.abs(slope.estimate.ravel() - np.cos(ages / 6) / 6) < 3 * slope.se.ravel())
    assert "constant along the curve" in " ".join(str(slope).split())
    assert list(fit.coef) == ["(Intercept)", "x"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + (1 | late)", "late changes along the curve of id = .*list it in visit="),
        ("y ~ x + (1 | half)", "half has 2 levels.*make half a fixed term"),
        ("y ~ x + (1 | one)", "only one level"),
        ("y ~ x + (x | item)", "never varies within a level of item"),
        ("y ~ factor(item) + (1 | item)", "already give each level"),
        ("y ~ x + fpca(item)", r"such as \(1 \| site\)"),
    ],
)
def test_errors_name_their_cause(formula, message):
    data = CROSSED.data.assign(late=lambda d: d.t > 0.5, half=lambda d: d.id % 2, one=1)
    with pytest.raises(sf.ScoresError, match=message):
        sf.fit_model(formula, data, **ITEMS)


def test_rows_that_lack_a_group_are_dropped():
    data = simulate.nested_sites(1, times=8).data
    fit = sf.fit_model(
        "y ~ x + (1 | site)", data.assign(site=data.site.where(data.id > 0)), domain="t", id="id"
    )
    assert "8 dropped" in str(fit) and 0 not in fit.scores.index


def test_the_fit_is_drawn_and_pickled():
    fit = pickle.loads(pickle.dumps(CROSSED.fit(seed=1))).fit
    np.testing.assert_allclose(fit.band("x", seed=1).upper, CROSSED.fit(seed=1).upper)
    drawn = fit.plot_variances().data.groupby("_key", observed=True)["_y"].mean()
    assert drawn["item"] == pytest.approx(fit.levels["item"].variance)
    assert set(fit.plot_eigenfunctions(level="id").data["_key"]) == {"(Intercept)", "x, per SD"}
    assert fit.plot_scores("x", level="item").data["_key"].nunique() == 2
    fit.plot_fitted([0]).draw()
    with pytest.raises(sf.ScoresError, match="Did you mean 'item'"):
        fit.plot_scores(level="items")


def test_the_fit_shows_its_progress(capsys):
    sf.fit_model(CROSSED.formula, CROSSED.data, **ITEMS, progress=True)
    assert "fitting" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:Too few subjects")
def test_the_lick_model_is_fastfmms(shared):
    wide, theirs = (
        sf.read_r(shared / "data" / "lick.rda"),
        pd.read_csv(shared / "reference" / "lick_fastfmm.csv"),
    )
    formula = "photometry ~ lick_rate_050 + trial + session + (lick_rate_050 | id)"
    fit = sf.fit_model(
        formula, sf.from_wide(wide, "photometry"), domain="t", id="id", visit=["session", "trial"]
    )
    for term, own in theirs.groupby("term"):
        for ours in fit.coef[term].to_numpy(), fit.band(term, seed=1).estimate:
            assert np.median(np.abs(ours - own.estimate) / own.se) < 0.5


def test_ids_that_restart_in_each_site_are_different_subjects():
    study = simulate.nested_sites(1, times=8)
    again = study.data.assign(id=lambda d: d.id - d.groupby("site").id.transform("min"))
    band = sf.fit_scb(study.formula, again, **study.arguments, seed=1)
    np.testing.assert_allclose(band.upper, study.fit(seed=1).upper, atol=1e-5)
    assert len(band.fit.scores) == study.data.id.nunique()


@pytest.mark.parametrize(
    "terms", ["(x | id) + (1 | item)", 'fpca(id) + s(id, x, bs="re")', 's(id, arm, bs="re")']
)
@pytest.mark.filterwarnings("ignore:.*recurs across subjects")
def test_predictions_with_the_random_effects_are_the_fitted_values(terms):
    data = CROSSED.data.assign(arm=lambda d: np.where(d.x, "b", "a"))
    fit = sf.fit_model(f"y ~ x + {terms}", data, **ITEMS)
    np.testing.assert_allclose(fit.predict(data, random=True), fit.fitted.fitted, atol=1e-8)
    new = data[:3].assign(id=[99, 99, None], item=99)
    expected = fit.predict(new).where(new.id.notna())
    np.testing.assert_allclose(fit.predict(new, random=True), expected)


def test_a_smooth_of_age_says_something_with_twenty_subjects():
    data = aged(lambda t, age: 0 * age).query("id < 20")
    with pytest.warns(sf.ScoresWarning, match="Too few subjects"):
        band = sf.fit_scb("y ~ s(age) + (1 | id)", data, "s(age)", domain="t", id="id", seed=1)
    assert np.isfinite(band.se).mean() > 0.75 and band.fit.edf["s(age)"] < 4


@pytest.mark.parametrize("method", ["robust", "wild"])
def test_variation_between_subjects_does_not_shrink_the_critical_value_of_items(method):
    """Each subject's level cancels from the effect of x, however large it is."""
    shifted = CROSSED.data.assign(y=lambda d: d.y + 20 * np.sin(d.id))
    band = sf.fit_scb(CROSSED.formula, shifted, **CROSSED.arguments, method=method, seed=1)
    assert band.critical == pytest.approx(CROSSED.fit(method=method, seed=1).critical, rel=0.1)
