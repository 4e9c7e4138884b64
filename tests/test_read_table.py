"""Tables as people save them. Each form is written here, from one small study."""

import datetime
import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal
from support import FIXTURES

import scores_formula as sf
from scores_formula.errors import quietly

PLAIN = """id,site,dose,y
s1,Zürich,500,-0.25
s2,Málaga,1250,1.5
s3,Zürich,2000,
s4,São Paulo,750,1234.5
"""
STUDY = pd.DataFrame(
    {
        "id": ["s1", "s2", "s3", "s4"],
        "site": ["Zürich", "Málaga", "Zürich", "São Paulo"],
        "dose": [500, 1250, 2000, 750],
        "y": [-0.25, 1.5, np.nan, 1234.5],
    }
)
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
HEADER, BODY = PLAIN.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "study.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sf.read_table(path, **options)

    return run


def said(frame):
    return " ".join(frame.attrs["detected"])


def test_a_plain_file_is_read_without_a_word(read, capsys):
    assert_frame_equal(read(PLAIN), STUDY)
    assert capsys.readouterr() == ("", "")


def test_what_was_detected_is_said(read, capsys):
    read(GERMAN)
    assert capsys.readouterr().err == (
        "study.csv:\n  The separator is ';'.\n  The decimal mark is ','.\n"
    )
    read(GERMAN, quiet=True)
    assert capsys.readouterr().err == ""


