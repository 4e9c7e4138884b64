import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

# patsy puts factors first, so these are written in an order on which it agrees with R.
FORMULAS = [
    "C(k)",
    "C(g) * x",
    "0 + C(g)",
    "C(g, Treatment)",
    'C(g, Treatment("b"))',
    "C(g, Treatment(reference='c')) + x",
    "C(g, Treatment(1))",
    "C(g, Treatment(-1))",
    "C(k, Treatment(2))",
    "C(flag, Treatment(True))",
    "C(g, Sum)",
    "C(g, Sum(omit='a'))",
    "0 + C(g, Sum)",
    "C(k, Helmert)",
    "C(k, Diff)",
    "C(k, Poly)",
    "0 + C(k, Poly)",
    "C(k, Poly(scores=[1, 2, 4, 8]))",
    "C(g, levels=['c', 'a', 'b'])",
    "C(g, Sum, levels=('c', 'a', 'b'))",
    'Q("a.b") + np.exp(Q("a.b"))',
    "np.log(w) + np.sqrt(w) + np.power(x, 3) + np.sin(2 * np.pi * x)",
    "I(x ** 2) + I(k // 2) + I(k % 3 * 2)",
    "I((x > 0) & ~flag)",
    "np.where(x > 0, x, 0) + np.maximum(w, 1.5) + np.clip(x, None, 1) + np.round(w, 1)",
    "I(x - np.mean(x)) + I(w / np.std(w))",
    "I((x - x.mean()) / x.std())",
    "(x + w + k) ** 2",
    "center(x) + standardize(w)",
    "standardize(x, center=False, ddof=1) + standardize(w, rescale=False)",
    "bs(x, df=5)",
    "0 + bs(x, df=4, degree=2, include_intercept=True)",
    "bs(x, knots=[0, 0.5], lower_bound=-4, upper_bound=4)",
    "0 + cr(x, df=5)",
    "cr(x, df=4, constraints='center')",
    "0 + cr(x, knots=[-0.5, 0.5])",
    "0 + cc(x, df=4)",
    "cc(w, df=4, lower_bound=1, upper_bound=2, constraints='center')",
    "0 + te(cr(x, df=4), cr(w, df=3))",
    "te(cr(x, df=3), cc(w, df=3), constraints='center')",
]


@pytest.mark.parametrize("right", FORMULAS)
def test_design_is_patsys(right, table, design_of):
    expected = np.asarray(patsy.dmatrix(right, table))
    design = design_of(f"y ~ {right}")
    assert_allclose(design.matrix, expected, atol=1e-10)
    assert_allclose(design.encode(table.iloc[[9, 2]]), expected[[9, 2]], atol=1e-10)


@pytest.mark.parametrize("right", ["0 + cr(x, df=4)", "0 + cc(x, df=4)"])
def test_cubic_splines_extrapolate_as_patsys(right, table, design_of):
    new = pd.DataFrame({"x": [-6.0, 7.0]})
    (expected,) = patsy.build_design_matrices([patsy.dmatrix(right, table).design_info], new)
    assert_allclose(design_of(f"y ~ {right}").encode(new), expected, atol=1e-10)
