"""Time whole `fit_scb` calls against R and plain Python loops, in one run. Needs Rscript."""

import argparse
import os
import platform
import statistics
import subprocess
import tempfile
import timeit
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import loops
import numpy as np
import pandas as pd
from growth import lme4_data
from pages import publish, table
from scipy.special import expit

import scores_formula as sf

CUBIC = "y ~ x1 + I(x1**2) + I(x1**3) + x2 + I(x2**2) + I(x2**3)"
PUPIL = (
    'percent_change ~ s(seconds, k=30, bs="cr") + s(seconds, by=use, k=30, bs="cr") '
    "+ fpca(id, npc=4)"
)
LECTURES = "y ~ service + (1 | s) + (1 | d)"
VERBAL = "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)"
LICK = "photometry ~ lick_rate_050 + trial + session + (lick_rate_050 | id)"
COVARIATES = ["future", "t_current", "t_future"]
IPAD_COLUMNS = """
    p_fpc1 p_fpc2 p_fpc3 p_fpc4 p_fpc5 p_fpc6 p_PMC_pctChg p_auc i_prop_false_timeout
    i_prop_failed1 i_prop_failed2 i_judgement_time1 i_judgement_time2 i_time_outside_reticle
    i_time_on_edge i_prop_hit i_correct_reaction2 i_reaction_time_max2 i_reaction_time2
    i_rep_shapes12 i_rep_shapes34 i_memory_time12 i_memory_time34 i_composite_score h_hr h_dbp h_sbp
"""


@dataclass(frozen=True)
class Job:
    name: str  # in baselines.R
    inputs: dict[str, pd.DataFrame]
    loop: Callable | None
    calls: dict[str, tuple[Callable, int]]  # our call, and the least ratio to R that we accept
    repeats: int = 3  # of each baseline


def regression_jobs() -> list[Job]:
    rng = np.random.default_rng(1)
    x1, x2 = rng.normal(size=(2, 100))
    mean = -1 + x1 + 0.5 * x1**2 - 1.1 * x1**3 - 0.5 * x2 + 0.8 * x2**2 - 1.1 * x2**3
    linear = pd.DataFrame({"x1": x1, "x2": x2, "y": rng.normal(mean, np.sqrt(2))})
    logistic = linear.assign(y=rng.binomial(1, expit(mean)))
    grid = pd.DataFrame(dict.fromkeys(["x1", "x2"], np.linspace(-1, 1, 100)))
    ipad = sf.datasets.load_ipad().query("t_mmr1 > 0")
    ipad = ipad[IPAD_COLUMNS.split()].assign(log_tmmr1=np.log(ipad.t_mmr1)).dropna()
    spelt = "log_tmmr1 ~ " + " + ".join(IPAD_COLUMNS.split())
    band = partial(sf.fit_scb, CUBIC, grid=grid, n_boot=1000, seed=1)
    coefficients = partial(sf.fit_scb, "log_tmmr1 ~ .", ipad, "coef", n_boot=5000, seed=1)
    return [
        Job(
            "linear",
            {"linear": linear, "grid": grid},
            partial(loops.resampled_fits, CUBIC, linear, grid, 1000),
            {"Linear band, 1,000 resamples": (partial(band, linear), 50)},
        ),
        Job(
            "logistic",
            {"logistic": logistic, "grid": grid},
            partial(loops.resampled_fits, CUBIC, logistic, grid, 1000, binomial=True),
            {
                "Logistic band, 1,000 resamples": (
                    partial(band, logistic, family="binomial"),
                    30,
                )
            },
        ),
        Job(
            "ipad",
            {"ipad": ipad},
            partial(loops.resampled_fits, spelt, ipad, None, 5000),
            {"ipad coefficients, 5,000 resamples": (coefficients, 30)},
        ),
    ]


def pupil_job() -> Job:
    pupil = sf.datasets.load_pupil()
    band = partial(sf.fit_scb, PUPIL, pupil, at={"use": 1}, domain="seconds", id="id", seed=1)
    data = pupil.join(band().model.eigenfunctions, on="seconds")
    calls = {"Pupil, CMA": (partial(band, method="cma"), 5), "Pupil, default": (band, 9)}
    return Job("pupil", {"pupil": data}, partial(loops.pupil_fits, data), calls)


