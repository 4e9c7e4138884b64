"""A fit's own copy of the data that it uses, which the user's later changes cannot reach."""

from collections.abc import Collection, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import frozen
from .text import trim

LARGE_BYTES = 2**28


def snapshot(value: Any) -> Any:
    """An argument or a constant. Some that serve as a column cannot be copied, as a dict's view."""
    try:
        return deepcopy(value)
    except TypeError:
        return list(value) if isinstance(value, Collection) else value


def frame_snapshot(
    frame: pd.DataFrame, names: Collection[str], keeps_others: bool = False
) -> pd.DataFrame:
    """The columns that any of `names` may stand for, in their own order.

    Numbers are frozen, so a fit that is made from the snapshot shares them with it.
    """

    def own(column: pd.Series) -> pd.Series:
        if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"):
            return column.copy()
        return pd.Series(frozen(column.to_numpy()), column.index, copy=False)

    columns = {}
    for at, (name, column) in enumerate(frame.items()):
        if (is_used := str(name) in names or trim(name) in names) or keeps_others:
            columns[at] = own(column) if is_used else column
    found = pd.DataFrame(columns, frame.index, copy=False)
    found.columns, found.attrs = frame.columns[list(columns)], deepcopy(frame.attrs)
    return found


def dataset_snapshot(
    data: Any, names: Collection[str], axes: Sequence[str], shares_large: bool = False
) -> Any:
    """Those variables. What Dask backs stays lazy.

    The rest are laid out along the coordinates `axes`, as a field's fit needs, so it shares them.
    A fit that `shares_large` arrays with the user must itself see whether they change.
    """
    if not {*names} <= {*data.variables, *data.dims}:
        return data  # for the error that offers the other names
    data = data.drop_vars([name for name in data.variables if name not in {*names, *data.dims}])
    dims = dict.fromkeys(dim for name in axes for dim in sorted(data[name].dims, key=str))

    def own(variable: Any) -> Any:
        if variable.chunks is not None or (shares_large and variable.nbytes > LARGE_BYTES):
            return variable
        if not isinstance(variable.dtype, np.dtype):
            return variable.copy()
        variable = variable.transpose(*dims, ..., missing_dims="ignore")
        return variable.copy(deep=False, data=frozen(variable.to_numpy()))

    coordinates = {k: v.copy() for k, v in data.coords.variables.items() if k not in data.xindexes}
    variables = {name: own(variable) for name, variable in data.data_vars.variables.items()}
    return data.assign(variables).assign_coords(coordinates)
