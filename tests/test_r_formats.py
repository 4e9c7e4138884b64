"""Every format and time zone that R saves. tests/r/formats.R wrote the fixtures."""

import lzma
import sys
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import FIXTURES

import scores_formula as sf
from scores_formula.errors import quietly

FILES = FIXTURES / "r_files"
RULES = ["CET-1CEST,M3.5.0,M10.5.0/3", "AEST-10AEDT,M10.1.0,M4.1.0/3", "AAA3BBB"]


def check_frame(frame):
    assert_allclose(frame.y, [1 / 3, np.nan, -np.inf, np.nan, -1e-300], rtol=2e-16)
    assert frame.n.fillna(0).tolist() == [1, 0, -3, 4, 5]
    assert_array_equal(frame.z, np.arange(1, 6) - 0.5j)
    assert frame.word.fillna("gone").tolist() == ['a b\\?\n"', "gone", "", "Zürich\t'", "NA"]
    assert frame.byte.tolist() == [0, 10, 16, 171, 255]


def unpacked(name):
    return lzma.decompress((FILES / f"format_{name}.rds").read_bytes())


@pytest.mark.parametrize("name", ["xdr", "native", "decimal", "hexadecimal", "hook"])
def test_data_beside_code_in_every_format(name):
    check_frame(sf.read_r(FILES / f"format_{name}.rds", "frame"))
    assert list(sf.read_r(FILES / f"format_{name}.rds", "last")) == [1, 2, 3]


def test_other_wrappings(tmp_path):
    zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    check_frame(sf.read_r(FILES / "format_hexadecimal.rda"))
    path = tmp_path / "data.rds"
    for content in unpacked("decimal").replace(b"\n", b"\r\n"), zstd.compress(unpacked("xdr")):
        path.write_bytes(content)
        check_frame(sf.read_r(path, "frame"))
    path.write_bytes(2 * unpacked("native"))
    with pytest.warns(sf.ScoresWarning, match="More follows"):
        check_frame(sf.read_r(path, "frame"))


@pytest.mark.parametrize("name", ["native", "decimal", "hexadecimal"])
def test_a_cut_file_is_still_refused(name, tmp_path):
    for length in 40, 301, 1000, -1:
        (path := tmp_path / "data.rds").write_bytes(unpacked(name)[:length])
        with pytest.raises(sf.ScoresError, match="cut short"):
            sf.read_r(path, "frame")


def test_what_cannot_be_read_is_not_called_damaged(tmp_path):
    with pytest.raises(sf.ScoresError, match="nested too deeply") as caught:
        sf.read_r(FILES / "deep.rds")
    assert "damaged" not in str(caught.value)
    # As a package's own kind of vector is stored.
    path = tmp_path / "data.rds"
    path.write_bytes(unpacked("xdr").replace(b"compact_intseq", b"package_vector"))
    check_frame(sf.read_r(path, "frame"))
    with pytest.raises(sf.ScoresError, match="internal objects, not data"):
        sf.read_r(path, "last")


def test_times_are_rs_instants_in_every_zone():
    with quietly() as warned:
        zones = sf.read_r(FILES / "zones.rds")
    assert len(zones) == 14 and {message.split("'")[1] for message in warned} == set(RULES)
    for name, times in zones.items():
        assert times["summer"].hour == 12
        for kind in "clock", "instant":
            seconds = (times[kind] - pd.Timestamp(0, tz="UTC")).total_seconds()
            assert_array_equal(seconds, times["seconds"], name)
            assert name in RULES or list(times[kind].dropna().hour) == [12, 12]
    assert zones["UTC+3"]["summer"] == pd.Timestamp("2021-07-01 15:00Z")
