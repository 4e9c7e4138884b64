import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from scores_formula import Band, ScoresError, ScoresWarning, scb_to_cs
from scores_formula.data.domain import Domain
from scores_formula.results.band import Provenance

TYPES = ["upper", "lower", "interval", "two-sided"]
SEEDS = st.integers(0, 2**32 - 1)
SHAPES = st.lists(st.integers(1, 4), min_size=1, max_size=3).map(tuple)
LOWER = np.array([3, 3, 1, -1, 3, -3, 1.0])
CURVE = Band.from_bounds(LOWER, LOWER + 3, x=np.arange(10, 80, 10))


def random_case(seed, shape, type):
    """A masked band that holds a truth, and levels that tie with its limits or vary."""
    rng = np.random.default_rng(seed)
    values = np.sort(rng.integers(-3, 4, (4, *shape)), axis=0).astype(float)
    lower, upper = values[0], values[3]
    truth, estimate = rng.permutation(values[1:3])
    lower[rng.random(shape) < 0.1] = -np.inf
    upper[rng.random(shape) < 0.1] = np.inf
    lower[(rng.random(shape) < 0.2) & (np.arange(lower.size).reshape(shape) > 0)] = np.nan
    levels = [*np.arange(-4, 4.5, 0.5), rng.integers(-3, 4, shape)]
    if type == "interval":
        levels = [(level, level + width) for level in levels for width in (0, 2, np.inf)]
    return Band.from_bounds(lower, upper, estimate), truth, levels


def true_set(truth, level, type):
    if type == "interval":
        return (level[0] <= truth) & (truth <= level[1])
    return {"upper": truth >= level, "lower": truth <= level, "two-sided": truth == level}[type]


def over(domain, values):
    values = np.array(values, dtype=float)
    return Band(values, 0 * values, values, values, "y", domain, Provenance("test"))


@pytest.mark.parametrize("type", TYPES)
@settings(max_examples=40)
@given(seed=SEEDS, shape=SHAPES)
def test_sets_are_nested_and_hold_any_truth_that_the_band_holds(type, seed, shape):
    band, truth, levels = random_case(seed, shape, type)
    regions, known = band.regions(levels, type), ~np.isnan(band.lower)
    true = np.array([true_set(truth, level, type) & known for level in levels])
    assert regions.inner.shape == (len(levels), *shape)
    for middle in (regions.estimate, true):
        assert (regions.inner <= middle).all() and (middle <= regions.outer).all()
    assert not regions.outer[:, ~known].any()
    assert regions.contains(truth) is True


@pytest.mark.parametrize("type", TYPES)
@settings(max_examples=40)
@given(seed=SEEDS, shape=SHAPES, sign=st.sampled_from([-1, 1]))
def test_a_band_that_misses_the_truth_fails_at_some_level(type, seed, shape, sign):
    band, truth, levels = random_case(seed, shape, type)
    lower, upper = np.clip(band.lower, -3, 3), np.clip(band.upper, -3, 3)
    truth.flat[0] = (upper if sign > 0 else lower).flat[0] + sign
    regions = Band.from_bounds(lower, upper).regions(levels, type)
    assert regions.contains(truth) is False
    assert not regions.contains(truth, each=True).all()


def test_each_type_by_hand():
    band = Band.from_bounds([0, 2, 4], [2, 4, 6])

    def sets(*arguments):
        regions = band.regions(*arguments)
        return [
            np.flatnonzero(s).tolist() for s in (regions.inner, regions.estimate, regions.outer)
        ]

    assert sets(3) == [[2], [1, 2], [1, 2]]
    assert sets(2, "lower") == [[0], [0], [0, 1]]
    assert sets((2, 5), "interval") == [[1], [1, 2], [0, 1, 2]]
    assert sets(3, "two-sided") == [[], [1], [1]]
    both = band.regions(3, "two-sided")
    np.testing.assert_array_equal(both.outer, both.above.outer & both.below.outer)


def test_missing_truth_is_left_out_of_containment():
    regions = CURVE.regions([2, 9])
    wrong = np.where(np.arange(7) == 0, -5, CURVE.estimate)
    assert regions.contains(wrong, each=True).tolist() == [False, True]
    assert regions.contains(np.ma.masked_equal(wrong, -5))
    with pytest.raises(ScoresError, match=r"truth must have shape \(7,\)"):
        regions.contains([1, 2])


