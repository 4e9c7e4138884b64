"""Allowing for tied outcomes in any method's errors."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats
from ..options import Sampling
from ..targets import Estimand
from .base import Errors, Method
from .cma import normal_draws
from .sources import Clustered
from .ties import allow_for_ties
from .units import CLUSTER

TIE_NOTE = "Where nearly all outcomes tie, the band is widened to allow for other values."


class MayTie(Clustered):
    """Its errors come from residuals, and are widened where nearly all outcomes tie."""

    @abstractmethod
    def one_event(self, estimand: Estimand) -> Floats | float:
        """How far one outcome that left a tie would move the estimate; 0 if none tie."""

    def amended(
        self, errors: Errors, estimand: Estimand, method: Method, sampling: Sampling
    ) -> Errors:
        errors = super().amended(errors, estimand, method, sampling)
        if not np.any(one_event := self.one_event(estimand)):
            return errors
        # A pooled standard error hides the tie, which then shows as too small a critical value.
        shortfall = _shortfall(errors, sampling, 0.05)
        is_hidden = shortfall < 0.75 and np.isfinite(errors.se).all()
        if not (is_hidden or method.from_residuals or self.units.kind is CLUSTER):
            return errors
        shortfall = max(shortfall, _shortfall(errors, sampling, sampling.alpha))
        own = errors.se * shortfall if is_hidden else errors.se
        wider = allow_for_ties(own, np.broadcast_to(one_event, own.shape))
        if not np.any(wider > 1.05 * own):
            return errors if is_hidden else replace(errors, se=wider)
        if is_hidden:
            root = self.clusters().whitening.root
            errors = replace(errors, draws=normal_draws(estimand.gradient, root, sampling))
        return replace(errors, se=wider).noting(TIE_NOTE)


def _shortfall(errors: Errors, sampling: Sampling, alpha: float) -> float:
    """The critical value over the least that normal errors could give."""
    maxima, tails = np.sort(errors.maxima), 2 if sampling.side == "two-sided" else 1
    normal = -ndtri(alpha / tails)
    return max(maxima[int((1 - alpha) * len(maxima))], 0) / normal if normal > 0 else 0.0
