"""Every kind of smooth model against mgcv's REML fit (tests/r/mgcv.R)."""

import numpy as np
import pygam
import pytest
import statsmodels.api as sm
from support import read_fixture

import scores_formula as sf

LINKS = sm.families.links
FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    'binomial("probit")': sm.families.Binomial(LINKS.Probit()),
    "poisson": sm.families.Poisson(),
    "Gamma": sm.families.Gamma(),
    'Gamma("log")': sm.families.Gamma(LINKS.Log()),
}

# Some cases leave out real effects or use a small k on purpose, and grids hold spare columns.
pytestmark = pytest.mark.filterwarnings("ignore::scores_formula.ScoresWarning")


def cases(name):
    table = read_fixture(f"mgcv/{name}_cases.csv").fillna("")
    return pytest.mark.parametrize("case", list(table.itertuples()), ids=list(table.formula))


def fit_case(name, case, **arguments):
    band = sf.fit_scb(
        case.formula,
        read_fixture(f"mgcv/{name}_data.csv"),
        family=FAMILIES[case.family],
        weights=case.weights or None,
        grid=read_fixture(f"mgcv/{name}_grid.csv"),
        method="cma",
        n_boot=200,
        **arguments,
    )
    expected = read_fixture(f"mgcv/{name}_fits.csv").query("case == @case.Index")
    linear = FAMILIES[case.family].link(band.estimate)
    assert np.abs((linear - expected.estimate) / expected.se).max() < 0.02
    np.testing.assert_allclose(band.se, expected.se, rtol=0.01)
    return band, expected.edf.iloc[0]


@cases("additive")
def test_additive_models(case):
    band, edf = fit_case("additive", case)
    assert isinstance(band.model, pygam.GAM)
    assert band.model.statistics_["edof"] == pytest.approx(edf, abs=0.05)


@cases("curves")
def test_functional_mixed_models(case):
    band, edf = fit_case("curves", case, domain="t", id="id")
    assert band.model.edf.sum() == pytest.approx(edf, abs=0.05)


@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("hit", "binomial")])
def test_scalar_on_function_regression(outcome, family):
    data = sf.from_wide(read_fixture("mgcv/signal_data.csv"), "x_")
    expected = read_fixture("mgcv/signal_fits.csv").query("outcome == @outcome")
    formula, arguments = (
        f"{outcome} ~ lf(x, k=12) + age",
        {"domain": "t", "id": "id", "method": "cma"},
    )
    band = sf.fit_scb(formula, data, family=family, **arguments)
    assert np.abs((band.estimate - expected.estimate) / expected.se).max() < 0.02
    np.testing.assert_allclose(band.se, expected.se, rtol=0.01)
    age = sf.fit_scb(formula, data, "age", family=family, **arguments)
    assert age.estimate[0] == pytest.approx(expected.age.iloc[0], rel=1e-3)
