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


def lung(rng: np.random.Generator, n: int = 160) -> pd.DataFrame:
    """A drug that slows the loss of FEV1 from 120 to 50 mL a year. Low readings prompt dropout."""
    year = np.arange(7) / 2
    covariance = [[250**2, 0.3 * 250 * 60], [0.3 * 250 * 60, 60**2]]
    patients = []
    for patient in range(1, n + 1):
        arm = "drug" if patient % 2 else "placebo"
        start, change = rng.multivariate_normal([0, 0], covariance, method="cholesky")
        change += -50 if arm == "drug" else -120
        fev1 = (2200 + start + change * year + rng.normal(0, 80, len(year))).round().astype(int)
        leaves = rng.random(len(year)) < 1 / (1 + np.exp((fev1 - 1500) / 150))
        last = leaves.argmax() + 1 if leaves.any() else len(year)
        patients.append(
            pd.DataFrame({"id": patient, "arm": arm, "year": year, "fev1": fev1})[:last]
        )
    return pd.concat(patients, ignore_index=True)


def dopamine(rng: np.random.Generator, mice: int = 12, trials: int = 30) -> pd.DataFrame:
    """A reward that adds a peak of 2% at 1.5 s on average, and more or less in each mouse."""
    second = np.arange(-4, 17) / 4
    cue, peak, late = (
        np.exp(-(((second - middle) / width) ** 2))
        for middle, width in [(0.5, 0.5), (1.5, 0.8), (3, 1.2)]
    )
    curves = []
    for mouse in range(1, mice + 1):
        usual = rng.normal(0, 0.3) + rng.normal(1.5, 0.4) * cue
        effect = rng.normal(2, 0.7) * peak + rng.normal(0, 0.5) * late
        for trial, reward in enumerate(rng.permutation(np.arange(trials) % 2), 1):
            drift = rng.normal(0, 0.4) + rng.normal(0, 0.4) * np.sin(np.pi * second / 4)
            signal = (usual + reward * effect + drift + rng.normal(0, 0.4, len(second))).round(2)
            labels = {"mouse": mouse, "trial": trial, "reward": reward}
            curves.append(pd.DataFrame({**labels, "second": second, "signal": signal}))
    return pd.concat(curves, ignore_index=True)


def cough(rng: np.random.Generator, n: int = 150) -> pd.DataFrame:
    """A morning dose that cuts the rate of coughing by 63% at hour 6, and then wears off."""
    hour = np.arange(1, 25)
    usual = 0.5 + 0.9 * np.cos(2 * np.pi * (hour - 6) / 24)
    effect = -((hour / 6 * np.exp(1 - hour / 6)) ** 2)
    patients = []
    for patient in range(1, n + 1):
        arm = "drug" if patient % 2 else "placebo"
        own = rng.normal(0, 0.5) + rng.normal(0, 0.3) * np.sin(2 * np.pi * hour / 24)
        coughs = rng.poisson(np.exp(usual + effect * (arm == "drug") + own))
        patients.append(pd.DataFrame({"id": patient, "arm": arm, "hour": hour, "coughs": coughs}))
    return pd.concat(patients, ignore_index=True)


def sleep(rng: np.random.Generator, n: int = 4000) -> pd.DataFrame:
    """Odds of hypertension that are lowest at 7 hours of sleep. Age and shifts confound them."""
    age = rng.integers(25, 66, n)
    nights = rng.random(n) < 0.35 - 0.007 * (age - 25)
    shift = np.where(nights, "night", rng.choice(["day", "evening"], n, p=[0.7, 0.3]))
    hours = (7.2 - 0.02 * (age - 45) - 0.6 * nights + rng.normal(0, 1.2, n)).clip(3, 11).round(1)
    logit = -1.3 + 0.12 * (hours - 7) ** 2 + 0.06 * (age - 45) + 0.5 * nights
    ill = (rng.random(n) < 1 / (1 + np.exp(-logit))).astype(int)
    return pd.DataFrame({"age": age, "shift": shift, "sleep": hours, "hypertension": ill})


def simulate_all() -> dict[str, pd.DataFrame]:
    makers = (dose, glucose, recovery, greening, lung, dopamine, cough, sleep)
    return {make.__name__: make(np.random.default_rng(seed)) for seed, make in enumerate(makers, 1)}


if __name__ == "__main__":
    for name, frame in simulate_all().items():
        frame.to_csv(Path(__file__).with_name(f"{name}.csv"), index=False, lineterminator="\n")
