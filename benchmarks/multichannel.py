"""Coverage over channels and time, and over a volume; and with --scale, a large study's memory.

Each finished scenario is saved, and once all are there the table in docs/coverage.md is rewritten.
"""

import argparse
import resource
import time
import warnings
import zlib
from functools import cache, partial

import numpy as np
import xarray as xr
from joblib import Parallel, delayed
from pages import publish, table
from real_studies import read
from runs import saved
from scipy import stats
from scipy.ndimage import gaussian_filter
from scipy.special import expit

import scores_formula as sf

AXES = ["channel", "time"]


@cache
def eeg() -> np.ndarray:
    """`(subjects, trials, channels, times)`, at every fourth time."""
    data = read("eegdata.rda").query("time % 4 == 0")
    data = data.assign(trial=data.groupby(["subject", *AXES], observed=True).cumcount())
    return data.sort_values(["subject", "trial", *AXES]).voltage.to_numpy().reshape(20, 5, 64, -1)


def dataset(values: np.ndarray, axes: list[str] = AXES, **labels: np.ndarray) -> xr.Dataset:
    """From `(subjects, trials, ...)` values, and labels that broadcast to the first two axes."""
    subject, trial = np.indices(values.shape[:2])
    labels = {k: np.broadcast_to(v, subject.shape) for k, v in labels.items()}
    variables = {
        k: ("epoch", v.ravel()) for k, v in {"id": subject, "trial": trial, **labels}.items()
    }
    variables["y"] = ("epoch", *axes), values.reshape(-1, *values.shape[2:])
    places = {name: np.arange(size) for name, size in zip(axes, values.shape[2:], strict=True)}
    return xr.Dataset(
        variables, {k: v.astype(str) if k == "channel" else v for k, v in places.items()}
    )


def band(
    formula: str, data: xr.Dataset, target: str, rng: np.random.Generator, **options
) -> sf.Band:
    how = {"domain": list(data.y.dims[1:]), "id": "id", "visit": "trial", "n_boot": 399}
    return sf.fit_scb(formula, data, target, seed=rng, **how | options)


def held(found: sf.Band, truth: np.ndarray | float) -> float:
    return float(not np.any((truth < found.lower) | (truth > found.upper)))


def shuffled_groups(rng):
    data = dataset(eeg()[:, :, ::4], x=rng.permutation(20)[:, None] % 2)
    return [held(band("y ~ x", data, "x", rng), 0)]


def shuffled_trials(rng):
    x = rng.permuted(np.tile([0, 0, 0, 1, 1], (20, 1)), axis=1)
    return [held(band("y ~ x + (1 + x | id)", dataset(eeg()[:, :, ::8], x=x), "x", rng), 0)]


def flipped(rng):
    """With the width over that of the band that MNE's test implies."""
    from mne.stats import permutation_t_test

    means = eeg().mean(axis=1, keepdims=True)[:, :, ::2]
    truth = means.mean(axis=(0, 1))
    noise = (means - truth) * rng.choice([-1, 1], (20, 1, 1, 1))
    found, flat = band("y ~ 1", dataset(truth + noise), "mean", rng), noise.reshape(20, -1)
    maxima = permutation_t_test(flat, 399, seed=int(rng.integers(2**31)), verbose="error")[2]
    half = np.quantile(maxima, 0.95) * stats.sem(flat).mean()
    return [held(found, truth), np.mean(found.upper - found.estimate) / half]


def simulated(rng, noise=0.0, family="gaussian"):
    """14 subjects with 10 trials on 5 channels, of which a tenth are bad."""
    t, x = np.linspace(0, 1, 30), np.arange(10) % 2
    truth = np.outer([1, 0.6, 0.3, 0, 0], np.exp(-(((t - 0.5) / 0.15) ** 2)))
    waves = np.cos(np.pi * np.outer(range(3), t)) / np.arange(1, 4)[:, None]
    own = [0.5 * rng.normal(size=(14, count, 5, 3)) @ waves for count in (1, 1, 10)]
    effect = x[:, None, None] * (truth + own[1])
    if family == "gaussian":
        y = rng.normal(own[0] + effect + own[2], noise)
    else:
        y = 1.0 * rng.binomial(1, expit(own[0] + x[:, None, None] * truth))
    y = np.where(rng.random((14, 1, 5, 1)) < 0.1, np.nan, y)
    formula = "y ~ x + (1 + x | id)" if family == "gaussian" else "y ~ x + (1 | id)"
    return [held(band(formula, dataset(y, x=x), "x", rng, family=family), truth)]


def volume(rng):
    own = gaussian_filter(rng.standard_t(5, (16, 3, 10, 10, 10)), (0, 0, 1, 1, 1))
    y = own[:, :1] + own[:, 1:]
    y[:3, 1] = np.nan
    ball = np.sum((np.indices((10, 10, 10)) - 4.5) ** 2, axis=0) < 22
    return [held(band("y ~ x", dataset(y, list("ijk"), x=np.arange(2)), "x", rng, mask=ball), 0)]


SCENARIOS = {
    "EEG, 16 channels; groups shuffled": shuffled_groups,
    "EEG, 8 channels; trials shuffled, with a random slope": shuffled_trials,
    "EEG, 32 channels; subjects' means flipped": flipped,
    "Simulated noisy channels, some of them bad": partial(simulated, noise=3.0),
    "The same, binary, for a typical subject": partial(simulated, family="binomial"),
    "A masked volume with heavy tails; 16 subjects, of whom 13 have two visits": volume,
}


def one_study(name: str, at: int) -> list[float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.ScoresWarning)
        return SCENARIOS[name](np.random.default_rng([zlib.crc32(name.encode()), at]))


def measure(name: str, studies: int, workers: int) -> list[str]:
    def means() -> list[float]:
        found = Parallel(workers)(delayed(one_study)(name, at) for at in range(studies))
        return np.mean(found, axis=0).tolist()

    coverage, *width = saved("multichannel", name, studies, means)
    row = [name, f"{100 * coverage:.1f}", f"{width[0]:.2f}" if width else ""]
    print(*row, sep=" | ", flush=True)
    return row


def scale(kind: str) -> None:
    """The process's peak memory, with its data. It needs a process of its own."""
    rng, options = np.random.default_rng(1), {"n_boot": 2000 if kind == "epochs" else 200}
    if kind == "epochs":
        data = dataset(rng.standard_normal((30, 200, 64, 500)), x=np.arange(200) % 2)
    else:
        values = rng.standard_normal((100, 2, 91, 109, 91), dtype=np.float32)
        radii = np.sum((np.indices((91, 109, 91)).T - [45, 54, 45]).T ** 2, axis=0)
        data, options["mask"] = dataset(values, list("ijk"), x=np.arange(2)), radii < 1317
    began = time.process_time()
    found = band("y ~ x + (1 + x | id)" if kind == "epochs" else "y ~ x", data, "x", rng, **options)
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(
        f"{np.isfinite(found.se).sum():,} points, {data.y.nbytes / 1e9:.2f} GB of data: a peak of "
        f"{peak / 1e9:.2f} GB ({peak / data.y.nbytes:.2f} times), in {seconds:.0f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", choices=["epochs", "images"])
    parser.add_argument("--studies", type=int, default=300)
    parser.add_argument("--workers", type=int, default=-1)
    arguments = parser.parse_args()
    if arguments.scale:
        return scale(arguments.scale)
    rows = [measure(name, arguments.studies, arguments.workers) for name in SCENARIOS]
    if arguments.studies >= 300:
        publish("coverage.md", "channels", table(["Study", "Coverage", "Width over MNE's"], rows))


if __name__ == "__main__":
    main()
