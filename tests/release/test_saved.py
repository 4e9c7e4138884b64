"""The files of `band.save` from each release, and the pickles of its other results, still open.

With a release on the path, `python tests/release/test_saved.py` writes its fixture. Run it with the
lowest versions of the dependencies, and never rewrite a released file.
"""

import gzip
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import FIXTURES

import scores_formula as sf

RELEASES = ["0.2.0", "0.3.0"]
NEW_ROWS = {"x": [1, 1], "t": [0, 1], "y": [0, 99]}


def load(release):
    return pickle.loads(gzip.decompress((FIXTURES / f"saved_{release}.pickle.gz").read_bytes()))


def numbers(result):
    return result.to_frame().select_dtypes(float).to_numpy().tolist()


def make_results():
    """Those that are no bands, and that have no file of their own."""
    data = sf.simulate.curves(1, n=25, times=6).data
    fit, draws = sf.fit_model("y ~ x", data, domain="t", id="id"), {"seed": 1, "n_boot": 200}
    both = data.merge(data[["t"]][:2].rename(columns={"t": "site"}), how="cross")
    both = both.assign(y=both.y + np.cos(np.arange(len(both))), site=both.site.astype(str))
    return {
        "anova": fit.anova(**draws),
        "prediction": fit.prediction_band(at={"x": 1}),
        "power": sf.simulate.power(fit, "x", effect=2, n=20, studies=4, workers=1, **draws),
        "channels": sf.fit_scb("y ~ x", both, "x", domain=["site", "t"], id="id", **draws),
    }


@pytest.mark.parametrize("release", RELEASES)
def test_saved_bands_open_whole(release, tmp_path):
    for content, printout, limits in load(release)["files"].values():
        (tmp_path / "band").write_bytes(content)
        band = sf.load_band(tmp_path / "band")
        assert_array_equal([band.lower, band.upper], limits)
        assert repr(band) == printout and band.label in " ".join(band.report().split())


@pytest.mark.parametrize("release", RELEASES[1:])
def test_other_results_open_whole(release):
    stored, opened = load(release)["pickles"], {}
    for name, (content, printout, values) in stored.items():
        opened[name] = pickle.loads(content)
        assert repr(opened[name]) == printout
        assert_array_equal(numbers(opened[name]), values)
    assert release in opened["anova"].report()
    assert opened["prediction"].check(NEW_ROWS).to_frame().outside.tolist() == [False, True]
    again = opened["channels"].fit.band("x", seed=1, n_boot=200)
    assert_allclose(again.estimate, opened["channels"].estimate)


if __name__ == "__main__":
    from test_stored import make_bands

    files, results = {}, make_results() if hasattr(sf, "Anova") else {}
    with tempfile.TemporaryDirectory() as folder:
        for name, band in make_bands().items():
            band.save(path := Path(folder) / name)
            files[name] = path.read_bytes(), repr(band), [band.lower.tolist(), band.upper.tolist()]
    pickles = {k: (pickle.dumps(v, protocol=4), repr(v), numbers(v)) for k, v in results.items()}
    with (FIXTURES / f"saved_{sf.__version__}.pickle.gz").open("xb") as file:
        file.write(gzip.compress(pickle.dumps({"files": files, "pickles": pickles}, 4), mtime=0))
