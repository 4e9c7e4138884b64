"""A smooth term as the target."""

from dataclasses import dataclass

import numpy as np

from ..data.domain import Domain
from ..errors import ScoresError, listing
from ..options import refuse
from .base import Setting, Target, on_link_scale
from .grids import Grid, make_grid, warn_outside
from .predictor import Estimand, Predictor, SmoothFunction


@dataclass(frozen=True)
class SmoothTerm(Target):
    smooth: SmoothFunction

    def resolve(self, predictor: Predictor, grid: Grid | None, at: Setting | None) -> Estimand:
        refuse("a smooth term", {"at": at or None}, "Use target='mean'.")
        smooth = self.smooth
        domain = make_grid(smooth.grid if grid is None else grid, smooth.covariates)
        if absent := [name for name in smooth.covariates if name not in domain.names]:
            raise ScoresError(f"The grid for {smooth.label} lacks {listing(absent)}. Add it.")
        values = smooth.basis(domain.to_frame())
        warn_outside(domain.to_frame(), smooth.covariates)
        weights = np.zeros((len(smooth.parts), domain.size, len(predictor.coefficients)))
        for block, columns in zip(weights, smooth.parts.values(), strict=True):
            block[:, columns] = values
        if len(smooth.parts) > 1:
            domain = Domain.product({"term": list(smooth.parts)}).times(domain)
        gradient, label = weights.reshape(domain.size, -1), on_link_scale(smooth.label, predictor)
        estimate = gradient @ predictor.coefficients
        return Estimand(estimate, gradient, domain, label, if_lost=smooth.if_lost)
