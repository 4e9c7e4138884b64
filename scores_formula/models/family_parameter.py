"""Estimating a family's own parameter, for a model with no random terms."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ..arrays import Floats
from ..errors import ScoresError
from ..solvers.irls import Response, irls
from ..solvers.multilevel import Effects, Equations, Model, solve
from ..solvers.reml import Penalties
from .sample import Sample


def with_parameter(sample: Sample, design: Floats, penalties: Penalties | None = None) -> Sample:
    """The sample with that parameter at its estimate: glm.nb's for a GLM of counts, else mgcv's."""
    response = sample.response
    if not (bounds := response.family.unknown):
        return sample
    if penalties is None:
        design = np.linalg.qr(design)[0]
    if penalties is None and response.family.is_discrete:
        family = response.family.with_parameter(np.exp(_most_likely(design, response, bounds)))
    else:
        penalties = penalties or Penalties.of(design[:0], design.T @ design)
        family = solve(Model(Equations(design, Effects(), response), penalties)).family
    return replace(sample, response=replace(response, family=family))


def _most_likely(design: Floats, response: Response, bounds: tuple[float, float]) -> float:
    latest, no_penalty = None, np.zeros(design.shape[1])

    def misfit(log_parameter: float) -> float:
        nonlocal latest
        own = replace(response, family=response.family.with_parameter(np.exp(log_parameter)))
        try:
            latest = irls(design, own, no_penalty, latest)
        except np.linalg.LinAlgError:
            return 1e300
        saturated = own.family.saturated(own.outcome, own.weights)
        return own.deviance(design @ latest + own.offset) / 2 - saturated

    with np.errstate(all="ignore"):
        best = minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-6})
    if best.fun >= 1e300:
        raise ScoresError("The model did not converge to valid means. Use the log link.")
    return float(best.x)
