"""Curves of events and counts."""

import pickle

import numpy as np
import pytest
from scipy.special import logit

import scores_formula as sf
from scores_formula import simulate
from scores_formula.inference.rare_events import reach

CURVES = {"domain": "t", "id": "id"}


def words(band):
    return " ".join(str(band).split())


def holds(band, truth):
    return np.all((band.lower <= truth) & (truth <= band.upper))


def test_the_short_form_is_for_the_population_and_fpca_for_a_typical_subject():
    studies = [simulate.event_curves(1, n=1200, times=20, typical=t) for t in (False, True)]
    population, typical = (study.fit(seed=1, n_boot=399) for study in studies)
    for band, own, other in (population, *studies), (typical, *studies[::-1]):
        assert holds(band, own.truth)
        assert abs(np.mean(band.estimate - own.truth)) < abs(np.mean(band.estimate - other.truth))
    assert "are population-averaged" in words(population)
    assert "typical group or subject" in words(typical)
    np.testing.assert_allclose(typical.fit.variances[:3], [1, 0.5, 0.25], rtol=0.2)


def test_a_typical_subjects_rate_is_below_the_mean_by_half_the_variance():
    rng, t = np.random.default_rng(1), np.linspace(0, 1, 10)
    counts = rng.poisson(np.exp(-2 + t + rng.normal(size=(2000, 1))))
    data = sf.from_wide(counts, t)
    typical = sf.fit_scb("y ~ fpca(id)", data, family="poisson", **CURVES, seed=1, n_boot=399)
    population = sf.fit_scb("y ~ 1", data, family="poisson", **CURVES, seed=1, n_boot=399)
    assert holds(typical, np.exp(-2 + t)) and holds(population, np.exp(-1.5 + t))
    assert (typical.upper < population.lower).all()
    averaged = typical.fit.band(average=True, seed=1, n_boot=399)
    assert holds(averaged, np.exp(-1.5 + t)) and "typical group or subject" not in words(averaged)
    assert np.mean(averaged.se / population.se) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + fpca(id)"])
@pytest.mark.parametrize("family", ["binomial", "quasibinomial", "quasipoisson", "nb"])
@pytest.mark.parametrize("silent", ["t < 0.4", "t < 0.4 and x == 1", "x == 1"])
# Setting a stretch to 0 leaves counts that the random terms no longer describe.
@pytest.mark.filterwarnings("ignore:Neighbouring outcomes along a curve")
def test_a_stretch_with_no_events_has_a_band_that_says_how_rare_they_are(formula, family, silent):
    data = simulate.event_curves(1, n=60, times=20).data
    data.loc[data.eval(silent), "y"] = 0
    band = sf.fit_scb(formula, data, at={"x": 1}, family=family, **CURVES, seed=1, n_boot=399)
    early = band.to_frame().query("t < 0.25")
    # No event in 30 subjects rules out little below 1 in 150, even over five times.
    assert early.upper.between(1 / 150, 0.5).all() and (early.lower < 1e-3).all()
    assert "has no events" in words(band)


@pytest.mark.parametrize("flipped", [False, True])
def test_the_lopsided_limits_agree_with_p_values_and_are_saved(flipped, tmp_path):
    data = simulate.event_curves(1, n=60, times=20).data
    data["y"] = np.where(data.t < 0.4, 0, data.y) ^ flipped
    sf.fit_scb("y ~ 1", data, family="binomial", **CURVES, seed=1).save(tmp_path / "band")
    band = sf.load_band(tmp_path / "band").sel(t=slice(0, 0.25))
    wald = band._linear + (-1 if flipped else 1) * band.critical * band.se
    assert np.all(np.abs(logit(band.lower if flipped else band.upper)) > np.abs(wald))
    for limit in band.lower, band.upper:
        np.testing.assert_allclose(band.pvalues(limit), 0.05, atol=0.002)


def test_bent_margins_lie_outside_the_likelihood_ratio_limits():
    margin = np.linspace(2.7, 15, 50)
    above, below = reach(margin, np.ones(50)), reach(margin, -np.ones(50))
    assert np.all(2 * (np.expm1(above) - above) > margin**2) and np.all(above < margin)
    assert np.all(below > margin)


def test_counts_of_trials_are_their_events():
    data = simulate.event_curves(1, n=40, times=10).data
    data["n"] = np.random.default_rng(1).integers(0, 6, len(data))
    data["hits"] = np.random.default_rng(2).binomial(data.n, 0.2 + 0.5 * data.y)
    options = {"family": "binomial", "seed": 1, **CURVES}
    counts = sf.fit_scb("cbind(hits, n - hits) ~ x", data, "x", **options)
    shares = sf.fit_scb("I(hits / n) ~ x", data, "x", weights="n", **options)
    np.testing.assert_allclose(counts.upper, shares.upper, atol=1e-8)
    assert counts.n_obs == np.sum(data.n > 0)


