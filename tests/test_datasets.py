import hashlib
import runpy
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rdata
from support import ROOT

import scores_formula as sf
from scores_formula import datasets


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """An empty cache, and a port on this machine at which nothing listens."""
    monkeypatch.delenv("SCORES_FORMULA_DATA", raising=False)
    monkeypatch.setenv("SCORES_FORMULA_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("SCORES_FORMULA_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        yield


@pytest.fixture
def stand_in(monkeypatch, tmp_path):
    """A small pupil.rda of our own, with its checksum in the register."""
    (tmp_path / "source").mkdir()
    path = tmp_path / "source" / "pupil.rda"
    rdata.write_rda(path, {"pupil": pd.DataFrame({"seconds": [0.5, 1.5]})})
    register = datasets._register()
    register["downloaded"]["pupil"]["sha256"] = hashlib.sha256(path.read_bytes()).hexdigest()
    monkeypatch.setattr(datasets, "_register", lambda: register)
    return path


@pytest.fixture
def served(monkeypatch, stand_in):
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_GET(self):
            requests.append(self.path)
            super().do_GET()

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=stand_in.parent)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("SCORES_FORMULA_URL", f"http://127.0.0.1:{server.server_port}/")
        yield SimpleNamespace(file=stand_in, requests=requests)
        server.shutdown()


def test_a_file_is_downloaded_once(served, monkeypatch, tmp_path):
    monkeypatch.setenv("SCORES_FORMULA_DATA", str(tmp_path / "empty"))
    for _ in range(2):
        assert datasets.load_pupil().to_dict() == {"seconds": {0: 0.5, 1: 1.5}}
    assert served.requests == ["/pupil.rda"]


def test_a_corrupt_download_is_refused_and_not_kept(served, tmp_path):
    served.file.write_bytes(served.file.read_bytes()[:-1])
    with pytest.raises(sf.ScoresError, match=r"pupil\.rda arrived with the wrong checksum"):
        datasets.load_pupil()
    assert not list((tmp_path / "cache").iterdir())


def test_a_corrupt_cache_is_replaced(served, tmp_path):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / "pupil.rda").write_text("half a file")
    assert len(datasets.load_pupil()) == 2


def test_a_file_that_the_server_lacks(served):
    with pytest.raises(sf.ScoresError, match=r"ipad\.rda could not be downloaded"):
        datasets.load_ipad()


def test_the_named_folder_comes_first_and_is_checksummed(served, monkeypatch):
    monkeypatch.setenv("SCORES_FORMULA_DATA", str(served.file.parent))
    assert len(datasets.load_pupil()) == 2
    served.file.write_text("another version")
    with pytest.raises(sf.ScoresError, match="damaged or is another version"):
        datasets.load_pupil()
    assert served.file.read_text() == "another version"
    assert not served.requests


def test_offline_the_error_says_which_file_to_put_where(stand_in, tmp_path):
    with pytest.raises(sf.ScoresError) as caught:
        datasets.load_pupil()
    for part in ("/pupil.rda and put it in", str(tmp_path / "cache"), "SCORES_FORMULA_DATA"):
        assert part in str(caught.value)
    stand_in.rename(tmp_path / "cache" / "pupil.rda")
    assert len(datasets.load_pupil()) == 2


def test_the_papers_frames_have_plain_columns(shared, monkeypatch):
    monkeypatch.setenv("SCORES_FORMULA_DATA", str(shared / "data"))
    pupil, ipad = datasets.load_pupil(), datasets.load_ipad()
    assert (pupil.shape, ipad.shape, pupil.id.nunique()) == ((16500, 10), (123, 41), 125)
    assert pupil.percent_change_baseline.isna().sum() == 528
    for frame in (pupil, ipad):
        numbers = frame.drop(columns=["id", "use_group"])
        assert set(numbers.dtypes) == {np.dtype("float64"), np.dtype("int64")}
        assert frame.id[0] == "003-001"


def test_climate_is_ready_for_fit_scb(shared, monkeypatch):
    monkeypatch.setenv("SCORES_FORMULA_DATA", str(shared / "data"))
    climate = datasets.load_climate()
    assert climate.year.values.tolist() == [*range(1971, 2000), *range(2041, 2070)]
    band = sf.fit_scb(
        "temp ~ future + t_current + t_future", climate, target="future", domain=["lon", "lat"],
        replicate="year", correlation="corAR1", mask="land", method="multiplier", seed=1,
    )  # fmt: skip
    both = pd.read_csv(shared / "reference" / "climate_ar1.csv").merge(
        band.to_frame(), on=["lon", "lat"]
    )
    assert len(both) == np.isfinite(band.estimate).sum() == 8985
    np.testing.assert_allclose(both.estimate, both.mu_hat, atol=1e-3)


def test_the_simulated_sets_are_what_their_script_makes():
    made = runpy.run_path(str(ROOT / "data" / "simulate.py"))["simulate_all"]()
    assert list(made) == list(datasets._register()["simulated"])
    for name, frame in made.items():
        pd.testing.assert_frame_equal(datasets.load_simulated(name), frame, check_dtype=False)
    with pytest.raises(sf.ScoresError, match="'dose'"):
        datasets.load_simulated("pupil")


def test_the_erp_has_the_signal_of_each_row_of_the_design(shared, monkeypatch):
    monkeypatch.setenv("SCORES_FORMULA_DATA", str(shared / "data"))
    erp, keys = datasets.load_erp(), ["id", "visibility", "emotion", "direction"]
    design, signal = (
        sf.read_r(shared / "data" / f"attentionshifting_{part}.rda")
        for part in ("design", "signal")
    )
    wide = erp.pivot(index=keys, columns="ms", values="voltage")
    np.testing.assert_array_equal(wide.loc[pd.MultiIndex.from_frame(design[keys])], signal)
    assert list(sf.fit_model("voltage ~ visibility", erp).coef.index)[1] == "visibility166ms"


def test_the_looks_are_the_published_bins(shared, monkeypatch):
    monkeypatch.setenv("SCORES_FORMULA_DATA", str(shared / "data"))
    looks, bins = datasets.load_looks(), pd.read_csv(shared / "data" / "looks100.csv")
    both = looks.merge(bins.rename(columns={"bin": "ms"}), on=["id", "item", "ms"])
    assert len(both) == len(looks) == len(bins)
    np.testing.assert_array_equal(both[["at_animal", "at_object"]], both[["hits", "miss"]])
    np.testing.assert_array_equal(both.named == "animal", both.Target == "Animate")


def test_the_eeg_has_each_trial_once(shared, monkeypatch):
    monkeypatch.setenv("SCORES_FORMULA_DATA", str(shared / "data"))
    eeg = datasets.load_eeg()
    trials = eeg.groupby(["group", "id", "trial"], observed=True).size()
    assert set(trials) == {64 * 256}
    assert trials.groupby("group", observed=True).size().to_dict() == {
        "control": 50,
        "alcoholic": 49,
    }


def test_each_file_is_sought_at_its_own_source(monkeypatch):
    import pooch

    def unreachable(url, *_):
        raise OSError(url)

    monkeypatch.delenv("SCORES_FORMULA_URL")
    monkeypatch.setattr(pooch, "retrieve", unreachable)
    with pytest.raises(sf.ScoresError, match=r"cran/eegkitdata/62a293d9\w+/data/eegdata\.rda"):
        datasets.load_eeg()
