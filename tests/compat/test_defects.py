"""SCoRES's known defects, which these functions must not have."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import scores_formula as sf
from scores_formula import compat

MIDDLE = np.arange(6.0)
LIMITS = {"scb_up": MIDDLE + 1, "scb_low": MIDDLE - 1}


def words(picture):
    return {text.get_text() for text in picture.draw().findobj(Text)}


def test_interval_sets_are_returned_and_drawn():
    levels = {"low": [1, 0], "up": [3.5, 0.5]}
    sets = compat.scb_to_cs(**LIMITS, levels=levels, type="interval", return_plot=True)
    assert_array_equal(sets.U_in, [[0, 0, 1, 0, 0, 0], [0] * 6])
    assert_array_equal(sets.U_out, [[1, 1, 1, 1, 1, 0], [1, 1, 0, 0, 0, 0]])
    assert any("[1, 3.5]" in text for text in words(sets.plot_cs))


def test_two_sided_sets_are_returned_and_drawn():
    sets = compat.scb_to_cs(**LIMITS, levels=[2.5], type="two-sided", return_plot=True)
    assert list(sets) == ["levels", "L_out", "U_out", "plot_cs"]
    assert_array_equal(sets.L_out, [MIDDLE - 1 <= 2.5])
    assert_array_equal(sets.U_out, [MIDDLE + 1 >= 2.5])
    assert "surely above" in words(sets.plot_cs)


def test_w_gives_a_band_for_the_combination(trial):
    trial["other"] = np.random.default_rng(0).permutation(trial.dose)
    ours = compat.SCB_regression_outcome(
        trial, "fall ~ dose + other", fitted=False, w=[[0, 1, -1]], n_boot=4000, seed=1
    )
    theirs = smf.ols("fall ~ dose + other", trial).fit(cov_type="HC3").t_test([0, 1, -1])
    assert list(ours.index) == ["dose - other"]
    assert_allclose(ours.Mean, theirs.effect)
    assert_allclose(ours.scb_up - ours.scb_low, np.diff(theirs.conf_int()).ravel(), rtol=0.1)


@pytest.mark.parametrize("off", [0, False, np.nan])
def test_masked_cells_stay_out_of_the_maximum(off):
    obs = np.random.default_rng(0).normal(size=(6, 5, 25))
    mask = np.ones((6, 5), dtype=type(off))
    mask[2:] = off
    masked = compat.SCB_gls_geospatial(
        {"x": range(6), "y": range(5), "obs": obs}, mask=mask, seed=1
    )
    cut = compat.SCB_gls_geospatial({"x": range(2), "y": range(5), "obs": obs[:2]}, seed=1)
    assert np.isnan(masked.mu_hat[2:]).all()
    assert masked.thres == pytest.approx(cut.thres)


def test_a_missing_cell_is_in_no_set_and_out_of_containment():
    gap = np.where(MIDDLE == 4, np.nan, MIDDLE)
    sets = compat.scb_to_cs(gap + 1, gap - 1, [1, 2], true_mean=gap)
    assert sets.contain_all is True
    assert not np.array(sets.U_out)[:, 4].any()
    missed = compat.scb_to_cs(gap + 1, gap - 1, [-9, 2], gap - 3, return_contain_only=True)
    assert list(missed) == ["levels", "contain_individual", "contain_all"]
    assert (missed.contain_individual.tolist(), missed.contain_all) == ([True, False], False)


def test_x_is_sorted_with_its_values():
    order = [3, 0, 5, 1, 4, 2]
    picture = compat.plot_cs(pd.DataFrame(LIMITS).take(order), [2], x=10 * MIDDLE[order])
    lines = [line.get_xydata() for line in picture.draw().axes[0].lines]
    assert any(np.array_equal(line, np.column_stack([10 * MIDDLE, MIDDLE])) for line in lines)


def test_a_constant_outcome_is_refused(trial):
    with pytest.raises(sf.ScoresError, match="constant"):
        compat.SCB_regression_coef(trial.assign(nausea=1), "nausea ~ dose", type="logistic")


@pytest.mark.parametrize("fitted", [True, False])
def test_multipliers_act_on_each_subjects_own_residuals(curves, fitted):
    def critical(data):
        fit = sf.fit_fosr("y ~ x", data, domain="t", id="id")
        got = compat.SCB_functional_outcome(data, fit, "multiplier", fitted, subset="x=1", seed=1)
        return (got.scb_up - got.mu_hat) / got.se_hat

    apart = curves.assign(y=curves.y + 50 * curves.x + 20)
    # Subjects are ordered by their values, so the two get different draws: Monte Carlo error.
    assert_allclose(critical(apart), critical(curves), atol=0.08)


@pytest.mark.parametrize("subset", ["g = b", ["g='b'"], ['g == "b"'], {"g": "b"}])
@pytest.mark.parametrize("fitted", [True, False])
def test_subset_takes_factors(curves, subset, fitted):
    curves["g"] = np.where(curves.x, "b", "a")
    fits = [sf.fit_fosr(f"y ~ {name}", curves, domain="t", id="id") for name in "gx"]
    by_name = compat.cma(curves, fits[0], fitted, subset=subset, seed=1)
    by_number = compat.cma(curves, fits[1], fitted, subset="x = 1", seed=1)
    assert_allclose(by_name.scb_low, by_number.scb_low)


@pytest.mark.parametrize("with_model", [True, False])
def test_times_where_all_curves_are_zero_have_no_width(curves, with_model):
    flat = np.isin(np.arange(20), [0, 7])
    curves.loc[np.tile(flat, 40), "y"] = 0.0

    def band(data):
        fit = sf.fit_fosr("y ~ x", data, domain="t", id="id") if with_model else None
        columns = {"outcome": "y", "domain": "t", "id": "id"}
        return compat.SCB_functional_outcome(data, fit, "multiplier", **columns, seed=1)

    kept, dropped = band(curves), band(curves[curves.y != 0])
    assert_array_equal([kept.scb_low[flat], kept.scb_up[flat], kept.se_hat[flat]], 0)
    assert_allclose(kept.scb_up[~flat], dropped.scb_up)


def test_pictures_have_a_legend_and_labels_that_do_not_collide():
    figure = compat.plot_cs(LIMITS, [2, 2.01, 2.02]).draw()
    figure.canvas.draw()
    texts = {text.get_text(): text for text in figure.findobj(Text)}
    assert {"surely (inner)", "estimated", "possibly (outer)"} <= set(texts)
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 3
    assert not any(a.overlaps(b) for at, a in enumerate(boxes) for b in boxes[:at])
