"""Measure F tests, windows, composed targets, timing, peaks and effect sizes.

A study holds if a test keeps its true null, or if the limits contain the truth. Each finished
scenario is saved, and once all are there the tables in docs/coverage.md are rewritten.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import publish, table
from real_studies import table as real_curves
from runs import saved
from scipy.integrate import trapezoid
from scipy.special import expit

import scores_formula as sf

CURVES, DRAWS = {"domain": "t", "id": "id"}, {"n_boot": 399}
SIDES = {"g": "b"}, {"g": "a"}


@cache
def pool(name: str, most_times: int = 60) -> np.ndarray:
    values = real_curves(name).to_numpy()
    values = values[:, :: values.shape[1] // most_times + 1]
    return values[:, values.std(axis=0) > 0]


def long(values: np.ndarray, **labels: np.ndarray) -> pd.DataFrame:
    count, times = values.shape
    columns = {name: np.repeat(own, times) for name, own in labels.items()}
    return pd.DataFrame({**columns, "t": np.tile(np.arange(times), count), "y": values.ravel()})


def drawn(rng: np.random.Generator, name: str, sizes: tuple[int, ...]) -> tuple:
    """Real curves in groups that do not differ, and each one's group."""
    return rng.choice(pool(name), sum(sizes)), np.repeat(list("abcd")[: len(sizes)], sizes)


# F tests. Each gives a fit, and the terms whose null is true.


def groups(rng, name, sizes):
    values, g = drawn(rng, name, sizes)
    return sf.fit_model("y ~ g", long(values, id=range(len(g)), g=g), **CURVES), ["g"]


def visits(rng, name, family="gaussian", random=""):
    """14 subjects in unequal groups and three conditions, with a covariate and missed visits."""
    is_seen = (rng.random(42) > 0.15) | (np.arange(42) % 3 == 0)
    subject, condition = np.divmod(np.flatnonzero(is_seen), 3)
    curves = pool(name, 30)
    curves = curves - curves.mean(axis=0)
    values = rng.choice(curves, 14)[subject] + 0.7 * rng.choice(curves, len(subject))
    if family != "gaussian":
        linear = values / values.std()
        values = (
            rng.binomial(5, expit(linear)) / 5
            if family == "binomial"
            else rng.poisson(np.exp(1 + linear / 2))
        )
    data = long(
        values, id=subject, c=np.array(list("uvw"))[condition],
        g=np.where(subject < 6, "a", "b"), x=rng.normal(size=14)[subject],
    )  # fmt: skip
    weights = np.full(len(data), 5) if family == "binomial" else None
    fit = sf.fit_model(
        f"y ~ g * c + x{random}", data, family=family, weights=weights, visit="c", **CURVES
    )
    return fit, ["g", "c", "g:c", "x"]


def sparse(rng):
    times = rng.random((24, 8))
    g, own = np.repeat(list("abc"), [6, 8, 10]), rng.normal(size=(24, 2))
    y = np.sin(5 * times) + own[:, :1] + own[:, 1:] * times + rng.normal(0, 0.5, times.shape)
    data = long(y, id=range(24), g=g).assign(t=times.ravel())
    return sf.fit_model("y ~ g", data, **CURVES), ["g"]


def scalar(rng, family="gaussian"):
    g, h = np.repeat(list("abc"), [8, 12, 20]), np.tile(list("uv"), 20)
    y = rng.exponential(size=40) if family == "gaussian" else rng.poisson(3, 40)
    data = {"g": g, "h": h, "x": rng.normal(size=40), "y": y}
    return sf.fit_model("y ~ g * h + x", data, family=family), ["g", "g:h"]


def mixed(rng):
    subject, condition = np.divmod(np.flatnonzero(rng.random(36) > 0.1), 3)
    y = rng.normal(size=12)[subject] + rng.normal(size=len(subject))
    data = {"id": subject, "g": np.where(subject < 5, "a", "b"), "c": condition, "y": y}
    return sf.fit_model("y ~ g * factor(c) + (1 | id)", data), ["g", "c", "g:c"]


def field(rng, correlation=None):
    values, g = drawn(rng, "pupil", (4, 5, 6) if correlation is None else (10, 10, 10))
    data = long(values[:, ::3], year=range(len(g)), g=rng.permutation(g))
    return sf.fit_model("y ~ g", data, domain="t", replicate="year", correlation=correlation), ["g"]


