"""The listings of the SCoRES paper, against what SCoRES 0.1.0 returns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plotnine import ylab

import scores_formula as sf
from scores_formula.compat import (
    SCB_functional_outcome,
    SCB_gls_geospatial,
    SCB_linear_outcome,
    SCB_logistic_outcome,
    SCB_regression_coef,
    plot_cs,
    prepare_pupil_fpca,
)

STYLE = {"level_label": True, "min_size": 40, "palette": "Spectral", "color_level_label": "black"}
COLUMNS = {"outcome": "percent_change", "domain": "seconds", "id": "id"}
ORIGINAL = """percent_change ~ s(seconds, k=30, bs="cr") +
    s(seconds, by = use, k=30, bs = "cr") +
    s(id, by = Phi1, bs="re") + s(id, by = Phi2, bs="re") +
    s(id, by = Phi3, bs="re") + s(id, by = Phi4, bs="re")"""
EXTENDED = f"""{ORIGINAL} +
    s(seconds, by = age, k = 30, bs = "cr") + s(seconds, by = gender, k = 30, bs = "cr")"""
CUBIC = "y ~ x1 + I(x1^2) + I(x1^3) + x2 + I(x2^2) + I(x2^3)"
PREDICTORS = """p_fpc1 p_fpc2 p_fpc3 p_fpc4 p_fpc5 p_fpc6 p_PMC_pctChg p_auc i_prop_false_timeout
    i_prop_failed1 i_prop_failed2 i_judgement_time1 i_judgement_time2 i_time_outside_reticle
    i_time_on_edge i_prop_hit i_correct_reaction2 i_reaction_time_max2 i_reaction_time2
    i_rep_shapes12 i_rep_shapes34 i_memory_time12 i_memory_time34 i_composite_score
    h_hr h_dbp h_sbp""".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def pupil_fpca(paper):
    return prepare_pupil_fpca(paper["pupil"])


@pytest.fixture(scope="module")
def fosr_mod(pupil_fpca):
    return sf.fit_fosr(ORIGINAL, pupil_fpca, domain="seconds", id="id")


def critical(result):
    return np.median((result["scb_up"] - result["mu_hat"]) / result["se_hat"])


def assert_same_fit(ours, theirs):
    assert_allclose(ours.domain, theirs.seconds)
    assert np.max(np.abs(ours.mu_hat - theirs.mu_hat) / theirs.se_hat) < 0.25
    assert_allclose(ours.se_hat, theirs.se_hat, rtol=0.06)


def test_prepare_pupil_fpca(paper, pupil_fpca, reference):
    theirs = reference("pupil_eigenfunctions").set_index("seconds")
    assert list(pupil_fpca) == [*paper["pupil"], *theirs]
    assert pupil_fpca.set_index(["id", "seconds"]).index.is_monotonic_increasing
    ours = pupil_fpca[list(theirs)].to_numpy()[:132]
    assert_allclose(np.abs(ours.T @ theirs.to_numpy()), np.eye(6), atol=0.02)
    assert_allclose(ours.T @ ours, np.eye(6), atol=1e-3)


@pytest.mark.parametrize("method", ["cma", "multiplier"])
@pytest.mark.parametrize("fitted", [True, False])
def test_pupil(paper, fosr_mod, reference, method, fitted):
    results = SCB_functional_outcome(
        data_df=paper["pupil"], object=fosr_mod, method=method, fitted=fitted, alpha=0.05,
        subset=["use = 1"], **COLUMNS, seed=1,
    )  # fmt: skip
    theirs = reference(f"pupil_{'mean' if fitted else 'coef'}_{method}")
    assert_same_fit(results, theirs)
    # For a coefficient, SCoRES's multipliers act on curves that still hold the mean: a defect.
    if fitted or method == "cma":
        assert critical(results) == pytest.approx(critical(theirs), abs=0.08)
    results = pd.DataFrame(results)
    picture = plot_cs(
        results, levels=[-18, -20, -22, -24] if fitted else [4.5, 5, 5.5, 6], x=results.domain,
        mu_hat=results.mu_hat, xlab="Seconds", ylab="Percent_Outcome", **STYLE,
    )  # fmt: skip
    assert_allclose(picture.data["lower"], results.scb_low)


def test_pupil_with_rs_eigenfunctions(paper, reference):
    data = paper["pupil"].round({"seconds": 3}).merge(reference("pupil_eigenfunctions"))
    fit = sf.fit_fosr(ORIGINAL, data, domain="seconds", id="id")
    ours = SCB_functional_outcome(data, fit, "cma", subset="use = 1", seed=1)
    theirs = reference("pupil_mean_cma")
    assert np.max(np.abs(ours.mu_hat - theirs.mu_hat) / theirs.se_hat) < 0.02
    assert_allclose(ours.se_hat, theirs.se_hat, rtol=0.01)


def test_extended_pupil(paper, reference):
    pupil_fpca = prepare_pupil_fpca(paper["pupil"], example="extended")
    fosr_mod = sf.fit_fosr(EXTENDED, pupil_fpca, domain="seconds", id="id")
    theirs = reference("pupil_extended_mean_cma")
    for method in ("cma", "multiplier"):
        results = SCB_functional_outcome(
            data_df=paper["pupil"], object=fosr_mod, method=method, fitted=True,
            subset=["use = 1", "age = 40", "gender = 0"], **COLUMNS, seed=1,
        )  # fmt: skip
        assert_same_fit(results, theirs)
        assert critical(results) == pytest.approx(critical(theirs), abs=0.08)


@pytest.mark.parametrize(
    ("name", "function", "link", "levels"),
    [
        ("linear", SCB_linear_outcome, lambda mean: mean, [-0.3, 0, 0.3]),
        ("logistic", SCB_logistic_outcome, lambda p: np.log(p / (1 - p)), [0.3, 0.4, 0.5]),
    ],
)
def test_cubic_regression(reference, name, function, link, levels):
    x = np.linspace(-1, 1, 100)
    df, grid = reference(f"{name}_data"), pd.DataFrame({"x1": x, "x2": x})
    results = function(df_fit=df, model=CUBIC, grid_df=grid, n_boot=20_000, seed=1)
    theirs = reference(f"{name}_band")
    assert list(results) == list(theirs)
    assert_allclose(results[["Mean", "x1", "x2"]], theirs[["Mean", "x1", "x2"]], atol=1e-6)
    ratio = (link(results.scb_up) - link(results.Mean)) / (link(theirs.scb_up) - link(theirs.Mean))
    assert np.ptp(ratio) < 1e-4
    assert ratio[0] == pytest.approx(1, abs=0.08 / 2.5)
    picture = plot_cs(results, levels=levels, x=x, mu_hat=results.Mean, xlab="x1", **STYLE)
    assert_allclose(picture.data["upper"], results.scb_up)


def test_ipad_coefficients(paper, reference):
    df = paper["ipad"].query("t_mmr1 > 0")
    df_lin = df[PREDICTORS].assign(log_tmmr1=np.log(df.t_mmr1))
    results = SCB_regression_coef(df_fit=df_lin, model="log_tmmr1 ~ .", seed=1)
    theirs = reference("ipad_linear_coef").set_index("term")
    assert list(results.index) == list(theirs.index)
    assert_allclose(results.Mean, theirs.Mean, atol=1e-6)
    assert_allclose((results.scb_up - results.Mean) / theirs.se, 3.83, atol=0.15)
    results = results.iloc[1:]
    picture = plot_cs(
        results, levels=[0.2, 0.3, 0.4], x=list(df_lin)[:-1], mu_hat=results.Mean,
        xlab="", ylab="", **STYLE,
    )  # fmt: skip
    assert list(picture.data["x"]) == list(results.sort_values("scb_low").index)


def test_logistic_ipad_is_refused(paper):
    df_log = paper["ipad"].query("t_mmr1 > 0")[[*PREDICTORS, "recent_smoke"]]
    with pytest.raises(sf.ScoresError, match="constant"):
        SCB_regression_coef(df_fit=df_log, model="recent_smoke ~ .", type="logistic")


def test_climate(paper, reference):
    climate_data = paper["climate_data"]
    temp = SCB_gls_geospatial(
        sp_list=climate_data["Z"], level=2, data_fit=climate_data["X"], w=[1, 0, 0, 0],
        correlation="corAR1", mask=climate_data["mask"], alpha=0.1, seed=1,
    )  # fmt: skip
    theirs = reference("climate_ar1")
    cells = np.searchsorted(temp.x, theirs.lon), np.searchsorted(temp.y, theirs.lat)
    assert np.isfinite(temp.mu_hat).sum() == len(theirs) == 8985
    assert_allclose(temp.mu_hat[cells], theirs.mu_hat, atol=1e-3)
    assert_allclose((temp.scb_up - temp.mu_hat)[cells] / temp.thres, theirs.se, rtol=0.002)
    assert_allclose(temp.norm_est[cells], (theirs.mu_hat - 2) / theirs.se, rtol=0.002, atol=0.005)
    assert temp.thres == pytest.approx(3.54, abs=0.08)

    limits = {"scb_up": temp.scb_up, "scb_low": temp.scb_low}
    where = {"x": temp.x, "y": temp.y, "mu_hat": temp.mu_hat, "xlab": "Longitude"}
    p2 = plot_cs(limits, levels=[1.5, 2, 2.5, 3], **where, ylab="Latitude", **STYLE)
    p1 = plot_cs(limits, levels=[1.5, 2, 2.5], **where, ylab="Latitude", together=False)
    assert len((p2 / p1).draw().axes) == 6


def test_scalar_on_function(paper):
    pupil = paper["pupil"].assign(s=lambda data: (data.seconds.rank(method="dense") - 1) / 131)
    s_pred = np.linspace(0, 1, 100)
    band = sf.fit_scb(
        'use ~ lf(percent_change, k=30, integration="riemann") + age + alcohol', pupil,
        family="binomial", domain="s", id="id", grid={"s": s_pred}, method="cma", seed=1,
    )  # fmt: skip
    # SCoRES has no function for this. These are from the paper's call of gam, in mgcv 1.8-41.
    se = np.array([0.8987, 0.2000, 0.2031, 0.5842])
    assert np.all(np.abs(band.estimate[::33] - [-0.2997, 0.3822, 0.3567, -0.5738]) < 0.05 * se)
    assert_allclose(band.se[::33], se, rtol=0.01)
    assert band.critical == pytest.approx(2.81, abs=0.08)
    picture = plot_cs(
        {"scb_up": band.upper, "scb_low": band.lower}, levels=[-0.2], x=s_pred,
        mu_hat=band.estimate, xlab="t_seconds", ylab="", **STYLE,
    ) + ylab(r"$\beta_1(t)$")  # fmt: skip
    assert len(picture.draw().axes) == 1
