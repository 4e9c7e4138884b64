"""Pictures and printouts over many labels, volumes and electrodes."""

import nibabel as nib
import numpy as np
import pandas as pd
import plotnine as p9
import pytest
import xarray
from drawing import layers, product, texts

import scores_formula as sf
from scores_formula.plot.geoms import geom_bars_of_color, geom_cells
from scores_formula.plot.style import BLUE, RED, YELLOW
from scores_formula.results.band import Provenance

NAMES = [r"$\bad$", *(f"E{at}" for at in range(19, 0, -1))]
TIMES = np.arange(12.0)


def band_of(domain, estimate):
    se = np.ones(domain.shape)
    return sf.Band(estimate, se, estimate - 1, estimate + 1, "mean", domain, Provenance("test"))


def channels(count=20):
    rng = np.random.default_rng(0)
    estimate = np.where(rng.random((count, 12)) < 0.1, np.nan, rng.normal(0, 2, (count, 12)))
    return band_of(product(channel=NAMES[:count], time=TIMES), estimate)


def test_each_labels_row_shows_exactly_its_sets():
    band = channels()
    regions, picture = band.regions([0, 1]), band.plot([0, 1])
    bars = layers(picture, geom_bars_of_color)
    assert (bars.ymax - bars.ymin == 1).all()
    for color, sets in {RED: regions.inner, YELLOW: regions.estimate, BLUE: regions.outer}.items():
        drawn = np.zeros_like(sets)
        for bar in bars[bars.color == color].itertuples():
            row = -round((bar.ymin + bar.ymax) / 2)
            drawn[bar.PANEL - 1, row] |= (bar.xmin < TIMES) & (bar.xmax > TIMES)
        np.testing.assert_array_equal(drawn, sets)
    assert not any(type(layer.geom) is p9.geom_path for layer in picture.layers)
    shown = texts(picture)
    heights = [shown[name.replace("$", r"\$")].get_position()[1] for name in NAMES]
    assert heights == [-at for at in range(20)]


def test_a_few_labels_have_a_panel_each():
    assert layers(channels(5).plot(0), p9.geom_ribbon).PANEL.nunique() == 5


def test_several_terms_of_many_labels_are_drawn():
    domain = product(term=["a", "b"], channel=NAMES, time=TIMES)
    picture = band_of(domain, np.stack([channels().estimate] * 2)).plot(0, "two-sided")
    assert len(picture.draw().axes) == 2


def test_a_printout_counts_what_it_cannot_list():
    estimate = np.tile([2.0, -0.5], (20, 6))
    estimate[:2] = -0.5
    lines = repr(band_of(product(channel=NAMES, time=TIMES), estimate).regions(0)).splitlines()
    assert lines[1].endswith(
        "108 of 240 points, for channel 'E18', 'E17', 'E16', 'E15', 'E14' and 13 more (18 of 20)"
    )
    assert lines[3].endswith("240 of 240 points, for every channel") and len(lines) == 4


def test_slices_do_not_miss_a_small_inner_set():
    estimate = np.full((8, 9, 40), -3.0)
    estimate[2, 3, 13] = estimate[5, 5, 39] = 3
    band = band_of(product(x=range(8), y=range(9), z=range(40)), estimate)
    picture = band.plot([np.zeros(estimate.shape)])
    assert {13, 39} < set(picture.data.z) and picture.data.z.nunique() == 6
    assert "6 of 40 slices, with 2 of the 2 inner points" in texts(picture)
    specks = layers(picture, p9.geom_point).query("color == @RED")
    assert list(zip(specks.x, specks.y, strict=True)) == [(2, 3), (5, 5)]


def test_an_images_axes_say_which_way_they_run():
    values = np.random.default_rng(0).normal(size=(5, 6, 9, 20))
    scans = sf.from_images(nib.Nifti1Image(values, np.diag([-2, 3, 1, 1])), {"x": range(20)})
    fit = sf.fit_model("value ~ x", scans, domain=["i", "j", "k"], replicate="image")
    for picture in (fit.band("coef", seed=1).plot(0), fit.anova(seed=1).plot()):
        assert {"i (right to left)", "j (back to front)"} <= set(texts(picture))
        assert picture.coordinates.ratio == 1.5


def test_tests_over_many_labels_are_an_image():
    values = np.random.default_rng(0).normal(size=(20, 12, 24))
    values[3, 5, ::2] += 20
    data = xarray.Dataset(
        {"y": (("channel", "time", "id"), values), "g": ("id", ["a", "b"] * 12)},
        {"channel": NAMES, "time": TIMES},
    )
    fit = sf.fit_model("y ~ g", data, domain=["channel", "time"], replicate="id")
    picture = fit.anova(seed=1).plot()
    cells = layers(picture, geom_cells)
    found = cells[cells.fill.str.upper().str[:7] == RED]
    assert len(cells) == 240 and r"\$\bad\$" in texts(picture)
    assert (found.xmin.item(), found.ymin.item()) == (4.5, -3.5)


@pytest.mark.parametrize("draw", [lambda fit: fit.band("x").plot(), lambda fit: fit.anova().plot()])
def test_electrodes_that_share_coordinates_are_points(draw):
    places = np.unique(np.outer([1, 2, 3], np.exp(2j * np.pi * np.arange(12) / 12)).round(2))
    frame = pd.DataFrame({"a": places.real, "b": places.imag})
    frame = frame.merge(pd.DataFrame({"id": range(20), "x": np.arange(20) % 2}), how="cross")
    frame["y"] = np.random.default_rng(0).normal(size=len(frame))
    picture = draw(sf.fit_model("y ~ x", frame, domain=["a", "b"], replicate="id"))
    dots = layers(picture, p9.geom_point)
    assert set(dots.x + 1j * dots.y) == set(places)
    assert not any(isinstance(layer.geom, p9.geom_rect) for layer in picture.layers)
