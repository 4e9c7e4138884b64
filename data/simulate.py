"""Writes the simulated data sets beside this file: `python data/simulate.py`.

No real person or place is behind any of them.
"""

from pathlib import Path

import numpy as np
import pandas as pd


def dose(rng: np.random.Generator, n: int = 240) -> pd.DataFrame:
    """A benefit that peaks near 7 mg, and a side effect that keeps rising."""
    mg, age = rng.uniform(0, 10, n).round(1), rng.integers(35, 76, n)
    sex = rng.choice(["female", "male"], n)
    fall = 1 + 3 * mg - 0.22 * mg**2 + 0.08 * (age - 55) + rng.normal(0, 4, n)
    nausea = rng.random(n) < 1 / (1 + np.exp(3 - 0.45 * mg))
    return pd.DataFrame(
        {"dose": mg, "age": age, "sex": sex, "fall": fall.round(1), "nausea": nausea.astype(int)}
    )


def glucose(rng: np.random.Generator, n: int = 80) -> pd.DataFrame:
    """A drug that lowers the peak of a glucose tolerance test by 1.5 mmol/L, at 60 minutes."""
    minute = np.arange(0, 181, 10)
    phase = np.pi * minute / 180
    usual = 5.5 + 4.5 * minute / 50 * np.exp(1 - minute / 50)
    effect = -1.5 * np.exp(-(((minute - 60) / 35) ** 2))
    curves = []
    for person in range(1, n + 1):
        arm = "drug" if person % 2 else "control"
        own = rng.normal(0, 0.7) + rng.normal(0, 0.5) * np.cos(phase)
        for visit in range(1, rng.choice([1, 2, 3], p=[0.2, 0.3, 0.5]) + 1):
            today = rng.normal(0, 0.5) * np.sin(phase) + rng.normal(0, 0.25, len(minute))
            value = (usual + effect * (arm == "drug") + own + today).round(2)
            curve = {"id": person, "arm": arm, "visit": visit, "minute": minute, "glucose": value}
            last = rng.integers(7, len(minute)) if rng.random() < 0.25 else len(minute)
            curves.append(pd.DataFrame(curve)[:last])
    return pd.concat(curves, ignore_index=True)


def recovery(rng: np.random.Generator, n: int = 250) -> pd.DataFrame:
    """A score that climbs from 40 towards 80 with a time constant of 15 days."""
    days = [np.sort(rng.choice(91, rng.integers(2, 7), replace=False)) for _ in range(n)]
    patient, day = np.repeat(np.arange(n), [len(seen) for seen in days]), np.concatenate(days)
    own = rng.normal(0, 7, n)[patient] + rng.normal(0, 4, n)[patient] * np.cos(np.pi * day / 90)
    score = 80 - 40 * np.exp(-day / 15) + own + rng.normal(0, 3, len(day))
    return pd.DataFrame({"id": patient + 1, "day": day, "score": score.round(1)})


def greening(rng: np.random.Generator, years: int = 24) -> pd.DataFrame:
    """A trend of up to 0.5 a year around (10, 6), in smooth AR(1) noise with rho = 0.3."""
    x, y = np.arange(16), np.arange(12)
    trend = 0.5 * np.exp(-np.add.outer((x - 10) ** 2, (y - 6) ** 2) / 30)
    across, up = (np.exp(-(np.subtract.outer(axis, axis) ** 2) / 4) for axis in (x, y))
    across, up = (kernel / np.linalg.norm(kernel, axis=1)[:, None] for kernel in (across, up))
    noise = across @ rng.standard_normal((years, len(x), len(y))) @ up.T
    for year in range(1, years):
        noise[year] = 0.3 * noise[year - 1] + np.sqrt(1 - 0.3**2) * noise[year]
    index = 50 + trend * np.arange(years)[:, None, None] + noise
    rows = pd.MultiIndex.from_product([2000 + np.arange(years), x, y], names=["year", "x", "y"])
    return pd.DataFrame({"green": index.ravel().round(1)}, rows).reset_index()


def simulate_all() -> dict[str, pd.DataFrame]:
    makers = (dose, glucose, recovery, greening)
    return {make.__name__: make(np.random.default_rng(seed)) for seed, make in enumerate(makers, 1)}


if __name__ == "__main__":
    for name, frame in simulate_all().items():
        frame.to_csv(Path(__file__).with_name(f"{name}.csv"), index=False, lineterminator="\n")
