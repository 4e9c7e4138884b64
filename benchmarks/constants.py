"""Halve and double each of the package's tuning constants, in a scenario that it acts on.

All three settings get the same studies. Each finished constant is saved, and once all are there the
table in docs/constants.md is rewritten.
"""

import argparse
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import held_out
import numpy as np
from pages import publish, table
from runs import saved
from scenarios import spike, wave

from scores_formula import simulate, tuning


def with_method(generator: Callable, method: str) -> Callable:
    def study(rng: np.random.Generator) -> simulate.Study:
        found = generator(rng)
        return replace(found, arguments=found.arguments | {"method": method})

    return study


def low_counts(rng: np.random.Generator) -> simulate.Study:
    """Counts fitted as Gaussian curves, of which from 85% to 15% are 0."""
    t, means = np.linspace(0, 1, 12), np.geomspace(0.15, 2, 12)
    data = {"id": np.arange(40).repeat(12), "t": np.tile(t, 40)}
    data["y"] = rng.poisson(means, (40, 12)).ravel()
    return simulate.Study("y ~ 1", data, means, {"domain": "t", "id": "id"})


def some_zeros(rng: np.random.Generator) -> simulate.Study:
    """Gamma outcomes with a mean of 4, of which a fifth are set to 0."""
    data = {"id": np.arange(12).repeat(12), "t": np.tile(np.linspace(0, 1, 12), 12)}
    data["y"] = rng.gamma(4, size=144) * (rng.random(144) < 0.8)
    return simulate.Study("y ~ 1", data, np.full(12, 3.2), {"domain": "t", "id": "id"})


def tall_spike(x: np.ndarray) -> np.ndarray:
    return 6 * np.exp(-(((x - 0.5) / 0.03) ** 2))


def early_end(rng: np.random.Generator) -> simulate.Study:
    """Sparse curves, with one group not seen after 0.8."""
    found = sparse(rng, n=100)
    return replace(found, data=found.data.query("x == 0 or t < 0.8"))


sparse = partial(simulate.curves, points=(4, 10), effect=wave)
peak = "A GAM with a spike (G4)", partial(simulate.smooth, function=spike)
noisy = "Noisy curves with a spike (F4)", partial(simulate.curves, n=50, effect=spike)
few_sparse = "Sparse curves of 20 subjects", partial(sparse, n=20)
events = partial(simulate.event_curves, n=40, family="nb")
typical = "Counts, a typical subject (M7)", partial(events, typical=True)
SCENARIOS = {
    "TOLERATED_DEVIANCE": peak,
    "SERIAL_DEVIANCE": ("An autocorrelated series (G9)", partial(simulate.series, n=150)),
    "TOLERATED_BIAS": (
        "A GAM with a tall, narrow spike",
        partial(simulate.smooth, function=tall_spike),
    ),
    "WORTH_SMOOTHING": ("Random walks (H1)", held_out.random_walks),
    "POOLED_DF": noisy,
    "TRUSTED_SUBJECTS": few_sparse,
    "POOLED_ROWS": ("A GAM with skewed x and unequal noise (H9)", held_out.chirp),
    "FEWEST_UNITS": ("12 subjects, with dropout", partial(simulate.curves, n=12, dropout=0.5)),
    "TIE_SHARE": ("12 curves, a fifth of whose values are 0", some_zeros),
    "MANY_EVENTS": ("Low counts as Gaussian curves", low_counts),
    "LEAST_OF_MODEL": (
        'Counts of 12 subjects, by `"cma"`',
        with_method(partial(events, n=12), "cma"),
    ),
    "FUNCTIONS_PER_ROOT": peak,
    "DENSE_FUNCTIONS": ('Dense curves, by `"wild"` (F4)', with_method(noisy[1], "wild")),
    "UNITS_PER_FUNCTION": (
        'Curves with gaps, by `"wild"`',
        with_method(partial(simulate.curves, n=12, missing=0.2), "wild"),
    ),
    "SPARE_FUNCTIONS": peak,
    "SHARED_GRID": ("Three batches (H6)", held_out.staggered_cohorts),
    "REACH": ("Sparse curves, of which one group's end early", early_end),
    "PILOT_STEPS": typical,
    "PILOT_WAVES": typical,
}


def measure(name: str, studies: int) -> list:
    usual, (setting, generator) = getattr(tuning, name), SCENARIOS[name]
    seed, found = zlib.crc32(setting.encode()), []
    for factor in (0.5, 1, 2):  # in this process, which alone sees the change
        setattr(tuning, name, type(usual)(usual * factor))
        result = simulate.coverage(generator, studies, seed=seed, workers=1, n_boot=399)
        found.append([result.coverage, result.median_width])
    setattr(tuning, name, usual)
    print(name, found, flush=True)
    return found


def row(name: str, found: list) -> list[str]:
    cells = [f"{100 * coverage:.1f} ({width / found[1][1]:.2f})" for coverage, width in found]
    return [f"`{name}`", f"{getattr(tuning, name):g}", SCENARIOS[name][0], *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run only these constants")
    parser.add_argument("--studies", type=int, default=200)
    arguments = parser.parse_args()
    names = [name for name in vars(tuning) if name.isupper()]
    only, studies = arguments.only or names, arguments.studies
    results = {
        name: saved("constants", name, studies, partial(measure, name, studies), name in only)
        for name in names
    }
    if all(results.values()):
        header = ["Constant", "Value", "Scenario", "Halved", "As it is", "Doubled"]
        publish("constants.md", "constants", table(header, (row(*r) for r in results.items())))


if __name__ == "__main__":
    main()
