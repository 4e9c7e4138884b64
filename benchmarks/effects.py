"""Studies of a binary outcome, whose targets are not linear in the coefficients."""

import numpy as np
import pandas as pd
from scipy.special import expit

import scores_formula as sf
from scores_formula.simulate import Study


def _study(rng, formula, data, linear, truth, **arguments) -> Study:
    data = data.assign(y=rng.binomial(1, expit(linear)))
    return Study(formula, data, truth, {"family": "binomial", **arguments})


def risk_difference(rng: np.random.Generator, n: int) -> Study:
    def linear(x, arm):
        return -1 + 0.8 * x + arm * (0.8 + 0.5 * x - 0.9 * x**2)

    data = pd.DataFrame({"x": rng.uniform(-1, 1, n), "arm": np.arange(n) % 2})
    grid = np.linspace(-0.9, 0.9, 50)
    return _study(
        rng, "y ~ arm * (x + I(x^2))", data, linear(data.x, data.arm),
        expit(linear(grid, 1)) - expit(linear(grid, 0)),
        target=sf.difference({"arm": 1}, {"arm": 0}, scale="response"), grid={"x": grid},
    )  # fmt: skip


def average_slope(rng: np.random.Generator, n: int) -> Study:
    """The truth is the average over the study's own rows."""

    def linear(x, z, w):
        return -0.5 + (0.8 + 0.5 * w) * x + 0.7 * z

    data = pd.DataFrame(rng.standard_normal((n, 2)), columns=["x", "z"])
    data["w"], grid = rng.uniform(-1, 1, n), np.linspace(-0.9, 0.9, 20)
    risk = expit(linear(data.x.to_numpy(), data.z.to_numpy(), grid[:, None]))
    return _study(
        rng, "y ~ x * w + z", data, linear(data.x, data.z, data.w),
        (0.8 + 0.5 * grid) * np.mean(risk * (1 - risk), axis=1),
        target=sf.slope("x", scale="response"), grid={"w": grid}, average=True,
    )  # fmt: skip


def odds_ratio(rng: np.random.Generator, n: int) -> Study:
    def effect(dose):
        return 1.5 * (1 - np.exp(-3 * dose))

    data = pd.DataFrame({"dose": rng.uniform(0, 1, n), "z": rng.standard_normal(n)})
    grid = np.linspace(0.05, 0.95, 46)
    return _study(
        rng, "y ~ s(dose) + z", data, -1.2 + effect(data.dose) + 0.5 * data.z,
        np.exp(effect(grid) - effect(0.05)),
        target=sf.ratio({}, {"dose": 0.05}, of="odds"), grid={"dose": grid},
    )  # fmt: skip
