"""The ANOVA of the ERP data beside a permutation test, and its time beside one band's.

The three factors have two levels and vary within subjects. So each term is a contrast of a
subject's eight curves, and permuting its labels flips that contrast's sign.
"""

import timeit

import numpy as np
import pandas as pd
from pages import publish, table
from real_studies import read

import scores_formula as sf

FACTORS, DRAWS = ["visibility", "emotion", "direction"], 10_000


def permutation_test(contrasts: np.ndarray) -> tuple[float, float, float]:
    """The largest F, its threshold and its p-value, from `(subjects, times)` contrasts."""
    count = len(contrasts)
    signs = np.vstack([np.ones(count), np.random.default_rng(1).choice([-1, 1], (DRAWS, count))])
    squared = (signs @ contrasts) ** 2 / count
    largest = np.max(squared * (count - 1) / (np.sum(contrasts**2, axis=0) - squared), axis=1)
    return largest[0], np.quantile(largest, 0.95), np.mean(largest >= largest[0])


def main() -> None:
    signal, design = (read(f"attentionshifting_{name}.rda") for name in ("signal", "design"))
    labels = design[["id", *FACTORS]]
    data = labels.join(signal).melt(list(labels), var_name="ms", value_name="y")
    data["ms"] = data.ms.astype(float)

    def fit() -> sf.Fit:
        return sf.fit_model(f"y ~ {' * '.join(FACTORS)}", data, domain="ms", id="id", visit=FACTORS)

    tests, rows = fit().anova(seed=1, n_boot=DRAWS), []
    for term, ours in tests.to_frame().iterrows():
        signs = np.prod([2 * pd.factorize(design[name])[0] - 1 for name in term.split(":")], axis=0)
        contrasts = signal.mul(signs, axis=0).groupby(design.id, observed=True).mean()
        f, threshold, p = permutation_test(contrasts.to_numpy())
        pairs = (ours.F, f, ".1f"), (tests.thresholds[term], threshold, ".1f"), (ours.p, p, ".4f")
        rows.append([term, *(f"{a:{form}} ({b:{form}})" for a, b, form in pairs)])
    publish("coverage.md", "erp", table(["Term", "Largest F", "Threshold", "p"], rows))
    calls = {
        "a band": lambda: fit().band("visibility", average="balanced", seed=1),
        "one term": lambda: fit().anova("visibility", seed=1),
        "all terms": lambda: fit().anova(seed=1),
    }
    times = {name: min(timeit.repeat(call, number=1, repeat=3)) for name, call in calls.items()}
    print({name: round(own / times["a band"], 2) for name, own in times.items()})


if __name__ == "__main__":
    main()
