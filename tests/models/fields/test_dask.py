"""Dask-backed fields give the in-memory band, and are never loaded whole."""

import pickle
import threading

import dask
import numpy as np
import pytest
import xarray
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_allclose

import scores_formula as sf
from scores_formula.models.fields import execution
from scores_formula.simulate.fields import field

STUDY = field(2, rho=np.linspace(0, 0.6, 48).reshape(8, 6), n=30, shape=(8, 6), missing=0.01)
DATASET = STUDY.data.set_index(["year", "lat", "lon"]).to_xarray()
DATASET["land"] = (DATASET.lon > 2) | (DATASET.lat > 3)
DATASET["w"] = 1 + DATASET.lon * (DATASET.year % 2)


def fit(data, formula=STUDY.formula, **options):
    options = {**STUDY.arguments, "mask": "land", "seed": 5, "n_boot": 200, **options}
    return sf.fit_scb(formula, data, **options)


def assert_equal_bands(band, expected):
    for name in ("lower", "upper", "_maxima"):
        assert_allclose(getattr(band, name), getattr(expected, name), rtol=1e-9)
    assert band.n_obs == expected.n_obs


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "multiplier", "target": ["(Intercept)", "future"]},
        {"correlation": None, "weights": "w", "formula": "log(temp) ~ future"},
        {"correlation": "corCompSymm", "groups": np.arange(30) // 3},
        {"correlation": "corARMA(q=1)"},
        {"weights": 1.0 + np.arange(30) % 3},
        {"corpar": np.linspace(0, 0.6, 48).reshape(8, 6)},
        {"correlation": None, "covariance": np.arange(1, 49).reshape(8, 6, 1, 1) * np.eye(30)},
    ],
)
@pytest.mark.parametrize("chunks", [{"lon": 3, "lat": 4}, {"year": 7, "lat": 1}])
def test_chunks_do_not_change_the_band(options, chunks):
    assert_equal_bands(fit(DATASET.chunk(chunks), **options), fit(DATASET, **options))


@pytest.mark.filterwarnings("ignore:Consolidated metadata|numpy.ndarray size changed")
@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_files_are_read_in_pieces(tmp_path, monkeypatch, suffix):
    path, expected = tmp_path / f"field.{suffix}", fit(DATASET)
    stored = DATASET.chunk(lon=2, lat=3)
    stored.to_zarr(path) if suffix == "zarr" else stored.to_netcdf(path)
    monkeypatch.setattr(execution, "TASK_VALUES", 200)
    sizes = []
    watch = dask.callbacks.Callback(posttask=lambda _, result, *rest: sizes.append(
        result.size if isinstance(result, np.ndarray) else 0
    ))  # fmt: skip
    engine = "zarr" if suffix == "zarr" else "netcdf4"
    with xarray.open_dataset(path, engine=engine, chunks={"lon": 2, "lat": 3, "year": 30}) as lazy:
        with watch:
            band = fit(lazy)
        gls = pickle.loads(pickle.dumps(band)).model.at_location(lon=5, lat=2)
    assert_equal_bands(band, expected)
    assert 0 < max(sizes) <= 200
    assert gls.params["future"] == pytest.approx(expected.estimate[5, 2])


def test_covariates_that_differ_by_location_are_refused():
    with pytest.raises(sf.ScoresError, match=r"'w' lies along .* same at every location"):
        fit(DATASET.chunk(lon=3), "temp ~ future + w")


class Quit(WorkerPlugin):
    """Makes one worker leave, without handing over its results, once it has some maxima."""

    left = threading.Event()

    def setup(self, worker):
        self.worker = worker

    def transition(self, key, start, finish, **_):
        if finish == "memory" and "draws" in str(key) and not self.left.is_set():
            self.left.set()
            self.worker.loop.add_callback(self.worker.close)


def test_a_cluster_that_loses_a_worker_gives_the_same_band():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://",
        host="127.0.0.1", dashboard_address=None, scheduler_kwargs={"dashboard": False},
    )  # fmt: skip
    with cluster, Client(cluster) as client:
        client.register_plugin(Quit())
        band = fit(DATASET.chunk(lon=2, lat=2))
        assert len(client.nthreads()) == 1
    assert_equal_bands(band, fit(DATASET))
