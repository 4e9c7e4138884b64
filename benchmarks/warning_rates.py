"""How often each check warns on clean studies, and on the fault that it looks for."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pages import publish, table
from scipy.signal import lfilter

import scores_formula as sf

QUICK = {"method": "cma", "n_boot": 200}
CURVES = {"domain": "t", "id": "id", "n_boot": 200}


def counts(rng, size, level=2.0, formula="y ~ x", n=200, external=False):
    x = rng.uniform(-1, 1, n)
    mean = level * np.exp(x) * (1 if size is None else rng.gamma(size, 1 / size, n))
    data = pd.DataFrame({"x": x, "y": rng.poisson(mean)})
    if external:
        return sf.scb_from_model(smf.glm(formula, data, family=sm.families.Poisson()).fit(), "x")
    return sf.fit_scb(formula, data, grid="x", family="poisson", **QUICK)


def series(rng, rho, formula="y ~ t", n=200, heavy=False):
    noise = (
        rng.standard_t(3, n + 50) * np.linspace(0.2, 2, n + 50)
        if heavy
        else rng.normal(size=n + 50)
    )
    data = {"t": np.arange(n), "y": lfilter([1], [1, -rho], noise)[50:]}
    return sf.fit_scb(formula, data, grid="t", **QUICK)


def field(rng, rho):
    study = sf.simulate.field(rng, rho=rho, shape=(8, 8))
    return study.fit(correlation=None, method="multiplier", n_boot=200)


def slopes(rng, gap, subjects=40, as_curves=True):
    level = rng.normal(size=(subjects, 1))
    x = level + rng.normal(0, 0.5, (subjects, 8))
    y = 0.1 * x + gap * level + rng.normal(0, 0.6, level.shape) + rng.normal(0, 0.3, x.shape)
    data = sf.from_wide(y).assign(x=x.ravel())
    return sf.fit_model("y ~ x", data, id="id", domain="t" if as_curves else None)


def groups(rng, smallest):
    sizes = (smallest, 20, 20)
    y = rng.normal(size=(sum(sizes), 1)) + rng.normal(0, 0.5, (sum(sizes), 6))
    data = sf.from_wide(y, covariates={"g": np.repeat(list("abc"), sizes)})
    return sf.fit_scb("y ~ g", data, sf.difference({"g": "a"}, {"g": "b"}), **CURVES)


def covariate(rng, tiny, subjects=12, as_curves=True):
    x = 1.0 * (np.arange(subjects) < 3) if tiny else rng.normal(size=subjects)
    y = rng.normal(size=(subjects, 1)) + rng.normal(size=(subjects, 6))
    data, domain = sf.from_wide(y, covariates={"x": x}), "t" if as_curves else None
    return sf.fit_scb("y ~ x", data, "x", **CURVES | {"domain": domain})


def maps(rng, first, replicates=8):
    replicate, cell = np.indices((replicates, 10)).reshape(2, -1)
    data = {"r": replicate, "cell": cell, "x": replicate < first, "y": rng.normal(size=len(cell))}
    return sf.fit_scb("y ~ x", data, [0, 1], domain="cell", replicate="r", n_boot=200, workers=1)


def late_times(rng, last):
    data = sf.simulate.curves(rng, n=60, points=(4, 8), effect=np.cos).data
    return sf.fit_scb("y ~ x", data[(data.x == 1) | (data.t <= last)], "x", **CURVES)


def twins(rng, tied):
    data = pd.DataFrame({"x": rng.random(60), "g": rng.choice(["a", "b"], 60), "y": rng.random(60)})
    data["b"] = 1.0 * (data.g == "b" if tied else rng.random(60) < 0.5)
    return sf.fit_scb("y ~ g + x:b", data, grid={"g": ["a"], "b": [1]}, **QUICK)


def computed(rng, noise, n=60):
    x = rng.uniform(1, 9, n)
    data = {"x": x, "z": np.sin(x / 2) + rng.normal(0, noise, n), "y": rng.normal(size=n)}
    data |= {"high": 1 * (x + rng.normal(0, 2, n) > 5), "rare": 1 * (rng.permutation(n) < 4)}
    return sf.fit_scb("y ~ x + z + high + rare", data, grid="x", **QUICK)


def exposures(rng, link, n=200):
    x, days = rng.normal(size=n), rng.uniform(1, 10, n)
    days *= np.exp(link * x)
    data = {"x": x, "days": days, "y": rng.poisson(days * np.exp(0.5 * x - 1))}
    asked = {"at": {"days": 5}, "average": True, **QUICK}
    return sf.fit_scb("y ~ x + offset(log(days))", data, family="poisson", **asked)


# Each check's words, then its studies: a name, the generator, the clean setting and the fault.
CHECKS = {
    "overdispersion": [
        ("Poisson GLM; negative binomial with θ = 3", counts, None, 3),
        ("The same with a mean of 0.2, and θ = 0.2", partial(counts, level=0.2), None, 0.2),
        ("The same as a GAM", partial(counts, formula="y ~ s(x)"), None, 3),
        ("The same from statsmodels", partial(counts, external=True), None, 3),
    ],
    "autocorrelated": [
        ("A line through 200 rows; ρ = 0.4", series, 0, 0.4),
        ("The same with heavy tails and growing variance", partial(series, heavy=True), 0, 0.4),
        ("A smooth; ρ = 0.7", partial(series, formula="y ~ s(t)"), 0, 0.7),
        ("A line through 50 rows; ρ = 0.7", partial(series, n=50), 0, 0.7),
        ("A field of 58 years; ρ = 0.4", field, 0, 0.4),
    ],
    "slope within": [
        ("Curves of 40 subjects; slopes 0.7 apart", slopes, 0, 0.7),
        ("The same with 12 subjects", partial(slopes, subjects=12), 0, 0.7),
        ("A regression in 40 clusters", partial(slopes, as_curves=False), 0, 0.7),
    ],
    "Too few subjects": [
        ("A difference of 10 curves and 20; 3 in the first group", groups, 10, 3),
        ("12 curves and a normal covariate; groups of 3 and 9", covariate, False, True),
    ],
    "Few clusters": [
        ("The same as a regression", partial(covariate, as_curves=False), False, True)
    ],
    "Too few replicates": [("A field in groups of 4 and 4; 2 and 6", maps, 4, 2)],
    "has no data": [("Sparse curves; one group stops at 0.7", late_times, 1, 0.7)],
    "No row has": [("Two 0/1 covariates; one the other's twin", twins, False, True)],
    "the band moves": [("Four related covariates; one a sine of another", computed, 0.05, 0)],
    "counts each row once": [("Rates over 1 to 10 days; longer at high risk", exposures, 0, 0.5)],
}


def rate(words: str, study: Callable, setting: object, studies: int) -> str:
    warned = 0
    for seed in range(studies):
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            study(np.random.default_rng([12, seed]), setting)
        warned += any(words in str(warning.message) for warning in seen)
    return f"{warned / studies:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=400)
    studies = parser.parse_args().studies
    rows = [
        [
            f'"{words}"',
            name,
            rate(words, study, clean, studies),
            rate(words, study, fault, studies // 4),
        ]
        for words, cases in CHECKS.items()
        for name, study, clean, fault in cases
    ]
    publish("warnings.md", "rates", table(["Warning", "Study; fault", "Clean", "Fault"], rows))


if __name__ == "__main__":
    main()
