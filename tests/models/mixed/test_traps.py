"""Slopes at a distant origin, and what is said of autoregressive errors."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.signal import lfilter
from statsmodels.regression.mixed_linear_model import MixedLMParams

import scores_formula as sf

FAR = "uncorrelated with the intercept at year = 0"


def growth(origin=2010, groups=30):
    rng, id = np.random.default_rng(1), np.arange(groups).repeat(10)
    step = np.tile(np.arange(10.0), groups)
    y = rng.normal(size=groups)[id] + rng.normal(0.3, 0.2, groups)[id] * step
    return pd.DataFrame({"id": id, "year": origin + step, "y": rng.normal(y)})


@pytest.mark.parametrize("origin", [2010, -50])
@pytest.mark.parametrize(
    "terms",
    ["(year || id)", "(1 | id) + (0 + year | id)", 's(id, bs="re") + s(id, year, bs="re")'],
)
def test_both_fixes_for_a_distant_origin_give_the_error_of_the_groups_slopes(terms, origin):
    data = growth(origin)
    with pytest.warns(sf.ScoresWarning, match=FAR) as caught:
        narrow = sf.fit_scb(f"y ~ year + {terms}", data, "year", seed=1)
    fixes = re.findall(r"as in (\(.*? \|+ id\))", str(caught[0].message))
    slopes = np.polyfit(np.arange(10), data.y.to_numpy().reshape(-1, 10).T, 1)[0]
    expected = slopes.std(ddof=1) / np.sqrt(len(slopes))
    assert len(fixes) == 2 and narrow.se[0] < 0.75 * expected
    assert FAR in " ".join(str(narrow.fit.summary()).split())
    for fix in fixes:
        band = sf.fit_scb(f"y ~ year + {fix}", data, "year", seed=1)
        assert band.se[0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("origin", "arguments"), [(0, {}), (1, {}), (-4.5, {}), (2010, {"id": "id"})]
)
def test_a_near_origin_or_a_robust_band_gets_no_warning(origin, arguments):
    band = sf.fit_scb("y ~ year + (year || id)", growth(origin), "year", seed=1, **arguments)
    assert band.lower[0] < 0.3 < band.upper[0]


def test_curves_warn_of_a_distant_origin_if_the_method_trusts_the_model():
    data = growth(groups=12).merge(pd.DataFrame({"t": np.arange(8)}), "cross")
    data["y"] += np.random.default_rng(2).normal(size=len(data))
    roles = {"domain": "t", "id": "id", "visit": "visit"}
    fit = sf.fit_model("y ~ year + (year || id)", data.assign(visit=data.year), **roles)
    with pytest.warns(sf.ScoresWarning) as caught:
        fit.band("year", method="cma", seed=1)
    assert any(FAR in str(each.message) for each in caught)
    assert fit.band("year", seed=1).method == "robust"


@pytest.mark.parametrize("origin", [0, 30])
@pytest.mark.parametrize("form", ["components", "free", "correlated"])
def test_statsmodels_independent_slopes_get_the_same_warning(form, origin):
    data, free = growth(origin), MixedLMParams.from_components(np.ones(2), np.eye(2))
    own = {"re_formula": "1", "vc_formula": {"year": "0 + year"}}
    own = own if form == "components" else {"re_formula": "1 + year"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = smf.mixedlm("y ~ year", data, groups="id", **own)
        results = model.fit(free=free if form == "free" else None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sf.scb_from_model(results, "year", seed=1)
    assert any(FAR in str(each.message) for each in caught) == (origin > 0 and form != "correlated")


def series(step, *ar):
    errors = lfilter([1], [1, *np.negative(ar)], np.random.default_rng(1).normal(size=200))
    return {"t": step * np.arange(200), "y": errors}


@pytest.mark.parametrize(
    ("structure", "step", "rho"),
    [("corAR1", 2, -0.6), ("corAR1", 2, 0.6), ("corAR1", 3, -0.6), ("corCAR1", 0.25, 0.6)],
)
def test_the_reported_correlation_gives_the_fit_again(structure, step, rho):
    data, correlation = series(step, rho), f"{structure}(form = ~ t)"
    fit = sf.fit_model("y ~ 1", data, correlation=correlation)
    again = sf.fit_model("y ~ 1", data, correlation=correlation, corpar=fit.rho)
    by_row = sf.fit_model("y ~ 1", data, correlation="corAR1")
    first, *others = (each.band("coef", method="cma").se[0] for each in (fit, again, by_row))
    np.testing.assert_allclose(others, first, rtol=1e-4)
    assert again.rho == pytest.approx(fit.rho)


def test_a_correlation_that_its_units_cannot_show_warns():
    fit = sf.fit_model("y ~ 1", series(1e-4, 0.6), correlation="corCAR1(form = ~ t)")
    with pytest.warns(sf.ScoresWarning, match=r"correlation is 0\.\d+ at a distance of 0\.0001"):
        assert fit.rho == 0


@pytest.mark.parametrize(("ar", "corpar"), [((1.2, -0.5), None), ((0.8,), 0.2)])
def test_a_series_with_more_dependence_is_not_said_to_assume_none(ar, corpar):
    with pytest.warns(sf.ScoresWarning, match="beyond what correlation= allows") as caught:
        sf.fit_scb("y ~ t", series(1, *ar), "t", correlation="corAR1", corpar=corpar, seed=1)
    assert not any("independent rows" in str(each.message) for each in caught)