def test_intervals_list_each_piece():
    assert CURVE.regions([2, 9]).intervals().values.tolist() == [
        [2, "inner", 10, 20],
        [2, "inner", 50, 50],
        [2, "estimate", 10, 30],
        [2, "estimate", 50, 50],
        [2, "estimate", 70, 70],
        [2, "outer", 10, 50],
        [2, "outer", 70, 70],
    ]
    assert list(CURVE.regions(9).intervals().columns) == ["level", "set", "from", "to"]
    assert "x from 10 to 20, 50" in repr(CURVE.regions(2))


def test_intervals_sort_dates_and_break_at_a_mask():
    days = pd.to_datetime(["2020-01-04", "2020-01-01", "2020-01-03", "2020-01-02"])
    band = over(Domain.product({"day": days}), [1, 1, np.nan, 1])
    inner = band.regions(0).intervals().query("set == 'inner'")
    assert (list(inner["from"]), list(inner["to"])) == ([days[1], days[0]], [days[3], days[0]])


def test_intervals_keep_groups_and_names_apart():
    curves = over(Domain.product({"set": ["b", "a"], "t": [0, 1]}), [[0, 1], [1, 1]])
    inner = curves.regions(1).intervals().query("set == 'inner'")
    assert inner[["set_", "from", "to"]].values.tolist() == [["b", 1, 1], ["a", 0, 1]]
    names = over(Domain.product({"term": ["b", "a", "c"]}), [1, 1, 0]).regions(1)
    assert names.intervals()["from"].tolist() == ["b", "a"] * 3


def test_a_map_has_sizes_but_no_intervals():
    regions = Band.from_bounds([[0, 2], [np.nan, 4]], [[2, 4], [9, 6]]).regions([3, 5.5])
    assert regions.sizes().values.tolist() == [[3, 1, 2, 2], [5.5, 0, 0, 1]]
    assert "1 of 3 points" in repr(regions)
    with pytest.raises(ScoresError, match=r"band\.sel"):
        regions.intervals()


def test_to_frame_has_a_row_per_level_and_point():
    regions = scb_to_cs(CURVE, {"low": 0, "high": 4})
    frame = regions.to_frame()
    assert list(frame.columns) == ["x", "level", "inner", "estimate", "outer"]
    assert frame.level.tolist() == ["low"] * 7 + ["high"] * 7
    np.testing.assert_array_equal(frame.outer, regions.outer.ravel())
    sides = CURVE.regions(2, "two-sided").sizes()
    assert sides[["side", "outer"]].values.tolist() == [["above", 6], ["below", 4], ["equal", 3]]


def test_a_threshold_that_varies_is_matched_to_the_coordinates():
    band = over(Domain.product({"lon": [0, 1], "lat": [0, 10]}), [[5, 5], [5, 5]])
    transposed = xarray.DataArray([[0, 0], [10, 10]], dims=["lat", "lon"])
    levels = [lambda lat, lon: lat, lambda lat: lat, lambda a, b: b, transposed, [0, 10]]
    for inner in band.regions(levels).inner:
        assert inner.tolist() == [[True, False], [True, False]]
    assert band.regions([np.ma.masked_equal([0, 1], 1)]).outer.sum() == 2


@pytest.mark.parametrize(
    ("levels", "type", "message"),
    [
        ([], "upper", "levels is empty"),
        ("2", "upper", "must be a number"),
        ([np.nan], "upper", "missing"),
        ([(1, 2)], "upper", "type='interval'"),
        ([1, 2, 3], "interval", "pairs"),
        ((2, 1), "interval", "Swap"),
        ([lambda a, b: a], "upper", "Name its arguments"),
        ([lambda x: x[:2]], "upper", "each of the 7 points"),
        ([1], "both", "type must be one of"),
    ],
)
def test_bad_levels_are_refused(levels, type, message):
    with pytest.raises(ScoresError, match=message):
        CURVE.regions(levels, type)


def test_a_curve_given_as_the_list_of_levels_is_warned_of():
    with pytest.warns(ScoresWarning, match=r"levels=\[curve\]"):
        Band.from_bounds(np.zeros(30), np.ones(30)).regions(np.linspace(0, 1, 30))


def test_regions_cannot_be_changed_and_escape_html():
    regions = CURVE.regions({"<b>": 2})
    assert "&lt;b&gt;" in regions._repr_html_()
    with pytest.raises(ValueError, match="read-only"):
        regions.inner[0, 0] = False