def climate_job() -> Job:
    climate = sf.datasets.load_climate()
    years = climate[COVARIATES].to_dataframe()[COVARIATES]
    cells = climate.temp.transpose("lon", "lat", "year").to_numpy().reshape(-1, len(years))
    band = partial(
        sf.fit_scb,
        "temp ~ " + " + ".join(COVARIATES),
        climate.to_dataframe().reset_index(),
        "future",
        domain=["lon", "lat"],
        replicate="year",
        correlation="corAR1",
        alpha=0.1,
        seed=1,
    )
    land, paper = partial(band, mask="land"), {"method": "multiplier", "n_boot": 1000}
    calls = {
        "Climate, multiplier, 1,000 draws": (partial(land, **paper), 100),
        "The same with no mask": (partial(band, **paper), 100),
        "Climate, default": (land, 50),
    }
    inputs = {"years": years, "cells": pd.DataFrame(cells)}
    return Job("climate", inputs, partial(loops.climate_fits, years, cells), calls, repeats=1)


def mixed_jobs(lick: Path | None) -> list[Job]:
    lectures, verbal = lme4_data("InstEval"), lme4_data("VerbAgg")
    smooths = sf.simulate.grouped(1, design="smooths", groups=80, rows=50).data
    cma = partial(sf.fit_scb, target="coef", method="cma", seed=1)
    calls = {
        "lectures": ("InstEval, CMA", partial(cma, LECTURES, lectures), 1),
        "verbal": ("VerbAgg, CMA", partial(cma, VERBAL, verbal, family="binomial"), 3),
        "smooths": (
            "Factor smooth, 80 subjects",
            partial(sf.fit_scb, 'y ~ s(x) + s(x, id, bs="fs")', smooths, grid="x", seed=1),
            3,
        ),
    }
    inputs = {"smooths": {"smooths": smooths}}
    if lick:
        long = sf.from_wide(sf.read_r(lick), "photometry")
        roles = {"domain": "t", "id": "id", "visit": ["session", "trial"]}
        band = partial(sf.fit_scb, LICK, long, "lick_rate_050", **roles, seed=1)
        calls["lick"] = "Lick, with a random slope", band, 3
        inputs["lick"] = {"lick": long[["photometry", "lick_rate_050", "t", "id", *roles["visit"]]]}
    return [
        Job(name, inputs.get(name, {}), None, {label: (call, least)})
        for name, (label, call, least) in calls.items()
    ]


def time_r(job: Job) -> float:
    with tempfile.TemporaryDirectory() as folder:
        for name, frame in job.inputs.items():
            frame.to_csv(Path(folder) / f"{name}.csv", index=False)
        script = Path(__file__).with_name("baselines.R")
        printed = subprocess.check_output(["Rscript", script, folder, job.name, str(job.repeats)])
    return statistics.median(map(float, printed.split()))


def time_python(work: Callable, repeats: int) -> float:
    return statistics.median(timeit.repeat(work, number=1, repeat=repeats))


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    r = subprocess.check_output(["Rscript", "-e", "cat(format(getRversion()))"], text=True)
    return (
        f"Measured on {os.cpu_count()} cores ({(names or [platform.machine()])[0]}), with Python "
        f"{platform.python_version()}, numpy {np.__version__} and R {r}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run only these jobs, and leave the docs alone")
    parser.add_argument("--lick", type=Path, help="fastFMM's lick.rda, for the job of that name")
    arguments = parser.parse_args()
    rows = []
    for job in [*regression_jobs(), pupil_job(), climate_job(), *mixed_jobs(arguments.lick)]:
        if arguments.only and job.name not in arguments.only:
            continue
        r, loop = time_r(job), job.loop and f"{time_python(job.loop, job.repeats):.3g}"
        for label, (call, least) in job.calls.items():
            call()  # the first call also imports libraries
            ratio = r / (ours := time_python(call, 3 * job.repeats))
            shown = f"**{ratio:.{int(ratio < 10)}f}x**"
            rows.append([label, f"{ours:.3g}", f"{r:.3g}", loop or "", shown])
            print(*rows[-1], f"MISSES {least}x" * (ratio < least), flush=True)
    header = ["Job", "Ours (s)", "R (s)", "Python loop (s)", "R / ours"]
    if not arguments.only:
        publish("performance.md", "speed", f"{table(header, rows)}\n\n{hardware()}")


if __name__ == "__main__":
    main()
