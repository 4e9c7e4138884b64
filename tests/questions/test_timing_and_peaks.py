import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import scores_formula as sf

INF, NAN = np.inf, np.nan
CURVES = {"domain": "t", "id": "id"}


def band_of(lower, upper, x=None):
    return sf.Band.from_bounds(lower, upper, x=np.arange(len(lower)) * 10.0 if x is None else x)


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [
        ([0, 0, 1, 3, 3, 1, 0], [1, 3, 5, 5, 5, 2, 1], [[20, 10, 30], [40, 40, 50], [20, 10, 40]]),
        ([3, 3, 0, 3, 3], [4, 4, 1, 4, 4], [[0, -INF, 0], [40, 40, INF], [20, 20, 20]]),
        ([0, 0, 0, 0], [1, 3, 3, 1], [[NAN, 10, INF], [NAN, -INF, 20], [0, 0, 10]]),
        ([0, 0], [1, 1], [[NAN] * 3, [NAN] * 3, [0, 0, 0]]),
        ([0, NAN, 3, 0], [1, NAN, 4, 1], [[20, 10, 20], [20, 20, 20], [0, 0, 10]]),
    ],
    ids=["placed", "at both ends", "perhaps", "never", "masked"],
)
def test_timing_follows_from_the_regions(lower, upper, expected):
    found = band_of(lower, upper).timing(2)
    assert list(found.index) == ["start", "end", "duration"]
    assert list(found) == ["estimate", "lower", "upper"]
    assert_array_equal(found, expected)
    assert_array_equal(band_of(-np.array(upper), -np.array(lower)).timing(-2, "lower"), expected)
    assert ("open" in repr(found)) == np.isinf(expected).any()


def test_timing_of_dates_and_of_an_interval():
    days = pd.date_range("2024-03-01", periods=3)
    found = band_of([0, 3, 3], [1, 4, 4], days).timing((2, 5), "interval")
    assert found.loc["start"].tolist() == [days[1]] * 3 and found.loc["end", "upper"] is pd.NaT
    assert found.loc["duration", "lower"] == pd.Timedelta(days=1)


def bumps(seed=0, subjects=30, level=3):
    """Subjects differ mostly in their level. The peak is at 0.4."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 51)
    waves = rng.normal(0, 0.3, (subjects, 3)) @ np.cos(np.outer([3, 6, 9], t))
    y = 2 * np.exp(-(((t - 0.4) / 0.2) ** 2)) + rng.normal(0, level, (subjects, 1)) + waves
    data = {"id": np.arange(subjects).repeat(51), "t": np.tile(t, subjects), "y": y.ravel()}
    return pd.DataFrame(data), y, t


def test_a_peaks_location_is_hsus_and_far_narrower_than_the_bands(tmp_path):
    d, y, t = bumps()
    band = sf.fit_scb("y ~ 1", d, seed=1, smooth=False, **CURVES)
    found, rng, kept = band.peak(), np.random.default_rng(0), []
    for at in range(len(t)):  # a test of each point by itself, by changing signs
        gaps = np.delete(y, at, axis=1) - y[:, [at]]
        flipped = rng.choice([-1, 1], (500, 30, 1)) * (gaps - gaps.mean(axis=0))
        null = stats.ttest_1samp(flipped, 0, axis=1).statistic.max(axis=1)
        kept.append(stats.ttest_1samp(gaps, 0).statistic.max() <= np.quantile(null, 0.95))
    assert_allclose(found.loc["location"], [t[y.mean(0).argmax()], *t[kept][[0, -1]]], atol=0.021)
    assert found.loc["height"].tolist() == [
        v.max() for v in (band.estimate, band.lower, band.upper)
    ]
    band.save(tmp_path / "band")
    with pytest.warns(sf.ScoresWarning, match="inverting the band"):
        inverted = sf.load_band(tmp_path / "band").peak()
    assert "inverting" in repr(inverted) and "inverting" not in repr(found)
    assert np.ptp(inverted.loc["location"]) > 4 * np.ptp(found.loc["location"])


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ 1", {**CURVES, "method": "wild"}),
        ("y ~ 1", {**CURVES, "method": "cma"}),
        ("y ~ poly(t, 6)", {"id": "id", "grid": "t"}),
        ("y ~ s(t)", {"id": "id", "grid": "t"}),
        ("y ~ s(t) + (1 | id)", {"grid": "t"}),
    ],
)
@pytest.mark.filterwarnings("ignore:The residuals are autocorrelated")
def test_every_method_places_a_peak_and_a_trough_alike(formula, options):
    d = bumps()[0]
    peak = sf.fit_scb(formula, d, seed=1, **options).peak()
    trough = sf.fit_scb(formula, d.assign(y=-d.y), seed=1, **options).peak("lower")
    assert 0.25 < peak.lower["location"] <= 0.42 and 0.38 <= peak.upper["location"] < 0.55
    assert_allclose(trough.loc["location"], peak.loc["location"], atol=0.021)
    assert_allclose(-trough.loc["height", ["estimate", "upper"]], peak.loc["height"][:2], rtol=0.1)


def test_several_curves_and_slices_get_their_own_rows():
    d = bumps()[0].assign(g=lambda d: np.where(d.id % 2, "b", "a"))
    band = sf.fit_scb("y ~ g", d, grid="g", seed=1, **CURVES)
    assert_allclose(band.peak().loc["b"], band.sel(g="b").peak())
    assert_array_equal(band.timing(1).loc["b"], band.sel(g="b").timing(1))
    assert band.sel(g="a", t=slice(0.6, 1)).peak().lower["location"] >= 0.6


def test_a_map_is_inverted_and_has_a_row_for_each_axis():
    height = -np.add.outer((np.arange(5) - 1) ** 2, (np.arange(5) - 3) ** 2)
    band = sf.Band.from_bounds(height - 0.6, height + 0.6, x=range(5), y=range(5))
    with pytest.warns(sf.ScoresWarning, match="inverting"):
        assert_allclose(band.peak(), [[1, 0, 2], [3, 2, 4], [0, -0.6, 0.6]])
    with pytest.raises(sf.ScoresError, match=r"band\.sel"):
        band.timing(0)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda band: band.timing([1, 2]), "one level"),
        (lambda band: band.timing(1, "two-sided"), "once for each"),
        (lambda band: band.peak("highest"), "upper"),
        (lambda band: band.fit.band("coef").peak(), "along one number"),
    ],
)
def test_a_request_that_makes_no_sense_gets_the_fix(ask, message):
    with pytest.raises(sf.ScoresError, match=message):
        ask(sf.fit_scb("y ~ t", bumps()[0], id="id", grid="t", method="cma"))
