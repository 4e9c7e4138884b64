"""Subjects' trials over channels and time, and over volumes."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import trapezoid
from scipy.special import expit

import scores_formula as sf
from scores_formula.data import snapshots
from scores_formula.models.multichannel import estimator, regressions, strips

CHANNELS, TIMES = ["Pz", "Cz", "Fz"], np.arange(12) * 10.0
BOTH = {"domain": ["channel", "ms"], "id": "id", "visit": "trial"}
ONE = BOTH | {"domain": "ms"}
QUICK = {"seed": 1, "n_boot": 400}
SIDES = {"x": "b"}, {"x": "a"}
SLOPE = "y ~ x + (1 + x | id)"


def epochs(subjects=14, trials=6, noise=1.0):
    rng = np.random.default_rng(5)
    subject, trial = np.divmod(np.arange(subjects * trials), trials)
    own = rng.normal(size=(2, subjects, 3, 12)).cumsum(axis=3) / 3
    bump = np.outer([2, 0.5, 0], np.exp(-(((TIMES - 60) / 25) ** 2)))
    y = own[0, subject] + (trial % 2)[:, None, None] * (bump + own[1, subject] / 2)
    labels = {
        "id": subject, "trial": trial, "x": np.array(["a", "b"])[trial % 2],
        "g": np.array(["u", "v", "w"])[subject % 3], "site": subject // 2,
    }  # fmt: skip
    variables = {name: ("epoch", values) for name, values in labels.items()}
    variables["y"] = ("epoch", "channel", "ms"), rng.normal(y, noise)
    return xr.Dataset(variables, {"channel": CHANNELS, "ms": TIMES})


def long(data):
    frame = data.to_dataframe().reset_index()
    return frame.assign(channel=pd.Categorical(frame.channel, CHANNELS))


DATA = epochs()
FRAME = long(DATA)
FIT = sf.fit_model(SLOPE, DATA, **BOTH)


def each_channel(formula, frame, target, **options):
    return [
        sf.fit_scb(formula, own, target, **ONE, **QUICK, **options)
        for _, own in frame.groupby("channel", observed=True)
    ]


def assert_like_each_channel(formula, frame, target, **options):
    band = sf.fit_scb(formula, frame, target, **BOTH, **QUICK, **options)
    alone = each_channel(formula, frame, target, **options)
    axis = band.estimate.ndim - 2
    assert_allclose(band.estimate, np.stack([b.estimate for b in alone], axis), atol=1e-6)
    assert_allclose(band.se, np.stack([b.se for b in alone], axis), rtol=0.03, atol=1e-9)
    return band, alone


@pytest.mark.parametrize(
    ("formula", "target", "options"),
    [
        (SLOPE, "x", {}),
        (SLOPE, "x", {"smooth": False}),
        (SLOPE, "x", {"grid": {"ms": [25, 60, 15]}}),
        ("y ~ x * g", sf.pairwise("g"), {"average": "balanced"}),
        ("y ~ x", sf.difference(*SIDES, target=sf.slope("ms")), {}),
        ("y ~ x", sf.difference({}, {"ms": 0}), {"at": {"x": "b"}}),
        ("y ~ x", sf.effect_size(*SIDES), {}),
        ("y ~ x + c(g)", "g", {}),
        ("y ~ x + (1 | site/id)", "x", {}),
        ("y ~ x + (1 | id) + (1 | trial)", "x", {}),
        ("I(2 * y) ~ x + offset(site)", "mean", {}),
    ],
)
def test_each_channel_has_the_estimate_that_it_has_alone(formula, target, options):
    band, alone = assert_like_each_channel(formula, FRAME, target, **options)
    assert band.critical > np.mean([own.critical for own in alone])


def test_noisy_channels_are_smoothed_along_time_alone():
    frame = long(epochs(noise=6))
    band, _ = assert_like_each_channel(SLOPE, frame, "x")
    assert "smoothed as far" in str(band)


def test_the_order_of_labels_changes_no_estimate():
    data = DATA.isel(channel=[2, 0, 1], ms=np.arange(12)[::-1]).transpose("ms", "epoch", "channel")
    band = sf.fit_scb(SLOPE, data, "x", **BOTH | {"domain": ["ms", "channel"]}, **QUICK)
    assert band.to_frame().channel[:3].tolist() == ["Fz", "Pz", "Cz"]
    assert_allclose(band.estimate.T, FIT.band("x", **QUICK).estimate[[2, 0, 1]])


def test_a_frame_a_dataset_and_dask_give_one_band(monkeypatch):
    band = FIT.band("x", **QUICK)
    monkeypatch.setattr(regressions, "_MOST_KEPT", 0)
    monkeypatch.setattr(strips, "_BATCH_VALUES", 1)
    renamed = FRAME.assign(id="s" + (99 - FRAME.id).astype(str)).sample(frac=1, random_state=1)
    for data in (renamed, DATA.chunk(epoch=10)):
        other = sf.fit_scb(SLOPE, data, "x", **BOTH, **QUICK)
        assert_allclose([other.lower, other.upper], [band.lower, band.upper], atol=1e-7)


CONTRASTS = np.diff(DATA.y.to_numpy().reshape(14, 3, 2, 3, 12).mean(axis=1), axis=1)[:, 0]


def test_the_band_is_about_as_wide_as_a_permutation_tests():
    band = FIT.band("x", smooth=False, seed=1)
    signs = np.random.default_rng(1).choice([-1, 1], (4000, 14, 1, 1))
    largest = np.abs(stats.ttest_1samp(signs * CONTRASTS, 0, axis=1).statistic).max(axis=(1, 2))
    ratio = (band.upper - band.estimate) / (np.quantile(largest, 0.95) * stats.sem(CONTRASTS))
    assert_allclose(band.estimate, CONTRASTS.mean(axis=0))
    assert 0.97 < ratio.min() <= ratio.max() < 1.1


def test_the_anova_has_the_paired_f_at_each_point():
    tests = FIT.anova(**QUICK)
    assert_allclose(tests.points().F, stats.ttest_1samp(CONTRASTS, 0).statistic.ravel() ** 2)
    assert set(tests.intervals().channel) <= {"Pz", "Cz"}
    assert tests.to_frame().p["x"] < 0.01


def test_a_window_on_time_leaves_the_channels():
    band = FIT.band(sf.window("ms", [(40, 80)], target="x"), **QUICK)
    means = trapezoid(CONTRASTS[..., 4:9]) / 4
    assert band.to_frame().channel.tolist() == CHANNELS
    assert_allclose([band.estimate[:, 0], band.se[:, 0]], [means.mean(axis=0), stats.sem(means)])


def test_with_two_numeric_axes_a_window_takes_either():
    fit = sf.fit_model(SLOPE, DATA.assign_coords(channel=[4.0, 8, 16]), **BOTH)
    band = fit.band(sf.area("channel", (4, 16), target="x"), **QUICK)
    areas = trapezoid(CONTRASTS, [4, 8, 16], axis=1)
    assert_allclose([band.estimate[0], band.se[0]], [areas.mean(axis=0), stats.sem(areas)])
    assert "not smoothed." in str(fit.band("x", **QUICK))


def test_labels_alone_are_a_domain():
    frame = FRAME[FRAME.ms == 60]
    band = sf.fit_scb(SLOPE, frame, "x", **BOTH | {"domain": "channel"}, **QUICK)
    assert_allclose(band.estimate, CONTRASTS[..., 6].mean(axis=0))
    with pytest.raises(sf.ScoresError, match="For labels, such as channels, use fit_model"):
        sf.fit_fosr(SLOPE, frame, domain="channel", id="id", visit="trial")


def test_timing_peaks_and_pointwise_intervals_are_by_channel():
    band = FIT.band("x", smooth=False, **QUICK)
    peak = band.peak().loc["Pz"]
    assert peak.lower["location"] <= 60 <= peak.upper["location"] < 100
    assert band.timing(0).loc[("Pz", "start"), "upper"] <= 60
    low, high = band.sel(channel="Cz")._pointwise()
    assert_allclose((high - low) / 2 / band.se[1], stats.t.isf(0.025, 13), rtol=0.12)


def test_a_subjects_bad_channel_is_left_out_of_that_channel_alone():
    data = DATA.copy(deep=True)
    data.y[:6, 1] = np.nan
    band = sf.fit_scb(SLOPE, data, "x", smooth=False, **BOTH, **QUICK)
    assert_allclose(band.estimate[1], CONTRASTS[1:, 1].mean(axis=0))
    assert_allclose(band.estimate[[0, 2]], CONTRASTS[:, [0, 2]].mean(axis=0))
    assert "72 dropped" in str(band)


def test_gaps_are_treated_as_for_one_curve():
    frame = FRAME[(FRAME.epoch % 4 > 0) | (FRAME.ms < 70) | (FRAME.channel == "Fz")]
    band = sf.fit_scb(SLOPE, frame, "x", smooth=False, **BOTH, **QUICK)
    alone = each_channel(SLOPE, frame, "x", smooth=False)
    assert_allclose(band.estimate, [own.estimate for own in alone], atol=1e-5)


def test_a_baseline_is_exact_and_a_flat_channel_is_masked():
    data = DATA.assign(y=(DATA.y - DATA.y.isel(ms=0, drop=True)) * (DATA.channel != "Cz"))
    with pytest.warns(sf.ScoresWarning, match="At 12 of 36 points the outcome 'y' is constant"):
        fit = sf.fit_model(SLOPE, data, **BOTH)
    band = fit.band("x", **QUICK)
    assert np.isnan(band.estimate[1]).all() and np.isnan(fit.coef.loc["Cz"]).all(axis=None)
    assert_array_equal([band.lower[[0, 2], 0], band.upper[[0, 2], 0]], 0)
    assert np.isfinite(band.se[[0, 2]]).all()


EVENTS = FRAME.assign(n=3 + FRAME.epoch % 4)
EVENTS["k"] = np.random.default_rng(2).binomial(EVENTS.n, expit(EVENTS.y / 2))


@pytest.mark.parametrize(
    ("formula", "family", "target", "options"),
    [
        ("cbind(k, n - k) ~ x", "binomial", "mean", {}),
        ("I(k > 1) ~ x", "binomial", sf.difference(*SIDES, scale="response"), {}),
        ("cbind(k, n - k) ~ x + (1 | id)", "binomial", "x", {}),
        ("cbind(k, n - k) ~ x + (1 | id)", "binomial", "mean", {"average": "weighted"}),
        ("k ~ x + offset(log(n))", "poisson", sf.ratio(*SIDES), {}),
        ("k ~ x", "nb", "x", {"smooth": False}),
        ("y ~ x", "gaussian", "x", {"weights": "n"}),
    ],
)
def test_other_families_and_weights_are_as_for_one_channel(formula, family, target, options):
    assert_like_each_channel(formula, EVENTS, target, family=family, **options)


def test_coefficients_and_predictions_are_the_glms():
    fit = sf.fit_model("k ~ x + offset(log(n))", EVENTS, family="poisson", **BOTH)
    rows = EVENTS.query("channel == 'Cz' and ms == 30")
    glm = smf.glm("k ~ x", rows, family=sm.families.Poisson(), exposure=rows.n).fit()
    assert_allclose(fit.coef.loc[("Cz", 30)], glm.params, atol=1e-7)
    assert_allclose(fit.predict(rows), glm.fittedvalues, rtol=1e-6)
    assert "a regression at 36 points (poisson" in str(fit)


def test_masked_times_are_never_read():
    mask = np.arange(36).reshape(3, 12) != 17
    frame = EVENTS.assign(k=EVENTS.k.mask((EVENTS.channel == "Cz") & (EVENTS.ms == 50), -999))
    how = {"family": "poisson", "smooth": False, **BOTH, **QUICK}
    band = sf.fit_scb("k ~ x", frame, "x", mask=mask, **how)
    whole = sf.fit_scb("k ~ x", EVENTS, "x", **how)
    assert_allclose(band.estimate, np.where(mask, whole.estimate, np.nan), atol=1e-6)


def test_durations_are_an_axis_in_days():
    frame = FRAME.assign(ms=pd.to_timedelta(FRAME.ms, "D"))
    bands = (
        sf.fit_scb(SLOPE, own, sf.area("ms", (0, 50), target="x"), **BOTH, **QUICK)
        for own in (frame, FRAME)
    )
    assert_allclose(*(band.upper for band in bands))


def test_a_baseline_with_rounding_error_is_exact():
    data = DATA.assign(y=(DATA.y + 50) * 100 / (DATA.y + 50).isel(ms=0, drop=True) - 100)
    assert data.y.isel(ms=0).any()
    assert not sf.fit_scb(SLOPE, data, "x", **BOTH, **QUICK).se[:, 0].any()


def test_known_errors_keep_their_covariance_and_differ_between_strips():
    known = np.diag([1.0, 2, 3])
    first, second = (estimator._rotated(known, strip) for strip in (0, 1))
    assert_allclose(first.T @ first, known**2, atol=1e-12)
    assert np.abs(first.T @ second / np.outer([1, 2, 3], [1, 2, 3])).max() < 0.5


def test_an_average_counts_the_trials():
    assert "84 trials" in " ".join(str(sf.fit_scb("y ~ x + g", DATA, average=True, **BOTH)).split())


def test_what_would_be_wrong_is_refused():
    gap = (FRAME.g == "v") & (FRAME.channel == "Cz") & (FRAME.ms == 50)
    with pytest.raises(sf.ScoresError, match="masked or lacks a group"):
        sf.fit_scb("y ~ c(g)", FRAME[~gap], "g", **BOTH)
    with pytest.raises(sf.ScoresError, match="grid must be"):
        sf.fit_scb(SLOPE, DATA.assign_coords(channel=[1, 2, 3]), "x", grid=[20], **BOTH)
    with pytest.raises(sf.ScoresError, match="weights must be finite"):
        sf.fit_scb(SLOPE, DATA.assign(w=xr.full_like(DATA.y, np.inf)), "x", weights="w", **BOTH)
    decided = EVENTS.k.mask(EVENTS.channel == "Cz", EVENTS.n * (EVENTS.id % 2))
    with pytest.raises(sf.ScoresError, match="In part of the domain"):
        sf.fit_scb("I(k > 1) ~ x + (1 | id)", EVENTS.assign(k=decided), family="binomial", **BOTH)


def scans():
    rng = np.random.default_rng(3)
    y = rng.normal(size=(24, 4, 5, 6)) + rng.normal(size=(12, 4, 5, 6)).repeat(2, axis=0)
    labels = {"id": ("image", np.arange(24) // 2), "x": ("image", ["a", "b"] * 12)}
    axes = {name: np.arange(size) for name, size in zip("ijk", (4, 5, 6), strict=True)}
    return xr.Dataset({"y": (("image", *"ijk"), y), **labels}, axes), rng.random((4, 5, 6)) < 0.4


def test_a_masked_volume_has_the_paired_test_in_strips_of_any_size(monkeypatch):
    data, mask = scans()
    how = {"domain": list("ijk"), "id": "id", "visit": "x", "mask": mask}
    whole = sf.fit_scb("y ~ x", data, "x", **how, **QUICK)
    monkeypatch.setattr(strips, "MOST_POINTS", 13)
    fit = sf.fit_model("y ~ x", data, **how)
    band, changes = fit.band("x", **QUICK), data.y.values[1::2] - data.y.values[::2]
    assert_allclose(band.estimate, np.where(mask, changes.mean(axis=0), np.nan))
    assert_allclose([band.lower, band.upper], [whole.lower, whole.upper], atol=1e-9)
    t = np.where(mask, stats.ttest_1samp(changes, 0).statistic, np.nan)
    assert_allclose(fit.anova(**QUICK).points().F, t.ravel() ** 2)
    sd = np.sqrt((data.y.values[::2].var(0, ddof=1) + data.y.values[1::2].var(0, ddof=1)) / 2)
    assert_allclose(fit.band(sf.effect_size(*SIDES), **QUICK).estimate, band.estimate / sd)
    assert band.peak().estimate["height"] == np.nanmax(band.estimate)


def test_a_binary_volume_has_the_glm_at_each_voxel():
    data = scans()[0].isel(i=[0, 1], j=[0, 1])
    how = {"domain": list("ijk"), "id": "id", "visit": "x", "family": "binomial"}
    band = sf.fit_scb("I(y > 0) ~ x", data, at={"x": "b"}, **how, **QUICK)
    assert_allclose(band.estimate, np.mean(data.y.values[1::2] > 0, axis=0), atol=1e-7)


def test_a_band_is_pickled_and_saved(tmp_path):
    band = FIT.band("x", **QUICK)
    again = pickle.loads(pickle.dumps(band))
    assert_array_equal(again.fit.band("x", **QUICK).upper, band.upper)
    band.save(tmp_path / "band")
    assert_array_equal(sf.load_band(tmp_path / "band").regions(0).inner, band.regions(0).inner)


def test_large_data_are_not_copied_and_must_not_change(monkeypatch):
    data, other = DATA.copy(deep=True), DATA.copy(deep=True)
    copied = sf.fit_model(SLOPE, other, **BOTH)
    monkeypatch.setattr(snapshots, "LARGE_BYTES", 10_000)
    fit = sf.fit_model(SLOPE, data, **BOTH)
    assert data.identical(DATA)
    data.y[0] = other.y[0] = 0
    assert_array_equal(copied.band("x", **QUICK).upper, FIT.band("x", **QUICK).upper)
    with pytest.raises(sf.ScoresError, match="changed since the model was fitted"):
        fit.band("x", **QUICK)


def test_too_much_influence_is_refused(monkeypatch):
    monkeypatch.setattr(estimator, "MAX_INFLUENCE", 400)
    with pytest.raises(sf.ScoresError, match="points times independent units"):
        FIT.band("x", **QUICK)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"visit": None}, "tells them apart in visit="),
        ("y ~ x + channel", {}, "leave the coordinates out"),
        ("y ~ s(site)", {}, "no penalised terms"),
        ("y ~ x + k", {}, "'k' must have one value in each trial"),
        ("scale(y) ~ x", {}, "computed from each row by itself"),
        ("y ~ x", {"family": "poisson"}, "For this family the outcome"),
        ("y ~ x", {"method": "cma"}, "Choose from 'robust'"),
        ("y ~ x", {"n_agq": 9}, "random terms, .* and no domain="),
        ("y ~ x", {"period": 120}, "along one number or date"),
        ("y ~ x", {"correlation": "corAR1"}, "domain= and replicate="),
        ("y ~ x", {"at": {"channel": "Cz"}}, "is an axis of the domain"),
        ("y ~ x", {"target": sf.window("channel", (0, 1))}, "is an axis of the domain"),
        ("I(0 * y) ~ x", {}, "constant or missing at every point"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(sf.ScoresError, match=message):
        sf.fit_scb(formula, EVENTS, **BOTH | options)
