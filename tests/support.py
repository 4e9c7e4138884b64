"""Paths and small helpers that many tests share."""

from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
SHARED = ROOT.parent / "shared"


def read_fixture(name):
    return pd.read_csv(FIXTURES / name)
