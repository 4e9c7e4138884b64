"""Random terms, smooths of covariates and other families for curves, against mgcv's REML."""

import numpy as np
import pandas as pd
import pytest
from support import FIXTURES, read_fixture

import scores_formula as sf

LABELS = dict.fromkeys(["id", "item", "site", "trial"], str)
DATA = pd.read_csv(FIXTURES / "curves" / "data.csv", dtype=LABELS)
GRID, FITS = read_fixture("curves/grid.csv"), read_fixture("curves/fits.csv")
CURVES = {"domain": "t", "id": "id", "visit": "item"}
MEAN = 's(t, k=8, bs="cr") + s(t, by=x, k=8, bs="cr")'

# Several of these models leave out structure that the data have.
pytestmark = pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")


def on_link_scale(fit):
    band = fit.band(grid=GRID[fit._columns()], method="cma", n_boot=200)
    return band.estimate if band._linear is None else band._linear, band.se


@pytest.mark.parametrize(
    "case", list(FITS.itertuples()), ids=lambda case: f"{case.Index} {case.family}"
)
def test_the_fit_is_mgcvs(case):
    data = DATA[DATA.kept == 1] if case.sparse else DATA
    estimate, se = on_link_scale(sf.fit_model(case.formula, data, family=case.family, **CURVES))
    theirs, their_se = (np.array(text.split(), float) for text in (case.estimate, case.se))
    assert np.abs((estimate - theirs) / their_se).max() < 0.05
    if "bs=" in case.formula.partition(MEAN)[2] or case.family == "gaussian":
        np.testing.assert_allclose(se, their_se, rtol=0.02)
    else:  # with no random term, ours allow for the subjects
        assert np.mean(se / their_se) > 1.2


@pytest.mark.parametrize(
    ("outcome", "family", "terms", "sparse"),
    [
        ("y", "gaussian", "(x | id)", False),
        ("y", "gaussian", "(x || id) + (1 | item)", False),
        ("y", "gaussian", "(1 | site/id)", False),
        ("y", "gaussian", "(x | id) + (1 | item)", True),
        ("event", "binomial", "fpca(id, npc=2)", False),
        ("count", "poisson", "(1 | id) + (1 | item)", True),
    ],
)
def test_a_fit_is_that_of_mgcvs_terms_on_its_eigenfunctions(outcome, family, terms, sparse):
    """The test above holds those terms to mgcv."""
    data = (DATA[DATA.kept == 1] if sparse else DATA).copy()
    fit = sf.fit_model(f"{outcome} ~ {MEAN} + {terms}", data, family=family, **CURVES)
    factors = {"id:site": "id", "x | id": "id", "id:item": "trial"}
    written = []
    for name, level in fit.levels.items():
        functions = level.eigenfunctions.reindex(data.t, method="nearest").set_axis(data.index)
        for component in level.scores:
            column = f"z{len(written)}"
            data[column] = functions.get(component, 0) + functions.get(f"{component}:x", 0) * data.x
            written.append(f's({factors.get(name, name)}, by={column}, bs="re")')
    same = sf.fit_model(
        f"{outcome} ~ {' + '.join([MEAN, *written])}", data, family=family, **CURVES
    )
    (estimate, se), (theirs, their_se) = on_link_scale(fit), on_link_scale(same)
    assert np.abs((estimate - theirs) / their_se).max() < 0.01
    np.testing.assert_allclose(se, their_se, rtol=0.01)
    np.testing.assert_allclose(fit.fitted.fitted, same.fitted.fitted, rtol=0.01, atol=0.01)
