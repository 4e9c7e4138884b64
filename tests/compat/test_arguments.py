"""R's arguments, defaults and result fields."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import scores_formula as sf
from scores_formula import compat

# R has no default for method, outcome, domain, id and x. Python needs one after another default.
SIGNATURES = {
    "SCB_linear_outcome": "df_fit model grid_df=None n_boot=1000 alpha=0.05 grid_df_boot=None",
    "SCB_logistic_outcome": "df_fit model grid_df=None n_boot=1000 alpha=0.05",
    "SCB_regression_coef": "df_fit model n_boot=5000 alpha=0.05 type=linear",
    "SCB_regression_outcome": "df_fit model grid_df=None n_boot=1000 alpha=0.05 grid_df_boot=None "
    "type=linear fitted=True w=None",
    "SCB_functional_outcome": "data_df object=None method=None fitted=True alpha=0.05 outcome=None "
    "domain=None subset=None id=None nboot=None method_SD=t weights=rademacher",
    "cma": "data_df object fitted=True alpha=0.05 outcome=None domain=None subset=None id=None "
    "nboot=None",
    "mean_response_predict": "data_df object fitted=True outcome=None domain=None subset=None "
    "id=None",
    "prepare_pupil_fpca": "input_data k_mean=30 k_fpca=15 example=original",
    "SCB_gls_geospatial": "sp_list level=None data_fit=None w=None correlation=None corpar=None "
    "groups=None V=None alpha=0.1 N=1000 mask=None",
    "scb_to_cs": "scb_up scb_low levels true_mean=None est_mean=None x1=None x2=None type=upper "
    "return_contain_only=False return_plot=False xlab=None ylab=None",
    "plot_cs": "SCB levels type=upper x=None y=None mu_hat=None mu_true=None together=True xlab=X1 "
    "ylab=X2 level_label=True min_size=5 palette=gray color_level_label=black",
    "expit": "x",
}
COLUMNS = {"outcome": "y", "domain": "t", "id": "id"}


def test_signatures():
    def describe(function):
        return " ".join(
            p.name if p.default is p.empty else f"{p.name}={p.default}"
            for p in inspect.signature(function).parameters.values()
            if p.kind != p.KEYWORD_ONLY
        )

    assert {name: describe(getattr(compat, name)) for name in compat.__all__} == SIGNATURES


def test_results_read_like_r_lists():
    result = pickle.loads(pickle.dumps(compat.scb_to_cs([2], [0], [1])))
    assert result.U_out is result["U_out"]
    assert "U_in" in dir(result)
    with pytest.raises(AttributeError, match="U_in"):
        _ = result.L_out


def test_covariates_outside_the_grid_are_zero_or_the_reference(trial):
    trial = trial.assign(age=trial.age - 50, nausea=trial.nausea == 1)
    model, grid = "fall ~ dose + age + sex + nausea", pd.DataFrame({"dose": [7, 1, 7]}, [9, 8, 7])
    ours = compat.SCB_linear_outcome(trial, model, grid, seed=1)
    theirs = smf.ols(model, trial).fit().predict(grid.assign(age=0, sex="female", nausea=False))
    assert list(ours) == ["scb_low", "Mean", "scb_up", "dose", "age", "sex", "nausea"]
    assert ours.iloc[0, 4:].tolist() == [0, "female", False]
    assert_allclose(ours[["Mean", "dose"]], np.column_stack([theirs, grid]))


def test_rows_keep_their_order(trial):
    model = "nausea ~ dose + age"
    theirs = smf.glm(model, trial, family=sm.families.Binomial()).fit()
    ours = compat.SCB_regression_outcome(trial, model, type="logistic", seed=1)
    assert_allclose(ours.Mean, theirs.predict(), atol=1e-6)
    assert_array_equal(ours[["dose", "age"]], trial[["dose", "age"]])
    expand_grid = pd.DataFrame({"dose": [5, 1, 3] * 2, "age": [60] * 3 + [40] * 3})
    ours = compat.SCB_logistic_outcome(trial, model, expand_grid, seed=1)
    assert_allclose(ours.Mean, theirs.predict(expand_grid), atol=1e-6)


def test_grid_df_boot_sets_only_the_critical_value(trial):
    grid = pd.DataFrame({"dose": np.linspace(0.5, 9.5, 10)})
    whole = compat.SCB_linear_outcome(trial, "fall ~ dose", grid, seed=1)
    part = compat.SCB_linear_outcome(trial, "fall ~ dose", grid[:2], grid_df_boot=grid, seed=1)
    pd.testing.assert_frame_equal(part, whole[:2])


def test_one_coefficient_or_one_combination_is_one_row(trial):
    mean = compat.SCB_regression_coef(trial, "fall ~ 1", seed=1)
    assert mean.Mean["(Intercept)"] == pytest.approx(trial.fall.mean())
    twice = compat.SCB_regression_outcome(trial, "fall ~ 1", fitted=False, w=[2], seed=1)
    assert twice.Mean.item() == pytest.approx(2 * trial.fall.mean())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fitted": False, "w": [1, 2, 3]}, "2 coefficients"),
        ({"fitted": False, "w": "mean"}, "a weight for each"),
        ({"fitted": "FALSE"}, "True or False"),
        ({"type": "poisson"}, "'linear', 'logistic'"),
        ({"grid_df": {"dos": [1]}}, "Did you mean 'dose'"),
    ],
)
def test_bad_regression_arguments(trial, arguments, message):
    with pytest.raises(sf.ScoresError, match=message):
        compat.SCB_regression_outcome(trial, "nausea ~ dose", **arguments)


@pytest.fixture(scope="module")
def fitted():
    data = sf.simulate.curves(3, n=40, times=20).data
    data["age"] = 30 + data.id % 7
    return data, sf.fit_fosr("y ~ x + age", data, domain="t", id="id")


def test_subset_weighs_the_coefficient_functions(fitted):
    data, fit = fitted
    for is_mean, subset, weights in [
        (False, None, [1, 0, 0]),
        (False, ["x = 1"], [0, 1, 0]),
        (False, ["x=2", " age = 3 "], [0, 2, 3]),
        (True, ["age = 33"], [1, 0, 33]),
    ]:
        got = compat.mean_response_predict(data, fit, is_mean, subset=subset, **COLUMNS)
        assert list(got) == ["s_pred", "pred_df", "lpmat", "mod_coef", "mod_cov"]
        assert_allclose(got.pred_df["mean"], fit.coefficients @ weights)
        assert_allclose(got.pred_df["mean"], got.lpmat @ got.mod_coef)
        assert_allclose(got.pred_df["se"] ** 2, np.diag(got.lpmat @ got.mod_cov @ got.lpmat.T))


def test_an_unnamed_covariate_far_from_zero_is_warned_of(fitted):
    with pytest.warns(sf.ScoresWarning, match="age = 0"):
        compat.cma(*fitted, subset="x = 1")


def test_a_term_that_holds_the_domain_is_weighed_at_each_time(curves):
    fit = sf.fit_fosr("y ~ s(t) + t:x + fpca(id)", curves, domain="t", id="id")
    got = compat.cma(curves, fit, False, subset="x = 1", seed=1)
    assert_allclose(got.mu_hat, got.domain * fit.coefficients["t:x"], atol=1e-12)


@pytest.mark.parametrize("id_type", [str, float, "category"])
def test_object_may_be_a_band_and_the_rows_in_any_order(fitted, id_type):
    data, fit = fitted
    band = sf.scb_from_model(fit, "x", method="cma", seed=1)
    shuffled = data.sample(frac=1, random_state=0).astype({"id": id_type})
    got = compat.cma(shuffled, band, False, subset="x = 1", seed=1)
    assert list(got) == ["mu_hat", "domain", "se_hat", "scb_low", "scb_up", "type"]
    assert_allclose(got.scb_up, band.upper)


def test_data_df_may_have_gaps_and_a_transformed_outcome(curves):
    curves.loc[::9, "y"] = np.nan
    for outcome in ("exp(y / 9)", "I(y - mean(y, na.rm=TRUE))"):
        fit = sf.fit_fosr(f"{outcome} ~ x", curves, domain="t", id="id")
        got = compat.cma(curves, fit, **COLUMNS, seed=1)
        assert_allclose(got.mu_hat, fit.coefficients["(Intercept)"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: {"data_df": data[data.x == 1]}, "differs in"),
        (lambda data: {"data_df": data.assign(y=-data.y)}, "differs in 800 rows"),
        (lambda data: {"data_df": data.assign(x=1 - data.x)}, "differs in 800 rows"),
        (lambda data: {"data_df": pd.concat([data, data[:5].assign(id=99)])}, "5 more rows"),
        (lambda data: {"outcome": "age"}, "fitted with 'y'"),
        (lambda data: {"domain": "age"}, "fitted with 't'"),
        (lambda data: {"id": "x"}, "fitted with 'id'"),
        (lambda data: {"object": None}, "fit_fosr"),
        (lambda data: {"method": None}, "'cma', 'multiplier'"),
        (lambda data: {"weights": "mammen"}, "method='multiplier'"),
        (lambda data: {"subset": "x"}, "must read like"),
        (lambda data: {"subset": "aeg = 1"}, "Did you mean 'age'"),
        (lambda data: {"subset": "x = yes"}, "fitted as numbers"),
        (lambda data: {"subset": ["x = 1", "x = 0"]}, "twice"),
        (lambda data: {"subset": "x = 0"}, "no coefficient function"),
    ],
)
def test_bad_functional_arguments(fitted, change, message):
    data, fit = fitted
    good = {"data_df": data, "object": fit, "method": "cma", "fitted": False, "subset": "x = 1"}
    with pytest.raises(sf.ScoresError, match=message):
        compat.SCB_functional_outcome(**good | change(data))


def test_without_a_model_the_band_is_the_multiplier_t_for_the_mean(curves):
    got = compat.SCB_functional_outcome(curves, method="multiplier", **COLUMNS, seed=1)
    matrix = curves.y.to_numpy().reshape(40, 20)
    assert_allclose(got.mu_hat, matrix.mean(axis=0))
    assert_allclose(got.se_hat, matrix.std(axis=0, ddof=1) / np.sqrt(40))
    draws = np.random.default_rng(0).choice([-1, 1], (5000, 40, 1)) * (matrix - got.mu_hat)
    t = draws.mean(axis=1) / draws.std(axis=1, ddof=1) * np.sqrt(40)
    critical = np.quantile(np.abs(t).max(axis=1), 0.95)
    assert_allclose((got.scb_up - got.mu_hat) / got.se_hat, critical, atol=0.08)


def test_without_a_model_fpca_fills_the_gaps(curves):
    # The largest values go missing, so the mean of what is left is too low.
    middle = curves.t == curves.t[10]
    gaps = curves.assign(y=curves.y.mask(middle & (curves.y > curves.y[middle].quantile(0.7))))
    got = compat.SCB_functional_outcome(gaps, method="multiplier", **COLUMNS, seed=1)
    whole = curves.y[middle].mean()
    assert abs(got.mu_hat[10] - whole) < abs(gaps.y[middle].mean() - whole) / 2
    sparse = sf.simulate.curves(1, n=80, points=(4, 8)).data
    for data, message in ((sparse, "share no grid"), (pd.concat([curves, curves]), "repeats")):
        with pytest.raises(sf.ScoresError, match=message):
            compat.SCB_functional_outcome(data, method="multiplier", **COLUMNS)


@pytest.fixture
def field():
    obs = np.random.default_rng(0).normal(size=(3, 2, 24))
    design = np.column_stack([np.ones(24), np.arange(24) % 2])
    return {"sp_list": {"x": [3, 2, 1], "y": [5, 6], "obs": obs}, "data_fit": design, "w": [2, 1]}


def test_known_covariances_agree_with_statsmodels(field):
    covariance = 0.5 ** np.abs(np.subtract.outer(range(24), range(24)))
    gls = sm.GLS(field["sp_list"]["obs"][0, 1], field["data_fit"], sigma=covariance)
    for scale, options in (
        ("fixed scale", {"V": np.tile(covariance, (3, 2, 1, 1))}),
        ("nonrobust", {"correlation": "corAR1", "corpar": {"value": 0.5, "fixed": True}}),
    ):
        ours = compat.SCB_gls_geospatial(**field, level=1, **options, seed=1)
        assert list(ours) == ["scb_up", "scb_low", "mu_hat", "norm_est", "thres", "x", "y"]
        theirs = gls.fit(cov_type=scale).t_test((np.array([2, 1]), 1))
        assert ours.norm_est[0, 1] == pytest.approx(theirs.tvalue.item())


def test_corpar_is_a_starting_value_or_nlmes_arguments(field):
    def estimate(**options):
        return compat.SCB_gls_geospatial(**field, **options, groups=np.arange(24) // 12).mu_hat

    plain = estimate(correlation="corAR1")
    assert_allclose(estimate(correlation="corAR1", corpar=0.9), plain)
    assert_allclose(estimate(correlation="corARMA", corpar={"p": 1, "q": 0}), plain)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"w": None}, "2 columns"),
        ({"data_fit": np.ones((5, 2))}, "24 replicates"),
        ({"sp_list": {"x": [1], "y": [1]}}, "lacks 'obs'"),
        ({"sp_list": {"x": [1], "y": [1], "obs": np.ones((2, 1, 24))}}, r"\(1, 1, replicates\)"),
        ({"corpar": 0.5}, "Name a correlation"),
        ({"correlation": "corAR1", "corpar": {"rho": 0.5}}, "corpar"),
    ],
)
def test_bad_spatial_arguments(field, change, message):
    with pytest.raises(sf.ScoresError, match=message):
        compat.SCB_gls_geospatial(**field | change)
