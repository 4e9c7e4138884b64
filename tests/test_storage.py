"""`band.save` and `load_band`."""

import datetime
import json
import os
import pickle
import zipfile
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_array_equal
from release_cases import band_of, calls, rows
from scipy import stats

import scores_formula as sf

CALLS, DATA, LINKS = calls(), rows(), sm.families.links
TOKYO = pd.date_range("2024-03-01 08:00", periods=90, freq="h", tz="Asia/Tokyo")


def assert_same(band, path):
    band.save(path)
    loaded = sf.load_band(path)
    assert repr(loaded) == repr(band) and loaded.at == band.at
    assert loaded.model is None and loaded.fit is None
    pd.testing.assert_frame_equal(
        loaded.to_frame(), band.to_frame(), check_exact=True, check_categorical=False
    )
    level = float(np.nanmedian(band.estimate))
    assert repr(loaded.regions(level, "two-sided")) == repr(band.regions(level, "two-sided"))
    if band.n_boot:
        for null in (level, 0.3, 0):
            assert_array_equal(loaded.pvalues(null), band.pvalues(null))
    return loaded


@pytest.mark.parametrize("name", [name for name in CALLS if not name.endswith("multiplier")])
def test_every_kind_of_band_comes_back(name, tmp_path):
    assert_same(band_of(CALLS[name]), tmp_path / "band")


@pytest.mark.parametrize(
    "column",
    [
        TOKYO,
        TOKYO.tz_localize(None),
        TOKYO.tz_convert(datetime.timezone(datetime.timedelta(hours=-3.5))),
        pd.cut(DATA.z, 3),
        DATA.z > 0.5,
        pd.Categorical(np.resize([30, 10, 20], 90), [30, 10, 20]),
        np.resize(["__import__('os')", "é\n", "$x$"], 90),
    ],
    ids=lambda column: str(column.dtype),
)
def test_coordinates_and_settings_keep_their_types(column, tmp_path):
    fit = sf.fit_model("y ~ x + c", DATA.assign(c=column))
    for grid in ("c", "x", None):
        assert_same(fit.band(grid=grid, method="cma"), tmp_path / "band")


@pytest.mark.parametrize(
    "family",
    [
        sm.families.Binomial(LINKS.CLogLog()),
        sm.families.Binomial(LINKS.CDFLink(stats.t(4))),
        sm.families.Poisson(LINKS.Power(0.3), check_link=False),
    ],
)
def test_links_keep_their_pvalues(family, tmp_path):
    band = sf.fit_scb("hit ~ z", DATA, family=family, grid="z", method="cma", side="lower")
    assert_same(assert_same(band, tmp_path / "first"), tmp_path / "second")


def test_bounds_slices_and_pictures(tmp_path):
    assert_same(sf.Band.from_bounds([0, np.nan, 1], [np.inf, 2, 3], x=list("abc")), tmp_path / "a")
    band = band_of(CALLS["by, cma"])
    assert_same(band.sel(x=0.5), tmp_path / "a")
    for name, each in (("1.png", band), ("2.png", assert_same(band, tmp_path / "a"))):
        each.plot([0]).save(tmp_path / name, dpi=40)
    assert (tmp_path / "1.png").read_bytes() == (tmp_path / "2.png").read_bytes()


@pytest.fixture
def saved(tmp_path):
    band_of(CALLS["logistic, cma"]).save(tmp_path / "band")
    return tmp_path / "band"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for each, content in members.items():
            if content is not None:
                archive.writestr(each, content)


def record(**changes):
    return lambda text: json.dumps(json.loads(text) | changes)


def array(values):
    np.save(file := BytesIO(), values)
    return lambda _: file.getvalue()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("band.json", record(version=2), "newer.*Upgrade"),
        ("band.json", record(format="other"), "not a file that band.save"),
        ("band.json", lambda _: None, "not a file that band.save"),
        ("band.json", lambda text: text[:-9], "damaged"),
        ("band.json", record(alpha="x"), "damaged"),
        ("band.json", record(link={"name": "np", "parameters": []}), "no link 'np'"),
        ("se.npy", array(np.ones(7)), "damaged.*shape"),
        ("se.npy", array(np.array([print] * 3)), "damaged.*allow_pickle"),
        ("maxima.npy", lambda _: None, "damaged"),
    ],
)
def test_a_changed_file_is_refused(saved, name, change, message):
    rewrite(saved, name, change)
    with pytest.raises(sf.ScoresError, match=message):
        sf.load_band(saved)


def test_no_cut_or_flipped_byte_gives_another_band(saved):
    content, band = saved.read_bytes(), sf.load_band(saved)
    refused = 0
    for at in range(0, len(content), 23):
        flipped = content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :]
        for damaged in (content[:at], flipped):
            saved.write_bytes(damaged)
            try:
                loaded = sf.load_band(saved)
            except sf.ScoresError:
                refused += 1
            else:
                assert repr(loaded) == repr(band) and loaded.to_frame().equals(band.to_frame())
    assert refused > len(content) / 23


def test_foreign_and_missing_files(saved):
    saved.write_bytes(pickle.dumps(sf.load_band(saved)))
    with pytest.raises(sf.ScoresError, match="looks like a pickle"):
        sf.load_band(saved)
    with pytest.raises(sf.ScoresError, match="Cannot read"):
        sf.load_band(saved.with_name("absent"))


def test_a_failed_write_leaves_the_old_file_alone(saved, monkeypatch):
    before, other = saved.read_bytes(), sf.Band.from_bounds([0], [1])

    def full(_):
        raise OSError(28, "No space left on device")

    with pytest.raises(sf.ScoresError, match="folder that exists"):
        other.save(saved / "inside")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(sf.ScoresError, match="No space"):
        other.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]
