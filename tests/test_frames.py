import datetime
import subprocess
import sys
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from scores_formula.data import as_frame, read_column, read_labels, read_weights, require_columns
from scores_formula.errors import ScoresError, ScoresWarning


def column(values):
    return read_column(as_frame({"v": values}), "v")


def test_frames_are_neither_copied_nor_changed():
    data = pd.DataFrame({"x": [1.0, 2.0]}, index=[5, 5])
    frame = as_frame(data)
    frame["extra"] = 1
    assert (data.index.tolist(), list(data), frame.index.tolist()) == ([5, 5], ["x"], [0, 1])
    assert np.shares_memory(read_column(frame, "x"), data["x"])


def test_only_the_columns_used_can_fail():
    frame = as_frame(pd.DataFrame([[1, 2, 3, [4]]], columns=["x", "twice", "twice", "nested"]))
    assert read_column(frame, "x").tolist() == [1]
    with pytest.raises(ScoresError, match="2 columns are called 'twice'"):
        read_column(frame, "twice")
    with pytest.raises(ScoresError, match="one plain value"):
        read_column(frame, "nested")
    with pytest.raises(ScoresError, match=r"domain.*Did you mean 'nested'"):
        require_columns(frame, ["x", "nestd"], "domain")


@pytest.mark.parametrize(
    ("data", "match"),
    [
        ([1, 2], "not list"),
        ({"a": [1], "b": [1, 2]}, "differ in length"),
        ({"a": pd.Series([1, 2]), "b": pd.Series([1, 2], [1, 0])}, "different indexes"),
    ],
)
def test_what_is_not_a_table(data, match):
    with pytest.raises(ScoresError, match=match):
        as_frame(data)


