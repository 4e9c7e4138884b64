"""A window along one of a field's own axes: the field of each replicate's means over it."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...data.domain import Domain
from ...errors import ScoresError
from ...targets.windows import Window
from .cells import CellModel
from .execution import Runner


def averaged(
    window: Window, domain: Domain, runner: Runner, model: CellModel
) -> tuple[Domain, Runner, CellModel, Floats]:
    """The new field, and each of its cells' length along the axis.

    A window that touches a masked location is masked, and a replicate with a gap in it is missing.
    """
    by_cell = (model.design, model.offset, None if model.estimated else model.values)
    is_shared = all(own is None or len(own) == 1 for own in by_cell)
    if not is_shared or model.formula or runner.weights is not None or model.covariance is not None:
        raise ScoresError(
            f"A window along {window.variable!r} needs the same model at every location, with no "
            "weights or known covariance, and for Dask a plain outcome. Average the data over the "
            "window first, and fit that."
        )
    weights, windows, axis = window.over(domain)
    cube = next(iter(runner.outcomes.values()))
    cube, kept = cube.reshape(*domain.shape, cube.shape[-1]), runner.keep.reshape(domain.shape)
    means, keep = [], []
    for row in weights:
        used = np.flatnonzero(row)
        part = cube[(slice(None),) * axis + (used,)]
        shares = np.expand_dims(row[used] / row.sum(), tuple(range(1, cube.ndim - axis)))
        means.append(np.asarray((part * shares).sum(axis=axis), dtype=float))
        keep.append(kept.take(used, axis).all(axis=axis))
    if not np.any(keep):
        raise ScoresError(
            "Every window touches a location that is masked or was left out. Choose stretches "
            f"of {window.variable!r} in which all were fitted."
        )
    outcomes = {model.response: np.stack(means, axis).reshape(windows.size, -1)}
    lengths = np.expand_dims(weights.sum(axis=1), tuple(range(1, len(domain.shape) - axis)))
    return (
        windows,
        replace(runner, outcomes=outcomes, keep=np.stack(keep, axis).ravel()),
        replace(model, values=None) if model.estimated else model,
        np.broadcast_to(lengths, windows.shape).ravel(),
    )
