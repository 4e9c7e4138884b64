import numpy as np
import pandas as pd
import polars as pl
import pytest

import scores_formula as sf

WIDE = {"id": ["a", "b"], "y_10": [1, 2], "y_2.5": [3, None], "y_note": ["p", "q"]}


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])
def test_a_prefix(kind):
    long = sf.from_wide(kind(WIDE), "y_")
    assert list(long.columns) == ["id", "y_note", "t", "y"]
    assert list(long.id) == list("aabb")
    np.testing.assert_array_equal(long[["t", "y"]].T, [[10, 2.5, 10, 2.5], [1, 3, 2, np.nan]])


def test_a_matrix_with_dates_and_covariates():
    dates = pd.date_range("2024-01-01", periods=3)
    long = sf.from_wide(np.arange(6).reshape(2, 3), dates, covariates={"age": [30, 40]})
    assert long.iloc[4].tolist() == [1, 40, dates[1], 4]


def test_a_pivots_index_names_the_curves():
    wide = pd.DataFrame([[1, 2], [3, 4]], index=pd.Index([7, 5], name="id"))
    assert list(sf.from_wide(wide).id) == [7, 7, 5, 5]
    with pytest.raises(sf.ScoresError, match="different indexes"):
        sf.from_wide(wide, covariates=pd.DataFrame({"age": [1, 2]}, index=[5, 7]))


def test_a_list_of_columns_takes_its_times_from_their_names():
    long = sf.from_wide({"week2": [1], "week10": [2], "x": [0]}, ["week2", "week10"])
    assert list(long.t) == [2, 10]


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (WIDE, {"prefix": "z_"}, "No column is called 'z_'"),
        (WIDE, {}, "do not all name a time"),
        (WIDE, {"prefix": "y_", "times": [1]}, "2 distinct values"),
        (WIDE, {"prefix": "y_", "domain": "y_note"}, "already called 'y_note'"),
        (WIDE, {"prefix": "y_", "covariates": {"age": [1]}}, "1 rows"),
        (WIDE, {"prefix": ["y_10", "y_note"], "times": [1, 2]}, "must be numbers"),
        ({"y.1": [1], "y.2": [2]}, {"prefix": "y"}, "use the prefix 'y.'"),
        ([1, 2, 3], {}, "a row per curve"),
    ],
)
def test_errors(data, arguments, message):
    with pytest.raises(sf.ScoresError, match=message):
        sf.from_wide(data, **arguments)


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["900 nm", "902.5 nm"], [900, 902.5]),
        (["-5min", "10min"], [-5, 10]),
        (["1 day", "2 days"], [1, 2]),
        (["4000 cm-1", "3998 cm-1"], [4000, 3998]),
        (["10%", "20%"], [10, 20]),
        (["X900.nm", "X902.nm"], [900, 902]),
        (["week 2", "week 10"], [2, 10]),
        (["2024-01-15", "2024-02-01"], list(pd.to_datetime(["2024-01-15", "2024-02-01"]))),
    ],
)
def test_times_with_units(labels, times):
    named = {f"y_{label}": [1] for label in labels}
    assert list(sf.from_wide({"age": [3], **named}, "y").t) == times
    assert list(sf.from_wide({label: [1] for label in labels}).t) == times


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["30 s", "1 min"], "same unit of time"),
        (["1 ms", "2 m"], "same unit of time"),
        (["12am", "1am"], "same unit of time"),
        (["1h", "1h30", "2h"], "do not all name a time"),
        (["day1", "week2"], "do not all name a time"),
        (["X.2", "X.1"], "is '.' part of the time"),
        (["day-1", "day-2"], "is '-' part of the time"),
    ],
)
def test_doubtful_times_must_be_given(labels, message):
    wide, times = {f"y_{label}": [1] for label in labels}, list(range(len(labels)))
    with pytest.raises(sf.ScoresError, match=message):
        sf.from_wide(wide, "y")
    assert list(sf.from_wide(wide, "y", times=times).t) == times


@pytest.mark.parametrize(
    ("odd", "message"), [("y0", "will be a time"), ("y_5min", "will not be part")]
)
def test_a_column_that_may_or_may_not_be_a_time(odd, message):
    with pytest.warns(sf.ScoresWarning, match=f"'{odd}' {message}"):
        sf.from_wide({odd: [0], "y_1": [1], "y_2": [2]}, "y")


TWO = {"y_1": [1, 2], "y_2": [3, 4], "x_2": [7, 8], "x_1": [5, None], "x_rate_1": [9, 10]}


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("curves", [["y", "x"], {"y": "y_", "x": ["x_2", "x_1"]}])
def test_several_curves_are_paired_by_time(kind, curves):
    long = sf.from_wide(kind(TWO), curves=curves)
    assert list(long) == ["id", "x_rate_1", "t", "y", "x"]
    np.testing.assert_array_equal(
        long, [[0, 9, 1, 1, 5], [0, 9, 2, 3, 7], [1, 10, 1, 2, np.nan], [1, 10, 2, 4, 8]]
    )


def test_given_times_keep_the_pairs_or_go_by_position():
    long = sf.from_wide(TWO, curves=["y", "x"], times=[0, 0.5])
    assert long[["t", "y", "x"]][:2].to_numpy().tolist() == [[0, 1, 5], [0.5, 3, 7]]
    long = sf.from_wide(TWO, curves={"y": "y", "z": ["x_rate_1", "x_2"]}, times=[0, 0.5])
    assert list(long.z) == [9, 7, 10, 8]


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        ({**TWO, "x_3": [0, 0]}, {"curves": ["y", "x"]}, "different times: only one has 3"),
        ({"y_1s": [1], "x_1min": [1]}, {"curves": ["y", "x"]}, "different units"),
        (TWO, {"curves": {"a": "y", "b": "y"}}, "more than one of the curves"),
        (TWO, {"curves": ["y", "y_"]}, "twice"),
        (TWO, {"curves": []}, "list of names"),
        (TWO, {"curves": {"y": None}}, "a prefix or a list"),
        (TWO, {"curves": ["y"], "prefix": "x"}, "Leave out prefix"),
        (TWO, {"curves": ["y", "x"], "domain": "x"}, "already called 'x'"),
        (TWO, {"prefix": ["y", "x"]}, r"write curves=\['y', 'x'\]"),
    ],
)
def test_errors_of_several_curves(data, arguments, message):
    with pytest.raises(sf.ScoresError, match=message):
        sf.from_wide(data, **arguments)
