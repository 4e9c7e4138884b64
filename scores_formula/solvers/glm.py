"""Linear models and GLMs, fitted by statsmodels to full convergence.

statsmodels drops columns whose units are far apart, so it is given an orthonormal basis of the
design, and its estimate is carried back. It cannot halve a step; where it fails, ours takes over.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS

from ..arrays import Floats
from ..errors import ScoresError, ignoring
from ..families import Family
from .convergence import warn_unconverged
from .least_squares import weighted_gram
from .multilevel import Effects, Equations, Model, penalised_fit, solve
from .reml import Penalties, inverse_and_log_det
from .response import Response


@dataclass(frozen=True, eq=False)
class GLMSolution:
    coefficients: Floats  # (p,)
    root: Floats  # (p, p): `dispersion * root @ root.T` is the coefficients' covariance
    linear: Floats  # (n,), with the offset
    working_weights: Floats  # (n,)
    dispersion: float
    iterations: int | None  # statsmodels', or None if it could not fit the model


def fit_glm(matrix: Floats, response: Response) -> GLMSolution:
    """The maximum likelihood fit of a design of full rank."""
    p = matrix.shape[1]
    to_columns = _inverse_triangle(matrix)
    basis = matrix @ to_columns
    with np.errstate(all="ignore"):
        found, iterations = _by_statsmodels(basis, response)
    found = _by_scoring(basis, response) if found is None else found
    linear = basis @ found + response.offset
    weights, residuals = response.working(linear)
    root = to_columns @ _inverse_triangle(basis * np.sqrt(weights)[:, None])
    dispersion = response.pearson_dispersion(np.sqrt(weights) * residuals, p)
    return GLMSolution(to_columns @ found, root, linear, weights, dispersion, iterations)


def with_parameter(matrix: Floats, response: Response) -> Response:
    """With the family's own parameter at its estimate: glm.nb's for counts, and else mgcv's."""
    if not response.family.unknown:
        return response
    basis, latest = np.linalg.qr(matrix)[0], None
    if not response.family.is_discrete:
        penalties = Penalties.of(basis[:0], basis.T @ basis)
        return solve(Model(Equations(basis, Effects(), response), penalties)).equations.response

    def deviance(own: Response) -> float:
        nonlocal latest
        try:
            latest = penalised_fit(basis, own, np.zeros(basis.shape[1]), latest)
        except np.linalg.LinAlgError:
            return 1e300
        return own.deviance(latest.linear)

    found = response.most_likely(deviance, tolerance=1e-6)
    if latest is None:
        raise ScoresError("The model did not converge to valid means. Use the log link.")
    return found


def posterior(
    design: Floats, response: Response, total: Floats, coefficients: Floats
) -> tuple[Floats, Floats, float]:
    """Under a penalty: the Bayesian covariance at unit scale, the edf, and mgcv's scale."""
    linear = design @ coefficients + response.offset
    weights = response.working(linear)[0]
    inverse = inverse_and_log_det(weighted_gram(design, weights) + np.diag(total))[0]
    edf = 1 - np.diag(inverse) * total
    return inverse, edf, response.dispersion(linear, edf.sum())


def _by_statsmodels(basis: Floats, response: Response) -> tuple[Floats | None, int | None]:
    outcome, weights, offset = response.outcome, response.weights, response.offset
    if response.family.is_linear:
        return WLS(outcome - offset, basis, weights, hasconst=False).fit().params, 1
    if not response.family.is_exponential:
        return None, None
    if np.abs(outcome).max() < 1e-4:  # it would take residuals this small for separation
        return None, None
    model = glm_model(outcome, basis, response.family, offset, weights, hasconst=False)
    try:
        rounding = 1e-11 * np.linalg.norm(response.starting_linear())
        with ignoring("Perfect separation"):  # it says so of any exact fit, as of a full table
            results = model.fit(maxiter=200, tol_criterion="params", atol=rounding)
    except (ValueError, np.linalg.LinAlgError):
        return None, None
    if results.converged and response.deviance(basis @ results.params + offset) < np.inf:
        return results.params, results.fit_history["iteration"]
    return None, None


def _by_scoring(basis: Floats, response: Response) -> Floats:
    fix = (
        "Simplify the formula, or use a link that keeps means in range: log, or logit for binomial "
        "outcomes."
    )
    try:
        mode = penalised_fit(basis, response, np.zeros(basis.shape[1]))
    except np.linalg.LinAlgError:
        raise ScoresError(
            f"The model ({response.family}) did not converge to valid means. {fix}"
        ) from None
    if not mode.converged:
        warn_unconverged("The fit", fix)
    return mode.coefficients


def glm_model(
    endog: Any, exog: Any, family: Family, offset: Floats, weights: Floats, **options: Any
) -> GLM:
    engine = copy.deepcopy(family.engine)
    engine.safe_links = [type(engine.link)]  # or it warns, even of R's default link for gamma
    return GLM(
        endog, exog, engine, offset if offset.any() else None, var_weights=weights, **options
    )


def _inverse_triangle(matrix: Floats) -> Floats:
    """The upper triangular T for which `matrix @ T` is orthonormal."""
    triangle = np.asarray(np.linalg.qr(matrix, "r"))
    triangle *= np.copysign(1, np.diag(triangle))[:, None]  # the signs must not follow row order
    return solve_triangular(triangle, np.eye(len(triangle)), check_finite=False)