def kept_nulls(study: Callable, rng: np.random.Generator) -> list[float]:
    fit, terms = study(rng)
    found = fit.anova(terms, seed=rng, **DRAWS).to_frame()
    return [*(found.p > 0.05), *(found.p_overall > 0.05)]


TESTS = {
    "Pupil curves in groups of 3, 4 and 5": partial(groups, name="pupil", sizes=(3, 4, 5)),
    "Pupil curves in groups of 6 and 6": partial(groups, name="pupil", sizes=(6, 6)),
    "Ground forces in groups of 5, 10 and 15": partial(
        groups, name="ground force", sizes=(5, 10, 15)
    ),
    "Spectra in four groups of 6": partial(groups, name="spectra", sizes=(6, 6, 6, 6)),
    "ERPs in groups of 8 and 16": partial(groups, name="ERP", sizes=(8, 16)),
    "Corpus callosum, repeated": partial(visits, name="corpus callosum"),
    "ERPs, repeated, with a random slope": partial(visits, name="ERP", random=" + (c | id)"),
    "Proportions, repeated": partial(visits, name="pupil", family="binomial"),
    "Counts, repeated": partial(visits, name="pupil", family="poisson"),
    "Sparse curves in groups of 6, 8 and 10": sparse,
    "A regression with skewed errors": scalar,
    "A Poisson regression": partial(scalar, family="poisson"),
    "A mixed model of 12 subjects": mixed,
    "A field of 15 pupil curves": field,
    "A field of 30, fitted as AR(1)": partial(field, correlation="corAR1"),
}


# The others. Each gives whether its limits held.


def with_bump(rng, name, size=1.5, count=15):
    """Two groups of real curves, the effect, and their standard deviation."""
    (values, g), sd = drawn(rng, name, (count, count)), pool(name).std(axis=0)
    effect = size * np.median(sd) * np.exp(-(((np.linspace(0, 1, len(sd)) - 0.6) / 0.15) ** 2))
    data = long(values + np.outer(g == "b", effect), id=range(len(g)), g=g)
    return data, effect, sd


def held(band, truth) -> list[float]:
    slack = 1e-12 * np.abs(truth).max()
    return [np.all((band.lower - slack <= truth) & (truth <= band.upper + slack))]


def windows(rng, name):
    data, effect, _ = with_bump(rng, name)
    ends = [(0, 10), (10, 25), (25, len(effect) - 1)]
    truth = np.array([trapezoid(effect[a : b + 1]) / (b - a) for a, b in ends])
    target = sf.window("t", ends, target="g")
    return held(sf.fit_scb("y ~ g", data, target, seed=rng, **CURVES, **DRAWS), truth)


def change(rng, name):
    data, effect, _ = with_bump(rng, name)
    target = sf.difference(*SIDES, target=sf.difference({}, {"t": 5}))
    return held(sf.fit_scb("y ~ g", data, target, seed=rng, **CURVES, **DRAWS), effect - effect[5])


def area_ratio(rng, name):
    data, effect, _ = with_bump(rng, name)
    mean = trapezoid(pool(name).mean(axis=0))
    target = sf.ratio(*SIDES, target=sf.area("t", (0, len(effect) - 1)))
    band = sf.fit_scb("y ~ g", data, target, seed=rng, **CURVES, **DRAWS)
    return held(band, np.array([1 + trapezoid(effect) / mean]))


def timing(rng, name):
    data, effect, _ = with_bump(rng, name)
    found = sf.fit_scb("y ~ g", data, "g", seed=rng, **CURVES, **DRAWS).timing(effect.max() / 3)
    start, end = np.flatnonzero(effect >= effect.max() / 3)[[0, -1]]
    return held(found, np.array([start, end, end - start]))


def peak(rng, name):
    data, effect, _ = with_bump(rng, name)
    found = sf.fit_scb("y ~ g", data, "g", seed=rng, **CURVES, **DRAWS).peak()
    truth = np.array([effect.argmax(), effect.max()])
    return [*((found.lower <= truth) & (truth <= found.upper))]


