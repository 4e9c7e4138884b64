"""Planning, against closed forms and known populations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scores_formula as sf
from scores_formula.simulate import power
from scores_formula.simulate.planning.studies import _plan

CURVES = {"domain": "t", "id": "id"}
QUICK = {"seed": 1, "workers": 1, "n_boot": 200}
TIMES = np.linspace(0, 1, 10)


def population(fit, target, effect, **options):
    return _plan(fit, target, effect, 0, "two-sided", options)[0].population


@pytest.fixture(scope="module")
def data():
    return sf.simulate.curves(1, n=16, times=10).data


@pytest.fixture(scope="module")
def pilot(data):
    return sf.fit_model("y ~ x", data, **CURVES)


def test_a_regression_has_the_power_of_the_t_test():
    errors = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    fit = sf.fit_model("y ~ x", {"x": np.repeat([0, 1], 100), "y": np.append(errors, errors + 9)})
    plan = power(fit, "x", effect=0.7, n=40, studies=300, seed=1, workers=1, method="cma")
    row, critical = plan.to_frame().iloc[0], stats.t.isf(0.025, 38)
    expected = stats.nct.sf(critical, 38, 0.7 / np.sqrt(0.1))
    assert row.power == pytest.approx(expected, abs=3 * row.power_error)
    assert row.power_error == pytest.approx(np.sqrt(expected * (1 - expected) / 300), rel=0.05)
    assert row.width == pytest.approx(2 * critical * np.sqrt(0.1), rel=0.03)


def test_with_no_effect_findings_come_at_the_rate_alpha(pilot):
    row = power(pilot, "x", effect=0, n=30, studies=120, alpha=0.2, **QUICK).to_frame().iloc[0]
    assert row.power == pytest.approx(0.2, abs=3 * np.sqrt(0.16 / 120))
    assert np.isnan(row.found)


@pytest.mark.parametrize(
    ("formula", "target", "options"),
    [
        ("y ~ x", "x", {}),
        ("y ~ s(t) + s(t, by=x)", "x", {}),
        ("y ~ x * age", sf.difference({"x": 1}, {"x": 0}), {"at": {"age": 0}}),
    ],
)
def test_the_population_has_exactly_the_effect(data, formula, target, options):
    data = data.assign(age=data.id % 3).drop(index=[3, 14, 25])
    made = population(sf.fit_model(formula, data, **CURVES), target, lambda t: t**3, **options)
    means = data.assign(y=made.means).query("age == 0").groupby(["x", "t"]).y.mean()
    np.testing.assert_allclose(means[1] - means[0], TIMES**3, atol=1e-9)


def test_windows_take_their_own_values_or_a_curve(data, pilot):
    windows = sf.window("t", [(0, TIMES[4]), (TIMES[3], 1)], target="x")
    means = data.assign(y=population(pilot, windows, [1, 0]).means).groupby(["x", "t"]).y.mean()
    curve = (means[1] - means[0]).to_numpy()
    found = [np.mean((own[1:] + own[:-1]) / 2) for own in (curve[:5], curve[3:])]
    assert found == pytest.approx([1, 0], abs=1e-9)
    plan = power(pilot, windows, effect=lambda t: 90 * t, n=20, studies=1, **QUICK)
    assert plan.effect == pytest.approx([20, 60])


def test_groups_keep_their_shares_and_their_unbiased_variances(data, pilot):
    made = population(pilot, "x", 0)
    squares = data.assign(y=made.residuals**2).groupby(["x", "t"]).y.mean()
    np.testing.assert_allclose(squares, data.groupby(["x", "t"]).y.var())
    drawn = made.draw(np.random.default_rng(0), 48, None)["data"]
    assert drawn.id.nunique() == 48 and drawn.x.mean() == data.x.mean()


@pytest.mark.parametrize("trials", [2, 6, 60])
def test_trials_noise_is_counted_once(trials):
    """A subject's difference has the variance 0.5² + 4 / trials."""
    rng, id, x = np.random.default_rng(2), np.repeat(range(1000), 6), np.arange(6000) % 2
    y = rng.normal(size=1000)[id] + x * rng.normal(0, 0.5, 1000)[id] + rng.normal(size=6000)
    fit = sf.fit_model("y ~ x", {"id": id, "x": x, "y": y}, id="id")
    drawn = population(fit, "x", 1, method="cma").draw(rng, 2000, trials)["data"]
    means = drawn.groupby(["x", "id"], observed=True).outcome.mean()
    # The pilot's estimates of both parts have errors of about 0.05 and 2%.
    assert (means[1] - means[0]).var() == pytest.approx(0.25 + 4 / trials, abs=0.15, rel=0.12)
    assert len(drawn) == 2000 * trials and drawn.x.mean() == 0.5


