"""R's files. tests/r/files.R wrote the fixtures, from the values that are expected here."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import FIXTURES

import scores_formula as sf

FILES = FIXTURES / "r_files"
WORKSPACE = FILES / "workspace.RData"


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


def written(tmp_path, content):
    (path := tmp_path / "data.rda").write_bytes(content)
    return path


@pytest.mark.parametrize(
    "file",
    ["trial.rda", "trial_xz.RData", "trial_version2.rda", "trial_ascii.rda", "trial.rds",
     "trial_plain.rds", "with_seed.RData"],
)  # fmt: skip
def test_every_kind_of_column_in_every_format(file):
    trial, at = sf.read_r(FILES / file), pd.Timestamp
    assert {name: cells(column) for name, column in trial.items()} == {
        "dose": [0.1, None, -np.inf],
        "visits": [2, None, 7],
        "down": [3, 2, 1],
        "well": [True, None, False],
        "arm": ["low", None, "high"],
        "grade": ["II", "I", "II"],
        "asked": ["yes", "<NA>", "yes"],
        "note": ["NA", None, ""],
        "place": ["Zürich", "café €", "東京"],
        "kept": [1.5, 2.5, 3.5],
        "day": [at("1600-02-29"), None, at("2024-03-01")],
        "seen": [at("2024-01-15 13:30:00.25Z"), None, at("2024-07-15 12:30Z")],
        "wait": [pd.Timedelta(minutes=90), None, pd.Timedelta(seconds=30)],
    }
    assert list(trial.index) == ["ann", "bo", "cy"]
    assert "".join(dtype.kind for dtype in trial.dtypes) == "fiibOOOOOfMMm"
    assert trial.arm.dtype == pd.CategoricalDtype(["none", "low", "high"])
    assert list(trial.arm.cat.categories) == ["none", "low", "high"]
    assert trial.grade.dtype == pd.CategoricalDtype(["II", "I"], ordered=True)
    assert str(trial.seen.dt.tz) == "America/New_York"
    assert np.isnan((trial.dose.to_numpy() + 1)[1])  # R's own NA would make numpy warn


@pytest.mark.parametrize(
    ("matrix", "start", "times"),
    [
        ("y", 0, [1, 2, 3]),  # beside the plain columns y0 and y_9
        ("NIR", 10, [900, 902, 904]),
        ("lick", 20, [3, 2, 1]),
        ("dotted", 30, [1, 2, 3]),
        ("V", 40, [1, 2, 4]),
        ("lag", 60, [-0.5, 0, 0.5]),
    ],
)
def test_a_matrix_column_is_stacked_by_its_name(matrix, start, times):
    long = sf.from_wide(sf.read_r(WORKSPACE, "wide").query("y0 < 0"), matrix)
    assert list(long.t) == times * 2
    assert list(long[matrix] - start) == [1, 3, 5, 2, 4, 6]
    assert list(long.y_9) == [-3] * 3 + [-4] * 3


def test_no_column_of_a_matrix_is_quietly_left_behind():
    wide = sf.read_r(WORKSPACE, "wide")
    with pytest.raises(sf.ScoresError, match=r"'odd_base'.*give times="):
        sf.from_wide(wide, "odd")
    assert list(sf.from_wide(wide, "odd", times=[0, 1, 2]).odd) == [51, 53, 55, 52, 54, 56]


def test_a_logical_matrix_stacks_as_0_and_1():
    long = sf.from_wide(sf.read_r(WORKSPACE, "wide"), curves=["on", "lick"])
    assert cells(long.on) == [1, 0, 1, None, 1, 1]
    assert list(long.lick) == [25, 23, 21, 26, 24, 22]


def test_other_columns_with_parts():
    wide = sf.read_r(WORKSPACE, "wide")
    assert (cells(wide.on_1), list(wide.z), list(wide.inner_b)) == (
        [True, None],
        [-1, 1],
        list("pq"),
    )
    assert (list(wide.cells[0]), wide.cells[1]) == ([1, 2], "a")


def test_classes_whose_stored_numbers_are_not_their_values():
    with pytest.warns(sf.ScoresWarning, match="is left out") as caught:
        others = sf.read_r(WORKSPACE, "others")
    assert [str(warning.message).split("'")[1] for warning in caught] == ["span", "cube"]
    assert {name: cells(column) for name, column in others.items()} == {
        "big": [2**53 + 1, None],
        "spss": [1, None],
        "ranged": [None, 4],
        "clock": [pd.Timedelta(seconds=90), None],
    }


def test_a_list_becomes_a_dict():
    study = sf.read_r(WORKSPACE, "study")
    assert study["field"]["obs"].shape == (2, 3, 4) and study["field"]["obs"][1, 0, 2] == 14
    assert (study["model"], study["nothing"], study["unnamed"]) == ("corAR1", None, [1, "b"])
    assert study["design"].to_dict("list") == {"one": [1, 1], "x": [5, 6]}
    assert study["named"].to_dict() == {"a": 1, "b": 2}
    assert study["series"].to_dict() == {2000: 1, 2000.25: 2, 2000.5: 3}
    assert study["zoo"]["2024-01-02"] == 5
    assert study["counts"].sel(g="b", h="v").values.tolist() == [0, 1]
    assert study["subset"].x.to_dict() == {2: 2, 4: 4}
    assert study["empty"].shape == (0, 2)
    assert cells(study["parsed"]) == [pd.Timestamp("2024-07-15 06:30:10Z"), None]
    assert_array_equal(study["gaps"], [1, np.nan])
    assert_array_equal(study["bytes"], [0, 255])


def test_vectors_that_r_stores_as_recipes():
    study = sf.read_r(WORKSPACE, "study")
    assert list(study["down"]) == [5, 4, 3, 2, 1, 0, -1, -2]
    assert list(study["whole"]) == ["7", None]
    spelled = ["0.3", "1e+05", "123456", None, "NaN", "0.333333333333333", "1e-05"]
    assert list(study["spelled"]) == spelled


def test_a_part_of_a_list():
    assert list(sf.read_r(WORKSPACE, "mixed$rows").x) == [1, 2]
    assert list(sf.read_r(FILES / "fit.rds", "model").y) == [1, 3, 2, 5]


def test_encodings(tmp_path):
    with pytest.raises(sf.ScoresError, match="encoding='cp1252'"):
        sf.read_r(FILES / "undeclared.rds")
    assert list(sf.read_r(FILES / "undeclared.rds", encoding="cp1252")) == ["café", "tea"]
    # The header as R on Windows writes it.
    content = (FILES / "native.rds").read_bytes().replace(b"\x05UTF-8", b"\x06CP1252")
    assert list(sf.read_r(written(tmp_path, content))) == ["café", "tea"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (None, "Choose one with name="),
        ("stdy", "no object called 'stdy'.*Did you mean 'study'"),
        ("fit", "'fit' is an object of class lm, not data"),
        ("helper", "'helper' is a function, not data"),
        ("later", "'later' is R code, not data"),
        ("mixed", r"'mixed\$how\$formula' is .*'rows' \(a data frame\)"),
    ],
)
def test_errors_list_what_the_file_holds(name, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sf.ScoresError, match=message) as caught:
        sf.read_r(WORKSPACE, name)
    assert "holds 'wide' (a data frame), 'others' (a data frame), 'study' (a list)" in str(
        caught.value
    )
    assert not list(tmp_path.iterdir())  # `later` would make a file


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"path": FILES / "trail.rda"}, "Did you mean 'trial.rda'"),
        ({"path": FILES}, "cannot be opened"),
        ({"path": 3}, "name of a file"),
        ({"path": FIXTURES / "gls_fits.csv"}, "not one of R's data files.*read_csv"),
        ({"path": FILES / "trial.rds", "name": "trial"}, "leave out name="),
        ({"path": WORKSPACE, "name": ["wide"]}, "one object"),
        ({"path": WORKSPACE, "encoding": "windows"}, "encoding must be"),
        ({"path": WORKSPACE, "max_bytes": "1GB"}, "positive number"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sf.ScoresError, match=message):
        sf.read_r(**arguments)


@pytest.mark.parametrize("file", ["trial.rda", "trial_xz.RData", "trial_plain.rds", "native.rds"])
def test_a_file_cut_anywhere_is_refused(file, tmp_path):
    content = (FILES / file).read_bytes()
    for length in range(0, len(content), 3):
        with pytest.raises(sf.ScoresError, match=r"cut short|not one of R's"):
            sf.read_r(written(tmp_path, content[:length]))


def test_a_damaged_file_says_what_it_held(tmp_path):
    content = bytearray(WORKSPACE.read_bytes())
    with pytest.raises(sf.ScoresError, match=r"cut short.*holds 'wide', 'others', 'study'"):
        sf.read_r(written(tmp_path, content[:-200]), "wide")
    content[-6] ^= 1  # the checksum
    with pytest.raises(sf.ScoresError, match="damaged"):
        sf.read_r(written(tmp_path, content), "wide")


def test_the_limit(tmp_path):
    with pytest.raises(sf.ScoresError, match="limit of 1,000,000,000 bytes"):
        sf.read_r(FILES / "sequence.rds")
    header = (FILES / "native.rds").read_bytes()[:23]
    content = header + np.array([14, 10**6], ">i4").tobytes() + bytes(8 * 10**6)
    path = written(tmp_path, gzip.compress(content))
    assert_array_equal(sf.read_r(path), np.zeros(10**6))
    with pytest.raises(sf.ScoresError, match="raise max_bytes="):
        sf.read_r(path, max_bytes=7e6)
    with pytest.raises(sf.ScoresError, match="cut short"):
        sf.read_r(written(tmp_path, content[:-8]))


def test_from_gasoline_to_a_band(shared):
    wide = sf.read_r(shared / "data" / "gasoline.RData")
    long = sf.from_wide(wide, "NIR", domain="nm")
    band = sf.fit_scb("octane ~ lf(NIR)", long, domain="nm", id="id", seed=1)

    assert list(band.to_frame().nm) == list(range(900, 1701, 2))
    # mgcv's gam(octane ~ s(nm, by=NIR, bs="cr"), method="REML"), with trapezoidal weights.
    reml = band.fit.band(method="cma", seed=1).to_frame().set_index("nm").estimate
    assert_allclose(reml[[1000, 1150, 1230, 1380]], [0.853, 0.658, -2.77, 1.913], atol=1e-3)
    assert band.to_frame().set_index("nm").upper[1230] < 0


def test_from_lick_to_a_concurrent_model(shared):
    wide = sf.read_r(shared / "data" / "lick.rda")
    long = sf.from_wide(wide, curves=["photometry", "lick"])
    band = sf.fit_scb(
        "photometry ~ lick", long, "lick", domain="t", id="id", visit=["session", "trial"],
        method="wild", seed=1,
    )  # fmt: skip
    assert long.shape == (2120 * 43, 11)
    slopes = [np.polyfit(wide[f"lick_{t}"], wide[f"photometry_{t}"], 1)[0] for t in range(1, 44)]
    # 30 basis functions smooth the 43 separate regressions a little.
    assert np.corrcoef(slopes, band.estimate)[0, 1] > 0.95
    assert abs(np.mean(slopes - band.estimate)) < 0.02
