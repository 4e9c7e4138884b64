"""The regression simulations of Yu, Schwartzman, Ren and Wrobel, and harder variants of them."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from ..arrays import Floats
from ..errors import ScoresError, require_choice
from ..families import read_family
from ..options import Seed, make_rng, require_count
from ..solvers.separation import require_no_separation
from .study import Study

Family = Literal["gaussian", "binomial"]

_CUBIC = np.array([-1.0, 1.0, 0.5, -1.1])
_MAX_REDRAWS = 1000


def cubic(
    seed: Seed = None,
    *,
    n: int = 100,
    family: Family = "gaussian",
    heteroscedastic: bool = False,
    clusters: int | None = None,
) -> Study:
    """The mean of `y` on [-1, 1], whose linear predictor is `-1 + x + 0.5 x² - 1.1 x³`.

    Parameters
    ----------
    seed : int or numpy Generator, optional
    n : int
        Rows. `x` is standard normal.
    family : {"gaussian", "binomial"}
        Normal noise of variance 2, or a logistic model. Separated data have no estimate, and are
        drawn again.
    heteroscedastic : bool
        Give the noise the standard deviation `0.3 + abs(x)`.
    clusters : int, optional
        Share the rows evenly among this many clusters, each with one `x` and half of the noise's
        variance in common.

    Examples
    --------
    >>> study = cubic(1, n=300, clusters=30)
    >>> study.data.shape, study.truth.shape, study.arguments["id"]
    ((300, 3), (100,), 'cluster')
    """
    rng, n = make_rng(seed), require_count("n", n, 5)
    require_choice("family", family, ("gaussian", "binomial"))
    if family == "binomial" and (heteroscedastic or clusters is not None):
        raise ScoresError("heteroscedastic= and clusters= describe the noise of family='gaussian'.")
    grid = np.linspace(-1, 1, 100)
    truth = np.vander(grid, 4, increasing=True) @ _CUBIC
    arguments: dict[str, Any] = {"grid": {"x": grid}, "family": family}
    formula = "y ~ x + I(x^2) + I(x^3)"
    if family == "binomial":
        for _ in range(_MAX_REDRAWS):
            matrix = np.vander(rng.standard_normal(n), 4, increasing=True)
            if (y := _successes(rng, matrix, _CUBIC)) is not None:
                data = pd.DataFrame({"x": matrix[:, 1], "y": y})
                return Study(formula, data, expit(truth), arguments)
        raise _always_separated(n)
    x, noise, labels = rng.standard_normal(n), rng.standard_normal(n), {}
    if clusters is not None:
        if require_count("clusters", clusters, 5) > n:
            raise ScoresError(f"{n} rows cannot fill {clusters} clusters. Raise n.")
        codes = np.arange(n) * int(clusters) // n
        x, noise = x[codes], (noise + rng.standard_normal(int(clusters))[codes]) / np.sqrt(2)
        labels["cluster"], arguments["id"] = codes + 1, "cluster"
    noise *= 0.3 + np.abs(x) if heteroscedastic else np.sqrt(2)
    y = np.vander(x, 4, increasing=True) @ _CUBIC + noise
    return Study(formula, pd.DataFrame({**labels, "x": x, "y": y}), truth, arguments)


def coefficients(seed: Seed = None, *, n: int = 100, family: Family = "gaussian") -> Study:
    """All coefficients of a model with five correlated covariates, and an intercept of 0.

    Parameters
    ----------
    seed : int or numpy Generator, optional
    n : int
        Rows. The covariates are standard normal with correlations `0.4 ** abs(i - j)`, and each
        study draws its own standard normal coefficients.
    family : {"gaussian", "binomial"}
        Standard normal noise, or a logistic model. Separated data have no estimate, and are
        drawn again.

    Examples
    --------
    >>> study = coefficients(1, family="binomial")
    >>> study.formula, study.truth.shape
    ('y ~ x1 + x2 + x3 + x4 + x5', (6,))
    """
    rng, n = make_rng(seed), require_count("n", n, 7)
    require_choice("family", family, ("gaussian", "binomial"))
    names = [f"x{number}" for number in range(1, 6)]
    root = np.linalg.cholesky(0.4 ** np.abs(np.subtract.outer(range(5), range(5))))
    truth = np.append(0.0, rng.standard_normal(5))
    for _ in range(_MAX_REDRAWS):
        matrix = np.column_stack([np.ones(n), rng.standard_normal((n, 5)) @ root.T])
        if family == "binomial":
            y = _successes(rng, matrix, truth)
        else:
            y = matrix @ truth + rng.standard_normal(n)
        if y is not None:
            data = pd.DataFrame(np.column_stack([matrix[:, 1:], y]), columns=[*names, "y"])
            arguments = {"target": "coef", "family": family}
            return Study("y ~ " + " + ".join(names), data, truth, arguments)
    raise _always_separated(n)


def _successes(rng: np.random.Generator, matrix: Floats, truth: Floats) -> Floats | None:
    """Outcomes of a logistic model, or None if they are separated."""
    y = (rng.random(len(matrix)) < expit(matrix @ truth)).astype(float)
    try:
        require_no_separation(
            matrix, y, np.ones(len(y)), read_family("binomial"), [""] * len(truth)
        )
    except ScoresError:
        return None
    return y


def _always_separated(n: int) -> ScoresError:
    return ScoresError(f"With {n} rows the data are nearly always separated. Raise n.")
