"""A ratio is drawn on a log axis, with a line at 1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import read_fixture

import scores_formula as sf

FIT = sf.fit_model("hit ~ x + g + age", read_fixture("emmeans/data.csv"), family="binomial")
ODDS = sf.ratio({}, {"x": 1, "g": "a"}, of="odds")


def drawn(picture):
    picture.draw()
    return picture._build_objs


@pytest.mark.parametrize("grid", ["x", "g"])
@pytest.mark.parametrize("side", ["two-sided", "upper"])
def test_the_axis_is_logarithmic(grid, side, tmp_path):
    FIT.band(ODDS, grid=grid, side=side, method="cma", seed=1).save(tmp_path / "band")
    band = sf.load_band(tmp_path / "band")
    built = drawn(band.plot([0.5, 0.55, 2]))
    assert built.layers[0].data["yintercept"].tolist() == [0]
    limits = next(layer.data for layer in built.layers if "ymax" in layer.data)
    assert_allclose(np.sort(limits["ymax"]), np.log10(np.sort(band.upper)))
    band.plot().save(tmp_path / "ratio.png", dpi=30)


def test_a_map_has_logarithmic_colours():
    grid = {"x": np.arange(1, 4, 0.5), "age": np.arange(40, 70, 5)}
    band = FIT.band(ODDS, grid=grid, side="upper", method="cma", seed=1)
    limits = drawn(band.plot()).scales.get_scales("fill").final_limits
    assert_allclose(limits, np.log10([band.estimate.min(), band.upper.max()]), atol=1e-12)


def test_a_level_of_zero_is_refused():
    with pytest.raises(sf.ScoresError, match="For no effect, use 1"):
        FIT.band(ODDS, grid="x", method="cma", seed=1).plot(0)
