"""Paths and small helpers that many tests share."""

import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
SHARED = ROOT.parent / "shared"


def read_fixture(name):
    return pd.read_csv(FIXTURES / name)


def run_page(name, code, request):
    """Run a page's code in an empty folder, and check that the files that it saves are there."""
    monkeypatch, folder = map(request.getfixturevalue, ("monkeypatch", "tmp_path"))
    if re.search(r"load_(pupil|ipad|climate|erp|looks|eeg)", code):
        monkeypatch.setenv("SCORES_FORMULA_DATA", str(request.getfixturevalue("shared") / "data"))
    monkeypatch.chdir(folder)
    exec(compile(code, name, "exec"), {"__name__": "page"})
    for saved in re.findall(r'\.save\("([^"]+)"', code):
        assert (folder / saved).stat().st_size > 0
