"""Fits against nlme, statsmodels and SCoRES."""

import numpy as np
import pandas as pd
import pytest
import rdata
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support import read_fixture

import scores_formula as sf

AR1 = {"correlation": "corAR1"}
STRUCTURES = {
    "independent": {},
    "ar1": AR1,
    "ar1_groups": AR1 | {"groups": "site"},
    "ar1_weights": AR1 | {"weights": "w"},
    "ar1_fixed": {"correlation": "corAR1(0.3, fixed=TRUE)"},
    "car1": {"correlation": "corCAR1"},
    "car1_groups": {"correlation": "nlme::corCAR1(form = ~ 1)", "groups": "site"},
    "car1_fixed": {"correlation": "corCAR1", "corpar": 0.6},
    "symmetry": {"correlation": "corCompSymm(0.1)", "groups": "site"},
    "symmetry_fixed": {"correlation": "corCompSymm", "corpar": np.full(18, 0.2)},
    "ar2": {"correlation": "corARMA(p=2)"},
    "ma1_groups": {"correlation": "corARMA(q = 1)", "groups": "site"},
    "arma11": {"correlation": "corARMA(p=1, q=1)"},
    "arma22_fixed": {"correlation": "corARMA(c(.5, -.3, .4, .2), p=2, q=2, fixed=T)"},
    "spher_fixed": {"correlation": "corSpher(4, nugget=FALSE, fixed=TRUE)"},
}


@pytest.fixture(scope="module")
def series():
    """Cells 10 to 18 have gaps."""
    wide = read_fixture("gls_series.csv")
    return pd.wide_to_long(wide, "y", "time", "cell", sep=".").reset_index()


def fit(data, formula="y ~ x", target="coef", **options):
    return sf.fit_scb(
        formula, data, target, domain="cell", replicate="time", method="multiplier", **options
    )


@pytest.mark.filterwarnings("ignore:.*lower limit:scores_formula.ScoresWarning")
@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.filterwarnings("ignore:.*autocorrelated")  # one case ignores that on purpose
def test_agrees_with_nlme(series, name):
    band = fit(series, **STRUCTURES[name])
    nlme = read_fixture("gls_fits.csv").query("name == @name")
    assert len(nlme) >= 15
    # At the lower limit of compound symmetry the intercept's se tends to 0, and where each
    # optimiser stops is arbitrary.
    inside = (nlme.se_intercept > 0.01).to_numpy()
    cells = nlme.cell.to_numpy() - 1
    assert_allclose(band.estimate[:, cells].T, nlme[["intercept", "x"]], atol=2e-4)
    assert_allclose(band.se[1, cells], nlme.se_x, rtol=2e-4)
    assert_allclose(band.se[0, cells[inside]], nlme.se_intercept[inside], rtol=3e-4)
    assert_allclose(band.model.sigma[cells], nlme.sigma, rtol=3e-4)
    ours = band.model.correlation_parameters.values()
    for values, column in zip(ours, ["first", "second"], strict=False):
        assert_allclose(values[cells], nlme[column], atol=5e-4)


@pytest.mark.filterwarnings("ignore:.*lower limit:scores_formula.ScoresWarning")
@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.filterwarnings("ignore:.*autocorrelated")  # one case ignores that on purpose
def test_statsmodels_repeats_the_fit_at_a_location(series, name):
    band = fit(series.query("cell in (8, 13)"), **STRUCTURES[name] | (
        {"corpar": 0.2} if name == "symmetry_fixed" else {}
    ))  # fmt: skip
    for at, cell in enumerate([8, 13]):
        gls = band.model.at_location(cell=cell)
        assert list(gls.params.index) == ["(Intercept)", "x"]
        assert_allclose(gls.params, band.estimate[:, at], rtol=1e-7)
        assert_allclose(gls.bse, band.se[:, at], rtol=1e-7)
        assert_allclose(gls.scale**0.5, band.model.sigma[at], rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("exp", {"correlation": "corExp"}),
        ("gaus", {"correlation": "corGaus"}),
        ("lin", {"correlation": "corLin"}),
        ("ratio_groups", {"correlation": "corRatio", "groups": "site"}),
        ("spher", {"correlation": "corSpher"}),
    ],
)
def test_ranges_agree_with_the_best_of_nlmes_searches(series, name, options):
    band = fit(series, **options)
    nlme = read_fixture("gls_fits.csv").query("name == @name")
    assert len(nlme) == 18
    ranges, agreed = band.model.correlation_parameters["range"], 0
    # Where nlme's range runs off to 1e9 its matrix is singular, and its likelihood is rounding.
    for row in nlme.query("first < 1e6").itertuples():
        at, gls = row.cell - 1, band.model.at_location(cell=row.cell)
        sigma, design = gls.model.sigma, gls.model.wexog
        logs = np.linalg.slogdet(sigma)[1] + np.linalg.slogdet(design.T @ design)[1]
        reml = -(gls.df_resid * (np.log(2 * np.pi * gls.scale) + 1) + logs) / 2
        assert reml > row.reml - 0.005
        if reml < row.reml + 1e-4:
            agreed += 1
            assert_allclose(band.estimate[:, at], [row.intercept, row.x], atol=2e-3)
            assert_allclose(band.se[:, at], [row.se_intercept, row.se_x], rtol=2e-3)
            # A range far under the shortest step is independence, whatever its value.
            assert row.first < 0.1 or ranges[at] == pytest.approx(row.first, rel=2e-3)
    assert agreed >= 12


