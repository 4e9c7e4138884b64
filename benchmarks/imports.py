"""The time to import the package, and to reach its first function, beside pandas'."""

import statistics
import subprocess
import sys

from pages import publish, table

STATEMENTS = ["import pandas", "import scores_formula", "from scores_formula import fit_scb"]


def seconds(statement: str) -> float:
    code = f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


if __name__ == "__main__":
    runs = [[seconds(statement) for statement in STATEMENTS] for _ in range(7)]
    medians = [statistics.median(each) for each in zip(*runs, strict=True)]
    rows = [
        [f"`{statement}`", f"{time:.2g}", f"{time / medians[0]:.2g}x"]
        for statement, time in zip(STATEMENTS, medians, strict=True)
    ]
    publish("performance.md", "imports", table(["Statement", "Seconds", "Beside pandas"], rows))
