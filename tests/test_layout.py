"""Imports run one way, as docs/architecture.md lists them, and no name is public by accident."""

import ast
import re
from pathlib import Path

import pytest
from support import ROOT

import scores_formula as sf
from scores_formula import compat

PACKAGE = Path(sf.__file__).parent
TABLE = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("\n\nThe public names")[0]
NAMES = re.findall(r"`(\w+)/?`", "".join(re.findall(r"(?m)^\| `[^|]*", TABLE)))
RANK = {name: rank for rank, name in enumerate(NAMES)}


def imported_parts(path):
    """The top-level parts of the package that a file imports, even if only for types."""
    tree = ast.parse(path.read_text("utf-8"))
    folders = list(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            base = folders[: len(folders) - node.level + 1] if node.level else []
            for alias in node.names:
                parts = base + (node.module.split(".") if node.module else []) + [alias.name]
                if parts[0] == "scores_formula":
                    yield parts[1]


def test_imports_run_one_way():
    files = [
        p for p in PACKAGE.rglob("*.py") if not p.relative_to(PACKAGE).parts[0].startswith("__")
    ]
    backwards = {
        (str(path.relative_to(PACKAGE)), part)
        for path in files
        for part in imported_parts(path)
        if RANK[part] > RANK[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
    }
    assert len(files) > 50 and not backwards


@pytest.mark.parametrize(
    ("module", "names"),
    [
        (
            sf,
            "Anova Band Fit FunctionalFit PredictionBand Regions ScoresError ScoresWarning area "
            "compat datasets difference effect_size fit_fosr fit_model fit_scb fpca from_images "
            "from_mne from_wide load_band pairwise plot_cs ratio read_r read_table scb_from_model "
            "scb_to_cs simulate slope window",
        ),
        (
            sf.simulate,
            "Coverage Power Study coefficients coverage crossed_trials cubic curve_covariate "
            "curves event_curves field field_mean grouped informative_dropout nested_sites "
            "power repeated_trials repeated_visits resampled_curves series smooth",
        ),
        (
            sf.datasets,
            "load_climate load_eeg load_erp load_ipad load_looks load_pupil load_simulated",
        ),
        (
            compat,
            "SCB_functional_outcome SCB_gls_geospatial SCB_linear_outcome SCB_logistic_outcome "
            "SCB_regression_coef SCB_regression_outcome cma expit mean_response_predict plot_cs "
            "prepare_pupil_fpca scb_to_cs",
        ),
    ],
)
def test_the_public_names_are_these_and_are_documented(module, names):
    assert sorted(module.__all__) == names.split()
    assert all(getattr(module, name).__doc__ for name in module.__all__)
