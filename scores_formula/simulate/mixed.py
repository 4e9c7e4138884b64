"""Studies of scalar outcomes with random effects, and of one autocorrelated series."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from ..arrays import Floats
from ..errors import require_choice
from ..options import Seed, make_rng
from ..targets import slope as slope_of
from .study import Study

_GRID = np.linspace(0, 1, 50)


def _wave(x: Floats) -> Floats:
    return np.sin(2 * np.pi * x)


def grouped(
    seed: Seed = None,
    *,
    design: Literal["slopes", "crossed", "logistic", "smooths"] = "slopes",
    groups: int = 15,
    rows: int = 12,
    spread: float = 1.0,
) -> Study:
    """A typical group's mean along x in [0, 1], where the random effects are `spread` times these.

    - "slopes": a line, with intercepts (sd 1) and slopes (sd 1.5) that are correlated by 0.3.
    - "crossed": a line in a covariate of the `rows` items, which every group sees. Groups have
      intercepts (sd 1) and slopes (sd 0.5), and items have intercepts (sd 0.7).
    - "logistic": a line on the logit scale in each of two arms of groups, with intercepts (sd 1).
    - "smooths": `sin(2πx)`, with a random curve per group that has four components.

    Groups have from half to one and a half times `rows` rows, and the noise has sd 0.5.

    Examples
    --------
    >>> grouped(1, design="crossed", groups=24).data.shape
    (288, 5)
    """
    require_choice("design", design, ("slopes", "crossed", "logistic", "smooths"))
    rng, crossed = make_rng(seed), design == "crossed"
    sizes = rows if crossed else rng.integers(rows - rows // 2, rows + rows // 2 + 1, groups)
    id = np.repeat(np.arange(groups), sizes)
    item = np.arange(len(id)) % rows
    x = np.linspace(0, 1, rows)[item] if crossed else rng.random(len(id))
    grid = x.min() + np.ptp(x) * _GRID
    u = spread * rng.standard_normal((4, groups))[:, id]
    data = pd.DataFrame({"id": id, "x": x, "arm": id % 2})
    arguments: dict[str, Any] = {"grid": {"x": grid}}
    if design == "logistic":
        data["y"] = rng.binomial(1, expit(-1 + 1.5 * x + 0.5 * data.arm + u[0]))
        truth = expit(-1 + 1.5 * grid + 0.5 * np.arange(2)[:, None])
        arguments = {"grid": {"arm": [0, 1], "x": grid}, "family": "binomial"}
        return Study("y ~ x + arm + (1 | id)", data, truth, arguments)
    if design == "smooths":
        waves = u[1] * _wave(x) + u[2] * np.cos(2 * np.pi * x) / 2**0.5 + u[3] * _wave(2 * x) / 2
        data["y"] = rng.normal(_wave(x) + (u[0] + waves) / 2, 0.5)
        return Study('y ~ s(x) + s(x, id, bs="fs")', data, _wave(grid), arguments)
    formula, own = "y ~ x + (x | id)", u[0] + 1.5 * (0.3 * u[0] + 0.91**0.5 * u[1]) * x
    if crossed:
        data["item"], formula = item, f"{formula} + (1 | item)"
        own = u[0] + 0.5 * u[1] * x + spread * rng.normal(0, 0.7, rows)[item]
    data["y"] = rng.normal(1 + 2 * x + own, 0.5)
    return Study(formula, data, 1 + 2 * grid, arguments)


def series(
    seed: Seed = None,
    *,
    n: int = 300,
    rho: float = 0.6,
    function: Callable[[Floats], Floats] = _wave,
    slope: bool = False,
) -> Study:
    """The trend `function` at `n` regular times in [0, 1], or its `slope`, under AR(1) errors.

    The errors have sd 0.5, and are fitted as such.

    Examples
    --------
    >>> series(1).arguments["correlation"]
    'corAR1'
    """
    rng, t, grid = make_rng(seed), np.linspace(0, 1, n), np.linspace(0, 1, 100)
    shocks = rng.normal(0, 0.5, n)
    shocks[1:] *= np.sqrt(1 - rho**2)
    data = pd.DataFrame({"t": t, "y": function(t) + lfilter([1], [1, -rho], shocks)})
    arguments: dict[str, Any] = {"grid": {"t": grid}, "correlation": "corAR1"}
    if not slope:
        return Study("y ~ s(t)", data, function(grid), arguments)
    truth = (function(grid + 1e-6) - function(grid - 1e-6)) / 2e-6
    return Study("y ~ s(t)", data, truth, arguments | {"target": slope_of("t")})
