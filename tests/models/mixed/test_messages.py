"""Models that cannot be fitted, and what is said of them."""

import numpy as np
import pytest
from support import read_fixture

import scores_formula as sf

DATA = read_fixture("mixed/data.csv").assign(one="only")
DATA["mean"] = DATA.groupby("id").y.transform("mean")
AR1 = {"correlation": "corAR1"}


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ x + (1 | one)", {}, "one has only one level"),
        ('y ~ x + s(one, bs="re")', {}, "one has only one level"),
        ("y ~ x + (1 | row)", {}, "a random effect per row"),
        ("hit ~ x + (1 | row)", {"family": "binomial"}, "a random effect per row"),
        ("y ~ x + (x + z | id:item)", {}, "random effects for 360 rows"),
        ("y ~ arm + (arm | id)", {}, "slope arm never varies within a level of id"),
        ("mean ~ x + (1 | id)", {}, "outcome never varies within"),
        ("y ~ site + (1 | site)", {}, "already give each level of site"),
        ("I(2 * x) ~ x + (1 | id)", {}, "exactly"),
        ("y ~ 0 + (1 | id)", {}, "no fixed terms"),
        ("y ~ x + 1 | id", {}, "own brackets"),
        ("y ~ x * (1 | id)", {}, "stands alone"),
        ("y ~ (0 | id)", {}, "is empty"),
        ("y ~ (s(x) | id)", {}, 'bs="fs"'),
        ("y ~ (1 | id + item)", {}, "a term for each"),
        ("y ~ (1 | idd)", {}, "no column 'idd'"),
        ("y ~ (poly(x, 15) | f)", {}, "variances and correlations"),
        ('y ~ s(w, z, bs="re")', {}, "Which variable names the groups"),
        ('y ~ s(id, bs="fs")', {}, "a number and one factor"),
        ("y ~ x + (1 | id)", {"method": "pairs"}, "'kenward-roger'"),
        ("y ~ t2(x, z)", {}, r"Use te\(x, z\)"),
        ('y ~ s(x, f, bs="sz")', {}, 'nearest is s.x, g, bs="fs"'),
        ('y ~ te(x, z, bs=c("cr", "re"))', {}, r"s\(\) alone"),
        ('y ~ s(x, bs="cr", m=1)', {}, "always has m=2"),
        ("y ~ s(x, z, m=1)", {}, "from 2 to 4"),
        ("y ~ te(x, z, sp=1)", {}, "each penalty"),
        ("y ~ te(x, z, d=c(2, 1))", {}, "sum of 2"),
        ("y ~ rcs(arm)", {}, "three different knots"),
        ("w ~ x", {"family": "ocat(R=4)"}, "ordinal.*binomial"),
        ("w ~ x", {"family": "ordinal"}, "ordinal.*binomial"),
        ("w ~ x", {"family": "zipoisson"}, "nearest is family='nb'"),
        ("w ~ x", {"family": "betabinomial"}, "quasibinomial"),
        ("w ~ x", {"family": "gammals"}, "not supported"),
        ("w ~ x", {"family": "zibinomial"}, "must be one of"),
        ("w ~ x", {"family": "poisson(link='logit')"}, "links of the family"),
        ("w ~ x", {"family": "poisson(open('f'))"}, "links of the family"),
        ("w ~ x", {"family": "nb(theta=-1)"}, "positive number"),
        ("w ~ x", {"family": "nb(size=1)"}, "Cannot read"),
        ("hit ~ x", {"family": "betar"}, "above 0 and below 1"),
        ("count ~ t", {"family": "poisson", **AR1}, "needs a Gaussian outcome"),
        ("y ~ t", {"correlation": "corARMA(p=2)"}, "nearest is 'corAR1'"),
        ("y ~ t", {"correlation": "corAR2"}, "names one of"),
        ("y ~ t", {"correlation": "corSymm"}, "names one of"),
        ("y ~ fs(x, id)", {}, "bs="),
        ("w ~ x", {"family": "qbinomial"}, "must be one of"),
        ("y ~ t", {"correlation": "corCompSymm"}, "random intercept"),
        ("y ~ t", {"correlation": "corExp(form = ~ t)"}, "corCAR1"),
        ("y ~ time + step", {"correlation": "corCAR1", "groups": "id"}, "needs each row's time"),
        ("y ~ x", {"correlation": "corCAR1(form = ~ time)"}, "repeats within a series"),
        ("y ~ x", {"correlation": "corAR1(form = ~ time | id)"}, "whole steps"),
        ("y ~ x", {"correlation": "corAR1(form = ~ x + z)"}, "Cannot read the form"),
        ("y ~ x", {"corpar": 1.5, **AR1}, "between -1 and 1"),
        ("y ~ x", {"groups": "row", **AR1}, "Every group has one row"),
        ("y ~ x", {"groups": "id"}, "goes with correlation="),
        ("y ~ x + (1 | item)", {"groups": "id", **AR1}, "runs across levels of item"),
    ],
)
def test_the_error_names_the_cause_and_guesses_no_other_model(formula, arguments, message):
    with pytest.raises(sf.ScoresError, match=message) as caught:
        sf.fit_scb(formula, DATA, **arguments)
    assert "Did you mean" not in str(caught.value) or "idd" in formula


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ arm + (arm || id)", {}, "slope arm never varies within a level of id"),
        ("y ~ x", {"correlation": "corCAR1"}, "count as evenly spaced"),
        ("y ~ s(x)", AR1, "not in the order of 'x'"),
        ("drift ~ s(step, k=5)", AR1, "name them with groups="),
    ],
)
def test_warnings(formula, arguments, message):
    with pytest.warns(sf.ScoresWarning, match=message):
        sf.fit_model(formula, DATA[DATA.step <= 10], **arguments)


def test_a_band_from_two_groups_warns():
    data = {"g": np.arange(40) % 2, "y": np.random.default_rng(1).normal(np.arange(40) % 2)}
    with pytest.warns(sf.ScoresWarning, match="1.0 degrees of freedom"):
        sf.fit_scb("y ~ 1 + (1 | g)", data)


def test_too_many_crossed_levels_are_refused():
    rng = np.random.default_rng(1)
    a, b = rng.integers(5000, size=(2, 30_000))
    with pytest.raises(sf.ScoresError, match=r"crossed factors.*limit is 4,000"):
        sf.fit_model("y ~ (1 | a) + (1 | b)", {"a": a, "b": b, "y": rng.normal(size=30_000)})


def test_lf_takes_no_random_term():
    study = sf.simulate.curve_covariate(1, n=30)
    with pytest.raises(sf.ScoresError, match="only in a regression, a GAM or a model for curves"):
        sf.fit_scb(f"{study.formula} + (1 | id)", study.data, **study.arguments)