def test_polars_needs_no_pyarrow():
    script = """
import sys; sys.modules["pyarrow"] = None
import datetime, polars as pl
from scores_formula.data import as_frame, read_column
data = pl.LazyFrame({"i": [1, None], "b": [True, None], "s": ["a", None], "l": [[1], []],
                     "d": [datetime.date(2020, 1, 1), None]})
frame = as_frame(data.with_columns(c=pl.col("s").cast(pl.Categorical)))
print(*[read_column(frame, name).isna().sum() for name in "ibsdc"])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.split() == ["1"] * 5, run.stderr


@pytest.mark.parametrize(
    "values",
    [
        pd.array([1, None, 100], dtype="Int8"),
        pd.array([1, None, 100], dtype="float32[pyarrow]"),
        pd.arrays.SparseArray([1, np.nan, 100]),
        np.array([1, pd.NA, 100.0], dtype=object),
        np.array([1, np.nan, 100], dtype=">f8"),
        np.ma.array([1, 2, 100], mask=[0, 1, 0]),
        [Decimal(1), " ", 100],
        pl.Series([1, None, 100], dtype=pl.Decimal(5, 1)),
        pa.chunked_array([[1, None, 100]]),
        pd.to_timedelta([1, None, 100], unit="D"),
    ],
)
def test_numbers(values):
    assert_array_equal(column(values).to_numpy(), np.array([1, np.nan, 100]), strict=True)


DAY = datetime.date(2020, 3, 1)


@pytest.mark.parametrize(
    "values",
    [
        [DAY, None],
        pd.array([DAY, None], dtype="date32[pyarrow]"),
        pl.Series([DAY, None]),
        pd.PeriodIndex(["2020-03", None], freq="M"),
    ],
)
def test_dates(values):
    assert column(values).tolist() == [pd.Timestamp(DAY), pd.NaT]


@pytest.mark.parametrize(
    "kind", [pd.Series, partial(pl.Series, dtype=pl.Datetime("us", "Europe/Paris"))]
)
def test_times_keep_their_zone(kind):
    noon = pd.Timestamp("2020-03-01 12:00", tz="Europe/Paris")
    read = column(kind([noon.to_pydatetime(), None]))
    assert read.tolist() == [noon, pd.NaT] and read[0].hour == 12


def test_declared_levels_keep_their_order():
    factor = pd.Categorical(["10", "9"], ["9", "10"], ordered=True)
    arrow = pa.table({"v": pa.array(factor)})
    for data in {"v": factor}, arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype):
        assert read_column(as_frame(data), "v").dtype == factor.dtype
    enum = pl.Series(["a", "b"], dtype=pl.Enum(["b", "a"]))
    assert column(enum).cat.categories.tolist() == ["b", "a"]


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        (["1", "2", "1"], "'1'"),
        (["1,5", "2,25", "3"], r"'1,5' \(row 0\)"),
        ([1.5, 2.5, "#DIV/0!"], r"'#DIV/0!' \(row 2\)"),
        (["NA", "NA", "NA", "4.5"], "'NA'"),
        (["$1,200", "$30"], "1,200"),
        (["<0.5", "1.2", "12%"], "<0.5"),
        ([f"{i}.5 kg" for i in range(20)], "0.5 kg"),
        ([f"{i:02}:30:00" for i in range(20)], "to_timedelta"),
        (["none"] * 50 + [str(i) for i in range(20)], "'none'"),
    ],
)
def test_numbers_as_text_are_an_error(values, shown):
    with pytest.raises(ScoresError, match=shown + r".*factor\(v\)"):
        column(values)


def test_text_is_trimmed_and_blanks_are_missing():
    read = column([" 20 mg", "", "10 mg\u00a0", "  ", None])
    assert read.cat.categories.tolist() == ["10 mg", "20 mg"]
    assert read.cat.codes.tolist() == [1, -1, 0, -1, -1]


@pytest.mark.parametrize(
    ("values", "match", "levels"),
    [
        (["a", "a ", "b"], "padding", ["a", "b"]),
        (pd.Categorical(["a", "a ", "b"]), "padding", ["a", "b"]),
        (["\u00e9", "e\u0301"], "padding", ["\u00e9"]),
        (["a", "a\x00", "\x1b[31ma\x1b[0m"], "padding", ["a"]),
        (["EU", "NA"], "not as missing", ["EU", "NA"]),
        (["Male", "male", "female"], "case", ["female", "male", "Male"]),
    ],
)
def test_untidy_levels_are_warned_of(values, match, levels):
    with pytest.warns(ScoresWarning, match=match):
        assert column(values).cat.categories.tolist() == levels


BIG = 2**62


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (pd.array([BIG + 1, None, BIG], dtype="Int64"), [BIG, BIG + 1]),
        (pd.array([BIG + 1, None, BIG], dtype="int64[pyarrow]"), [BIG, BIG + 1]),
        (pl.Series([BIG + 1, None, BIG]), [BIG, BIG + 1]),
        ([BIG + 1, None, BIG], [BIG, BIG + 1]),
        ([2.5, np.nan, -1], [-1, 2.5]),
        (["-1.5", "", "-10"], ["-10", "-1.5"]),
        (["s10", None, "S2 "], ["S2", "s10"]),
        (["x", None, 3], ["3", "x"]),
        ([(2, "a"), None, (1, "b")], [(1, "b"), (2, "a")]),
        (pd.Categorical(["a", None, "z"], ["z", "unused", "a"]), ["z", "a"]),
        (pd.to_datetime(["2021", None, "2020"]), [pd.Timestamp("2020"), pd.Timestamp("2021")]),
    ],
)
def test_labels_come_in_natural_order(values, labels):
    codes, found = read_labels(as_frame({"id": values}), "id")
    assert (codes.tolist(), found.tolist()) == ([1, -1, 0], labels)


def test_weights():
    frame = as_frame({"w": pd.array([2, None, 0])})
    for weights in "w", [2, None, 0], pd.Series([2, np.nan, 0], [9, 8, 7]):
        assert_array_equal(read_weights(frame, weights), [2, np.nan, 0])
    for weights in [1, -1, 1], [1, np.inf, 1], [1, 2], 1, ["a", "b", "c"], "W", np.ones((3, 2)):
        with pytest.raises(ScoresError, match="weights"):
            read_weights(frame, weights)
