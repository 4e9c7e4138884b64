"""Measure the default band on studies made from real curves, beside a permutation band.

Each finished scenario is saved, so an interrupted run goes on where it stopped. Once all are there,
the table in docs/coverage.md is rewritten. Any miss of the limits is printed.
"""

import argparse
import warnings
import zlib

import numpy as np
from joblib import Parallel, delayed
from pages import publish, table
from real_studies import RealScenario, RealStudy, real_scenarios
from runs import saved

DRAWS = 999
WIDEST = 1.1  # times the permutation band


def permutation_band(study: RealStudy, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The max-t band's centre and margin: residuals are permuted, or differences flipped."""
    curves, count = study.curves, len(study.curves)
    if study.groups is None:
        weights, signs = np.full(count, 1 / count), rng.choice([-1, 1], (DRAWS, count))
        draws, df, residuals = weights * signs, count - 1, curves - curves.mean(axis=0)
    else:
        x = study.groups - study.groups.mean()
        weights, df = x / (x @ x), count - 2
        draws = rng.permuted(np.tile(weights, (DRAWS, 1)), axis=1)
        residuals = curves - curves.mean(axis=0) - np.outer(x, weights @ curves)
    size, squares = weights @ weights, np.sum(residuals**2, axis=0)
    varies = squares > 1e-20 * squares.max()
    errors = draws @ residuals[:, varies]
    t = np.abs(errors) / np.sqrt((squares[varies] * size - errors**2) / df)
    critical = np.quantile(t.max(axis=1), 0.95, method="higher")
    return weights @ curves, critical * np.sqrt(squares * size / df)


def one_study(scenario: RealScenario, at: int) -> dict:
    rng = np.random.default_rng([zlib.crc32(scenario.key.encode()), at])
    study = scenario.generator(rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        band = study.fit(seed=rng, n_boot=DRAWS, progress=False)
    slack, width = (
        1e-12 * np.abs(study.data.select_dtypes(float).max()).max(),
        band.upper - band.lower,
    )
    missed = (band.lower - slack > study.truth) | (study.truth > band.upper + slack)
    found = {"coverage": not missed.any(), "warned": bool(caught), "width": np.nanmean(width)}
    found["smoothed"] = "and smoothed" in " ".join(str(band).split())
    if study.curves is not None:
        centre, margin = permutation_band(study, rng)
        found["permutation"] = np.all(np.abs(centre - study.truth) <= margin + slack)
        found["permutation width"] = 2 * margin.mean()
    return found


def measure(scenario: RealScenario, studies: int, workers: int, run: bool) -> dict | None:
    def means() -> dict:
        jobs = (delayed(one_study)(scenario, at) for at in range(studies))
        rows = Parallel(workers, batch_size=25)(jobs)
        return {name: np.mean([row[name] for row in rows]) for name in rows[0]}

    if not (result := saved("real", scenario.key, studies, means, run)):
        return None
    if "permutation" in result:
        result["ratio"] = result["width"] / result["permutation width"]
    if run:
        print(*row(scenario, result), *misses(result), sep=" | ", flush=True)
    return result


def misses(result: dict) -> list[str]:
    floor = 0.90 if result.get("permutation", 1) < 0.93 else 0.93
    found = [f"MISSES coverage of {floor}"] * (result["coverage"] < floor)
    return found + [f"MISSES width of {WIDEST}"] * (result.get("ratio", 0) > WIDEST)


def row(scenario: RealScenario, result: dict) -> list[str]:
    shares = (f"{100 * result[name]:.0f}" for name in ("smoothed", "warned"))
    yardstick = ["", ""]
    if "ratio" in result:
        yardstick = [f"{100 * result['permutation']:.1f}", f"{result['ratio']:.2f}"]
    name = scenario.data + " ‡" * scenario.held_out
    return [name, scenario.design, f"**{100 * result['coverage']:.1f}**", *yardstick, *shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run only scenarios whose names have these words")
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    results = {
        own: measure(
            own, arguments.studies, arguments.workers,
            any(word in own.key for word in arguments.only or [""]),
        )
        for own in real_scenarios()
    }  # fmt: skip
    if arguments.studies >= 300 and all(results.values()):
        header = ["Curves", "Study", "Default", "Permutation", "Width ratio", "Smoothed", "Warned"]
        publish("coverage.md", "real", table(header, (row(*pair) for pair in results.items())))


if __name__ == "__main__":
    main()