@pytest.mark.parametrize("shape", [(), (18,)])
def test_known_covariance_is_known_with_its_scale(series, shape):
    roots = np.random.default_rng(0).normal(size=(*shape, 48, 60))
    covariance = roots @ roots.swapaxes(-1, -2)
    band = fit(series, covariance=covariance)
    for at, (cell, rows) in enumerate(series.sort_values("time").groupby("cell")):
        seen = rows.y.notna().to_numpy()
        sigma = (covariance[at] if shape else covariance)[np.ix_(seen, seen)]
        gls = sm.GLS(rows.y[seen], sm.add_constant(rows.x[seen]), sigma).fit()
        assert_allclose(band.estimate[:, at], gls.params)
        assert_allclose(band.se[:, at], gls.bse / np.sqrt(gls.scale))
        assert_allclose(band.se[:, at], band.model.at_location(cell=cell).bse)


def test_a_correlation_at_its_lower_limit_warns_and_widens_the_band(series):
    options = {"domain": "cell", "replicate": "time", "seed": 0, **STRUCTURES["symmetry"]}
    nlme = read_fixture("gls_fits.csv").query("name == 'symmetry'")
    largest = series.dropna().groupby(["cell", "site"]).size().groupby("cell").max()
    count = np.isclose(nlme["first"], -1 / (largest - 1), atol=1e-5).sum()
    with pytest.warns(sf.ScoresWarning, match=f"limit at {count} locations, first cell = 2"):
        band = sf.fit_scb("y ~ x", series, "(Intercept)", **options)
    assert band.se[1] < 0.01
    assert band.lower[1] < 10 < band.upper[1]


def test_covariates_weights_and_offsets_may_differ_by_location(series):
    rng = np.random.default_rng(1)
    data = series.assign(z=rng.normal(size=len(series)), w=rng.uniform(1, 3, len(series)))
    data.loc[::17, "z"] = np.nan
    band = fit(data, "log(y + 9) ~ z + offset(x)", weights="w")
    assert "own values of 'z'" in repr(band)
    for at, (_, rows) in enumerate(data.dropna().groupby("cell")):
        wls = sm.WLS(np.log(rows.y + 9) - rows.x, sm.add_constant(rows.z), rows.w).fit()
        assert_allclose(band.estimate[:, at], wls.params)
        assert_allclose(band.se[:, at], wls.bse)
    assert (band.n_obs, band.n_dropped) == (len(data.dropna()), len(data) - len(data.dropna()))


def test_targets_are_combinations_with_their_own_errors(series):
    mean = fit(series, target="mean", grid={"x": [-1, 1]}, **AR1)
    change = fit(series, target=sf.difference({"x": 1}, {"x": -1}), **AR1)
    test = mean.model.at_location(cell=12).t_test([[1, -1], [1, 1], [0, 2]])
    assert_allclose([*mean.estimate[:, 11], change.estimate[11]], test.effect)
    assert_allclose([*mean.se[:, 11], change.se[11]], test.sd)
    assert list(mean.to_frame().columns[:2]) == ["x", "cell"]


@pytest.mark.filterwarnings("ignore:Missing constructor|Unknown encoding")
def test_climate_agrees_with_scores(shared):
    climate = rdata.read_rda(shared / "data" / "climate_data.rda")["climate_data"]
    lon, lat, year = np.indices(climate["Z"]["obs"].shape).reshape(3, -1)
    data = pd.DataFrame(np.asarray(climate["X"])[year], columns=["future", "one", "now", "then"])
    data = data.assign(lon=climate["Z"]["x"][lon], lat=climate["Z"]["y"][lat], year=year)
    band = sf.fit_scb(
        "temp ~ future + now + then", data.assign(temp=np.ravel(climate["Z"]["obs"])), "future",
        domain=["lon", "lat"], replicate="year", mask=climate["mask"], alpha=0.1, seed=0, **AR1,
        method="multiplier", multipliers="gaussian", bootstrap_se="regular", n_boot=4000,
    )  # fmt: skip
    reference = pd.read_csv(shared / "reference" / "climate_ar1.csv")
    both = reference.merge(band.to_frame().dropna(), on=["lon", "lat"], how="outer")
    assert len(both) == 8985
    assert_allclose(both.estimate, both.mu_hat, atol=1e-4)
    assert_allclose(both.se_y, both.se_x, rtol=2e-4)
    assert band.critical == pytest.approx(3.54, abs=0.08)
