"""Model matrices against R's, which tests/r/formulas.R wrote."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support import FIXTURES, read_fixture

from scores_formula.data import as_frame
from scores_formula.errors import ScoresWarning
from scores_formula.formula import build_design, parse_formula

CASES = [json.loads(line) for line in (FIXTURES / "formulas.jsonl").read_text("utf-8").splitlines()]
CLOSE = {"rtol": 1e-9, "atol": 1e-10}


@pytest.fixture(scope="module")
def data():
    frame = read_fixture("formulas_data.csv")
    return frame.assign(
        dose=pd.Categorical(frame["dose"], ["low", "mid", "unused", "high"], ordered=True),
        site=pd.Categorical(frame["site"], ["west", "south", "north", "east"]),
        day=pd.to_datetime(frame["day"]),
    )


def quiet_design(text, data):
    frame = as_frame(data)
    for_dot = ["y", "x", "z", "g", "xm"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScoresWarning)
        formula = parse_formula(text, frame.columns, reserved=frame.columns.drop(for_dot))
        return build_design(formula, frame)


@pytest.mark.parametrize("case", CASES, ids=[case["formula"] for case in CASES])
def test_design_is_rs(case, data):
    design = quiet_design(case["formula"], data)
    expected, aliased = np.array(case["matrix"]), case["aliased"]
    kept = [j for j in range(expected.shape[1]) if j not in aliased]

    assert design.rows.tolist() == [i for i in range(len(data)) if i not in case["dropped"]]
    assert design.n_dropped == len(case["dropped"])
    assert [*design.column_names, *design.aliased] == [case["columns"][j] for j in kept + aliased]
    assert_allclose(design.matrix, expected[:, kept], **CLOSE)
    assert_allclose(design.matrix @ design.alias_map, expected[:, aliased], atol=1e-7)
    labels = ["(Intercept)", *case["terms"]]
    owners = [label for label, columns in design.terms.items() for _ in columns]
    assert owners == [labels[case["assign"][j]] for j in kept]
    assert_allclose(design.offset, case.get("offset", 0), **CLOSE)
    if "response" in case:
        assert_allclose(design.response, np.squeeze(case["response"]), **CLOSE)

    # A few rows on their own give the same columns only if every transform kept its state.
    restored, few = pickle.loads(pickle.dumps(design)), [4, 1, 4]
    for new in data.iloc[design.rows[few]], design.frame.iloc[few]:
        assert_allclose(restored.encode(new), expected[few][:, kept + aliased], **CLOSE)
        assert_allclose(restored.encode_offset(new), design.offset[few], **CLOSE)
    if "beyond" in case:
        new = pd.DataFrame({"x": [-3, 1.5, 8], "z": [0, 4, -1], "g": ["c", "a", "a"]})
        assert_allclose(design.encode(new), np.array(case["beyond"])[:, kept + aliased], **CLOSE)


RETYPED = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda frame: frame.astype(object),
    "narrow": lambda frame: frame.astype({"big": "int8", "k": "uint8"}),
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "dict": lambda frame: frame.to_dict("list"),
    "repeated index": lambda frame: frame.set_axis([7] * len(frame)),
    "empty rows": lambda frame: frame.reindex([-1, *range(len(frame)), -2]),
}


@pytest.mark.parametrize("retype", RETYPED.values(), ids=RETYPED)
def test_column_types_do_not_matter(retype, data):
    text = "y ~ I(big^2) + big:k + poly(x, 2) + I(z - mean(z)) + xm + gm + h + fm + factor(k) + day"
    plain = data.drop(columns=["dose", "site"])
    expected, design = quiet_design(text, plain), quiet_design(text, retype(plain))
    assert design.column_names == expected.column_names
    assert design.covariates == expected.covariates
    assert_allclose(design.matrix, expected.matrix, rtol=1e-12)
    new = as_frame(retype(plain)).iloc[design.rows]
    assert_allclose(design.encode(new), expected.matrix, rtol=1e-12)
