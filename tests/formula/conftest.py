import numpy as np
import pandas as pd
import pytest

from scores_formula.formula import build_design, parse_formula


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "y": rng.normal(size=60),
            "x": rng.normal(size=60),
            "w": rng.uniform(1, 2, 60),
            "k": np.tile([1, 2, 3, 4], 15),
            "g": np.tile(["a", "b", "c"], 20),
            "flag": np.tile([True, False, False, True, True], 12),
            "day": pd.date_range("2020-01-01", periods=60),
            "a.b": rng.normal(size=60),
        }
    )


@pytest.fixture(scope="module")
def design_of(table):
    def build(text, frame=table, context=None, **options):
        return build_design(parse_formula(text, frame.columns, context=context), frame, **options)

    return build
