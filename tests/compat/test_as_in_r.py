"""What SCoRES's own examples and tests rely on."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import scores_formula as sf
from scores_formula import compat

COLUMNS = {"outcome": "y", "domain": "t", "id": "id", "seed": 1}
GRID = {"dose": [1, 2]}


def test_types_and_partial_names(curves):
    fit = sf.fit_fosr("y ~ x", curves, domain="t", id="id")
    assert compat.cma(data=curves, obj=fit, **COLUMNS).type == "CMA Confidence Band"
    plain = compat.SCB_functional_outcome(data=curves, method="multiplier", **COLUMNS)
    assert plain.type == "Multiplier Bootstrap Confidence Interval"
    with pytest.warns(sf.ScoresWarning, match="subset= is ignored"):
        again = compat.SCB_functional_outcome(curves, None, "multiplier", subset="x=1", **COLUMNS)
    assert_allclose(again.scb_up, plain.scb_up)
    with pytest.raises(sf.ScoresError, match="'method', 'method_SD'"):
        compat.SCB_functional_outcome(curves, meth="cma")


@pytest.mark.parametrize(
    ("used", "ignored"),
    [
        ({}, {"grid_df_boot": GRID}),
        ({}, {"w": [0, 1]}),
        ({"fitted": False}, {"grid_df": GRID}),
        ({"type": "logistic", "grid_df": GRID}, {"grid_df_boot": {"dose": [1]}}),
    ],
)
def test_arguments_that_r_ignores_are_warned_of(trial, used, ignored):
    def run(**more):
        return compat.SCB_regression_outcome(trial, "nausea ~ dose", seed=1, **used, **more)

    with pytest.warns(sf.ScoresWarning, match=f"{next(iter(ignored))}= is ignored"):
        pd.testing.assert_frame_equal(run(**ignored), run())


def test_without_a_grid_the_rows_used_come_with_all_their_columns(trial):
    trial.loc[3, "dose"] = np.nan
    ours = compat.SCB_linear_outcome(trial, "fall ~ dose", seed=1)
    pd.testing.assert_frame_equal(ours.iloc[:, 3:], trial.drop(3).reset_index(drop=True))


@pytest.mark.parametrize(("grid", "rows"), [(None, 240), (GRID, 2)])
def test_a_lone_intercept_is_repeated_in_every_row(trial, grid, rows):
    linear = compat.SCB_linear_outcome(trial, "fall ~ 1", grid, seed=1)
    logistic = compat.SCB_logistic_outcome(trial, "nausea ~ 1", grid, seed=1)
    assert_allclose(linear.Mean, [trial.fall.mean()] * rows)
    assert_allclose(logistic.Mean, [trial.nausea.mean()] * rows)


def test_parts_of_sets_that_were_not_asked_for_are_none():
    sets = compat.scb_to_cs([2], [0], [1], return_contain_only=True)
    assert list(sets) == ["levels"]
    assert sets.plot_cs is sets["contain_all"] is sets.contain_individual is None
    with pytest.warns(sf.ScoresWarning, match="x1=, xlab= are ignored.*return_plot=True"):
        compat.scb_to_cs([2, 3], [0, 1], [1], x1=[5, 6], xlab="Dose")
    drawn = compat.scb_to_cs([2, 3], [0, 1], [1], x1=[5, 6], xlab="Dose", return_plot=True)
    assert drawn.plot_cs.labels.x == "Dose"


@pytest.mark.parametrize("x", [[1, 2, 3], ["a", "b", "c"]])
def test_an_estimate_outside_the_band_is_drawn(x):
    band = {"scb_up": [2, 4, 5], "scb_low": [0, 2, 3]}
    picture = compat.plot_cs(band, [2.5], x=x, mu_hat=[9, 3, 0], color_level_label="grey50")
    assert picture.data.estimate.tolist() == [9, 3, 0]
    picture.draw()


def test_distances_are_places_within_each_group():
    obs, groups = np.random.default_rng(0).normal(size=(2, 2, 24)), np.arange(24) % 2
    lags = np.abs(np.subtract.outer(np.arange(24) // 2, np.arange(24) // 2))
    sigma = np.exp(-((lags / 1.5) ** 2)) * np.equal.outer(groups, groups)
    ours = compat.SCB_gls_geospatial(
        {"x": [0, 1], "y": [0, 1], "obs": obs}, 0, correlation="corGaus",
        corpar={"value": 1.5, "fixed": True}, groups=groups,
    )  # fmt: skip
    theirs = sm.GLS(obs[1, 0], np.ones(24), sigma).fit()
    assert ours.norm_est[1, 0] == pytest.approx(theirs.tvalues[0])
