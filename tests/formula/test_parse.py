import random
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scores_formula.errors import FormulaError, ScoresError, ScoresWarning
from scores_formula.formula import build_design, parse_formula
from scores_formula.formula.expressions import FUNCTIONS

COLUMNS = ["y", "x", "z", "g", "t", "id", "use"]


def test_specials_have_mgcvs_labels_and_no_columns():
    formula = parse_formula(
        'y ~ x + s(t, k=30, bs="cr") + s(t, by=use, fx=F) + te(log(x), z, k=c(5, K)) + fpca(id, '
        "npc=4) + lf(z, xt=list(a=1.5), by=NA)",
        COLUMNS,
        context={"K": 6},
    )
    assert [(s.kind, s.label, s.options) for s in formula.specials] == [
        ("s", "s(t)", {"k": 30, "bs": "cr"}),
        ("s", "s(t):use", {"fx": False}),
        ("te", "te(log(x),z)", {"k": [5, 6]}),
        ("fpca", "fpca(id)", {"npc": 4}),
        ("lf", "lf(z)", {"xt": {"a": 1.5}}),
    ]
    assert len(formula.terms) == 1
    assert formula.variables == ("x", "t", "use", "z", "id")
    assert type(formula.specials[0].options["k"]) is int


def test_dot_leaves_out_the_outcome_and_reserved_columns():
    formula = parse_formula("I(y - z) ~ . - g", COLUMNS, reserved=["id", "t"])
    assert (formula.response_variables, formula.variables) == (("y", "z"), ("x", "use"))


def test_constant_terms_are_coded_as_if_unwrapped(design_of):
    wrapped, plain = design_of("y ~ c(g * x) + const(w) + k"), design_of("y ~ g * x + w + k")
    assert wrapped.formula.constant_terms == {"g", "x", "g:x", "w"}
    assert wrapped.column_names == plain.column_names
    assert np.array_equal(wrapped.matrix, plain.matrix)


@pytest.mark.parametrize(
    ("text", "part", "advice"),
    [
        ("y ~ s(x):g", "s(x)", "by=g"),
        ("y ~ log(s(x))", "s(x)", "by=g"),
        ("y ~ t2(x, z)", "t2(x, z)", "te(x, z)"),
        ("y ~ t2(x, z)", "t2(x, z)", "te(x, z)"),
        ("y ~ s(x, 10)", "s(x, 10)", "k=10"),
        ("y ~ s(x, k=z)", "z", "constant"),
        ("y ~ s(x, by='g')", "'g'", "without quotes"),
        ("y ~ x:offset(z)", "offset(z)", "term of its own"),
        ("y ~ c(x):z", "c(x)", "c(x:z)"),
        ("y ~ x + c(x)", "c(x)", "both"),
        ("y ~ x + Use", "Use", "Did you mean 'use'"),
        ("y ~ polly(x, 2)", "polly(x, 2)", "Did you mean 'poly'"),
        ("y ~ ns(x, dof=2)", "ns(x, dof=2)", "'df'"),
        ("y ~ log(x, 2, 3)", "log(x, 2, 3)", "too many"),
        ("y ~ 2 * x", "2", "I(...)"),
        ("y ~ 1:x", "1:x", "I(...)"),
        ("y ~ x^0.5", "x^0.5", "I(x^0.5)"),
        ("y ~ 'x'", "'x'", "backticks"),
        ("y ~ x z", "z", "backticks"),
        ("y ~ d$x", "$", "data$x"),
        ("y ~ x[1]", "[", "Indexing"),
        ("y ~ I(0 < x < 1)", "<", "chain"),
        ("y ~ I(x > 0 && z > 0)", "x > 0 && z > 0", "Use &"),
        ("y ~ I(g = 'a')", "I(g = 'a')", "cannot take g="),
        ("y ~ x + “g”", "“", "no meaning"),
        ("Surv(t, y) ~ x", "Surv(t, y)", "poisson"),
        ("~ x", "~ x", "outcome"),
        ("y ~ x ~ z", "y ~ x ~ z", "one ~"),
        ("y ~ 0", "0", "no terms"),
        ("y ~ eval('x')", "eval('x')", "context="),
    ],
)
def test_errors_point_at_the_part(text, part, advice):
    with pytest.raises(FormulaError) as caught:
        parse_formula(text, COLUMNS)
    message, _, line, carets = str(caught.value).split("\n")
    assert advice in message
    assert line[carets.index("^") : len(carets)] == part


@pytest.mark.parametrize(("text", "match"), [("y ~ x + x^2", r"I\(x\^2\)"), ("y ~ y + x", "outc")])
def test_terms_that_r_ignores_are_warned_of_every_time(text, match):
    for _ in range(2):
        with pytest.warns(ScoresWarning, match=match):
            assert len(parse_formula(text, COLUMNS).terms) == 1


MANY = [f"v{i}" for i in range(1500)]


@pytest.mark.parametrize(
    "right",
    [
        "v1 + " * 5000 + "v1",
        "(" * 5000,
        "-" * 5000 + "v1",
        f"I({' + '.join(MANY)})",
        f"({' + '.join(MANY[:30])})^30",
        "*".join(MANY[:40]),
        ".^2",
        "+".join("." * 9000),
        "s(v1, k=1:1e12)",
    ],
    ids=lambda right: right[:12],
)
def test_huge_formulas_are_refused(right):
    with pytest.raises(ScoresError, match="the limit is"):
        parse_formula(f"y ~ {right}", ["y", *MANY])


def test_a_long_sum_is_not_deep():
    assert parse_formula("y ~ " + "+".join(MANY), ["y", *MANY]).variables == tuple(MANY)


def read_or_refuse(text, frame):
    """Whether the text gave a usable design. Any error but our own fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScoresWarning)
        try:
            design = build_design(parse_formula(text, frame.columns), frame)
        except ScoresError as error:
            assert not isinstance(error.__cause__, IndexError | KeyError | Warning), text
            return False
    encoded = design.encode(design.frame.iloc[:2])[:, : design.matrix.shape[1]]
    assert np.allclose(encoded, design.matrix[:2]), text
    assert np.isfinite(design.matrix).all(), text
    return True


PIECES = [*"yxgk01~+-*/:^()[],=.|!`'\" \n\\#$%", "%in%", "s(", "I(", "c(", "1e999", "NULL", "by="]


@given(text=st.text() | st.lists(st.sampled_from(PIECES)).map("".join))
def test_any_string_gives_a_formula_or_our_error(text, table):
    read_or_refuse(text, table)
    read_or_refuse(f"y ~ {text}", table)


def random_call(rng, depth):
    leaves = ["x", "w", "k", "g", "flag", "day"] * 3 + ["2", "3", "0", "-1", "0.5", "'a'", "TRUE"]
    if depth == 0 or rng.random() < 0.3:
        return rng.choice([*leaves, "NA", "NULL", "Inf", "c(1, 2)", "c()", "Sum()"])
    name = rng.choice([n for n in [*FUNCTIONS, "cbind", "s", "offset"] if not n.startswith("np.")])
    parts = [random_call(rng, depth - 1) for _ in range(rng.choice([1, 1, 1, 2, 2, 3]))]
    if name[0].isalpha():
        return f"{name}({', '.join(parts)})"
    return f"({f' {name} '.join(parts)})"


def test_any_call_gives_a_design_or_our_error(table):
    rng = random.Random(0)
    usable = [read_or_refuse(f"y ~ {random_call(rng, 2)}", table) for _ in range(1500)]
    assert sum(usable) > 300
