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
