"""Fit a field on disk that is larger than the memory of the Dask workers that fit it.

    python benchmarks/out_of_core.py [--side 1500] [--format netcdf] [--method wild]

The cluster listens on loopback only. The field is written to a temporary folder and removed.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.array
import numpy as np
import xarray
from dask.utils import format_bytes, parse_bytes
from distributed import Client, LocalCluster

import scores_formula as sf

CHUNK = 50


def write_field(path: Path, side: int, years: int) -> int:
    """Write white noise that rises by 1 halfway through, and return its size in bytes."""
    future = np.arange(years) >= years // 2
    noise = dask.array.random.default_rng(0).standard_normal(
        (side, side, years), chunks=(CHUNK, CHUNK, years)
    )
    field = xarray.Dataset(
        {"temp": (("lon", "lat", "year"), noise + future), "future": ("year", 1.0 * future)},
        {"lon": range(side), "lat": range(side), "year": range(years)},
    )
    if path.suffix == ".zarr":
        field.to_zarr(path, consolidated=False)
    else:
        stored = {"temp": {"chunksizes": field.temp.data.chunksize}}
        field.to_netcdf(path, encoding=stored, compute=False).compute(scheduler="synchronous")
    return field.temp.nbytes


def peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=800, help="cells along each axis")
    parser.add_argument("--years", type=int, default=300)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--memory", default="600MB", help="the limit of each worker")
    parser.add_argument("--format", choices=["zarr", "netcdf"], default="zarr")
    parser.add_argument("--method", choices=["multiplier", "wild"], default="multiplier")
    parser.add_argument("--correlation", help="for example corAR1")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        zarr = options.format == "zarr"
        path = Path(folder) / ("field.zarr" if zarr else "field.nc")
        size = write_field(path, options.side, options.years)
        cluster = LocalCluster(
            n_workers=options.workers,
            threads_per_worker=1,
            memory_limit=options.memory,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            local_directory=folder,
        )
        how = {"engine": "zarr", "consolidated": False} if zarr else {}
        with (
            cluster,
            Client(cluster) as client,
            xarray.open_dataset(path, chunks={}, **how) as data,
        ):
            workers, start = set(client.nthreads()), time.perf_counter()
            band = sf.fit_scb(
                "temp ~ future",
                data,
                "future",
                domain=["lon", "lat"],
                replicate="year",
                correlation=options.correlation,
                method=options.method,
                seed=0,
            )
            seconds = time.perf_counter() - start
            peaks = client.run(peak_memory)

    limit = parse_bytes(options.memory)
    print(band)
    print(f"Field:             {format_bytes(size)} of {options.format}")
    print(f"Workers' limit:    {options.workers} x {format_bytes(limit)}")
    print(f"Workers' peak:     {format_bytes(max(peaks.values()))}")
    print(f"Workers restarted: {len(workers - set(peaks))}")
    print(f"Client's peak:     {format_bytes(peak_memory())}")
    print(f"Time:              {seconds:.1f} s")
    print(f"Truth in the band: {bool(np.all((band.lower <= 1) & (band.upper >= 1)))}")


if __name__ == "__main__":
    main()
