import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from scores_formula.errors import FormulaError, ScoresError, ScoresWarning
from scores_formula.formula import Covariate, evaluate_outcome, parse_formula


def test_covariates(table, design_of):
    design = design_of('y ~ log(w) + relevel(factor(k), "3") + C(g, Treatment("b")) + flag + day')
    w, day = table["w"], table["day"]
    assert list(design.covariates.values()) == [
        Covariate("w", None, pytest.approx(w.mean()), w.min(), w.max()),
        Covariate("k", (3, 1, 2, 4), 3),
        Covariate("g", ("b", "a", "c"), "b"),
        Covariate("flag", (False, True), False),
        Covariate("day", None, day.mean(), day.min(), day.max()),
    ]
    assert type(design.covariates["k"].default) is int
    defaults = pd.DataFrame({name: [c.default] for name, c in design.covariates.items()})
    assert_allclose(design.encode(defaults), [[1, np.log(w.mean()), *[0] * 6, 18262 + 29.5]])


def test_rows_not_kept_lose_their_levels_but_still_teach_transforms(table, design_of):
    keep = (table["g"] != "a").to_numpy()
    design = design_of("y ~ scale(x) + g", keep=keep)
    assert (design.n_dropped, design.column_names[2:]) == (20, ("gc",))
    assert design.frame["g"].cat.categories.tolist() == ["b", "c"]
    assert_allclose(design.matrix[:, 1], ((table.x - table.x.mean()) / table.x.std())[keep])


def test_the_design_does_not_share_the_users_memory(table, design_of):
    design = design_of("y ~ x + offset(w)")
    for ours, theirs in (design.response, "y"), (design.frame["x"], "x"), (design.offset, "w"):
        assert not np.shares_memory(ours, table[theirs])


def test_outcomes(table, design_of):
    assert design_of("g ~ x").response.categories.tolist() == ["a", "b", "c"]
    formula_only = design_of("y ~ x", table.assign(y=np.nan), outcome=False)
    assert (formula_only.response, formula_only.n_dropped) == (None, 0)


def test_smooths_read_their_variables_but_not_labels(table, design_of):
    frame = table.assign(id=[[i] for i in range(60)], w=table["w"].mask(table.index < 2))
    design = design_of(
        "y ~ s(log(w), by=flag) + s(day, by=g) + fpca(id) + lf(x)", frame, labels=["id"]
    )
    first, second, *_ = design.formula.specials
    assert (design.n_dropped, list(design.covariates)) == (2, ["w", "flag", "day", "g"])
    assert_allclose(design.evaluate(first.arguments[0]), np.log(table["w"][2:]))
    assert design.evaluate(second.arguments[0]).tolist() == table["day"][2:].tolist()
    new = pd.DataFrame({"flag": [True], "g": ["c"], "day": ["2020-02-01"]})
    assert design.evaluate(first.by, new).tolist() == ["TRUE"]
    assert design.evaluate(second.by, new).cat.codes.tolist() == [2]
    assert design.evaluate(second.arguments[0], new)[0] == pd.Timestamp("2020-02-01")


@pytest.mark.parametrize(
    ("text", "new", "match"),
    [
        ("y ~ g", {"g": ["a", "d"]}, "without 'd'.*'a', 'b', 'c'"),
        ("y ~ factor(k)", {"k": [2.5]}, "without '2.5'.*'1', '2', '3', '4'"),
        ("y ~ g", {"g": [1]}, "fitted as text"),
        ("y ~ x", {"x": ["1"]}, "fitted as numbers"),
        ("y ~ flag", {"flag": [2]}, "True or False"),
        ("y ~ x", {"x": [1, None, 2, None]}, "rows 1, 3"),
        ("y ~ g", {"g": [None]}, "rows 0"),
        ("y ~ ns(x, 3)", {"x": [np.nan]}, "rows 0"),
        ("y ~ cut(x, 2)", {"x": [0, 99]}, "undefined in rows 1"),
        ("y ~ log(w)", {"w": [1, 0]}, r"log\(w\) is infinite in rows 1"),
        ("y ~ x", {"X": [1]}, "Did you mean 'X'"),
        ("y ~ day", {"day": ["01/02/2020"]}, "year-month-day"),
    ],
)
def test_new_data_is_checked(text, new, match, design_of):
    design = design_of(text)
    with pytest.raises(ScoresError, match=match):
        design.encode(pd.DataFrame(new))