def test_an_offset_gives_rates_in_sparse_curves_with_visits():
    rng = np.random.default_rng(1)
    data = simulate.curves(1, n=150, points=(3, 8), visits=(1, 3)).data
    data["hours"] = rng.uniform(1, 5, len(data))
    frailty = rng.gamma(4, 1 / 4, 150)[data["id"]]
    data["y"] = rng.poisson(data.hours * frailty * np.exp(np.sin(3 * data.t) + 0.5 * data.x))
    band = sf.fit_scb(
        "y ~ x + offset(log(hours))", data, at={"x": 1, "hours": 2}, family="poisson", **CURVES,
        visit="visit", seed=1,
    )  # fmt: skip
    truth = 2 * np.exp(np.sin(3 * band.to_frame()["t"].to_numpy()) + 0.5)
    assert holds(band, truth) and np.median(band.upper / band.lower) < 1.7


def test_random_slopes_and_fitted_means_on_the_response_scale():
    data = simulate.repeated_trials(1, n=12, trials=15, times=12).data
    data["awake"] = np.where(data.y > 0.5, "yes", "no")
    fit = sf.fit_model("awake ~ x + (x | id)", data, family="binomial", **CURVES, visit="visit")
    band = pickle.loads(pickle.dumps(fit)).band("x", seed=1)
    assert band.sel(t=slice(0.4, 0.6)).estimate.mean() > 0.5 and "logit scale" in band.label
    assert list(fit.levels) == ["id"] and "noise" not in fit.variances
    assert fit.fitted.fitted.mean() == pytest.approx(np.mean(data.y > 0.5), abs=1e-3)
    np.testing.assert_allclose(fit.fitted_curves.to_numpy().ravel(), fit.fitted.fitted, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "wild"}, "Choose from 'cma', 'robust'|Choose from 'robust', 'cma'"),
        ({"exact": [0]}, "exact= does not apply"),
        ({"family": "Gamma"}, "must be positive"),
    ],
)
def test_errors_name_their_cause(options, message):
    with pytest.raises(sf.ScoresError, match=message):
        simulate.event_curves(1, n=20, times=8).fit(**options)


def test_a_link_that_is_not_canonical_has_no_bias_either():
    rng = np.random.default_rng(1)
    effects = rng.normal(size=(1500, 1))
    data = sf.from_wide(rng.gamma(2, np.exp(effects) / 2, (1500, 4)), np.arange(4))
    band = sf.fit_scb("y ~ fpca(id)", data, "coef", family="Gamma(link=log)", **CURVES, seed=1)
    assert abs(band.estimate.mean() - effects.mean()) < 0.025
    assert band.fit.coef.to_numpy().mean() - effects.mean() < -0.04


def test_cma_does_not_take_a_group_with_no_events_as_certain():
    data = simulate.event_curves(1, n=40, times=10).data.assign(y=lambda d: d.y * (1 - d.x))
    with pytest.warns(sf.ScoresWarning, match="no events"):
        band = sf.fit_scb("y ~ x", data, at={"x": 1}, family="binomial", method="cma", **CURVES)
    assert band.upper.min() > 0.05


@pytest.mark.filterwarnings("ignore:Too few subjects")  # for cma and the multiplier
def test_cma_warns_of_trials_that_vary_with_no_term_of_their_own():
    data = simulate.repeated_trials(1, n=12, trials=6, times=10).data
    data["y"] = np.random.default_rng(1).poisson(np.exp(data.y / 2))
    options = {"family": "poisson", "method": "cma", "visit": "visit", **CURVES}
    with pytest.warns(sf.ScoresWarning, match=r"Add \(1 \| id:visit\)"):
        sf.fit_scb("y ~ x + (x | id)", data, "x", **options)
    wider = sf.fit_scb("y ~ x + (x | id) + (1 | id:visit)", data, "x", **options)
    assert list(wider.fit.levels) == ["id", "id:visit"]


def test_complete_separation_is_refused():
    data = simulate.event_curves(1, n=30, times=8).data.assign(z=lambda d: np.sin(d.id))
    with pytest.raises(sf.ScoresError, match="complete separation"):
        sf.fit_model("I(z > 0) ~ z", data, family="binomial", **CURVES)
