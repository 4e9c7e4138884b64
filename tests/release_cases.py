"""Calls that reach every model, method and stored class of release 0.1.0.

With that release on the path, `python tests/release_cases.py` wrote the stored bands.
"""

import gzip
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import scores_formula as sf

STORED = Path(__file__).parent / "fixtures" / "bands_0.1.0.pickle.gz"
GRID = {"x": [0.2, 0.5, 0.8]}


def rows(n=90):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.random(n), "z": rng.random(n), "g": np.resize(list("abc"), n)})
    mean = np.sin(4 * d.x) + d.z + 0.5 * (d.g == "b")
    return d.assign(
        id=np.arange(n) // 6,
        w=rng.uniform(1, 3, n),
        y=mean + rng.normal(0, 0.4, n),
        hit=rng.binomial(1, 1 / (1 + np.exp(1 - mean))),
        count=rng.poisson(2 * np.exp(mean)),
        size=rng.gamma(6, np.exp(mean / 2) / 6),
    )


def calls():
    """Each case's formula, data and arguments."""
    d, simulate = rows(), sf.simulate
    dense = simulate.curves(1, n=24, times=8).data
    based = pd.concat([dense[dense.t == 0].assign(t=-0.1, y=0.0), dense])
    visits = simulate.curves(2, n=24, times=6, visits=(1, 3)).data
    sparse = simulate.curves(3, n=50, points=(3, 6), effect=np.cos).data
    field = simulate.field(1, n=24, rho=0.3, shape=(3, 2)).data
    curves = {"domain": "t", "id": "id"}
    maps = {"target": "future", "domain": ["lon", "lat"], "replicate": "year"}
    regression = ["pairs", "wild", "cma"]
    cases = {
        "linear": (regression, "y ~ ns(x, 3) + C(g, sum) + scale(z)", d, {"grid": GRID}),
        "weighted": (regression, "y ~ poly(x, 2) + g", d, {"target": "coef", "weights": "w"}),
        "clusters": (regression, "y ~ x + g", d, {"target": sf.pairwise("g"), "id": "id"}),
        "logistic": (["pairs", "cma"], "hit ~ x + z", d, {"family": "binomial", "grid": GRID}),
        "rates": (
            ["pairs", "cma"], "count ~ bs(x, 4) + z + g + offset(log(w / w))", d,
            {"family": "poisson", "grid": GRID},
        ),
        "smooth": (["wild", "cma"], "y ~ s(x) + z + g", d, {"grid": GRID}),
        "smooth clusters": (["wild"], "y ~ s(x, k=6) + z", d, {"grid": GRID, "id": "id"}),
        "by": (["wild", "cma"], 'y ~ g + s(x, by=g, bs="ps", k=6)', d, {"target": "s(x):g"}),
        "tensor": (["wild", "cma"], "size ~ te(x, z, k=3)", d, {"family": "gamma", "grid": GRID}),
        "plate": (["wild", "cma"], "hit ~ s(x, z, k=6)", d, {"family": "binomial", "grid": GRID}),
        "lf": (["cma"], "x ~ lf(y, k=5)", dense, curves),
        "curves": (["wild", "cma", "multiplier"], "y ~ x", based, {"target": "x", **curves}),
        "slope": (
            ["wild", "cma", "multiplier"], "y ~ x", dense,
            {"target": sf.slope("t"), "at": {"x": 1}, **curves},
        ),
        "visits": (
            ["wild", "cma", "multiplier"], "y ~ x", visits,
            {"target": "coef", "visit": "visit", **curves},
        ),
        "sparse": (["wild", "cma"], "y ~ x", sparse, {"target": "x", **curves}),
        "own effects": (
            ["cma"], 'y ~ s(t, bs="cc", k=6) + s(t, by=x, k=5) + s(id, bs="re")', dense, curves,
        ),
        "independent": (["wild", "multiplier"], "log(temp) ~ future", field, maps),
        "known": (["wild"], "temp ~ future", field, {**maps, "covariance": np.eye(24)}),
        **{
            kind: (["wild", "multiplier"], "temp ~ future", field, {**maps, "correlation": kind})
            for kind in ("corAR1", "corCAR1", "corARMA(p=1, q=1)", "corCompSymm(0.1, fixed=TRUE)")
        },
    }  # fmt: skip
    return {
        f"{name}, {method}": (formula, data, {**options, "method": method})
        for name, (methods, formula, data, options) in cases.items()
        for method in methods
    }


def band_of(call):
    formula, data, options = call
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.ScoresWarning)
        return sf.fit_scb(formula, data, n_boot=400, seed=1, **options)


if __name__ == "__main__":
    assert sf.__version__ == "0.1.0"
    bands = {name: band_of(call) for name, call in calls().items()}
    stored = {name: (band, repr(band), band.pvalues().tolist()) for name, band in bands.items()}
    with STORED.open("xb") as file:
        file.write(gzip.compress(pickle.dumps(stored, protocol=4), mtime=0))