def test_new_levels_match_by_value_not_by_code(table, design_of):
    design = design_of("y ~ g + k", table.assign(k=pd.Categorical(table["k"])))
    new = pd.DataFrame({"g": pd.Categorical(["c", "a"], ["z", "c", "a"]), "k": [4.0, 2.0]})
    assert design.encode(new).tolist() == [[1, 0, 1, 0, 0, 1], [1, 0, 0, 1, 0, 0]]


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("y ~ log(k - 1)", r"log\(k - 1\) is infinite in rows 0, 4"),
        ("y ~ s(1/(k - 1))", "infinite"),
        ("y ~ scale(1/(k - 1))", "infinite"),
        ("y/0 ~ x", "y/0 is infinite"),
        ("y ~ I(1e200 * x):I(1e200 * w)", "infinite"),
        ("y ~ factor(w > 0)", "only one level"),
        ("y ~ x + factor(w)", "fewer rows than coefficients"),
        ("y ~ I(x + NA)", "No rows are left"),
        ("y ~ log(g)", "Numbers are needed"),
        ("y ~ I(g == c('a', 'b'))", "%in%"),
        ("y ~ I(x - NULL)", "NULL"),
        ("y ~ mean(x)", "each row"),
        ("y ~ poly(k, 4)", "distinct values"),
        ("y ~ poly(x, 1e9)", "the limit is 30"),
        ("y ~ factor(x):factor(w):g", "the limit is 5,000"),
        ("y ~ relevel(factor(g), 'z')", "'a', 'b', 'c'"),
        ("y ~ C(g, levels=['a', 'b'])", "every value"),
        ("y ~ offset(g)", "numbers"),
        ("cbind(y, x, w) ~ g", "one column"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is undefined")
def test_models_that_cannot_be_built(text, match, design_of):
    with pytest.raises(ScoresError, match=match):
        design_of(text)


@pytest.mark.parametrize("ids", [np.arange(60_000), [f"s{i}" for i in range(60_000)]])
def test_an_id_as_a_factor_is_refused_unless_subtracted(ids, design_of):
    frame = pd.DataFrame({"y": 1.0, "id": ids})
    with pytest.raises(ScoresError, match="the limit is 50,000"):
        design_of("y ~ factor(id)", frame)
    assert design_of("y ~ . - id", frame).column_names == ("(Intercept)",)


def test_undefined_values_drop_rows_with_a_warning(table, design_of):
    with pytest.warns(ScoresWarning, match=r"log\(x\) is undefined"):
        assert design_of("y ~ log(x)").n_dropped == (table["x"] < 0).sum()


def test_summaries_skip_missing_values_and_say_so(table, design_of):
    frame = table.assign(x=table["x"].mask(table.index == 0))
    expected = (frame["x"] - frame["x"].mean())[1:]
    with pytest.warns(ScoresWarning, match="na.rm=TRUE"):
        assert_allclose(design_of("y ~ I(x - mean(x))", frame).matrix[:, 1], expected)
    for mean in "mean(x, na.rm=TRUE)", "np.mean(x)", "x.mean()":
        assert_allclose(design_of(f"y ~ I(x - {mean})", frame).matrix[:, 1], expected)


def test_aliased_columns_are_named(design_of):
    with pytest.warns(ScoresWarning, match=r"'I\(2 \* x - 3\)'"):
        design = design_of("y ~ x + I(2 * x - 3) + w")
    assert design.terms == {"(Intercept)": (0,), "x": (1,), "I(2 * x - 3)": (), "w": (2,)}
    assert_allclose(design.alias_map, [[-3], [2], [0]])


def test_numbers_as_text_must_be_declared(table, design_of):
    frame = table.assign(k=table["k"].astype(str))
    for text in "y ~ k", "y ~ log(k)", "y ~ I(k > 2)", "y ~ ifelse(flag, k, 0)", "k ~ x":
        with pytest.raises(ScoresError, match=r"factor\(k\)"):
            design_of(text, frame.assign(k=frame["k"] + ".5"))
    for text in "y ~ log(k)", "y ~ I(k > 2)", "y ~ ifelse(flag, k, 0)", "k ~ x":
        with pytest.raises(ScoresError, match=r"factor\(k\)"):
            design_of(text, frame)
    assert_allclose(design_of("y ~ k", frame).matrix, design_of("y ~ factor(k)", table).matrix)
    assert_allclose(design_of("y ~ as.numeric(k)", frame).matrix[:, 1], table["k"])
    design = design_of("y ~ factor(k)", frame)
    assert design.encode(pd.DataFrame({"k": ["2"]})).tolist() == [[1, 1, 0, 0]]
    with pytest.raises(ScoresError, match="fitted as text"):
        design.encode(pd.DataFrame({"k": [2]}))


def test_context_gives_constants_and_functions_but_columns_win(table, design_of):
    context = {"knee": 0.5, "hinge": lambda v, at: np.maximum(v - at, 0), "x": 9, "pick": ["a"]}
    design = design_of("y ~ hinge(x, at=knee) + I(g %in% pick)", context=context)
    assert_allclose(design.matrix[:, 1], np.maximum(table["x"] - 0.5, 0))
    assert design.encode(pd.DataFrame({"x": [2], "g": ["a"]})).tolist() == [[1, 1.5, 1]]


def test_own_functions_must_not_learn_from_other_rows(design_of):
    with pytest.raises(FormulaError, match="other rows"):
        design_of("y ~ centred(x)", context={"centred": lambda v: v - v.mean()})


def test_outcome_on_arrays():
    a, b = np.random.default_rng(0).uniform(size=(2, 3, 4, 5))
    formula = parse_formula("log(a) - b^2 ~ 1", ["a", "b"])
    assert_allclose(evaluate_outcome(formula, {"a": a, "b": b}), np.log(a) - b**2)
    for left in "scale(a)", "a - mean(a)", "cbind(a, b)", "a - top(a)":
        formula = parse_formula(f"{left} ~ 1", ["a", "b"], context={"top": np.max})
        with pytest.raises(FormulaError, match="each row by itself"):
            evaluate_outcome(formula, {"a": a, "b": b})
