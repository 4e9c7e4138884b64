import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod.families import links

from scores_formula import Band, ScoresError, scb_to_cs
from scores_formula.data.domain import Domain
from scores_formula.families.scale import ResponseScale
from scores_formula.options import read_sampling
from scores_formula.results.band import Provenance, make_band
from scores_formula.results.calls import FORMAT_VERSION

GRID = Domain.product({"g": ["b", "a"], "t": [0.0, 1.0, 2.0]})
ESTIMATE = np.array([[0.2, 1.0, 2.0], [3.0, np.nan, 5.0]])
SE = np.array([[0.5, 0.0, 0.1], [0.3, np.nan, 1.0]])


def band_of(domain=GRID, side="two-sided", link=None, label="mean of y"):
    """A band whose 999 maxima are 0.002, 0.004, ..., so that its critical value is 1.9."""
    return make_band(
        ESTIMATE,
        SE,
        np.arange(999, 0, -1) / 500,
        domain=domain,
        label=label,
        at={"z": 1},
        sampling=read_sampling(method="cma", side=side),
        provenance=Provenance("a test", formula="y ~ t", n_obs=1200, n_dropped=3),
        scale=link and ResponseScale(link),
    )


def test_limits_are_the_estimate_and_a_multiple_of_se():
    band = band_of()
    assert (band.critical, band.n_boot) == (1.9, 999)
    np.testing.assert_allclose([band.lower, band.upper], [ESTIMATE - 1.9 * SE, ESTIMATE + 1.9 * SE])
    assert band_of(side="lower").upper[0].tolist() == [np.inf] * 3
    assert band_of(side="upper", link=links.Logit()).lower[0].tolist() == [0] * 3


def test_a_decreasing_link_swaps_the_limits():
    band = band_of(link=links.InversePower())
    np.testing.assert_allclose(band.lower, 1 / (ESTIMATE + 1.9 * SE))
    np.testing.assert_allclose(band.upper[0], [np.inf, 1, 1 / 1.81])


@pytest.mark.parametrize("side", ["two-sided", "lower", "upper"])
@pytest.mark.parametrize(
    "link",
    [None, links.Log(), links.Logit(), links.Sqrt(), links.InversePower(), links.InverseSquared()],
)
def test_pvalues_are_small_exactly_where_the_band_leaves_the_null_out(side, link):
    band = band_of(side=side, link=link)
    limits = np.concatenate([band.lower.ravel(), band.upper.ravel()])
    limits = limits[np.isfinite(limits)]
    for null in [*np.linspace(-2.01, 8.01, 41), *(limits - 1e-6), *(limits + 1e-6)]:
        p = band.pvalues(null)
        too_low, too_high = null < band.lower, null > band.upper
        left_out = {"lower": too_low, "upper": too_high, "two-sided": too_low | too_high}[side]
        np.testing.assert_array_equal(p <= 0.05, left_out)
        np.testing.assert_array_equal(np.isnan(p), np.isnan(ESTIMATE))


def test_pvalues_count_the_maxima():
    band = band_of()
    np.testing.assert_allclose(band.pvalues(0.7005)[0], [0.5, 0.001, 0.001])
    np.testing.assert_array_equal(band.pvalues(band.estimate)[0], 1)
    with pytest.raises(ScoresError, match="null must be"):
        band.pvalues([1, 2])
    with pytest.raises(ScoresError, match="no p-values"):
        Band.from_bounds([0], [1]).pvalues()


def test_a_band_cannot_be_changed():
    lower = np.zeros(2)
    band = Band.from_bounds(lower, lower + 1)
    lower[0] = -1
    assert band.lower[0] == 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        band.alpha = 0.1
    with pytest.raises(ValueError, match="read-only"):
        band.upper[0] = 2
    band = band_of()
    band.at["z"] = 2
    frame, dataset = band.to_frame(), band.to_xarray()
    frame.loc[0, ["t", "estimate"]] = 9
    dataset["estimate"][0, 0] = 9
    assert band.at == {"z": 1}
    assert band.to_frame().loc[0, ["t", "estimate"]].tolist() == [0, 0.2]


def test_a_pickled_band_is_the_same_and_still_frozen():
    band = band_of(link=links.Logit())
    copy = pickle.loads(pickle.dumps(band))
    pd.testing.assert_frame_equal(copy.to_frame(), band.to_frame())
    np.testing.assert_array_equal(copy.pvalues(0.7), band.pvalues(0.7))
    assert repr(copy) == repr(band)
    assert not copy.lower.flags.writeable
    with pytest.raises(ScoresError, match="Upgrade"):
        copy.__setstate__({**band.__getstate__(), "format": FORMAT_VERSION + 1})


