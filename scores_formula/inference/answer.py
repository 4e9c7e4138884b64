"""The one way from a fit and a request to an estimate and its errors."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import warn
from ..options import Sampling
from ..progress import counting_steps
from ..targets import Estimand, Request
from ..targets.population import warn_if_weights_matter
from .base import METHODS, Errors, Estimator, Method, choose_method
from .checks import check_independence
from .units import ROW


@dataclass(frozen=True, eq=False)
class Answer:
    estimator: Estimator  # on which it is centred
    estimand: Estimand
    errors: Errors
    sampling: Sampling  # with the method and the number of draws filled in

    @property
    def method(self) -> Method:
        return METHODS[str(self.sampling.method)]


def answer(fit: Estimator, request: Request, sampling: Sampling) -> Answer:
    return answer_on(*centre(fit, sampling), request)


def centre(fit: Estimator, sampling: Sampling) -> tuple[Estimator, Sampling]:
    """The fit that the method uses, which serves any number of requests, and the full options."""
    sampling = choose_method(sampling, fit)
    with counting_steps("fitting for the band", sampling.progress):
        estimator = METHODS[str(sampling.method)].estimator(fit)
    for caution in estimator.cautions:
        warn(caution)
    if fit.residuals and fit.units.kind is ROW:
        check_independence(fit.residuals)
    return estimator, sampling


def answer_on(estimator: Estimator, sampling: Sampling, request: Request) -> Answer:
    method = METHODS[str(sampling.method)]
    request, summaries = request.unwrapped(estimator.predictor)
    estimand = estimator.resolve(request, method)
    for summary in summaries:
        estimand = estimator.summarised(estimand, summary)
    if request.is_joint:
        estimand = estimator.orthonormal(estimand)
    on_link = estimand.scale.on_link(sampling) if estimand.scale else sampling
    errors = method.errors(estimator, estimand, on_link)
    errors = replace(errors, notes=estimand.notes + estimator.notes + errors.notes)
    errors = estimator.amended(errors, estimand, method, on_link)
    se = errors.se
    if estimand.added_variance is not None:
        se = np.sqrt(se**2 + estimand.added_variance.reshape(se.shape))
    se = np.where(np.isnan(estimand.estimate), np.nan, se)
    if estimand.check:
        estimand.check(se)
    if estimand.if_weighted:
        warn_if_weights_matter(estimand.if_weighted, se)
    return Answer(estimator, estimand, replace(errors, se=se), sampling)
