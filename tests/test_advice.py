"""Each message's advice is followed, and must then give a result with no complaint."""

import io

import numpy as np
import pandas as pd
import pytest

import scores_formula as sf
from scores_formula import compat

RNG = np.random.default_rng(0)
D = sf.from_wide(RNG.normal(size=(40, 12)))
D = D.assign(x=RNG.normal(size=40)[D.id], g=np.array(["a", "b"])[D.id % 2], z=RNG.random(480))
CURVES, FIELD = {"domain": "t", "id": "id"}, {"domain": "t", "replicate": "id"}
GAPS = D.drop(index=[3, 20])
CUBE = D.set_index(["t", "id"])[["y", "z"]].to_xarray()
NAMED = D.assign(id=[f"s{k:02}" for k in D.id])
AR1 = FIELD | {"correlation": "corAR1"}


def fit(formula, data=D, **options):
    return sf.fit_scb(formula, data, n_boot=200, seed=1, **options)


def read(cells, **options):
    text = D.assign(y=(9 * D.y).astype(int), z=cells).to_csv(index=False)
    return pd.read_csv(io.StringIO(text), keep_default_na=False, **options)


def filled():
    seen = GAPS.pivot(index="id", columns="t", values="y")
    curves = sf.from_wide(seen.fillna(sf.fpca(GAPS, "y", **CURVES).fitted_curves))
    return curves.merge(D[["id", "x"]].drop_duplicates())


def in_order(data):
    return data.assign(id=pd.Categorical(data.id, ordered=True))


