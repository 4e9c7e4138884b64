"""Studies of a smooth regression function, and of a curve's coefficient function."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid
from scipy.special import expit

from ..arrays import Floats
from ..errors import require_choice
from ..options import Seed, make_rng
from ..targets import slope as slope_of
from .study import Study


def _wave_with_a_bump(x: Floats) -> Floats:
    return np.sin(2 * np.pi * x) + 2 * np.exp(-(((x - 0.5) / 0.1) ** 2))


def smooth(
    seed: Seed = None,
    *,
    n: int = 300,
    function: Callable[[Floats], Floats] = _wave_with_a_bump,
    noise: float = 0.5,
    family: Literal["gaussian", "binomial", "poisson", "nb", "gamma"] = "gaussian",
    slope: bool = False,
) -> Study:
    """The mean of `y ~ s(x)`, for `n` values of x that are uniform on [0, 1].

    `function` is the linear predictor, by default `sin(2πx) + 2 exp(-((x - 0.5) / 0.1)²)`, and
    `noise` is the standard deviation of a Gaussian outcome. With `slope`, the target is the
    derivative of `function`. Negative binomial counts have θ = 2, and gamma outcomes have a shape
    of 2 and the log link.

    Examples
    --------
    >>> smooth(1).truth.shape
    (100,)
    """
    require_choice("family", family, ("gaussian", "binomial", "poisson", "nb", "gamma"))
    rng = make_rng(seed)
    x = rng.random(n)
    grid = np.linspace(x.min(), x.max(), 100)
    if family == "binomial":
        y, truth = rng.binomial(1, expit(function(x))), expit(function(grid))
    elif family == "poisson":
        y, truth = rng.poisson(np.exp(function(x))), np.exp(function(grid))
    elif family in ("nb", "gamma"):
        y, truth = rng.gamma(2, np.exp(function(x)) / 2), np.exp(function(grid))
        y = rng.poisson(y) if family == "nb" else y
    else:
        y, truth = rng.normal(function(x), noise), function(grid)
    data = pd.DataFrame({"x": x, "y": y})
    fitted = "Gamma(link=log)" if family == "gamma" else family
    arguments: dict[str, Any] = {"grid": {"x": grid}, "family": fitted}
    if slope:
        arguments["target"] = slope_of("x")
        truth = (function(grid + 1e-6) - function(grid - 1e-6)) / 2e-6
    return Study("y ~ s(x)", data, truth, arguments)


def curve_covariate(
    seed: Seed = None,
    *,
    n: int = 200,
    times: int = 50,
    effect: Callable[[Floats], Floats] = _wave_with_a_bump,
    noise: float = 0.3,
    heteroscedastic: bool = False,
) -> Study:
    """The coefficient function `effect` of `y ~ lf(x)`, for curves that vary in every direction.

    The curves are on [0, 1], with variance 1 and correlation `exp(-|s - t| / 0.2)`. `noise` is the
    outcome's standard deviation. If `heteroscedastic`, it is multiplied by the size of the
    curve's middle value.

    Examples
    --------
    >>> curve_covariate(1).truth.shape
    (50,)
    """
    rng, t = make_rng(seed), np.linspace(0, 1, times)
    root = np.linalg.cholesky(np.exp(-np.abs(t[:, None] - t) / 0.2))
    x = rng.standard_normal((n, times)) @ root.T
    sd = noise * np.abs(x[:, times // 2]) if heteroscedastic else noise
    y = rng.normal(trapezoid(x * effect(t), t), sd)
    subject = np.repeat(np.arange(n), times)
    data = pd.DataFrame({"id": subject, "t": np.tile(t, n), "x": x.ravel(), "y": y[subject]})
    return Study("y ~ lf(x)", data, effect(t), {"domain": "t", "id": "id"})
