"""`fit.plot_checks()`, against statsmodels, pandas and leaving units out by hand."""

import pickle

import numpy as np
import pandas as pd
import pygam
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray
from drawing import texts
from scipy import stats

import scores_formula as sf
from scores_formula.results.checks import MOST_POINTS, check_block, join_blocks

pytestmark = pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")
CURVES = {"domain": "t", "id": "id"}


def checks(fit):
    return join_blocks(fit._observed(check_block))


def named(fit, **options):
    """The labels in the influence panel."""
    panel = fit.plot_checks(**options).last_plot
    return [name.strip() for name in panel.data["name"].unique()]


def rows(n=120):
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=n), np.arange(n) % 12
    y = x + rng.normal(size=12)[g] + rng.normal(size=n)
    count = rng.poisson(np.exp(x / 2))
    return pd.DataFrame({"x": x, "g": [f"g{i}" for i in g], "y": y, "k": count, "b": 1 * (y > 0)})


def curves(times=12):
    """Subject s7 lies apart."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame([(i, t) for i in range(24) for t in range(times)], columns=["i", "t"])
    y = np.sin(data.t / 3) + rng.normal(0, 0.5, 24)[data.i] + rng.normal(0, 0.5, len(data))
    y += 4 * (data.i == 7)
    return data.assign(
        id="s" + data.i.astype(str), x=data.i % 2, y=y, k=rng.poisson(np.exp(y / 2 + 1)),
        hits=rng.binomial(8, 1 / (1 + np.exp(2 - y))),
    )  # fmt: skip


def test_a_regression_has_statsmodels_residuals_and_distances():
    data = rows()
    data.loc[3, "x"] = np.nan
    theirs = smf.ols("y ~ x", data).fit()
    for fit in (sf.fit_model("y ~ x", data), sf.scb_from_model(theirs, "x").fit):
        found = checks(fit)
        np.testing.assert_allclose(found.rows.residual, theirs.resid_pearson)
        np.testing.assert_allclose(found.influence["row"], theirs.get_influence().cooks_distance[0])
        assert list(found.influence["row"].index) == list(data.dropna().index)


def test_a_glm_has_statsmodels_distances_and_residuals_within_each_counts_step():
    data = rows()
    theirs = smf.glm("k ~ x", data, family=sm.families.Poisson()).fit()
    found = checks(sf.fit_model("k ~ x", data, family="poisson"))
    distances = theirs.get_influence().cooks_distance[0]
    np.testing.assert_allclose(found.influence["row"], distances, rtol=1e-5)
    share, law = stats.norm.cdf(found.rows.residual), stats.poisson(theirs.mu)
    assert np.all((law.cdf(data.k - 1) < share) & (share < law.cdf(data.k)))


@pytest.mark.parametrize("family", ["binomial", "quasibinomial", "nb"])
def test_a_right_model_for_events_has_normal_residuals_and_a_wrong_one_does_not(family):
    rng = np.random.default_rng(2)
    x = rng.normal(size=3000)
    y = rng.negative_binomial(1, 1 / (1 + np.exp(1 + x / 2)))
    data = {"x": x, "y": y if family == "nb" else 1 * (rng.logistic(size=len(x)) < x)}
    residuals = checks(sf.fit_model("y ~ x", data, family=family)).rows.residual
    assert stats.kstest(residuals, "norm").pvalue > 0.001
    wrong = checks(sf.fit_model("y ~ x", {"x": x, "y": y}, family="poisson")).rows.residual
    assert wrong.std() > 1.5


def test_a_groups_distance_is_that_of_refitting_without_it():
    data = rows()
    design = sm.add_constant(data[["x"]]).to_numpy()
    mixed = sf.fit_model("y ~ x + (1 | g)", data)
    between, within = mixed.variance_components["variance"]
    same = np.equal.outer(data.g.to_numpy(), data.g.to_numpy())
    plain = np.eye(len(data)) * sm.OLS(data.y, design).fit().scale
    for fit, covariance in (
        (sf.fit_model("y ~ x", data, id="g"), plain),
        (mixed, between * same + within * np.eye(len(data))),
    ):
        whole = sm.GLS(data.y, design, covariance).fit()
        for group, found in checks(fit).influence["g"].items():
            kept = (data.g != group).to_numpy()
            without = sm.GLS(data.y[kept], design[kept], covariance[kept][:, kept]).fit()
            move = whole.model.wexog @ (whole.params - without.params)
            assert found == pytest.approx(move @ move / 2, rel=1e-4)


def test_curves_have_the_raw_means_and_each_times_distances():
    data = curves()
    fit = sf.fit_model("y ~ x", data, **CURVES)
    found, fitted = checks(fit), fit.predict(data)
    means = found.means(by_group=True).sort_values(["group", "x"])
    np.testing.assert_allclose(means.observed, data.groupby(["x", "t"]).y.mean())
    np.testing.assert_allclose(means.fitted, fitted.groupby([data.x, data.t]).mean())
    each = [smf.ols("y ~ x", own).fit() for _, own in data.groupby("t")]
    moves = np.mean([own.get_influence().cooks_distance[0] * own.scale for own in each], axis=0)
    ratio = found.influence["id"][data.id.unique()] / moves
    np.testing.assert_allclose(ratio, 1 / np.mean((data.y - fitted) ** 2), rtol=0.05)
    assert np.ptp(ratio) < 1e-6


def _channels(data, names):
    return pd.concat([data.assign(c=name, y=data.y + at * data.x) for at, name in enumerate(names)])


def _lf(data):
    outcome = data.groupby("id").y.transform("std") + 9 * (data.id == "s7")
    noise = np.random.default_rng(3).normal(size=len(data))
    return sf.fit_model("z ~ lf(w, k=4)", data.assign(z=outcome, w=noise), **CURVES)


KINDS = {
    "sparse": lambda d: sf.fit_model("y ~ x", d.assign(t=d.t + d.i / 24)[::2], **CURVES),
    "trials": lambda d: sf.fit_model(
        "y ~ x", pd.concat([d.assign(v=1), d.assign(v=2, y=d.y + d.hits / 9)]), visit="v", **CURVES
    ),
    "counts": lambda d: sf.fit_model("k ~ x", d, family="poisson", **CURVES),
    "events": lambda d: sf.fit_model(
        "cbind(hits, 8 - hits) ~ x + (1 | id)", d, family="binomial", **CURVES
    ),
    "channels": lambda d: sf.fit_model("y ~ x", _channels(d, "ab"), domain=["c", "t"], id="id"),
    "counts over channels": lambda d: sf.fit_model(
        "k ~ x", _channels(d, "ab"), domain=["c", "t"], id="id", family="poisson"
    ),
    "image": lambda d: sf.fit_model("y ~ x", _channels(d, [1, 2]), domain=["c", "t"], id="id"),
    "field": lambda d: sf.fit_model("y ~ x", d, domain="t", replicate="id"),
    "additive": lambda d: sf.fit_model("y ~ s(t, k=5)", d, id="id"),
    "mixed": lambda d: sf.fit_model("k ~ t + (1 | id)", d, family="poisson"),
    "serial": lambda d: sf.fit_model("y ~ t + (1 | id)", d, correlation="corAR1"),
    "lf": _lf,
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_planted_subject_is_named_after_pickling(kind):
    fit = pickle.loads(pickle.dumps(KINDS[kind](curves())))
    assert named(fit) == ["id s7"]


def test_a_field_has_statsmodels_distances_whether_or_not_dask_backs_it():
    rng = np.random.default_rng(4)
    values, x = rng.normal(size=(6, 15)), rng.normal(size=15)
    data = xarray.Dataset({"y": (("s", "r"), values), "x": ("r", x)}, {"r": 1990 + np.arange(15)})
    each = [sm.OLS(y, sm.add_constant(x)).fit().get_influence().cooks_distance[0] for y in values]
    for own in (data, data.chunk(s=2)):
        found = checks(sf.fit_model("y ~ x", own, domain="s", replicate="r"))
        np.testing.assert_allclose(found.influence["r"], np.mean(each, axis=0))
        np.testing.assert_allclose(found.means(by_group=True).observed, values.mean(axis=0))


def test_many_rows_are_sampled_but_keep_their_tails():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(50_000, 2)), columns=["x", "y"])
    residuals = np.sort(smf.ols("y ~ x", data).fit().resid_pearson)
    drawn = checks(sf.fit_model("y ~ x", data)).drawn().dropna()
    assert len(drawn) < 1.2 * MOST_POINTS
    np.testing.assert_allclose(drawn.residual[-20:], residuals[-20:])
    np.testing.assert_allclose(drawn["quantile"].iloc[0], stats.norm.ppf(0.5 / len(data)))


def test_pygam_needs_its_outcome_again():
    data = rows()
    data.loc[5, "y"] += 15
    gam = pygam.LinearGAM(pygam.s(0, n_splines=5)).fit(data[["x"]], data.y)
    fit = sf.scb_from_model(gam, data=data[["x"]]).fit
    with pytest.raises(sf.ScoresError, match="outcome=y"):
        fit.plot_checks()
    assert named(fit, outcome=data.y) == ["row 5"]


def test_the_page_saves_and_keeps_labels_as_text(tmp_path):
    data = curves().assign(id=lambda d: "$" + d.id + "_$")
    data["t"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(data.t, "D")
    page = sf.fit_model("y ~ x", data, **CURVES).plot_checks()
    assert {r" id \$s7_\$ ", "Raw means and the fit", "x = 1"} <= set(texts(page))
    page.save(tmp_path / "checks.png", width=8, dpi=30)
    assert (tmp_path / "checks.png").read_bytes()[16:20] == (240).to_bytes(4)


def test_autocorrelated_residuals_are_standardised_by_their_own_variance():
    from scipy.signal import lfilter

    errors = lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=(40, 70)))[:, 50:]
    data = {"id": np.arange(40).repeat(20), "t": np.tile(range(20), 40), "y": errors.ravel()}
    fit = sf.fit_model("y ~ t", data, correlation="corAR1(form = ~ t | id)")
    _, residuals = next(fit._observed(lambda own: own.residuals(np.random.default_rng(1))))
    assert residuals.std() == pytest.approx(1, abs=0.1)