COMMAS = [f"{z:.2f}".replace(".", ",") for z in D.z]
THOUSANDS = [f"{2000 * z:,.0f}" for z in D.z]
STRAY = D.g.mask(D.index < 9, "NA")
SPACED = D.assign(**{"my z": D.id % 3 / 2}).astype({"my z": str})
CASES = {
    "decimal=','": (
        lambda: fit("y ~ z", read(COMMAS)),
        lambda: fit("y ~ z", read(COMMAS, decimal=",")),
    ),
    "thousands=": (
        lambda: fit("y ~ z", read(THOUSANDS)),
        lambda: fit("y ~ z", read(THOUSANDS, thousands=",")),
    ),
    r"na_values=\['NA'\]": (
        lambda: fit("y ~ z", read(STRAY)),
        lambda: fit("y ~ z", read(STRAY, na_values=["NA"])),
    ),
    r"factor\(`my z`\)": (
        lambda: fit("y ~ `my z`", SPACED),
        lambda: fit("y ~ factor(`my z`)", SPACED),
    ),
    "make the column categorical": (
        lambda: fit("y ~ z", D.assign(z=STRAY)),
        lambda: fit("y ~ z", D.assign(z=STRAY.astype("category"))),
    ),
    "drop that column": (
        lambda: fit("y ~ x - z", D.assign(z=D.z.shift())),
        lambda: fit("y ~ x", D.drop(columns="z")),
    ),
    "ordered=FALSE": (
        lambda: fit("y ~ relevel(ordered(g), 'b')"),
        lambda: fit("y ~ relevel(factor(ordered(g), ordered=FALSE), 'b')"),
    ),
    r"as.character\(\)": (
        lambda: fit("y ~ ifelse(z > .5, factor(g), 'c')"),
        lambda: fit("y ~ ifelse(z > .5, as.character(factor(g)), 'c')"),
    ),
    "leave domain= out": (
        lambda: fit("y ~ s(t)", D.assign(t=D.t.map("t{}".format)), **CURVES),
        lambda: fit("y ~ t", D.assign(t=D.t.map("t{}".format)), id="id"),
    ),
    r"factor\(t\) in the formula": (
        lambda: fit("y ~ g", D[D.t < 2], **CURVES),
        lambda: fit("y ~ g * factor(t)", D[D.t < 2], id="id"),
    ),
    r"s\(t, by=x\)": (
        lambda: fit("y ~ t * x", **CURVES),
        lambda: fit("y ~ s(t) + s(t, by=x)", **CURVES),
    ),
    "or use pve=": (
        lambda: fit("y ~ fpca(id, npc=12)", **CURVES),
        lambda: fit("y ~ fpca(id, pve=1)", **CURVES),
    ),
    "units of 't'": (
        lambda: fit("y ~ 1", period=1, **CURVES),
        lambda: fit("y ~ 1", period=12, **CURVES),
    ),
    'bs="cc"': (
        lambda: fit('y ~ s(t, bs="cr")', period=12, **CURVES),
        lambda: fit('y ~ s(t, bs="cc")', period=12, **CURVES),
    ),
    "from_wide stacks": (
        lambda: fit("x ~ lf(y)", GAPS, **CURVES),
        lambda: fit("x ~ lf(y)", filled(), **CURVES),
    ),
    r"put it in lf\(\)": (
        lambda: fit("x ~ lf(y) + z", **CURVES),
        lambda: fit("x ~ lf(y) + lf(z)", target="z", **CURVES),
    ),
    r"g \+ s\(x, by=g\)": (lambda: fit("y ~ s(g)"), lambda: fit("y ~ g + s(z, by=g)")),
    "Mask them": (
        lambda: fit("y ~ 1", D.assign(y=D.y * D.t), **FIELD),
        lambda: fit("y ~ 1", D.assign(y=D.y * D.t, on=D.t > 0), mask="on", **FIELD),
    ),
    "an ordered categorical": (
        lambda: fit("y ~ 1", NAMED, **AR1),
        lambda: fit("y ~ 1", in_order(NAMED), **AR1),
    ),
    "numbers, dates or an ordered": (
        lambda: fit("y ~ 1", CUBE.assign_coords(id=NAMED.id.unique().tolist()), **AR1),
        lambda: fit(
            "y ~ 1",
            CUBE.assign_coords(id=pd.CategoricalIndex(NAMED.id.unique(), ordered=True)),
            **AR1,
        ),
    ),
    "in replicate=": (
        lambda: fit("y ~ 1", D.assign(id=D.id // 2), **FIELD),
        lambda: fit("y ~ 1", D.assign(id=D.id // 2), domain="t", replicate=["id", "g"]),
    ),
    r"data.load\(\)": (
        lambda: fit("y ~ z", CUBE.chunk(t=4), **FIELD),
        lambda: fit("y ~ z", CUBE.chunk(t=4).load(), **FIELD),
    ),
    r"data.sel\(": (
        lambda: fit("y ~ 1", CUBE.expand_dims(k=[1, 2]), **FIELD),
        lambda: fit("y ~ 1", CUBE.expand_dims(k=[1, 2]).sel(k=1), **FIELD),
    ),
    "fix the correlation with corpar=": (
        lambda: fit("y ~ 1", correlation="corCompSymm", **FIELD),
        lambda: fit("y ~ 1", correlation="corCompSymm", corpar=0.1, **FIELD),
    ),
    r"corARMA\(p=1, q=1\)": (
        lambda: fit("y ~ 1", correlation="corExp(nugget=TRUE)", **FIELD),
        lambda: fit("y ~ 1", correlation="corARMA(p=1, q=1)", **FIELD),
    ),
    r"ns\(x, 3\)": (lambda: fit("y ~ s(x)", **FIELD), lambda: fit("y ~ ns(x, 3)", **FIELD)),
    "the prefix 'y-'": (
        lambda: sf.from_wide({"y-1": [1], "y-2": [2]}, "y"),
        lambda: sf.from_wide({"y-1": [1], "y-2": [2]}, "y-"),
    ),
    "with domain=": (
        lambda: sf.from_wide({"t": [1], "y1": [2]}, "y"),
        lambda: sf.from_wide({"t": [1], "y1": [2]}, "y", domain="s"),
    ),
    "give that as object=": (
        lambda: compat.SCB_functional_outcome(
            D.assign(id=D.id // 2), None, "multiplier", outcome="y", **CURVES
        ),
        lambda: compat.SCB_functional_outcome(
            D.assign(id=D.id // 2),
            sf.fit_fosr("y ~ 1", D.assign(id=D.id // 2), visit="g", **CURVES),
            "multiplier",
        ),
    ),
    r"levels=\[curve\]": (
        lambda: fit("y ~ z", grid="z").regions(np.ones(100)),
        lambda: fit("y ~ z", grid="z").regions([np.ones(100)]),
    ),
    r"band.sel\(...\), or use sizes": (
        lambda: fit("y ~ x + z", grid=["x", "z"]).regions(0).intervals(),
        lambda: fit("y ~ x + z", grid=["x", "z"]).sel(x=0).regions(0).intervals(),
    ),
    "as.numeric": (
        lambda: fit("y ~ cut(t, 3)", D.assign(t=pd.to_datetime(D.t, unit="D"))),
        lambda: fit("y ~ cut(as.numeric(t), 3)", D.assign(t=pd.to_datetime(D.t, unit="D"))),
    ),
    "Lower df": (lambda: fit("y ~ ns(pmin(z, .6), 5)"), lambda: fit("y ~ ns(pmin(z, .6), 2)")),
    r"I\(x\^2\)": (lambda: fit("y ~ x^2"), lambda: fit("y ~ I(x^2)")),
    "na.rm=TRUE": (
        lambda: fit("y ~ I(z - mean(z))", D.assign(z=D.z.shift())),
        lambda: fit("y ~ I(z - mean(z, na.rm=TRUE))", D.assign(z=D.z.shift())),
    ),
}


@pytest.mark.parametrize("advice", CASES)
def test_following_the_advice_works(advice):
    faulty, mended = CASES[advice]
    with pytest.raises((sf.ScoresError, sf.ScoresWarning), match=advice):
        faulty()
    assert mended() is not None