def test_curves_with_trials_are_tabled_and_plotted():
    data = sf.simulate.repeated_trials(1, n=8, trials=8, times=10).data
    fit = sf.fit_model("y ~ x + (x | id)", data, visit="visit", **CURVES)
    plan = power(fit, "x", effect=1, n=[10, 30], trials=[4, 20], studies=3, **QUICK)
    widths = plan.to_frame().pivot(index="n", columns="trials", values="width").to_numpy()
    assert (np.diff(widths, axis=0) < 0).all() and (np.diff(widths, axis=1) < 0).all()
    assert len(plan.plot().draw().axes) == 3


def test_the_share_found_is_of_the_region_past_the_level(pilot):
    effect = np.array([0, 0, 0, 0, 0, 0, 50.001, 50.001, 100, -100])
    options = {"effect": effect, "n": 40, "studies": 3, "smooth": False, **QUICK}
    assert power(pilot, "x", **options).to_frame().found[0] == 1
    assert power(pilot, "x", level=50, **options).to_frame().found[0] == pytest.approx(1 / 3)
    assert power(pilot, "x", level=-200, **options).to_frame().power[0] == 0


def test_a_seed_gives_one_table_and_the_default_effect_warns(pilot):
    with pytest.warns(sf.ScoresWarning, match="optimistic"):
        default = power(pilot, "x", n=[20, 30], studies=3, **QUICK)
    estimate = pilot.band("x", seed=1).estimate
    given = power(pilot, "x", effect=estimate, n=[20, 30], studies=3, **QUICK)
    pd.testing.assert_frame_equal(default.to_frame(), given.to_frame())


def test_failed_studies_are_counted(pilot):
    with pytest.warns(sf.ScoresWarning, match="4 studies failed.*Too few subjects"):
        table = power(pilot, "x", effect=50, n=[3, 20], studies=4, **QUICK).to_frame()
    assert table[["power", "failed"]].to_numpy().tolist() == [[0, 4], [1, 0]]


def test_no_effect_is_put_at_a_baseline(data):
    fit = sf.fit_model("y ~ x", data.assign(y=data.y * (data.t > 0)), **CURVES)
    with pytest.warns(sf.ScoresWarning, match="baseline"):
        plan = power(fit, "x", effect=0.01, n=20, studies=10, **QUICK)
    assert plan.effect[:2].tolist() == [0, 0.01] and plan.to_frame().power[0] < 0.5


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("x", {"effect": [1, 2]}, r"shape \(10,\)"),
        ("x", {"effect": np.where(TIMES > 0, 1, np.nan)}, "missing"),
        ("x", {"trials": 4}, "repeat a condition"),
        ("x", {"n": [20.5]}, "whole numbers"),
        ("x", {"alpa": 0.1}, "Did you mean 'alpha'"),
        ("x", {"side": "upper", "level": 1}, "no upper set"),
        (sf.effect_size({"x": 1}, {"x": 0}), {}, "an effect size"),
        (sf.slope("t"), {}, "along the domain"),
        ("mean", {"grid": {"x": [0, 0.5, 1]}, "effect": lambda x: x**2}, "cannot have this"),
    ],
)
def test_what_it_cannot_serve_is_refused(pilot, target, options, message):
    with pytest.raises(sf.ScoresError, match=message):
        power(pilot, target, **{"effect": 1, "n": 20, **QUICK, **options})


def test_shared_random_effects_are_refused(data):
    fit = sf.fit_model("y ~ x + (1 | id) + (1 | t)", data, id="id")
    with pytest.raises(sf.ScoresError, match="share the random effects of 't'"):
        power(fit, "x", effect=1, n=20)


def test_a_basis_that_is_learned_stays_the_pilots():
    rng = np.random.default_rng(1)
    pilot = sf.fit_model("y ~ poly(x, 2)", {"x": rng.random(50), "y": rng.normal(size=50)})
    options = {"effect": 3, "n": [50, 800], "studies": 10, "method": "cma", "workers": 1}
    small, large = sf.simulate.power(pilot, "poly(x, 2)1", **options, seed=1).to_frame().width
    assert small / large == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize(
    ("effect", "message"),
    [(lambda t: 1.0 * (t > 0.5), "two ends are one time"), (lambda t: 1 if t else 0, "np.where")],
)
def test_an_effect_that_cannot_be_read_or_had(effect, message):
    data = sf.simulate.curves(1, n=20, times=11).data
    pilot = sf.fit_model("y ~ x", data, domain="t", id="id", period=1)
    with pytest.raises(sf.ScoresError, match=message):
        sf.simulate.power(pilot, "x", effect=effect, n=20, studies=2, workers=1)
