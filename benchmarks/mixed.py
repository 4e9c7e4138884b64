"""Time and memory of mixed models, beside R's bare fit where R has one of that size.

Needs R with lme4 and mgcv, whose data are exported to a temporary folder.
"""

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from growth import apart, refusal, time_and_process_peak
from pages import publish, table

import scores_formula as sf
from scores_formula import simulate

VERBAL = "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)"
SMOOTHS = 'y ~ s(x) + s(x, id, bs="fs")'
# Each job's data, formula and family, and R's call.
JOBS = {
    "100,000 rows in 10,000 groups, with slopes": (
        "slopes", "y ~ x + (x | id)", None, "lmer(f, d)",
    ),
    "The same, logistic, with intercepts": (
        "logistic", "y ~ x + arm + (1 | id)", "binomial", "glmer(f, d, binomial)",
    ),
    "InstEval: 2,972 students by 1,128 lecturers": (
        "InstEval", "y ~ service + (1 | s) + (1 | d)", None, "lmer(f, d)",
    ),
    "VerbAgg: logistic, 316 subjects by 24 items": (
        "VerbAgg", VERBAL, "binomial", "glmer(f, d, binomial)",
    ),
    "A factor smooth: 80 subjects of 50 rows": (
        "smooths", SMOOTHS, None, "bam(f, data = d, discrete = TRUE)",
    ),
}  # fmt: skip


def in_r(code: str) -> str:
    code = f"suppressMessages({{library(lme4); library(mgcv)}}); {code}"
    return subprocess.run(
        ["Rscript", "-e", code], capture_output=True, text=True, check=True
    ).stdout


def write_data(folder: Path) -> None:
    for name in "InstEval", "VerbAgg":
        in_r(f"write.csv({name}, '{folder / name}')")
    for design, groups, rows in (
        ("slopes", 10_000, 10),
        ("logistic", 10_000, 10),
        ("smooths", 80, 50),
    ):
        simulate.grouped(1, design=design, groups=groups, rows=rows).data.to_csv(folder / design)


def job(path: Path, formula: str, family: str | None) -> Callable:
    simulate.grouped(1).fit(seed=1)  # the first call's imports
    data = pd.read_csv(path)
    asked = {"grid": "x"} if "x" in data else {"target": "coef"}
    return partial(sf.fit_scb, formula, data, family=family, seed=1, **asked)


def too_many_crossed() -> Callable:
    rng = np.random.default_rng(1)
    a, b = rng.integers(50_000, size=(2, 1_000_000))
    return partial(sf.fit_scb, "y ~ (1 | a) + (1 | b)", {"a": a, "b": b, "y": rng.random(len(a))})


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        write_data(Path(folder))
        for name, (data, formula, family, call) in JOBS.items():
            path = Path(folder) / data
            ours, peak = apart(time_and_process_peak, partial(job, path, formula, family))
            read = f"d <- read.csv('{path}', stringsAsFactors = TRUE); "
            read += "d$id <- if (!is.null(d$id)) factor(d$id)"
            theirs = float(in_r(f"{read}; f <- {formula}; cat(system.time({call})[3])"))
            fitter = call.partition("(")[0]
            rows.append(
                [
                    name,
                    f"{ours:.2g}",
                    f"{peak:,.0f}",
                    f"`{fitter}` {theirs:.3g}",
                    f"{theirs / ours:.1f}x",
                ]
            )
    header = ["Job", "Ours (s)", "Peak MB of the process", "R (s)", "R / ours"]
    seconds, message = apart(refusal, too_many_crossed)
    refused = f'Two crossed factors of 50,000 levels are refused in {seconds:.1f} s: "{message}"'
    publish("performance.md", "mixed", f"{table(header, rows)}\n\n{refused}")


if __name__ == "__main__":
    main()
