"""The generator of random designs gives the truth that its data have, and its run resumes."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def designs(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    return import_module("random_designs")


@pytest.mark.parametrize("seed", range(5))
def test_the_truth_is_the_slope_at_each_time(designs, seed):
    rng = np.random.default_rng(seed)
    design = replace(designs.Design.draw(rng), subjects=400, sampling="complete", size=500)
    study = design.study(rng)
    slopes = [np.polyfit(rows.x, rows.y, 1)[0] for _, rows in study.data.groupby("t")]
    standard_error = 1 / (study.data.x.std() * np.sqrt(400))
    np.testing.assert_allclose(slopes, study.truth, atol=8 * standard_error)


def test_a_run_resumes_from_its_files(designs, monkeypatch, tmp_path):
    monkeypatch.setattr("runs.RUNS", tmp_path)
    first = designs.measure(3, workers=1)
    monkeypatch.delattr(designs, "run_study")
    pd.testing.assert_frame_equal(designs.measure(3, workers=1), first)
    assert designs.summary_rows(first)[0][:2] == ["All", "3"]
