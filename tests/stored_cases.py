"""Fits of every kind, with all that makes their call and data hard to recover from a pickle.

With a release on the path, `python tests/stored_cases.py` pickles those that the release can fit.
"""

import lzma
import pickle
import warnings
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pygam
import statsmodels.api as sm
import statsmodels.formula.api as smf
from release_cases import rows

import scores_formula as sf

CURVES = {"domain": "t", "id": "id"}
FIELD = {"domain": ["lon", "lat"], "replicate": "year"}
DRAWS = {"n_boot": 200, "seed": 1}


def path_of(version):
    return Path(__file__).parent / "fixtures" / f"fits_{version}.pickle.xz"


def versions():
    """Of the libraries whose objects are in the pickles, and which older ones may not read."""
    return {name: metadata.version(name) for name in ("numpy", "pandas", "scipy", "statsmodels")}


def with_gaps(frame, column="y"):
    """Transforms still learn from the rows that this drops."""
    return frame.assign(**{column: frame[column].mask(np.arange(len(frame)) % 11 == 3)})


def regressions():
    d = rows()
    d = d.assign(
        k=np.resize([1, 2, 5, 2], 90), t=np.resize([0, 1, 3, 4, 8, 9], 90),
        site=d.id // 3, room=d.id % 3,
        day=pd.date_range("2024-01-01", periods=90), share=d["size"] / (1 + d["size"]),
        y=d.y + np.sin(d.id) + np.cos(d.id // 3), many=d["count"] * (1 + d.id % 3),
    )  # fmt: skip
    gaps, own = with_gaps(d), {"context": {"root": np.cbrt, "K": 5}}
    return {
        "learned": ("exp(y) ~ ns(x, 3) + scale(z) + factor(k) + g", gaps, {"weights": "w"}),
        "dot": ("y ~ . - w", with_gaps(d[["y", "x", "g", "w", "day"]], "w"), {}),
        "context": ("y ~ root(z) + s(x, k=K + 1)", gaps, {**own, "id": "id"}),
        "trials": ("cbind(count, k) ~ x", d, {"family": "binomial", "weights": d.k.to_numpy()}),
        "factor": ("factor(hit) ~ x + I(z > 0.5)", d, {"family": 'binomial(link="probit")'}),
        "theta": ("many ~ x + offset(log(w))", d, {"family": "nb"}),
        "known theta": ("many ~ s(x, k=5)", d, {"family": "nb(theta=2)"}),
        "quasi": ("many ~ x", d, {"family": "quasipoisson", "id": "id"}),
        "beta": ("share ~ x", d, {"family": "betar"}),
        "tweedie": ("size ~ x", d, {"family": sm.families.Tweedie(var_power=1.3)}),
        "nested": ("y ~ poly(x, 2) + (1 | site/room)", gaps, {}),
        "slopes": ("y ~ x + (1 + scale(z) || id)", gaps, {"weights": "w"}),
        "random smooth": ('y ~ s(x, k=5) + s(id, bs="re")', d, {}),
        "glmm": ("count ~ x + (1 | id)", d, {"family": "poisson"}),
        "rows": ("y ~ x", gaps, {"correlation": "corAR1"}),
        "times": ("y ~ x", gaps, {"correlation": "corCAR1(form = ~ t | id)", "corpar": 0.4}),
        "colons": ("y ~ x + (1 | clock:g)", d.assign(clock=d.site.astype(str) + ":00"), {}),
        "cut": ("y ~ x + (1 | cut(z, 9))", gaps, {}),
        "group smooths": ('y ~ s(x, k=4) + s(x, site, bs="fs", k=3)', d, {}),
        "lme": ("y ~ x + (1 | site)", gaps, {"correlation": "corAR1", "groups": "id"}),
    }


def curves():
    simulate = sf.simulate
    dense = simulate.curves(1, n=24, times=6).data
    ends = [dense[dense.t == 0].assign(t=t, y=0.0) for t in (-0.1, 1.1)]
    alone = ends[0][:1].assign(id=99)
    visits = simulate.curves(2, n=16, times=6, visits=(1, 3)).data
    trials = simulate.curves(3, n=64, times=5).data
    trials = trials.assign(id=trials.id % 8, item=trials.id // 8)
    trials = trials.assign(y=trials.y + np.sin(trials.id) + np.cos(trials["item"]) * trials.t)
    dated = dense.assign(t=pd.Timestamp("2024-01-01") + pd.to_timedelta((dense.t * 5).round(), "D"))
    cases = {
        "baselines": ("y ~ scale(x)", pd.concat([*ends, alone, with_gaps(dense)]), {}),
        "dates": ("exp(y / 4) ~ x", dated.assign(w=1 + dense.id % 2), {"weights": "w"}),
        "cycle": ("y ~ x", dense.assign(t=dense.t + 0.5 * (dense.id % 2)), {"period": 1.2}),
        "mgcv": ("y ~ s(t, k=5) + s(t, by=x, k=5) + fpca(id, npc=2)", with_gaps(dense), {}),
        "visits": ("y ~ x", visits.assign(id="s" + visits.id.astype(str)), {"visit": "visit"}),
        "sites": ("y ~ x + (1 | site/id)", dense.assign(site=dense.id % 8, id=dense.id // 8), {}),
        "events": ("I(y > 0) ~ x + (1 | id)", dense, {"family": "binomial"}),
        "covariate": ("y ~ x + s(z, k=4)", dense.assign(z=np.sin(dense.id)), {}),
        "items": ("y ~ x + (1 | id) + (1 | item)", trials, {"visit": "item"}),
        "lf visits": (
            "u ~ lf(y, k=4)",
            visits.assign(u=np.sin(visits.id + visits.visit)),
            {"visit": "visit", "period": 1.2},
        ),
        "lf": ("log(x + 2) ~ lf(y, k=5)", dense.drop(index=3), {}),
    }
    return {name: (*case[:2], CURVES | case[2]) for name, case in cases.items()}


def fields():
    d = sf.simulate.field(1, n=24, rho=0.3, shape=(3, 2)).data
    d = d.assign(z=np.random.default_rng(0).random(len(d)), half=d.year % 2)
    cube = d.set_index(["lon", "lat", "year"]).to_xarray()
    side = pd.Categorical(np.where(d.z > 0.5, "b", "a"), ["b", "a"])
    mask, arma = np.array([[1, 1], [0, 1], [1, 1]]), "corARMA(p=2, q=1)"
    cases = {
        "varying": ("log(temp) ~ future + scale(z)", with_gaps(d, "temp")[::-1], {"weights": "z"}),
        "groups": ("temp ~ future", d, {"correlation": "corAR1", "groups": "half", "mask": mask}),
        "arma": ("temp ~ future", d, {"correlation": arma, "corpar": [0.4, 0.2, 0.3]}),
        "car": ("temp ~ future", d, {"correlation": "corCAR1", "corpar": 0.3}),
        "range": ("temp ~ future", d, {"correlation": "corExp", "corpar": 2.0}),
        "known": ("temp ~ future", d, {"covariance": np.diag(np.arange(1.0, 25))}),
        "factors": ("temp ~ future + side", d.assign(side=side), {}),
        "lazy": ("log(temp) ~ future", cube.chunk(lon=2), {}),
    }
    return {name: (*case[:2], FIELD | case[2]) for name, case in cases.items()}


def makers():
    """A function for each case, which makes its band."""
    d, found = rows(), {}
    for cases, asked in (
        (regressions(), {"grid": {"x": [0.2, 0.8]}}),
        (curves(), {"method": "cma"}),
        (fields(), {"target": "future"}),
    ):
        for name, (formula, data, options) in cases.items():
            found[name] = partial(sf.fit_scb, formula, data, **options, **asked, **DRAWS)
    of_model, dense = partial(sf.scb_from_model, **DRAWS), sf.simulate.curves(1, n=24, times=6).data
    grid = {"x": [0.2, 0.8], "z": [0.5]}
    return found | {
        "fpca": lambda: of_model(sf.fpca(dense, "y", **CURVES, npc=2, knots=3), method="cma"),
        "statsmodels": lambda: of_model(smf.ols("y ~ x + z", d).fit(cov_type="HC3"), grid=grid),
        "pygam": lambda: of_model(
            pygam.LinearGAM(n_splines=5).fit(d[["x", "z"]].to_numpy(), d.y), grid=grid
        ),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stored = {}
    for name, make in makers().items():
        try:
            band = make()
        except (sf.ScoresError, TypeError) as error:
            print(f"{name} is left out: {error}")
            continue
        fit = getattr(band, "fit", band.model)
        # The band, its fit and its model apart, and what the release itself said of them.
        stored[name] = {
            "pickles": [pickle.dumps(part, protocol=4) for part in (band, fit, band.model)],
            "printout": repr(band),
            "limits": [band.lower.tolist(), band.upper.tolist()],
        }
    with path_of(sf.__version__).open("xb") as file:
        file.write(lzma.compress(pickle.dumps((versions(), stored), protocol=4)))
