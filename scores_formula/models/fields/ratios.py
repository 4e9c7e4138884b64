"""A ratio of means at each location. Unlike other targets, its gradient differs between them."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...errors import ScoresError, require_within, warn
from ...families.scale import ratio_scale
from ...targets import MAX_GRID_CELLS, Estimand, Predictor, Request
from ...targets.base import Target
from ...targets.ratios import warn_if_near_zero


def log_ratios(
    sides: tuple[Target, Target], request: Request, predictor: Predictor, coefficients: Floats
) -> tuple[Estimand, Floats, Floats]:
    """What all cells share, the `(q, cells)` estimates, and their `(cells, q, p)` gradients."""
    first, second = (replace(request, target=side).resolve(predictor) for side in sides)
    cells, fix = first.domain.size * coefficients.size, "Use a coarser grid."
    require_within(cells, MAX_GRID_CELLS, "ratios times locations times coefficients", fix)
    top, bottom = (coefficients @ side.gradient.T + side.estimate for side in (first, second))
    positive, fitted = (top > 0) & (bottom > 0), ~np.isnan(top)
    fix = "A ratio needs positive means, so use difference()"
    if not positive.any():
        raise ScoresError(f"No location has a positive mean at both settings. {fix}.")
    if count := np.sum((fitted & ~positive).any(axis=1)):
        warn(
            f"At {count:,} locations a fitted mean is 0 or less, and the band is masked there. "
            f"{fix}, or mask those locations."
        )
    top, bottom = (np.where(positive, means, np.nan) for means in (top, bottom))
    gradients = first.gradient / top[..., None] - second.gradient / bottom[..., None]
    shared = replace(first, scale=ratio_scale(), check=warn_if_near_zero)
    return shared, np.log(top / bottom).T, np.nan_to_num(gradients)