def test_the_printout_and_its_html():
    band = band_of(label="<script>")
    for fact in ("95% simultaneous", "1,200 used, 3 dropped", "2 x 3 points, 1 masked", "1.900"):
        assert fact in repr(band)
    assert "&lt;script&gt;" in band._repr_html_()
    assert "<script>" not in band._repr_html_()


def test_frame_and_dataset_label_each_value():
    band = band_of()
    assert band.to_frame().iloc[3, :4].tolist() == ["a", 0, 3, 0.3]
    dataset = band.to_xarray()
    assert dataset["upper"].sel(g="a", t=2).item() == pytest.approx(6.9)
    assert dataset.attrs["critical"] == 1.9


def test_scattered_points_and_clashing_names_are_kept():
    band = band_of(Domain.rows(pd.DataFrame({"se": range(6), "point": range(6, 12)})))
    assert list(band.to_frame().columns) == ["se_", "point", "estimate", "se", "lower", "upper"]
    assert set(band.to_xarray().coords) == {"se_", "point"}
    assert band.to_xarray()["se"].dims == ("point_",)


def test_a_slice_keeps_the_whole_bands_critical_value():
    band = band_of(link=links.Log())
    part = band.sel(t=1.9)
    assert (part.critical, part.at) == (1.9, {"z": 1, "t": 2})
    np.testing.assert_array_equal(part.lower, band.lower[:, 2])
    np.testing.assert_array_equal(part.pvalues(7), band.pvalues(7)[:, 2])
    np.testing.assert_array_equal(band.sel(g="b", t=slice(1, None)).upper, band.upper[0, 1:])
    np.testing.assert_array_equal(band.sel({"t": [0, 2]}).upper, band.upper[:, ::2])
    assert band.sel(g="a", t=0).estimate.tolist() == [np.exp(3)]


def test_sel_takes_dates_and_the_nearest_station():
    days = pd.date_range("2020-01-01", periods=3, tz="Asia/Tokyo")
    assert Band.from_bounds([1, 2, 3], [4, 5, 6], x=days).sel(x="2020-01-02").lower.tolist() == [2]
    stations = Band.from_bounds([1, 2, 3], [4, 5, 6], x=[0, 0.1, 5], y=[0, 9, 4])
    assert stations.sel(x=0.02, y=8.8).at == {"x": 0.1, "y": 9}


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"T": 1}, "Did you mean 't'"),
        ({"t": 7}, "runs from 0 to 2"),
        ({"t": np.nan}, "outside the band"),
        ({"t": "a"}, "not a value of t"),
        ({"t": slice(5, 6)}, "No point"),
        ({"g": "c"}, "choices are 'b', 'a'"),
        ({"g": slice("a", "b")}, "with a list"),
    ],
)
def test_sel_refuses_what_is_not_there(wanted, message):
    with pytest.raises(ScoresError, match=message):
        band_of().sel(wanted)


def test_a_missing_limit_masks_its_point():
    band = Band.from_bounds(
        pd.Series([0, None, 0], dtype="Int64"), np.ma.masked_equal([2, 2, 9], 9)
    )
    np.testing.assert_array_equal(band.estimate, [1, np.nan, np.nan])
    np.testing.assert_array_equal(band.upper, [2, np.nan, np.nan])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 3], [1, 2]), "lower is above upper at 1 points, first at position 1"),
        (([0, 0], [1]), r"upper must have shape \(2,\)"),
        (([], []), "at least one value"),
        ((["a"], [1]), "lower must be an array of numbers"),
        (([0], [1], [2]), "estimate is missing or outside"),
        (([0, 0], [1, 1], None, [1]), "x must have 2 values"),
        (([0, 0], [1, 1], None, [1, np.nan]), "x has missing values"),
        (([[0, 0]], [[1, 1]], None, [1], [1]), "y must have 2 values"),
    ],
)
def test_bad_bounds_are_refused(arguments, message):
    with pytest.raises(ScoresError, match=message):
        Band.from_bounds(*arguments)


def test_scb_to_cs_points_to_from_bounds():
    with pytest.raises(ScoresError, match="from_bounds"):
        scb_to_cs([0, 1], [1])
