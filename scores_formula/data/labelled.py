"""Matching users' labelled arrays to a domain by their coordinates, never by position."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import ScoresError
from .bounds import read_array
from .dates import dated
from .domain import Domain, in_words
from .packed import decoded


def place(domain: Domain, cell: int) -> str:
    """A cell's coordinates, in words."""
    positions = np.unravel_index(cell, domain.shape)
    return ", ".join(
        f"{name} = {in_words(axis[name].iloc[at])}"
        for axis, at in zip(domain.axes, positions, strict=True)
        for name in axis
    )


def as_coordinate(values: Any, coordinate: pd.Series) -> Any:
    """Values to look up in a coordinate, as dates if it holds dates."""
    dates = dated(values, coordinate.name) if coordinate.dtype.kind == "M" else None
    return values if dates is None else dates


def read_map(values: Any, domain: Domain, argument: str) -> Floats:
    """Numbers whose first axes are the domain's. Labelled ones are matched by their labels."""
    names, values = domain.names, decoded(values)
    if isinstance(values, pd.Series) and len(names) == 1 and values.index.name == names[0]:
        values = values.to_xarray()
    if isinstance(values, pd.DataFrame) and {values.index.name, values.columns.name} == set(names):
        values = values.stack(future_stack=True).to_xarray()
    if not hasattr(values, "dims"):
        return read_array(values, argument)
    positions: dict[Any, Any] = {}
    for axis in domain.axes:
        labelled = [name for name in axis if name in values.coords]
        dims = list(dict.fromkeys(d for name in labelled for d in values[name].dims))
        if len(dims) > 1 and len(labelled) == axis.shape[1]:  # scattered over a labelled grid
            values, dims = values.stack(_point=dims, create_index=False), ["_point"]
        if not labelled and axis.columns[0] in values.dims:
            positions[axis.columns[0]] = slice(None)
            continue
        if len(labelled) < axis.shape[1]:
            raise ScoresError(f"{argument} needs the coordinates {names} to be matched to them.")
        known = pd.MultiIndex.from_arrays(
            [as_coordinate(np.atleast_1d(values[name]), axis[name]) for name in labelled]
        )
        wanted = pd.MultiIndex.from_arrays([axis[name].to_numpy() for name in labelled])
        found = known.get_indexer(wanted) if known.is_unique else None
        if known.equals(wanted):  # a regression's rows may repeat
            found = np.arange(len(axis))
        if not dims or found is None or (found < 0).any():
            first = 0 if found is None else int(np.argmax(found < 0))
            where = place(Domain((axis,)), first)
            raise ScoresError(f"{argument} needs exactly one value for {where}, as the data has.")
        positions[dims[0]] = found
    return read_array(values.isel(positions).transpose(*positions, ...).to_numpy(), argument)


def in_band_order(values: Any, domain: Domain, argument: str) -> Any:
    """A DataArray over the domain's last axes, as an array. Anything else is left as it is."""
    known = {*getattr(values, "coords", ()), *getattr(values, "dims", ())}
    shared = [at for at, axis in enumerate(domain.axes) if known & set(axis.columns)]
    if not shared or not values.ndim:
        return values
    return read_map(values, Domain(domain.axes[shared[0] :]), argument)
