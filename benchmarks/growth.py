"""How time and memory grow, the largest jobs, and how fast impossible ones are refused.

Each measurement runs in a process of its own. Needs Linux or macOS, and R with lme4.
"""

import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from multichannel import AXES, dataset
from pages import publish, table

import scores_formula as sf
from scores_formula import simulate

MEMORY_CAP = 2 * 1024**3


def regression(
    rows: int = 2000, draws: int = 1000, side: int = 10, family: str = "gaussian"
) -> Callable:
    rng = np.random.default_rng(1)
    x, z = rng.uniform(-1, 1, (2, rows))
    y = x - z**2 + rng.logistic(size=rows)
    data = {"x": x, "z": z, "y": y > 0 if family == "binomial" else y}
    grid = dict.fromkeys("xz", np.linspace(-0.9, 0.9, side))
    formula = "y ~ poly(x, 3) + poly(z, 3)"
    return partial(sf.fit_scb, formula, data, family=family, grid=grid, n_boot=draws, seed=1)


def curves(subjects: int = 125, times: int = 132, draws: int = 2000) -> Callable:
    return partial(simulate.curves(1, n=subjects, times=times).fit, n_boot=draws, seed=1)


def trials(trials: int = 40, missing: float = 0.0, family: str = "gaussian") -> Callable:
    """50 subjects with a random slope, at 100 times."""
    study = simulate.repeated_trials(1, n=50, trials=trials, times=100, slopes=True)
    data = study.data[np.random.default_rng(1).random(len(study.data)) >= missing]
    data = data.assign(y=data["y"] > 0.5) if family == "binomial" else data
    return partial(sf.fit_scb, study.formula, data, **study.arguments, family=family, seed=1)


def sites(levels: int = 20) -> Callable:
    return partial(simulate.nested_sites(1, sites=levels).fit, seed=1)


def items(levels: int = 20) -> Callable:
    return partial(simulate.crossed_trials(1, items=levels).fit, seed=1)


def channels(channels: int = 8, trials: int = 20) -> Callable:
    """20 subjects with a random slope, at 200 times."""
    values = np.random.default_rng(1).standard_normal((20, trials, channels, 200))
    data, roles = dataset(values, x=np.arange(trials) % 2), {"id": "id", "visit": "trial"}
    return partial(sf.fit_scb, "y ~ x + (1 + x | id)", data, "x", domain=AXES, **roles, seed=1)


def grouped(groups: int = 1000, design: str = "slopes") -> Callable:
    return partial(simulate.grouped(1, design=design, groups=groups, rows=10).fit, seed=1)


def lme4_data(name: str) -> pd.DataFrame:
    with tempfile.NamedTemporaryFile(suffix=".rds") as file:
        subprocess.run(["Rscript", "-e", f"saveRDS(lme4::{name}, '{file.name}')"], check=True)
        return sf.read_r(file.name)


def lectures() -> Callable:
    formula = "y ~ service + (1 | s) + (1 | d)"
    return partial(sf.fit_scb, formula, lme4_data("InstEval"), "coef", seed=1)


def too_many_crossed() -> Callable:
    rng = np.random.default_rng(1)
    a, b = rng.integers(50_000, size=(2, 1_000_000))
    return partial(sf.fit_scb, "y ~ (1 | a) + (1 | b)", {"a": a, "b": b, "y": rng.random(len(a))})


def stations() -> Callable:
    """A year of daily values in four groups, with all their coefficient functions as the target."""
    data = simulate.curves(1, n=35, times=365).data
    data["region"] = (data["id"] % 4).astype("category")
    return partial(sf.fit_scb, "y ~ region", data, "coef", domain="t", id="id", seed=1)


