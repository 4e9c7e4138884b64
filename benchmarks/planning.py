"""`simulate.power` against direct simulation. It writes the table of docs/planning.md.

    python benchmarks/planning.py [pilots]

Each population is known, so its power can be had by drawing fresh studies from it.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import real_studies
from pages import publish, table

import scores_formula as sf

CURVES = {"domain": "t", "id": "id"}
DRAWS = 500
DIRECT = 600  # studies
EACH = 80  # studies from each pilot
PILOT = 15  # subjects


def bump(times):
    along = np.linspace(0, 1, times)
    return np.cos(np.pi * (along - 0.6) / 0.5) ** 2 * (np.abs(along - 0.6) < 0.25)


def rows(values, **labels):
    curve, t = np.indices(values.shape).reshape(2, -1)
    own = {name: column[curve] for name, column in labels.items()}
    return pd.DataFrame({**own, "t": t, "y": values.ravel()})


def two_groups(rng, n, effect, noise):
    x = np.arange(n) % 2
    data = rows(noise(rng, n) + np.outer(x, effect), id=np.arange(n), x=x)
    return sf.fit_model("y ~ x", data, **CURVES)


def real_curves(name):
    pool = real_studies.table(name).to_numpy()[:, ::3]
    effect = 0.85 * bump(pool.shape[1]) * pool.std(axis=0)
    return partial(two_groups, noise=lambda rng, n: rng.choice(pool, n)), effect


def waves(rng, count):
    t = np.linspace(0, 1, 20)
    return rng.normal(size=(count, 3)) @ np.array([1 + 0 * t, np.sin(6 * t), np.cos(6 * t)])


def with_trials(rng, n, effect, trials=8):
    """Each subject has its own effect, and each trial its own curve and white noise."""
    subject, x = np.repeat(np.arange(n), trials), np.arange(n * trials) % 2
    values = waves(rng, n)[subject] + x[:, None] * (effect + 0.4 * waves(rng, n)[subject])
    values += 0.7 * waves(rng, len(x)) + rng.normal(0, 0.5, values.shape)
    data = rows(values, id=subject, visit=np.arange(len(x)), x=x)
    return sf.fit_model("y ~ x + (x | id)", data, visit="visit", **CURVES)


def regression(rng, n, effect):
    x, age = np.arange(n) % 2, rng.normal(size=n)
    y = effect * x + age + rng.exponential(size=n)
    return sf.fit_model("y ~ x + age", {"x": x, "age": age, "y": y})


def scenarios():
    """A name, a maker of fits, the effect, the planned subjects, and the planned trials."""
    white = partial(two_groups, noise=lambda rng, n: rng.normal(size=(n, 40)))
    return [
        ("Pupil", *real_curves("pupil"), 60, {}),
        ("Corpus callosum", *real_curves("corpus callosum"), 60, {}),
        ("White noise at 40 times", white, 0.55 * bump(40), 60, {}),
        ("Random slopes, from 8 trials to 24", with_trials, 0.55 * bump(20), 20, {"trials": 24}),
        ("Regression, skewed errors", regression, np.array([0.6]), 60, {}),
    ]


def direct(make, effect, n, more):
    found = []
    for study in range(DIRECT):
        rng = np.random.default_rng([0, study])
        band = make(rng, n, effect, **more).band("x", n_boot=DRAWS, seed=rng)
        above, below = band.lower > 0, band.upper < 0
        found.append(
            [(above | below).any(), above[effect > 0].mean(), (band.upper - band.lower).mean()]
        )
    power, share, widths = np.transpose(found)
    return power.mean(), share.mean(), np.median(widths)


def planned(make, effect, n, more, pilots, studies):
    """A row for each pilot."""
    found = []
    for pilot in range(pilots):
        fit = make(np.random.default_rng([1, pilot]), PILOT, 0 * effect)
        own = {"effect": effect, "n": n, "studies": studies, "n_boot": DRAWS, "workers": 1}
        found.append(sf.simulate.power(fit, "x", seed=pilot, **own, **more).to_frame())
    return pd.concat(found)


def measure(pilots):
    agreement, spread = [], []
    for name, make, effect, n, more in scenarios():
        power, share, width = direct(make, effect, n, more)
        plans = planned(make, effect, n, more, pilots, EACH)
        null = planned(make, 0 * effect, n, more, pilots, DIRECT // pilots)
        error = plans.power.std() / pilots**0.5
        agreement.append([
            name, n, f"{power:.0%}", f"{plans.power.mean():.0%} ± {100 * error:.0f}",
            f"{share:.0%}", f"{plans.found.mean():.0%}", f"{plans.width.mean() / width:.2f}",
            f"{null.power.mean():.1%}",
        ])  # fmt: skip
        between = np.sqrt(max(plans.power.var() - (plans.power_error**2).mean(), 0))
        low, high = plans.power.quantile([0.1, 0.9])
        ratios = " to ".join(f"{own:.2f}" for own in plans.width.quantile([0.1, 0.9]) / width)
        spread.append(
            [name, f"{power:.0%}", f"{low:.0%} to {high:.0%}", f"{100 * between:.0f}", ratios]
        )
        print(
            agreement[-1], spread[-1], "failed:", plans.failed.sum() + null.failed.sum(), flush=True
        )
    return agreement, spread


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.ScoresWarning)
    agreement, spread = measure(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
    header = ["Population", "Subjects", "True power", "Planned", "True share found", "Planned"]
    header += ["Width, planned over true", "Any finding, with no effect"]
    publish("planning.md", "agreement", table(header, agreement))
    header = ["Population", "True power", "Planned", "SD between pilots, in points"]
    publish("planning.md", "pilots", table([*header, "Width, planned over true"], spread))
