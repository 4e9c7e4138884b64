"""`band.plot(data=True)`, the line at no effect, and the axis where few subjects are left."""

import pickle

import numpy as np
import pandas as pd
import plotnine as p9
import pytest
import statsmodels.formula.api as smf
from drawing import layers, texts

import scores_formula as sf

pytestmark = pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")
CURVES = {"domain": "t", "id": "id", "seed": 1, "n_boot": 200}
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": RNG.uniform(size=200), "z": RNG.normal(size=200), "g": ["a", "b"] * 100})
ROWS["y"] = ROWS.x + 3 * ROWS.z + (ROWS.g == "b") + RNG.normal(size=200)
ROWS["k"] = RNG.poisson(np.exp(ROWS.x + ROWS.z / 2))
LONG = pd.DataFrame([(i, i % 2, t) for i in range(60) for t in range(30)], columns=["id", "x", "t"])
LONG["y"] = LONG.x * (2 + np.sin(LONG.t / 8)) + RNG.normal(size=len(LONG))


def points(band):
    """Those of the data, in the order of their panels and along x."""
    found = layers(band.plot(data=True), p9.geom_point)
    return found[found["color"] != "black"].sort_values(["PANEL", "x"])


def band_of(formula, *target, **options):
    return sf.fit_scb(formula, ROWS, *target, method="cma", n_boot=200, **options)


def test_rows_are_adjusted_to_the_bands_other_covariates():
    rows, slopes = ROWS.sort_values(["g", "x"]), smf.ols("y ~ x + z + g", ROWS).fit().params
    band = band_of("y ~ x + z + g", grid=["g", "x"], at={"z": 2})
    adjusted = rows.y + slopes["z"] * (2 - rows.z)
    np.testing.assert_allclose(points(band)[["x", "y"]], np.c_[rows.x, adjusted])
    np.testing.assert_allclose(points(band.sel(g="b")).y, adjusted[rows.g == "b"])
    assert "adjusted by the fit to the band's z" in band.plot(data=True).labels.caption
    external = sf.scb_from_model(smf.ols("y ~ x + z + g", ROWS).fit(), grid=["g", "x"], at={"z": 2})
    np.testing.assert_allclose(points(external).y, adjusted)


def test_rows_that_need_no_adjusting_are_raw():
    for band in (band_of("y ~ s(x)"), band_of("y ~ g", grid="g"), band_of("y ~ 1")):
        np.testing.assert_allclose(np.sort(points(band).y), np.sort(ROWS.y))
        assert band.plot(data=True).labels.caption == "Points: the rows."


def test_counts_are_scaled_and_binary_rows_are_pooled():
    band, rows = (
        band_of("k ~ x + z", grid="x", at={"z": 0}, family="poisson"),
        ROWS.sort_values("x"),
    )
    np.testing.assert_allclose(points(band).y, rows.k * np.exp(-band.fit.coef["z"] * rows.z))
    found = points(band_of("I(y > 1) ~ g", grid="g", family="binomial")).y
    np.testing.assert_allclose(np.sort(found), np.sort((ROWS.y > 1).groupby(ROWS.g).mean()))


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ s(t) + s(t, by=x)"])
def test_a_smoothed_curve_has_the_raw_difference_at_each_observed_time(formula):
    means = LONG.groupby(["x", "t"]).y.mean()
    target, grid = sf.difference({"x": 1}, {"x": 0}), {"t": np.linspace(0, 29, 7)}
    band = pickle.loads(pickle.dumps(sf.fit_scb(formula, LONG, target, grid=grid, **CURVES)))
    np.testing.assert_allclose(points(band).y, means[1] - means[0], atol=1e-8)
    groups = band.fit.band(grid={"x": [0, 1]}, n_boot=200)
    np.testing.assert_allclose(points(groups).y, means, atol=1e-8)
    np.testing.assert_allclose(points(groups.sel(x=1, t=slice(5, 9))).y, means[1][5:10], atol=1e-8)


def test_sparse_curves_show_their_rows():
    data = LONG.assign(t=LONG.t + LONG.id / 60)[::7]
    band = sf.fit_scb("y ~ 1", data, **CURVES)
    np.testing.assert_allclose(points(band).y, data.sort_values("t").y)


def test_what_has_no_data_to_show_says_so(tmp_path):
    band_of("y ~ x").save(tmp_path / "band")
    with pytest.raises(sf.ScoresError, match="from a file"):
        sf.load_band(tmp_path / "band").plot(data=True)
    for band in (band_of("y ~ x", "coef"), band_of("y ~ s(x)", sf.slope("x"), grid="x")):
        with pytest.raises(sf.ScoresError, match="target='mean'"):
            band.plot(data=True)
    with pytest.raises(sf.ScoresError, match="along a slice"):
        band_of("y ~ x + z", grid={"x": range(5), "z": range(5)}).plot(data=True)


@pytest.mark.parametrize(
    ("target", "line"),
    [("x", [0]), (sf.pairwise("g"), [0]), (sf.ratio({"g": "b"}, {"g": "a"}), [1]), ("mean", [])],
)
def test_no_effect_has_a_line_that_is_stored(target, line, tmp_path):
    options = {} if target == "x" else {"grid": "x"}
    band = band_of("k ~ x + g", target, family="poisson", **options)
    band.save(tmp_path / "band")
    for own in (band, sf.load_band(tmp_path / "band"), pickle.loads(pickle.dumps(band))):
        found = [each.geom.data for each in own.plot().layers if type(each.geom) is p9.geom_hline]
        assert [data["yintercept"].item() for data in found] == line


@pytest.mark.parametrize("who", ["everyone", "one group"])
def test_a_stretch_with_few_subjects_does_not_set_the_axis(who, tmp_path):
    stays = (LONG.t < 10) | (LONG.id < 6) | ((LONG.x == 0) & (who == "one group"))
    data = LONG[stays].assign(y=lambda d: d.y + 6 * (d.t >= 10) * np.sin(d.id))
    band = sf.fit_scb("y ~ x", data, "x", **CURVES)
    band.save(tmp_path / "band")
    early = band.sel(t=slice(0, 9))
    span = max(early.upper.max(), 0) - min(early.lower.min(), 0)
    for picture in (band.plot(data=True), sf.load_band(tmp_path / "band").plot()):
        assert np.ptp(picture.draw().axes[0].get_ylim()) < 2 * span
    assert any(text.startswith("band continues") for text in texts(picture))
    assert np.ptp(band.plot(full_range=True).draw().axes[0].get_ylim()) > 3 * span


def test_complete_channels_have_no_thin_stretch():
    data = pd.concat([LONG.assign(c="a"), LONG.assign(c="b", y=-LONG.y)])
    band = sf.fit_scb("y ~ x", data, "x", **CURVES | {"domain": ["c", "t"]})
    means = LONG.groupby(["x", "t"]).y.mean()
    np.testing.assert_allclose(points(band.sel(c="b")).y, means[0] - means[1])
    assert band._thin is None
