"""Studies of a smooth regression function."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from ..arrays import Floats
from ..errors import require_choice
from ..options import Seed, make_rng
from .study import Study


def _wave_with_a_bump(x: Floats) -> Floats:
    return np.sin(2 * np.pi * x) + 2 * np.exp(-(((x - 0.5) / 0.1) ** 2))


def smooth(
    seed: Seed = None,
    *,
    n: int = 300,
    function: Callable[[Floats], Floats] = _wave_with_a_bump,
    noise: float = 0.5,
    family: Literal["gaussian", "binomial", "poisson"] = "gaussian",
) -> Study:
    """The mean of `y ~ s(x)`, for `n` values of x that are uniform on [0, 1].

    `function` is the linear predictor, by default `sin(2πx) + 2 exp(-((x - 0.5) / 0.1)²)`, and
    `noise` is the standard deviation of a Gaussian outcome.

    Examples
    --------
    >>> smooth(1).truth.shape
    (100,)
    """
    require_choice("family", family, ("gaussian", "binomial", "poisson"))
    rng = make_rng(seed)
    x = rng.random(n)
    grid = np.linspace(x.min(), x.max(), 100)
    if family == "binomial":
        y, truth = rng.binomial(1, expit(function(x))), expit(function(grid))
    elif family == "poisson":
        y, truth = rng.poisson(np.exp(function(x))), np.exp(function(grid))
    else:
        y, truth = rng.normal(function(x), noise), function(grid)
    data = pd.DataFrame({"x": x, "y": y})
    return Study("y ~ s(x)", data, truth, {"grid": {"x": grid}, "family": family})
