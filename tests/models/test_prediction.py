"""Prediction bands, against brute-force leave-one-out and against new subjects."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scores_formula as sf

CURVES = {"domain": "t", "id": "id"}
TIMES = np.linspace(0, 1, 8)


def skewed(rng, n):
    scores = rng.exponential(size=(n, 2))
    return scores @ np.array([1 + 2 * TIMES, np.sin(3 * TIMES)]) + rng.normal(0, 0.2, (n, 8))


def long(values, **labels):
    curve, at = np.indices(values.shape).reshape(2, -1)
    labels = {"id": np.arange(len(values)), **labels}
    own = {name: np.asarray(column)[curve] for name, column in labels.items()}
    return pd.DataFrame({**own, "t": TIMES[at], "y": values.ravel()})


@pytest.fixture(scope="module")
def fit():
    x = np.arange(40) % 2
    data = long(skewed(np.random.default_rng(0), 40) + 20 * x[:, None], x=x)
    return sf.fit_model("y ~ x", data, **CURVES)


@pytest.mark.parametrize("gaps", [0, 0.15])
def test_it_is_the_jackknife_plus(gaps):
    rng = np.random.default_rng(1)
    values = np.where(rng.random((39, 8)) < gaps, np.nan, skewed(rng, 39))
    lows, highs = [], []
    for at, own in enumerate(values):
        others = np.delete(values, at, axis=0)
        left = others - (mean := np.nanmean(others, axis=0))
        below, above = (
            np.sqrt((np.nansum(left**2 * side, 0) + np.nanmean(left**2, 0)) / (side.sum(0) + 1))
            for side in (left < 0, left > 0)
        )
        score = np.nanmax([(own - mean) / above, (mean - own) / below])
        lows.append(mean - score * below)
        highs.append(mean + score * above)
    limits = sf.fit_model("y ~ 1", long(values), **CURVES).prediction_band()
    np.testing.assert_allclose(limits.estimate, np.nanmean(values, axis=0))
    np.testing.assert_allclose(limits.lower, np.sort(lows, axis=0)[1])  # 0.05 (39 + 1) = 2
    np.testing.assert_allclose(limits.upper, np.sort(highs, axis=0)[-2])


def test_it_holds_skewed_curves_at_its_level():
    held = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        fit = sf.fit_model("y ~ 1", long(skewed(rng, 50)), **CURVES)
        limits, new = fit.prediction_band(alpha=0.1), skewed(rng, 1000)
        held.append(np.all((limits.lower <= new) & (new <= limits.upper), axis=1).mean())
    assert np.mean(held) == pytest.approx(0.9, abs=0.03)
    assert np.mean(limits.upper - limits.estimate) > np.mean(limits.estimate - limits.lower)


def test_a_large_regression_has_the_normal_limits_of_each_group():
    rng, x = np.random.default_rng(2), np.arange(6000) % 2
    fit = sf.fit_model("y ~ x", {"x": x, "y": 5 * x + rng.normal(size=6000) * (1 + 2 * x)})
    limits = fit.prediction_band(grid={"x": [0, 1]}, alpha=0.1)
    np.testing.assert_allclose(limits.estimate, fit.predict({"x": [0, 1]}))
    for reach in (limits.upper - [0, 5], [0, 5] - limits.lower):
        np.testing.assert_allclose(reach, stats.norm.isf(0.05) * np.array([1, 3]), rtol=0.08)


def test_a_growth_chart_follows_the_gam_and_its_spread():
    rng = np.random.default_rng(3)
    age = rng.uniform(1, 18, 4400)
    data = pd.DataFrame({"age": age, "w": (7 + 3 * age) * rng.lognormal(0, 0.15, 4400)})
    fit = sf.fit_model("w ~ s(age)", data[:400])
    limits = fit.prediction_band(grid={"age": [3, 16]}, alpha=0.1)
    np.testing.assert_allclose(limits.estimate, fit.predict({"age": [3, 16]}), rtol=1e-6)
    assert np.divide(*(limits.upper - limits.lower)) == pytest.approx(16 / 55, rel=0.3)
    assert limits.check(data[400:]).curves().inside.mean() == pytest.approx(0.9, abs=0.045)


@pytest.mark.parametrize(("formula", "options"), [("y ~ x", CURVES), ("y ~ x + t + (1 | id)", {})])
def test_sparse_subjects_are_held_whole(formula, options):
    data = sf.simulate.curves(4, n=1300, points=(2, 6)).data
    data = data[data.t.between(*data.query("id < 300").t.agg(["min", "max"]))]
    limits = sf.fit_model(formula, data.query("id < 300"), **options).prediction_band(alpha=0.2)
    curves = limits.check(data.query("id >= 300")).curves()
    assert len(curves) == 1000
    assert curves.inside.mean() == pytest.approx(0.8, abs=0.08)  # three standard errors


def test_a_subject_counts_once_whatever_its_curves_and_label():
    values = skewed(np.random.default_rng(5), 39)
    once = sf.fit_model("y ~ 1", long(values), **CURVES).prediction_band()
    owner = np.append(np.arange(39), np.repeat(np.argsort(-values.max(axis=1))[:3], 5))
    data = long(values[owner], id=100 - owner, visit=range(len(owner))).sample(
        frac=1, random_state=0
    )
    often = sf.fit_model("y ~ 1", data, visit="visit", **CURVES).prediction_band()
    pd.testing.assert_frame_equal(often.to_frame(), once.to_frame())


def test_too_few_subjects_are_counted():
    values = skewed(np.random.default_rng(6), 54)
    data = long(values, id=np.arange(54) // 3, visit=range(54))
    few = sf.fit_model("y ~ 1", data, visit="visit", **CURVES)
    with pytest.raises(sf.ScoresError, match=r"at least 19 subjects.* has 18.*alpha=0.053"):
        few.prediction_band()
    assert np.isfinite(few.prediction_band(alpha=0.053).upper).all()


def test_a_baseline_has_no_width():
    values = skewed(np.random.default_rng(7), 30)
    values[:, 0] = 100
    limits = sf.fit_model("y ~ 1", long(values), **CURVES).prediction_band()
    assert [limits.lower[0], limits.upper[0]] == pytest.approx([100, 100], abs=1e-10)
    assert np.isfinite(limits.upper).all()
    assert limits.check({"t": [0], "y": [100]}).inside
    assert not limits.check({"t": [0], "y": [100.001]}).inside


def test_check_says_where_a_curve_leaves(fit):
    limits = fit.prediction_band(at={"x": 1})
    leaving = limits.estimate.copy()
    leaving[2:4], leaving[6] = limits.upper[2:4] + 1e-6, limits.lower[6] - 1e-6
    result = limits.check(long(np.array([limits.upper, leaving]), id=["<a>", "<b>"])[::-1])
    assert result.curves().outside.to_dict() == {"<b>": 3, "<a>": 0}
    stretches = [["<b>", "above", *TIMES[2:4]], ["<b>", "below", TIMES[6], TIMES[6]]]
    assert result.intervals().to_numpy().tolist() == stretches
    assert not result.inside and "&lt;b&gt;" in result._repr_html_()
    marked = result.plot().layers[-1].geom.data
    assert sorted(marked["_x"]) == list(TIMES[[2, 3, 6]])
    assert result.plot().draw().axes
    with pytest.raises(sf.ScoresError, match="several curves"):
        limits.check(long(np.array([leaving, leaving])).drop(columns="id"))


def test_check_uses_each_rows_own_covariates_and_times(fit):
    other = fit.prediction_band(at={"x": 0})
    rows = {"t": [TIMES[3], TIMES[3:5].mean(), 2], "x": [0, 0, 0], "y": [3, 3, 3]}
    with pytest.warns(sf.ScoresWarning) as caught:
        table = fit.prediction_band(at={"x": 1}).check(rows).to_frame()
    assert "differs from at=" in str(caught[0].message) and "1 of 3" in str(caught[1].message)
    assert table.upper[0] == pytest.approx(other.upper[3])
    assert table.estimate[1] == pytest.approx(other.estimate[3:5].mean())
    assert table.outside.isna().tolist() == [False, False, True]


def test_a_transformed_outcome_is_checked_from_raw_rows():
    data = long(skewed(np.random.default_rng(8), 30))
    plain = sf.fit_model("y ~ 1", data, **CURVES).prediction_band()
    raw = data.assign(y=np.exp(data.y))
    logged = sf.fit_model("log(y) ~ 1", raw, **CURVES).prediction_band()
    pd.testing.assert_frame_equal(logged.check(raw).to_frame(), plain.check(data).to_frame())
    assert logged.label == "log(y)"
    with pytest.raises(sf.ScoresError, match="undefined in 1"):
        logged.check({"t": [0, 1], "y": [1, -1]})


def test_channels_share_one_level():
    rng = np.random.default_rng(9)
    first, second = long(skewed(rng, 30)), long(skewed(rng, 30))
    both = pd.concat([first.assign(channel="a"), second.assign(channel="b")])
    found = sf.fit_model("y ~ 1", both, domain=["channel", "t"], id="id").prediction_band()
    joined = sf.fit_model("y ~ 1", pd.concat([first, second.assign(t=second.t + 2)]), **CURVES)
    np.testing.assert_allclose(found.upper, joined.prediction_band().upper.reshape(2, 8))


def test_it_is_no_confidence_band_and_pickles_without_the_models(fit):
    limits = fit.prediction_band(at={"x": 1})
    assert not isinstance(limits, sf.Band) and not {"regions", "pvalues", "se"} & set(dir(limits))
    assert "not a confidence band" in repr(limits)
    assert "prediction band" in limits.plot().labels.title
    stored = pickle.dumps(limits)
    assert b"scores_formula.models" not in stored
    again = pickle.loads(stored).check({"t": TIMES, "y": TIMES}).to_frame()
    np.testing.assert_allclose(again.upper, limits.upper)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("n ~ t", {"family": "poisson"}, "sqrt"),
        ("y ~ t", {"weights": "n"}, "without weights"),
        ("y ~ 1 + (1 | id) + (1 | t)", {}, "with id="),
        ("y ~ factor(id)", {"id": "id"}, "no coefficient"),
    ],
)
@pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")
def test_what_it_cannot_serve_is_refused(formula, options, message):
    data = long(skewed(np.random.default_rng(10), 20), n=range(1, 21))
    fit = sf.fit_model(formula, data, **options)
    with pytest.raises(sf.ScoresError, match=message):
        fit.prediction_band()


def test_a_series_groups_are_read_wherever_the_form_stands():
    rng = np.random.default_rng(1)
    data = {"g": np.arange(120) // 4, "x": rng.random(120), "y": rng.normal(size=120)}
    calls = (
        "corAR1(form = ~ 1 | g, value = 0.1, fixed = TRUE)",
        "corAR1(0.1, ~ 1 | g, fixed = TRUE)",
    )
    first, second = (
        sf.fit_model("y ~ x", data, correlation=call).prediction_band(grid={"x": [0.5]})
        for call in calls
    )
    assert first.upper == second.upper and first.lower < 0 < first.upper


def test_a_reference_interval_checks_each_new_row():
    limits = sf.fit_model(
        "y ~ 1", {"y": np.random.default_rng(0).normal(size=100)}
    ).prediction_band()
    result = limits.check({"y": [0.0, 9.0, 0.0]})
    assert result.curves().outside.tolist() == [0, 1, 0]
    result.plot().draw()


def test_rows_with_their_own_covariates_share_a_panel():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(170), "z": rng.random(170), "y": rng.normal(size=170)})
    limits = sf.fit_model("y ~ x + z", data[:100]).prediction_band(grid="x")
    new = data[100:].clip(data[:100].min(), data[:100].max(), axis=1)
    picture = limits.plot(new)
    assert len(picture.draw().axes) == 1
    np.testing.assert_allclose(
        np.sort(picture.data.upper), np.sort(limits.check(new).to_frame().upper)
    )
