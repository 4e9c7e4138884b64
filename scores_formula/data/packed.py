"""xarray objects whose fill values and packing are still in their attributes (CF, section 8.1)."""

import sys
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import ScoresError

_FILLS = ("_FillValue", "missing_value")
_CODING = (*_FILLS, "scale_factor", "add_offset", "_Unsigned")


def is_xarray(data: object, kind: str) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, getattr(xarray, kind))


def decoded(data: Any) -> Any:
    """A Dataset or DataArray with its true values, lazily under Dask. All else is left as it is."""
    if is_xarray(data, "Dataset"):
        data = data.assign(_decoded_variables(data.data_vars.variables))
    elif is_xarray(data, "DataArray"):
        for variable in _decoded_variables({data.name: data.variable}).values():
            data = data.copy(deep=False, data=variable.data)
            data.attrs = variable.attrs
    else:
        return data
    return data.assign_coords(_decoded_variables(data.coords.variables))


def _decoded_variables(variables: Any) -> dict[Any, Any]:
    coded = {
        name: variable
        for name, variable in variables.items()
        if variable.dtype.kind in "iuf" and any(key in variable.attrs for key in _CODING)
    }
    return {name: _decode(variable.to_base_variable(), name) for name, variable in coded.items()}


def _is_in(variable: Any, fills: Floats) -> Any:
    return variable.copy(deep=False, data=np.isin(variable.data, fills))


def _decode(stored: Any, name: Any) -> Any:
    attrs, values = stored.attrs, stored.copy(deep=False)
    try:
        fills = np.array([x for key in _FILLS for x in np.ravel(attrs.get(key, []))], dtype=float)
        scale = np.array(attrs.get("scale_factor", 1), dtype=float).item()
        offset = np.array(attrs.get("add_offset", 0), dtype=float).item()
    except ValueError:
        raise ScoresError(
            f"The fill value, scale_factor and add_offset of {name!r} must be numbers. Fix or "
            "delete those attributes."
        ) from None
    if str(attrs.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i":
        values = values.astype(f"u{stored.dtype.itemsize}")
    gaps = _is_in(values, fills) | _is_in(stored, fills)
    if stored.dtype.kind == "f":  # 1e20 in single precision is not 1e20 in double
        with np.errstate(over="ignore"):
            gaps = gaps | _is_in(stored, fills.astype(np.float32))
    if (scale, offset) != (1, 0):
        values = values.astype(float) * scale + offset
    if values.chunks is not None or gaps.any():
        values = (values if values.dtype.kind == "f" else values.astype(float)).where(~gaps)
    values.attrs = {key: value for key, value in attrs.items() if key not in _CODING}
    return values
