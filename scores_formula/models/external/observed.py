"""The observations of a model that was fitted elsewhere."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from ...data.bounds import read_array
from ...errors import ScoresError, quietly
from ...families import Family, read_family
from ...inference import Estimator
from ...inference.covariances import covariance_root
from ...options import refuse
from ...results.observed import Observed, orthonormal
from ...solvers.response import Response
from ...targets import Request
from .sampling_design import read_clusters, read_response

_PYGAM_FAMILIES = {"normal": "gaussian", "gamma": "Gamma", "inv_gauss": "inverse.gaussian"}
_PYGAM_LINKS = {"inv_squared": "1/mu^2"}


def observe_statsmodels(
    results: Any, family: Family, adapt: Callable[[Request], Estimator], outcome: Any = None
) -> Observed:
    """About the fixed effects. Influence is by weighted least squares, whatever the correlation."""
    refuse("statsmodels results, which keep it", {"outcome": outcome})
    model, params = results.model, np.asarray(results.params)
    matrix, response = np.asarray(model.exog, dtype=float), read_response(model, family)
    if type(model).__name__ == "NegativeBinomial":
        alpha = {"nb2": params[-1], "geometric": 1.0}.get(model.loglike_method)
        own = "quasipoisson" if alpha is None else families.NegativeBinomial(alpha=alpha)
        response = replace(response, family=read_family(own))
    dropped = getattr(model.data, "missing_row_idx", [])
    labels = pd.RangeIndex(len(matrix) + len(dropped)).delete(dropped)
    units = {"row": (np.arange(len(matrix)), labels)}
    if (codes := read_clusters(results)) is not None:
        given: Any = (getattr(results, "cov_kwds", None) or {}).get(
            "groups", getattr(model, "groups", None)
        )
        names = np.asarray(given) if np.shape(given) == codes.shape else codes
        units = {"group": pd.Index(names).factorize()}
    rows = None
    with quietly(), suppress(ScoresError):  # only `data=True` needs the covariates
        rows = adapt(Request()).predictor.data
    return Observed.of_rows(
        str(np.ravel(model.endog_names)[0]), response,
        matrix @ params[: matrix.shape[1]] + response.offset, np.linalg.matrix_rank(matrix),
        lambda root: orthonormal(root[:, None] * matrix), units, covariates=rows,
    )  # fmt: skip


def observe_pygam(gam: Any, rows: pd.DataFrame | None, outcome: Any = None) -> Observed:
    if rows is None or outcome is None or len(rows) != gam.statistics_["n_samples"]:
        raise ScoresError(
            "pygam keeps no data. For checks, give scb_from_model all the features as data=, and "
            "call band.fit.plot_checks(outcome=y). To draw data under a band, use fit_scb."
        )
    name, link = gam.distribution._name, gam.link._name
    family = read_family(
        f'{_PYGAM_FAMILIES.get(name, name)}(link="{_PYGAM_LINKS.get(link, link)}")'
    )
    ones = np.ones(len(rows))
    response = Response(family, read_array(outcome, "outcome", ones.shape), ones, 0 * ones)
    matrix = gam.terms.build_columns(rows.to_numpy(dtype=float)).toarray()
    penalty = gam.terms.build_penalties().toarray()

    def basis(root: Any) -> Any:
        design = root[:, None] * matrix
        return design @ covariance_root(np.linalg.pinv(design.T @ design + penalty, hermitian=True))

    units = {"row": (np.arange(len(rows)), rows.index)}
    return Observed.of_rows(
        "y", response, matrix @ gam.coef_, gam.statistics_["edof"], basis, units
    )
