"""How often a true null has p <= 0.01 and p <= 0.05, with 5 to 8 independent units."""

import argparse
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pages import publish, table
from scipy.special import expit

import scores_formula as sf

TIMES = np.linspace(0, 1, 20)


def waves(rng: np.random.Generator, count: int) -> np.ndarray:
    shapes = np.cos(np.outer(range(4), np.pi * TIMES))
    return rng.normal(size=(count, 4)) / np.arange(1, 5) @ shapes


def frame(y: np.ndarray, subject: np.ndarray, x: np.ndarray) -> pd.DataFrame:
    labels = pd.DataFrame({"id": subject, "trial": range(len(y)), "x": x})
    return labels.merge(pd.Series(TIMES, name="t"), how="cross").assign(y=y.ravel())


def one_curve_each(rng: np.random.Generator, n: int, formula: str, noise: float) -> sf.Band:
    y = waves(rng, n) + rng.normal(0, noise, (n, len(TIMES)))
    target = "x" if "x" in formula else "mean"
    data = frame(y, np.arange(n), np.arange(n) % 2)
    return sf.fit_scb(formula, data, target, domain="t", id="id", seed=rng, n_boot=999)


def trials(rng: np.random.Generator, n: int, family: str) -> sf.Band:
    subject, x = np.repeat(np.arange(n), 12), np.arange(12 * n) % 2
    y = waves(rng, n)[subject] + 0.5 * (x - 0.5)[:, None] * waves(rng, n)[subject]
    y = (
        rng.normal(y + waves(rng, len(x)), 0.5)
        if family == "gaussian"
        else rng.binomial(1, expit(y))
    )
    how = {"domain": "t", "id": "id", "visit": "trial", "family": family, "n_boot": 999}
    return sf.fit_scb("y ~ x + (1 + x | id)", frame(y, subject, x), "x", seed=rng, **how)


def clusters(rng: np.random.Generator, n: int, formula: str, **options: str) -> sf.Band:
    subject, x = np.repeat(np.arange(n), 12), rng.random(12 * n)
    y = rng.normal(rng.normal(size=n)[subject] + rng.normal(size=n)[subject] * x)
    data, grid = {"id": subject, "x": x, "y": y}, {"x": np.linspace(0.1, 0.9, 9)}
    return sf.fit_scb(formula, data, grid=grid, seed=rng, n_boot=999, **options)


DESIGNS = {
    "The mean of smooth curves": partial(one_curve_each, formula="y ~ 1", noise=0.01),
    "The mean of noisy curves": partial(one_curve_each, formula="y ~ 1", noise=2),
    "Two groups of curves": partial(one_curve_each, formula="y ~ x", noise=0.3),
    "Trials, with a random slope": partial(trials, family="gaussian"),
    "The same, binary": partial(trials, family="binomial"),
    "A regression with `id=`": partial(clusters, formula="y ~ x", id="id"),
    "A GAM with `id=`": partial(clusters, formula="y ~ s(x)", id="id"),
    "A mixed model": partial(clusters, formula="y ~ x + (1 + x | id)"),
}


def least_p(name: str, n: int, at: int) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.ScoresWarning)
        try:
            band = DESIGNS[name](np.random.default_rng([zlib.crc32(name.encode()), n, at]), n)
        except sf.ScoresError:
            return np.nan
    return band.pvalues().min()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run only designs whose names have these words")
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=-1)
    arguments, sizes, rows = parser.parse_args(), (5, 8), []
    for name in (n for n in DESIGNS if any(word in n for word in arguments.only or [""])):
        rows.append([name])
        for n in sizes:
            jobs = (delayed(least_p)(name, n, at) for at in range(arguments.studies))
            p = pd.Series(Parallel(arguments.workers, batch_size=25)(jobs)).dropna()
            rows[-1] += [f"{100 * np.mean(p <= level):.1f}" for level in (0.01, 0.05)]
        print(*rows[-1], sep=" | ", flush=True)
    if arguments.studies >= 1000 and not arguments.only:
        header = [f"{n} units, p ≤ {level}" for n in sizes for level in (0.01, 0.05)]
        publish("coverage.md", "few", table(["Design", *header], rows))


if __name__ == "__main__":
    main()