def peak_of_a_smooth(rng):
    x, grid = rng.random(200), np.linspace(0.02, 0.98, 49)
    data = {"x": x, "y": rng.normal(np.exp(-(((x - 0.4) / 0.2) ** 2)), 0.4)}
    found = sf.fit_scb("y ~ s(x)", data, grid={"x": grid}, seed=rng, **DRAWS).peak()
    truth = np.array([grid[19], 1])
    return [*((found.lower <= truth) & (truth <= found.upper))]


def effect_size(rng, name, **how):
    data, effect, sd = with_bump(rng, name)
    band = sf.fit_scb("y ~ g", data, sf.effect_size(*SIDES), seed=rng, **(how or CURVES), **DRAWS)
    return held(band, effect / sd)


def paired_effect_size(rng, name):
    curves, subject, g = pool(name), np.arange(40) // 2, np.tile(["a", "b"], 20)
    sd = curves.std(axis=0) * 1.25**0.5
    effect = sd * np.sin(np.linspace(0, np.pi, len(sd)))
    values = rng.choice(curves, 20)[subject] + 0.5 * rng.choice(curves, 40)
    data = long(values + np.outer(g == "b", effect), id=subject, g=g)
    target = sf.effect_size(*SIDES)
    return held(
        sf.fit_scb("y ~ g", data, target, visit="g", seed=rng, **CURVES, **DRAWS), effect / sd
    )


def scalar_effect_size(rng):
    g = np.repeat(["a", "b"], [12, 18])
    data = {"g": g, "y": rng.gamma(4, 0.5, 30) + 1.5 * (g == "b")}
    return held(
        sf.fit_scb("y ~ g", data, sf.effect_size(*SIDES), seed=rng, **DRAWS), np.array([1.5])
    )


LIMITS = {
    "Three windows; pupil": partial(windows, name="pupil"),
    "Three windows; ERP": partial(windows, name="ERP"),
    "A difference in change from baseline; ground force": partial(change, name="ground force"),
    "A ratio of areas; corpus callosum": partial(area_ratio, name="corpus callosum"),
    "Start, end and duration; pupil": partial(timing, name="pupil"),
    "A peak; pupil": partial(peak, name="pupil"),
    "A peak; ERP": partial(peak, name="ERP"),
    "A peak; spinal tract": partial(peak, name="spinal tract"),
    "A peak; a GAM": peak_of_a_smooth,
    "An effect size; pupil": partial(effect_size, name="pupil"),
    "An effect size; ERP": partial(effect_size, name="ERP"),
    "An effect size within 20 subjects; ERP": partial(paired_effect_size, name="ERP"),
    "An effect size; pupil as a field": partial(
        effect_size, name="pupil", domain="t", replicate="id"
    ),
    "An effect size; a skewed regression": scalar_effect_size,
}


def one_study(name: str, at: int) -> list[float]:
    rng = np.random.default_rng([zlib.crc32(name.encode()), at])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.ScoresWarning)
        return kept_nulls(TESTS[name], rng) if name in TESTS else LIMITS[name](rng)


def measure(name: str, studies: int, workers: int, run: bool) -> list[float] | None:
    def shares() -> list[float]:
        jobs = (delayed(one_study)(name, at) for at in range(studies))
        found = np.mean(Parallel(workers, batch_size=25)(jobs), axis=0)
        print(name, found.round(3), flush=True)
        return found.tolist()

    return saved("questions", name, studies, shares, run)


def percentages(shares: np.ndarray) -> str:
    return ", ".join(f"{100 * share:.1f}" for share in shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run only scenarios whose names have these words")
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    results = {
        name: measure(
            name, arguments.studies, arguments.workers,
            any(word in name for word in arguments.only or [""]),
        )
        for name in (*TESTS, *LIMITS)
    }  # fmt: skip
    if arguments.studies >= 500 and all(results.values()):
        rejected = {name: np.split(1 - np.array(results[name]), 2) for name in TESTS}
        rows = ([name, *map(percentages, both)] for name, both in rejected.items())
        publish("coverage.md", "tests", table(["Study", "`p`", "`p_overall`"], rows))
        rows = ([name, percentages(results[name])] for name in LIMITS)
        publish("coverage.md", "questions", table(["Question; curves", "Coverage"], rows))


if __name__ == "__main__":
    main()