FORMS = {
    "crlf": (PLAIN.replace("\n", "\r\n"), ""),
    "cr": (PLAIN.replace("\n", "\r"), ""),
    "bom": (PLAIN.encode("utf-8-sig"), ""),
    "gzip": (gzip.compress(PLAIN.encode(), mtime=0), ""),
    "padded": (PLAIN.replace(",", " , "), ""),
    "trailing separators": (PLAIN.replace("\n", ",,\n") + ",,,,,\n", ""),
    "utf-16": (PLAIN.replace(",", "\t").encode("utf-16"), "utf-16"),
    "utf-16 unmarked": (PLAIN.encode("utf-16-le"), "utf_16_le"),
    "windows": (GERMAN.encode("cp1252"), "cp1252: 'Zürich'"),
    "bars": (PLAIN.replace(",", "|"), "'|'"),
    "sep line": ("sep=;\n" + GERMAN, "states it"),
    "title": ("Trial 7, final\n\n" + GERMAN, "line 1"),
    "padded title": ("Trial 7,,,\n,,,\n" + PLAIN, "line 1"),
    "long preamble": ("Remark\n" * 30 + GERMAN, "line 1"),
    "details": ("Exported,2024-01-31,12:00\nBy,Ann\n" + PLAIN, "line 2"),
    "comment": ("# one, two, three, four\n" + PLAIN, "line 1"),
    "groups": ("Who,Who,What,What\n" + PLAIN, "line 1"),
    "footnote": (PLAIN + "\nSource: us,,,\n", "line 7"),
    "empty row": (PLAIN.replace("s3", ",,,\ns3"), "Empty rows"),
    "minus": (PLAIN.replace("-", "−"), "Typographic"),
    "en dash": (GERMAN.replace("-", "–").encode("cp1252"), "Typographic"),
    "thousands": (PLAIN.replace("1250", '"1,250"').replace("1234.5", '"1,234.5"'), "thousands"),
    "thousands points": (GERMAN.replace("1250", "1.250").replace("1234", "1.234"), "thousands"),
    "thousands spaces": (GERMAN.replace("1234", "1\u202f234"), "thousands"),
    "quoted commas": (
        PLAIN.replace("-0.25", '"-0,25"').replace("1.5", '"1,5"').replace("1234.5", '"1234,5"'),
        "mark is ','",
    ),
    "n/a": (PLAIN.replace("2000,", "2000,n/a"), "'n/a' is read as missing"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_file(read, form):
    content, note = FORMS[form]
    frame = read(content)
    assert_frame_equal(frame, STUDY)
    assert note in said(frame)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN + "Total,,4500,1235.75\n", "line 6.*sum up"),
        (f"{HEADER}\n,,mg,mmol/L\n{BODY}", "line 2.*units"),
        (f"{HEADER}\n(code),(town),(mg),\n{BODY}", "line 2.*units"),
        (PLAIN.replace("-0.25", "(0.25)"), "read as negative"),
        (PLAIN.replace("2000,", "2000,#DIV/0!"), r"#DIV/0!' \(line 4\) is read as missing"),
        (PLAIN.replace("2000,", "2000,-"), "'-' .* is read as missing"),
        (PLAIN.replace("2000,", "2000"), "lines 4, which have fewer"),
    ],
)
def test_forms_that_need_a_warning(read, content, message):
    with pytest.warns(sf.ScoresWarning, match=message):
        assert_frame_equal(read(content), STUDY)


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        (["Москва", "Новосибирск", "Казань", "лечение"], "cp1251"),
        (["東京都", "大阪府", "プラセボ", "治療する"], "cp932"),
        (["Łódź", "Kraków", "Gdańsk", "Białystok"], "cp1250"),
    ],
)
def test_other_encodings_are_named_and_can_be_given(read, words, encoding):
    content = "".join(f"{word};{at}\n" for at, word in enumerate(["site", *words], 0))
    content = content.replace("site;0", "site;y").encode(encoding)
    with quietly():
        guessed = read(content)
    assert "If not, give encoding=" in said(guessed) and list(guessed.y) == [1, 2, 3, 4]
    assert encoding == "cp1250" or list(guessed.site) == words
    assert list(read(content, encoding=encoding).site) == words


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("g;y\na;1.250\nb;750\n", "1.25 with decimal='.' and 1250", {"decimal": ","}, [1250, 750]),
        ('g,y\na,"1,250"\nb,750\n', "1250 with .* 1.25 with", {"decimal": ","}, [1.25, 750]),
        ("g;y\n1.5;2,5\n2.5;3,5\n", r"'1.5'.*'2,5'.*decimal=", {"text": "g"}, [2.5, 3.5]),
        ('g,y\n"1,2",1.250\n"2,3",2.125\n', "two ways", {"text": "g"}, [1.25, 2.125]),
        ("g, kg;y\n1,5;2\n3,5;4\n", "sep=',' or .* sep=';'", {"sep": ";"}, [2, 4]),
        ("1,2.5\n2,3.5\n", r"header=True.*header=False", {"header": False}, [2.5, 3.5]),
        ("s1,a,2.5\ns2,a,3.5\n", r"header=True.*header=False", {"header": False}, [2.5, 3.5]),
        ("a,2.5\nb,3.5\nc,4.5\n", r"header=True.*header=False", {"header": False}, [2.5, 3.5, 4.5]),
        ("900,902\n0.5,0.25\n", r"header=True.*header=False", {"header": True}, [0.25]),
    ],
)  # fmt: skip
def test_two_readings_are_an_error_that_an_argument_settles(
    read, content, message, options, expected
):
    with pytest.raises(sf.ScoresError, match=message):
        read(content)
    assert list(read(content, **options).iloc[:, -1]) == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("y\n1,5\n2,25\n", {"y": [1.5, 2.25]}),
        ("town\nNew York\nSan Jose\n", {"town": ["New York", "San Jose"]}),
        ("g,y\na,1.250\nb,2.125\n", {"g": ["a", "b"], "y": [1.25, 2.125]}),
        ("x;y\n1,5;2,5\n3,5;4,5\n", {"x": [1.5, 3.5], "y": [2.5, 4.5]}),
        ("id,0,5\n1,0.5,1.5\n2,2.5,3.5\n", {"id": [1, 2], "0": [0.5, 2.5], "5": [1.5, 3.5]}),
        (",y\n0,1.5\n1,2.5\n", {"V1": [0, 1], "y": [1.5, 2.5]}),
        ('"g" "y"\n"1" "a b" 1.5\n"2" "c" 2\n', {"V1": [1, 2], "g": ["a b", "c"], "y": [1.5, 2]}),
        ("  x    y\n  1  2.5\n 10  3.5\n", {"x": [1, 10], "y": [2.5, 3.5]}),
        ('g,y\n"a, ""b""\nc",1\nd,2\n', {"g": ['a, "b"\nc', "d"], "y": [1, 2]}),
        ("g,y\na;b;c,1\nd;e;f,2\n", {"g": ["a;b;c", "d;e;f"], "y": [1, 2]}),
        ("g,y\nTotal,1\nPart,2\nTotal,3\n", {"g": ["Total", "Part", "Total"], "y": [1, 2, 3]}),
        ("sex,on\nF,TRUE\nF,false\n", {"sex": ["F", "F"], "on": [True, False]}),
        ("g,h\nNone,+\nnull,-\n", {"g": ["None", "null"], "h": ["+", "-"]}),
        ("y\n0.1\n0.30000000000000004\n1E-3\n", {"y": [0.1, 0.30000000000000004, 0.001]}),
    ],
)
def test_tables_that_look_like_something_else(read, content, expected):
    assert read(content).to_dict("list") == expected