def field(cells: int = 5000, draws: int = 1000, **options: str) -> Callable:
    """A long frame with the climate's design."""
    rng, years = np.random.default_rng(1), np.arange(58)
    future, trend = (years >= 29) * 1.0, years % 29 - 14.0
    columns = {"year": years, "future": future, "t1": trend * (1 - future), "t2": trend * future}
    data = pd.DataFrame(
        {
            "lon": np.repeat(np.arange(cells, dtype=np.float32) // 100, 58),
            "lat": np.repeat(np.arange(cells, dtype=np.float32) % 100, 58),
            **{name: np.tile(values.astype(np.float32), cells) for name, values in columns.items()},
            "temp": rng.standard_normal(cells * 58),
        },
        copy=False,
    )
    roles = {"domain": ["lon", "lat"], "replicate": "year", "correlation": "corAR1"}
    formula = "temp ~ future + t1 + t2"
    return partial(sf.fit_scb, formula, data, "future", **roles, n_boot=draws, seed=1, **options)


def huge_grid() -> Callable:
    return regression(side=100_000)


def id_as_factor() -> Callable:
    data = {"id": np.arange(1_000_000) // 2, "y": np.random.default_rng(1).normal(size=1_000_000)}
    return partial(sf.fit_scb, "y ~ factor(id)", data)


GROWTH = [
    ("Regression", regression, "rows", 2000),
    ("Regression", regression, "draws", 1000),
    ("Curves", curves, "subjects", 125),
    ("Curves", curves, "times", 132),
    ("Curves", curves, "draws", 2000),
    ("Curves with a random slope", trials, "trials", 40),
    ("Curves within sites", sites, "levels", 20),
    ("Curves crossed with items", items, "levels", 20),
    ("Channels by time", channels, "channels", 8),
    ("Channels by time", channels, "trials", 20),
    ("Regression with random slopes", grouped, "groups", 1000),
    ("Field", field, "cells", 5000),
    ("Field", field, "draws", 1000),
]
LARGE = {
    "35 curves of 365 points, four coefficient functions": stations,
    "5,000 curves of 500 points": partial(curves, 5000, 500),
    "50 subjects, 400 trials, 100 times, random slope": partial(trials, 400),
    "The same, with 1% missing": partial(trials, 400, 0.01),
    "The same, binary": partial(trials, 400, family="binomial"),
    "100,000 rows in 10,000 groups, random slopes": partial(grouped, 10_000),
    "The same, logistic, random intercepts": partial(grouped, 10_000, "logistic"),
    "InstEval: 2,972 students by 1,128 lecturers": lectures,
    "Linear, 100,000 rows, 100 x 100 grid": partial(regression, 100_000, 2000, 100),
    "Logistic, the same": partial(regression, 100_000, 2000, 100, "binomial"),
    "250,000 cells, 58 replicates, default": partial(field, 250_000),
    "The same, multiplier": partial(field, 250_000, method="multiplier"),
}
REFUSED = {
    "A grid of 1e10 points": huge_grid,
    "An id as a factor, 1e6 rows": id_as_factor,
    "Two crossed factors of 50,000 levels": too_many_crossed,
}


def seconds(work: Callable) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def time_and_allocation(make: Callable) -> tuple[float, float]:
    """The median seconds, and the most MB that the call holds beyond its data."""
    work = make()
    work()
    median = float(np.median([seconds(work) for _ in range(3)]))
    tracemalloc.start()
    work()
    return median, tracemalloc.get_traced_memory()[1] / 1e6


def time_and_process_peak(make: Callable) -> tuple[float, float]:
    taken = seconds(make())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return taken, peak / (1e6 if sys.platform == "darwin" else 1e3)


def refusal(make: Callable) -> tuple[float, str]:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    work, start = make(), time.perf_counter()
    try:
        work()
    except sf.ScoresError as error:
        return time.perf_counter() - start, str(error).splitlines()[0]
    return time.perf_counter() - start, "**not refused**"


def apart(measure: Callable, make: Callable) -> tuple:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return pool.submit(measure, make).result()


def main() -> None:
    rows = []
    for model, make, argument, usual in GROWTH:
        (t1, m1), (t10, m10) = (
            apart(time_and_allocation, partial(make, **{argument: size}))
            for size in (usual, 10 * usual)
        )
        times, memory = f"{t1:.2g} → {t10:.2g}", f"{m1:.0f} → {m10:.0f}"
        rows.append(
            [model, f"{usual:,} {argument}", times, f"{t10 / t1:.1f}x", memory, f"{m10 / m1:.1f}x"]
        )
    header = ["Model", "Usual size", "Seconds", "Growth", "Peak MB", "Growth"]
    publish("performance.md", "growth", table(header, rows))

    large = {name: apart(time_and_process_peak, make) for name, make in LARGE.items()}
    rows = [[name, f"{taken:.1f}", f"{peak:,.0f}"] for name, (taken, peak) in large.items()]
    publish("performance.md", "large", table(["Job", "Seconds", "Peak MB of the process"], rows))

    refused = {name: apart(refusal, make) for name, make in REFUSED.items()}
    rows = [[name, f"{taken:.2f}", message] for name, (taken, message) in refused.items()]
    publish("performance.md", "refused", table(["Request", "Seconds", "Error"], rows))


if __name__ == "__main__":
    main()
