"""Whether enough independent rows or clusters stand behind a regression's target."""

import numpy as np

from ..arrays import Floats, unit_rows
from ..critical.clusters import (
    FULL_LEVERAGE,
    NEGLIGIBLE_SHARE,
    ClusterFit,
    effective_clusters,
    unseen_share,
)
from ..errors import ScoresError, warn

MIN_CLUSTERS = 4
FEW_CLUSTERS = 10
FEW_EFFECTIVE = 3.5  # a group of three clusters warns, and one of four does not
FEW_SPARE_ROWS = 10


def require_clusters(count: int, id: str) -> None:
    if count < MIN_CLUSTERS:
        raise ScoresError(
            f"Too few clusters: id={id!r} has {count}, and a band by cluster needs at least "
            f"{MIN_CLUSTERS}. To describe just these clusters, make {id!r} a factor in the formula."
        )


def check_clusters(fit: ClusterFit, loadings: Floats, id: str) -> float:
    """Refuse a target that rests on one cluster, and warn if it rests on few.

    Returns the effective number of clusters (Carter, Schnepel and Steigerwald 2017) at the
    point that has fewest.
    """
    clusters, (points, _) = len(fit.rows), unit_rows(loadings @ fit.whitening.root)
    alone = unseen_share(fit.rows[fit.leverage > FULL_LEVERAGE], points) > NEGLIGIBLE_SHARE
    if alone.any():
        raise ScoresError(
            f"Too few clusters: at {alone.sum():,} of {len(loadings):,} points the target rests on "
            f"a single {id!r}, so its error cannot be judged. Merge levels that occur in only one "
            "cluster, or choose a target that does not depend on them."
        )
    effective = float(effective_clusters(fit.rows, points).min())
    if clusters < FEW_CLUSTERS or effective < FEW_EFFECTIVE:
        warn(
            f"Few clusters stand behind the target: id={id!r} has {clusters:,}, and at some points "
            f"they count as {effective:.1f}. The band may cover less often than it says."
        )
    return effective


def check_rows(whitened: Floats, loadings: Floats, method: str) -> None:
    """Resampling sees no error in a row with its own coefficient, and little in few rows."""
    n, p = whitened.shape
    points, length = unit_rows(loadings)
    share = unseen_share(whitened[np.sum(whitened**2, axis=1) > FULL_LEVERAGE], points[length > 0])
    cause = (
        "rows that the model fits exactly, such as a level with one row, and "
        f"method={method!r} cannot see their error. Merge such levels, or use method='cma'."
    )
    if len(share) and share.min() > (0.25 if method == "pairs" else NEGLIGIBLE_SHARE):
        raise ScoresError(f"The target rests on {cause}")
    if (affected := np.sum(share > NEGLIGIBLE_SHARE)) > 0:
        warn(f"At {affected:,} of {len(loadings):,} points the target rests on {cause}")
    elif n - p < FEW_SPARE_ROWS:
        warn(
            f"{n} rows are few to resample for {p} coefficients, so the band may not cover as "
            "often as it says. If the model is right, method='cma' does not need many rows."
        )