def test_no_row_of_data_is_taken_for_a_title_or_for_units(read):
    for first in "s0,,,", ",,,2.5", "s0,Bern,NA,NA", "s0,Bern,n/a,.":
        assert len(read(f"{HEADER}\n{first}\n{BODY}")) == 5
        assert len(read(f"{PLAIN}{first}\n")) == 5


def test_digits_that_are_labels_stay_text(read):
    frame = read("id,long,n\n007,12345678901234567890123,9007199254740993\n7,1,\n")
    assert frame.id.tolist() == ["007", "7"] and frame.long[0] == "12345678901234567890123"
    assert frame.n[0] == 9007199254740993
    assert "are one number in: 'id'" in said(read("id,y\n1.1,1\n1.10,2\n"))
    assert "leading zeros or their length: 'id', 'long'" in said(frame)


def test_stray_text_is_never_made_missing(read):
    content = PLAIN.replace("1.5", "<0.1")
    with pytest.warns(sf.ScoresWarning, match=r"'y' looks like numbers.*'<0.1' \(line 3\)"):
        assert read(content).y[1] == "<0.1"
    assert read(content, na=["<0.1", "1234.50"]).y.count() == 1


def test_arguments_overrule_what_is_detected(read):
    content = "Title\ncountry,y\nNA,1\nZA,2\nTotal,3\n"
    assert read(content, skip=[1], text="country").country.tolist() == ["NA", "ZA", "Total"]
    frame = read(content, skip=[1, 5])
    assert frame.country.isna().tolist() == [True, False] and "'NA' is missing" in said(frame)
    assert_frame_equal(read("a,b,c,d\n" + PLAIN, skip=1), STUDY)


def test_other_warnings(read):
    with pytest.warns(sf.ScoresWarning, match=r"later ones are now 'y.1'"):
        assert read("y,y\n1,2\n").to_dict("list") == {"y": [1], "y.1": [2]}
    with pytest.warns(sf.ScoresWarning, match="day numbers"):
        assert read("visit_date,y\n45300,1\n45310,2\n").visit_date[0] == 45300


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows"),
        (HEADER, {}, "no rows of data"),
        (PLAIN.replace("1.5", "1,5"), {}, "header has 4 fields, and line 3"),
        ("id,y\n1,2,5\n2,3,5\n3,1,5\n", {}, "header has 2 fields, and line 2"),
        (PLAIN.replace("Málaga", '"Málaga'), {}, "quote in line 3"),
        (PLAIN.replace("Zürich", '"Zürich'), {}, "quote in line 2"),
        (PLAIN.encode() + "s5,Zürich,1,1\n".encode("cp1252"), {}, "mixes encodings"),
        (PLAIN.encode("cp1252"), {"encoding": "utf-8"}, "Line 2 cannot be read as utf-8"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], {}, "cut short"),
        (gzip.compress(b"1\n" * 10**6, mtime=0), {"max_bytes": 1e6}, "raise max_bytes="),
        ("<!DOCTYPE html>\n<html>", {}, "not a table"),
        (b"PK\3\4 and no more", {}, "cannot be read as a workbook"),
        (PLAIN, {"sheet": "a"}, "does not apply to a text file"),
        (PLAIN, {"sep": ";;"}, "one character"),
        (PLAIN, {"decimal": ";"}, "decimal must be"),
        (PLAIN, {"skip": [0]}, "from 1"),
        (PLAIN, {"header": 0}, "True or False"),
        (PLAIN, {"na": -999}, "na must be text"),
        (PLAIN, {"text": "sit"}, "Did you mean 'site'"),
    ],
)
def test_errors(read, content, options, message):
    with pytest.raises(sf.ScoresError, match=message):
        read(content, **options)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return book


