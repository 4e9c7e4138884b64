"""Time whole default calls beside nilearn's and MNE's permutation tests, on one core each.

Both sides make the same number of draws. Ours start from a long table, and nilearn from the arrays
that it needs. Each job runs in a process of its own.
"""

import argparse
import resource
import statistics
import sys
import timeit
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from pages import publish, table
from scipy.special import expit
from threadpoolctl import threadpool_limits

import scores_formula as sf


@dataclass(frozen=True)
class Job:
    ours: Callable[[], sf.Band]
    theirs: Callable[[int], object]  # for a number of draws
    repeats: int = 1


def permuted(tested: np.ndarray, values: np.ndarray, others: np.ndarray | None = None) -> Callable:
    def run(draws: int) -> object:
        from nilearn.mass_univariate import permuted_ols

        return permuted_ols(tested[:, None], values, others, n_perm=draws, random_state=1)

    return run


def pupil() -> Job:
    data = sf.datasets.load_pupil()
    wide = data.pivot_table("percent_change", ["id", "use"], "seconds")
    roles = {"domain": "seconds", "id": "id"}
    ours = partial(sf.fit_scb, "percent_change ~ use", data, "use", **roles, seed=1)
    return Job(ours, permuted(wide.index.get_level_values("use").to_numpy(float), wide.values), 9)


def erp() -> Job:
    data = sf.datasets.load_erp()

    def theirs(draws: int) -> object:
        from mne.stats import permutation_t_test

        means = data.groupby(["visibility", "id", "ms"], observed=True)["voltage"].mean().unstack()
        first, second = means.index.unique("visibility")
        differences = (means.loc[second] - means.loc[first]).to_numpy()
        return permutation_t_test(differences, draws, verbose="error")

    formula = "voltage ~ visibility + (1 + visibility | id)"
    roles = {"domain": "ms", "id": "id", "visit": ["visibility", "emotion", "direction"]}
    return Job(partial(sf.fit_scb, formula, data, "visibility", **roles, seed=1), theirs, 9)


def noisy_curves(family: str, subjects: int = 4000, times: int = 1440) -> Job:
    """As from activity monitors: a subject's own smooth curve, and more noise than that."""
    rng, t = np.random.default_rng(1), np.arange(times) / times
    x, age = rng.integers(2, size=subjects), rng.normal(size=subjects)
    waves = np.array([f(2 * np.pi * k * t) / k for k in (1, 2, 3) for f in (np.sin, np.cos)])
    values = 0.5 * rng.normal(size=(subjects, len(waves))) @ waves
    values += np.outer(x, 0.2 * np.exp(-(((t - 0.4) / 0.1) ** 2))) + np.outer(age, 0.1 * waves[1])
    if family == "binomial":
        values = 1.0 * (rng.random(values.shape) < expit(values))
    else:
        values += rng.normal(size=values.shape)
    each = {"id": np.arange(subjects), "x": x, "age": age}
    columns = {name: np.repeat(own, times) for name, own in each.items()}
    data = pd.DataFrame(columns | {"t": np.tile(t, subjects), "y": values.ravel()}, copy=False)
    options = {"domain": "t", "id": "id", "family": family, "seed": 1}
    ours = partial(sf.fit_scb, "y ~ x + age", data, "x", **options)
    return Job(ours, permuted(1.0 * x, values, age[:, None]))


def volumes(count: int = 80) -> Job:
    import nibabel

    radii = np.meshgrid(*(np.linspace(-1, 1, n) for n in (61, 73, 61)), indexing="ij", sparse=True)
    mask, rng = sum(radius**2 for radius in radii) < 0.9494**2, np.random.default_rng(1)
    values, x = rng.normal(size=(count, mask.sum())), np.arange(count) % 2
    whole = np.zeros((*mask.shape, count))
    whole[mask] = values.T
    scans = sf.from_images(nibabel.Nifti1Image(whole, np.eye(4)), {"x": x}, mask=mask)
    roles = {"domain": ["i", "j", "k"], "replicate": "image", "workers": 1}
    ours = partial(sf.fit_scb, "value ~ x", scans, "x", **roles, seed=1)
    return Job(ours, permuted(1.0 * x, values))


# With the baseline, and the least ratio to it that we accept.
JOBS = {
    "pupil": ("Pupil", pupil, "`permuted_ols`", 1),
    "erp": ("ERP, with a random slope", erp, "pandas's means, `permutation_t_test`", 0.5),
    "curves": (
        "4,000 noisy curves of 1,440 times, two covariates",
        partial(noisy_curves, "gaussian"), "`permuted_ols`", 3,
    ),
    "binary": ("The same, binary", partial(noisy_curves, "binomial"), "`permuted_ols`", 1),
    "volumes": ("80 volumes of 116,000 voxels", volumes, "`permuted_ols`", 2),
}  # fmt: skip


def measure(make: Callable[[], Job]) -> tuple[int, float, float, float]:
    """The draws, our seconds and theirs, and our process's peak in MB."""
    warnings.simplefilter("ignore")
    job = make()
    with threadpool_limits(1):
        draws = job.ours().n_boot  # the first call also imports libraries
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        job.theirs(10)
        calls = job.ours, partial(job.theirs, draws)
        pairs = [[timeit.timeit(call, number=1) for call in calls] for _ in range(job.repeats)]
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    return draws, ours, theirs, peak / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run only these jobs, and leave the docs alone")
    only, rows = parser.parse_args().only, []
    for label, make, baseline, least in (JOBS[name] for name in only or JOBS):
        with ProcessPoolExecutor(1) as pool:
            draws, ours, theirs, peak = pool.submit(measure, make).result()
        times = [f"{ours:.3g}", f"{theirs:.3g}", f"**{theirs / ours:.1f}x**"]
        rows.append([label, baseline, f"{draws:,}", *times, f"{peak:,.0f}"])
        print(*rows[-1], f"MISSES {least}x" * (theirs / ours < least), flush=True)
    header = ["Job", "Baseline", "Draws", "Ours (s)", "Theirs (s)", "Theirs / ours", "Our peak MB"]
    if not only:
        publish("performance.md", "peers", table(header, rows))


if __name__ == "__main__":
    main()
