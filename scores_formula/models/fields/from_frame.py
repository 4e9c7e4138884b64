"""Reading a long frame: a row for each location and replicate."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...data import read_column, read_labels, read_weights, recode, require_columns
from ...data.domain import Domain
from ...data.labelled import place
from ...data.labels import dated_coordinate
from ...errors import ScoresError, require_within
from ...formula import Formula
from .replicates import called, in_text, read_replicates
from .table import Table, is_on, read_mask, settle_mask

MAX_VALUES = 200_000_000
# Locations that fill less than one in this many points of their grid are taken as scattered.
SPARSEST_GRID = 20


def read_frame(
    frame: pd.DataFrame, formula: Formula, names: list[str], replicate: list[str],
    mask: Any, weights: Any, argument: str = "replicate",
) -> Table:  # fmt: skip
    """Lay the rows out by location and by what `argument` names. Both are sorted."""
    require_columns(frame, names, "domain")
    require_columns(frame, replicate, argument)
    domain, cell = _locate(frame, names)
    time, replicates = read_replicates(frame, replicate)
    n = len(replicates)
    fix = f"Is {argument}= the same for all locations? For more, pass a Dask-backed Dataset."
    require_within(domain.size * n, MAX_VALUES, "locations times replicates", fix)
    placed = (cell >= 0) & (time >= 0)
    if not placed.any():
        raise ScoresError(f"No row has a value for all of {[*names, *replicate]}.")
    slot = np.where(placed, cell * n + time, -1)
    del cell, time
    rows: Ints = np.full(
        domain.size * n + 1, -1, dtype=np.int32
    )  # the last takes the unplaced rows
    rows[slot] = np.arange(len(frame), dtype=np.int32)
    rows = rows[:-1].reshape(-1, n)
    exists = rows >= 0
    if exists.sum() < placed.sum():
        counts = np.bincount(slot[placed])
        at = int(np.argmax(counts > 1))
        raise ScoresError(
            f"{counts[at]} rows repeat {place(domain, at // n)}, {called(replicates)} = "
            f"{in_text(replicates[at % n])}. Each location needs one row per {argument}, also "
            f"across groups. List the column that tells them apart in {argument}= or domain=, or "
            "drop or average the repeats."
        )
    del slot

    def cube(values: Floats) -> Floats:
        laid_out = values[rows]
        laid_out[~exists] = np.nan
        return laid_out

    outcomes = {v: cube(_numbers(frame, v, "The outcome")) for v in formula.response_variables}
    present = np.logical_and.reduce([~np.isnan(values) for values in outcomes.values()])
    keep = np.asarray(exists.any(axis=1))
    n_rows = len(frame) - int(exists.sum())
    if isinstance(mask, str):
        require_columns(frame, [mask], "mask")
        on = is_on(_numbers(frame, mask, "mask"))[rows] & exists
        keep = settle_mask(np.asarray(on.any(axis=1)), (present & ~on).any(axis=1), domain)
    elif mask is not None:
        keep = keep & read_mask(mask, domain)
    return Table(
        domain, replicates, np.arange(n), outcomes,
        None if weights is None else cube(read_weights(frame, weights)),
        keep, n_rows + int(exists[keep].sum()), frame, rows, present & keep[:, None],
    )  # fmt: skip


def _numbers(frame: pd.DataFrame, name: str, role: str) -> Floats:
    column = read_column(frame, name)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind in "iufb":
        column = column.astype(float) if role == "mask" else column
    if column.dtype.kind not in "fb":
        raise ScoresError(f"{role} {name!r} must hold numbers, not text, categories or dates.")
    return column.to_numpy(dtype=float, na_value=np.nan)


def _locate(frame: pd.DataFrame, names: list[str]) -> tuple[Domain, Ints]:
    """The domain, and each row's cell in it, or -1."""
    point, known, axes = np.zeros(len(frame), np.int64), np.ones(len(frame), bool), {}
    for name in names:
        codes, axes[name] = read_labels(frame, name)
        if (dates := dated_coordinate(axes[name], name)) is not axes[name]:
            rank, axes[name] = pd.factorize(dates, sort=True)
            codes = recode(codes, rank)
        if axes[name].dtype.kind == "f" and np.isinf(axes[name]).any():
            raise ScoresError(f"The coordinate {name!r} has infinite values. Fix or drop them.")
        point *= len(axes[name])
        point += codes
        known &= codes >= 0
    del codes
    shape = [len(labels) for labels in axes.values()]
    size = math.prod(shape)
    require_within(size, 2**62, "combinations of coordinates", "Use one column of ids as domain.")
    point[~known] = -1
    used = pd.unique(point)
    used = np.sort(used[used >= 0])
    # On a grid most coordinates recur, which those of stations do not.
    recurring = len(used) > 1.5 * max(shape) and SPARSEST_GRID * len(used) >= size
    if recurring or 2 * len(used) > size or not len(used):
        return Domain.product(axes), point
    positions = np.unravel_index(used, shape)
    points = {name: axes[name][at] for name, at in zip(names, positions, strict=True)}
    return Domain.rows(pd.DataFrame(points)), pd.Index(used).get_indexer(point)
