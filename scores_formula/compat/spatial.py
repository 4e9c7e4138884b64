"""SCoRES's band for a GLS model at each location of a map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..api import fit_scb
from ..arrays import Ints
from ..data.bounds import read_array
from ..errors import ScoresError, require_choice
from ..options import Seed, refuse
from .conventions import RList, partial_matching, read_fields


@partial_matching
def SCB_gls_geospatial(
    sp_list: Mapping[str, Any],
    level: float | None = None,
    data_fit: Any = None,
    w: Any = None,
    correlation: str | None = None,
    corpar: Any = None,
    groups: Any = None,
    V: Any = None,
    alpha: float = 0.1,
    N: int = 1000,
    mask: Any = None,
    *,
    seed: Seed = None,
) -> RList:
    """A band over a map, by Gaussian multipliers (Sommerfeld, Sain and Schwartzman 2018).

    Parameters
    ----------
    sp_list : dict
        The coordinates `x` and `y`, and `obs` of shape `(x, y, replicates)`.
    level : float, optional
        The level that `norm_est` is measured from.
    data_fit : matrix, optional
        The design, with a row per replicate and its own intercept. The default is an intercept.
    w : vector
        The weights on the design's columns. One column needs none.
    correlation : str, optional
        "corAR1", "corCAR1", "corCompSymm", "corARMA", "corExp", "corGaus", "corLin", "corRatio" or
        "corSpher". Distances are positions in the series, within each group.
    corpar : number, sequence or dict, optional
        A starting value, which is not needed, or nlme's arguments: `value`, `fixed`,
        `p` and `q`.
    groups : sequence, optional
        A label per replicate. Groups are independent.
    V : array, optional
        The replicates' known covariance, or one per location: `(x, y, replicates, replicates)`.
    alpha : float
        The significance level: 0.05 gives a 95% band.
    N : int
        The number of draws.
    mask : matrix, optional
        0, False and NaN leave a location out.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    dict
        The maps `scb_up`, `scb_low`, `mu_hat` and `norm_est`, which is `(mu_hat - level) / se` or
        None; the critical value `thres`; `x` and `y`.

    Examples
    --------
    >>> obs = np.random.default_rng(0).normal(3, 1, (4, 5, 30))
    >>> result = SCB_gls_geospatial({"x": range(4), "y": range(5), "obs": obs}, seed=1)
    >>> result.scb_low.shape, bool((result.scb_low > 2).all())
    ((4, 5), True)
    """
    import xarray

    names = ("x", "y", "obs")
    x, y, obs = map(read_array, read_fields(sp_list, "sp_list", *names), names)
    if obs.ndim != 3 or obs.shape[:2] != (*x.shape, *y.shape):
        raise ScoresError(
            f"sp_list's obs must have shape ({x.size}, {y.size}, replicates) to match its x and y, "
            f"and has shape {obs.shape}."
        )
    n = obs.shape[2]
    design = np.ones(n) if data_fit is None else read_array(data_fit, "data_fit")
    if len(design) != n or design.ndim > 2:
        raise ScoresError(
            f"data_fit needs a row for each of the {n} replicates, and has shape {design.shape}."
        )
    columns = {
        f"X{k}": ("replicate", column) for k, column in enumerate(design.reshape(n, -1).T, 1)
    }
    weights = read_array(1 if w is None else w, "w").squeeze()
    if weights.size != len(columns) or weights.ndim > 1:
        raise ScoresError(f"w must have one weight for each of data_fit's {len(columns)} columns.")
    centre = None if level is None else read_array(level, "level", (1,))
    groups = np.asarray(groups) if np.ndim(groups) else groups
    coordinates = {"x": x, "y": y, "replicate": _places(groups, n)}
    band = fit_scb(
        f"obs ~ 0 + {' + '.join(columns)}",
        xarray.Dataset({"obs": (("x", "y", "replicate"), obs), **columns}, coordinates),
        weights.ravel(),
        domain=["x", "y"], replicate="replicate", correlation=_as_call(correlation, corpar),
        groups=groups, covariance=V, mask=mask, alpha=alpha, n_boot=N, seed=seed,
        method="multiplier", multipliers="gaussian", bootstrap_se="regular",
    )  # fmt: skip
    return RList(
        scb_up=band.upper.copy(),
        scb_low=band.lower.copy(),
        mu_hat=band.estimate.copy(),
        norm_est=None if centre is None else (band.estimate - centre) / band.se,
        thres=band.critical,
        x=x,
        y=y,
    )


def _places(groups: Any, n: int) -> Ints:
    """Times at which each group's replicates are one apart, as with nlme's `~ 1 | group`."""
    if np.shape(groups) != (n,):
        return np.arange(n)
    return np.argsort(np.argsort(pd.factorize(groups)[0], kind="stable"))


def _as_call(correlation: str | None, corpar: Any) -> str | None:
    """nlme's constructor with `corpar` as its arguments, as text."""
    if correlation is None:
        refuse("independent errors", {"corpar": corpar}, "Name a correlation too.")
    if corpar is None:
        return correlation
    arguments = []
    for name, value in (corpar if isinstance(corpar, Mapping) else {"value": corpar}).items():
        require_choice("A name in corpar", name, ("value", "p", "q", "fixed"))
        numbers = ", ".join(f"{number:.17g}" for number in read_array(value, "corpar").ravel())
        texts = {"value": f"c({numbers})", "fixed": "FALSE" if numbers == "0" else "TRUE"}
        arguments.append(f"{name}={texts.get(name, numbers)}")
    return f"{correlation}({', '.join(arguments)})"
