"""Compare `read_r` with R on every data frame of some R packages, as .rda and as .rds.

    python benchmarks/r_files.py [PACKAGE ...]

Needs Rscript and jsonlite. Numbers must agree to the last bit.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import scores_formula as sf

KINDS = {"logical": "b", "integer": "i", "double": "f", "time": "M", "character": "O"}


def same_column(column: pd.Series, told: dict) -> bool:
    (kind,), values = told["kind"], told["values"]
    if "levels" in told:
        right_type = (
            isinstance(column.dtype, pd.CategoricalDtype)
            and list(column.cat.categories) == told["levels"]
            and column.cat.ordered == (kind == "ordered")
        )
    else:
        right_type = column.dtype.kind == KINDS[kind]
    if not right_type or column.dtype.kind == "O":
        return right_type and [None if pd.isna(cell) else cell for cell in column] == values
    if kind == "time":
        column = (pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    numbers = [np.nan if value is None else float(value) for value in values]
    return np.array_equal(column.to_numpy(float, na_value=np.nan), numbers, equal_nan=True)


def differences(frame: pd.DataFrame, told: dict) -> list[str]:
    if frame.shape != (len(told["rows"]), len(told["columns"])):
        return ["shape"]
    rows = frame.index + 1 if isinstance(frame.index, pd.RangeIndex) else frame.index
    checks = {
        "row names": list(map(str, rows)) == told["rows"],
        "column names": told["names"] in ([], list(frame)),
    }
    for name, column in zip(frame, told["columns"], strict=True):
        checks[f"column {name}"] = same_column(frame[name], column)
    return [what for what, same in checks.items() if not same]


def main(packages: list[str]) -> int:
    frames = cells = wrong = 0
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder, *packages], check=True)
        for account in sorted(Path(folder).glob("*.json")):
            told = json.loads(account.read_text("utf-8"))
            frames, cells = frames + 1, cells + len(told["rows"]) * len(told["columns"])
            for file in account.with_suffix(".rda"), account.with_suffix(".rds"):
                if found := differences(sf.read_r(file), told):
                    wrong += 1
                    print(f"{file.name} differs in: {', '.join(found)}")
    print(f"{frames} data frames of {cells:,} cells, in two formats: {wrong} files differ from R")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["datasets", "MASS", "nlme", "lme4"]))