def test_a_workbook(tmp_path):
    day, path = datetime.datetime(2024, 3, 1), tmp_path / "study.xlsx"
    rows = [
        ["Trial 7"],
        [],
        [None, "arm", "day", "y", "typed", "on", 0.5],
        [None, "a", day, 1.125, "−2,5", True, 1],
        [None, None, None, 2.0, 3.25, False, 2],
    ]
    book = workbook(path, notes=[["Read"], ["me"]], data=rows)
    book["data"].merge_cells("B4:B5")
    book.save(path)
    frame = sf.read_table(path)
    assert frame.drop(columns="day").to_dict("list") == {
        "arm": ["a", "a"], "y": [1.125, 2], "typed": [-2.5, 3.25], "on": [True, False],
        "0.5": [1, 2],
    }  # fmt: skip
    assert frame.day[0] == day and frame.day[1] is pd.NaT
    assert all(word in said(frame) for word in ("'data'", "Merged", "stored as text"))


def test_sheets_and_formulas(tmp_path):
    rows = [["x", "y"], [1, 2], [3, "=A3*2"]]
    workbook(path := tmp_path / "study.xlsx", first=rows[:2], second=rows)
    with pytest.raises(sf.ScoresError, match=r"'first', 'second' all have data. Give sheet="):
        sf.read_table(path)
    with pytest.raises(sf.ScoresError, match="Did you mean 'second'"):
        sf.read_table(path, sheet="secnd")
    with pytest.raises(sf.ScoresError, match="raise max_bytes="):
        sf.read_table(path, max_bytes=path.stat().st_size + 1)
    with pytest.warns(sf.ScoresWarning, match="'B3' have no saved value"):
        assert sf.read_table(path, sheet="second").y.isna().tolist() == [False, True]


def test_other_workbooks_need_the_extra(tmp_path, monkeypatch):
    STUDY.to_excel(path := tmp_path / "study.ods", index=False, engine="odf")
    assert_frame_equal(sf.read_table(path), STUDY)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(sf.ScoresError, match="pip install python-calamine"):
        sf.read_table(path)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_are_kept(tmp_path, kind):
    day = datetime.date(2024, 3, 1)
    codes = pd.DataFrame({"arm": [2, 1, 2, 3], "age": [30, 99, 41, 50], "y": [1.5, 2, 4, np.nan]})
    labels = {"arm": {1: "placebo", 2: "low", 3: "high"}, "age": {99: "refused"}}
    write, path = getattr(pyreadstat, f"write_{kind}"), tmp_path / f"study.{kind}"
    write(codes.assign(day=day), str(path), variable_value_labels=labels)
    with pytest.warns(sf.ScoresWarning, match=r"Only some values of 'age'.*refused"):
        frame = sf.read_table(path)
    assert frame.arm.tolist() == ["low", "placebo", "low", "high"]
    assert frame.age.tolist() == [30, 99, 41, 50] and frame.day[0] == pd.Timestamp(day)
    assert frame.attrs["value_labels"] == labels
    assert sf.fit_model("y ~ arm", frame).coef.to_dict() == pytest.approx(
        {"(Intercept)": 2, "armlow": 0.75}
    )
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(sf.ScoresError, match=f"cannot be read as a .{kind} file"):
        sf.read_table(path)


def test_codes_for_missing_values_and_sas(tmp_path):
    codes = pd.DataFrame({"y": [1.5, 99.0]})
    pyreadstat.write_sav(codes, str(path := tmp_path / "study.sav"), missing_ranges={"y": [99]})
    assert sf.read_table(path).y.isna().tolist() == [False, True]
    pyreadstat.write_xport(codes, str(path := tmp_path / "study.xpt"))
    assert_frame_equal(sf.read_table(path), codes)


def test_rs_files():
    folder = FIXTURES / "r_files"
    for name in "trial.rda", "trial_ascii.rda", "trial_plain.rds", "attributes.rds":
        frame, expected = sf.read_table(folder / name), sf.read_r(folder / name)
        assert_frame_equal(frame, expected)
        assert frame.attrs["r_units"] == expected.attrs["r_units"]
    with quietly():
        others = sf.read_table(folder / "workspace.RData", name="others")
    assert others.attrs["value_labels"] == {"spss": {99: "refused"}}
    with pytest.raises(sf.ScoresError, match=r"no data frame.*'design'"):
        sf.read_table(folder / "workspace.RData", name="study")


def test_real_files_are_read_as_pandas_reads_them(shared):
    for name in "DTI.csv", "cd4.csv", "grf_speed.csv", "looks100.csv", "canada.csv.gz":
        expected = pd.read_csv(shared / "data" / name)
        assert_frame_equal(sf.read_table(shared / "data" / name), expected, rtol=1e-12, atol=0)
