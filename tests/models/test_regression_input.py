"""What must not change a regression band, and what must be refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.special import expit
from support import read_fixture

import scores_formula as sf
from scores_formula.families import read_family
from scores_formula.solvers.separation import require_no_separation

DATA = read_fixture("glm/data.csv").dropna().assign(site=lambda d: np.arange(len(d)) % 19)


def limits(formula, data, **options):
    band = sf.fit_scb(formula, data, "coef", n_boot=300, seed=3, **options)
    return [band.lower, band.upper]


@pytest.mark.parametrize("id", [None, "site"])
@pytest.mark.parametrize(
    ("formula", "family", "method"),
    [
        ("y ~ poly(x, 2) + g", "gaussian", "pairs"),
        ("y ~ x + g", "gaussian", "wild"),
        ("count ~ x + g", "gaussian", "cma"),
        ("hit ~ g", "binomial", "pairs"),
    ],
)
def test_row_order_and_spelling_of_ids_do_not_matter(formula, family, method, id):
    other = DATA.sample(frac=1, random_state=1).assign(
        site=lambda d: (-d.site % 23).map("s{}".format)
    )
    options = {"family": family, "method": method, "id": id}
    assert_allclose(limits(formula, other, **options), limits(formula, DATA, **options), atol=1e-7)


@pytest.mark.filterwarnings("ignore:.*overdispersion")  # some models leave out real effects
def test_column_types_and_empty_rows_do_not_matter():
    clean = DATA[["count", "year", "x", "g", "w"]].reset_index(drop=True)
    before = clean.copy()
    options = {"formula": "count ~ I(year^2) + x + g", "family": "poisson", "weights": "w"}
    expected = limits(data=clean, **options)
    for data in (
        clean.convert_dtypes(),
        clean.convert_dtypes(dtype_backend="pyarrow"),
        clean.astype(object),
        clean.astype({"year": "int16", "count": "uint8", "w": "int8"}),
        pl.from_pandas(clean),
        clean.reindex(range(-2, len(clean) + 2)),
    ):
        assert_allclose(limits(data=data, **options), expected, rtol=1e-9)
    pd.testing.assert_frame_equal(clean, before)


def test_every_coding_of_a_binary_outcome_agrees():
    expected = limits("hit ~ x", DATA, family="binomial")
    for hit in (DATA.hit == 1, DATA.answer, pd.Categorical(DATA.answer, ["maybe", "No", "yes"])):
        assert_allclose(limits("hit ~ x", DATA.assign(hit=hit), family="binomial"), expected)
    for family in (sm.families.Binomial, sm.families.Binomial()):
        assert_allclose(limits("hit ~ x", DATA, family=family), expected)


@pytest.mark.parametrize("id", [None, "site"])
@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_units_do_not_matter(family, id):
    options = {"family": family, "id": id, "weights": "w", "n_boot": 300, "seed": 1}
    scaled = DATA.assign(x=DATA.x * 1e9, size=DATA["size"] * 1e-8, w=DATA.w * 1e6)
    plain, other = (sf.fit_scb("size ~ x", data, grid="x", **options) for data in (DATA, scaled))
    assert_allclose(other.lower * 1e8, plain.lower, rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"family": "binomal"}, "Did you mean 'binomial'"),
        ("y ~ x", {"family": 3}, "family must be"),
        ("count ~ x", {"family": sm.families.NegativeBinomial}, "dispersion"),
        ("count ~ x", {"family": "binomial"}, "between 0 and 1"),
        ("y ~ x", {"family": "poisson"}, "0 or more"),
        ("count ~ x", {"family": "gamma"}, "positive"),
        ("g ~ x", {"family": "binomial"}, "two levels"),
        ("answer ~ x", {}, "family='binomial'"),
        ("cbind(s, trials) ~ x", {}, "Only family='binomial'"),
        ("cbind(s, s - trials) ~ x", {"family": "binomial"}, "0 or more"),
        ("I(0 * y) ~ x", {}, "constant"),
        ("I(1 + 2 * x) ~ x", {}, "exactly"),
        ("y ~ factor(year) * factor(site)", {}, "fewer rows than coefficients"),
        ("y ~ factor(size)", {}, "more rows than coefficients"),
        ("I(x > 0) ~ x + g", {"family": "binomial"}, "separation.* of 'x' predict"),
        ("I(hit | g == 'c') ~ x + g", {"family": "binomial"}, "separation.* of 'gc' predict"),
        ("I(count * (g != 'b')) ~ x + g", {"family": "poisson"}, "separation.*'gb' pick"),
        ("hit ~ x", {"family": "binomial", "method": "wild"}, "does not apply"),
        ("y ~ x", {"method": "multiplier"}, "does not apply"),
        ("y ~ x", {"id": "g"}, "Too few clusters"),
        ("y ~ I(site == 1)", {"id": "site", "target": "coef"}, "single 'site'"),
        ("y ~ top", {"target": [0, 1]}, "fits exactly"),
    ],
)
def test_refusals_name_the_cause(formula, options, message):
    data = DATA.assign(top=DATA.y == DATA.y.max())
    with pytest.raises(sf.ScoresError, match=message):
        sf.fit_scb(formula, data, **options)


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        (
            "y ~ I(site < 3)",
            DATA,
            {"id": "site", "method": "wild", "target": "coef"},
            "in effect 3",
        ),
        ("y ~ x", DATA.head(8), {}, "few to resample"),
        ("size ~ x", DATA, {"family": "poisson"}, "whole counts"),
        ("count ~ 1", DATA, {"family": "poisson", "method": "cma"}, "overdispersion"),
    ],
)
def test_doubtful_bands_warn(formula, data, options, message):
    with pytest.warns(sf.ScoresWarning, match=message):
        sf.fit_scb(formula, data, seed=1, **options)


def test_separation_agrees_with_stiemkes_alternative():
    """The estimate is finite exactly if positive weights balance the signed rows."""
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        x = rng.normal(size=14).round(rng.integers(3))
        matrix = np.column_stack([np.ones(14), x, x**3, np.arange(14) < 4])
        y = (rng.random(14) < expit(2 * x)).astype(float)
        if np.linalg.matrix_rank(matrix) < 4:
            continue
        signed = matrix.T * (2 * y - 1)
        finite = linprog(np.zeros(14), A_eq=signed, b_eq=np.zeros(4), bounds=(1, None)).success
        try:
            require_no_separation(matrix, y, np.ones(14), read_family("binomial"), list("abcd"))
            found.append(False)
        except sf.ScoresError:
            found.append(True)
        assert found[-1] != finite
    assert 0.2 < np.mean(found) < 0.8


def test_extreme_but_finite_logistic_fits_are_kept():
    x = np.append(np.linspace(-1, 1, 1000), [-30, 30])
    y = (x > 0).astype(float)
    y[[499, 500]] = 1, 0
    band = sf.fit_scb("y ~ x", {"x": x, "y": y}, "x", family="binomial", method="cma")
    assert 500 < band.estimate[0] < 800
