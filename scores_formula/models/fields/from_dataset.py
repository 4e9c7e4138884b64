"""Reading an `xarray.Dataset`. Variables that Dask backs stay lazy."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Ints
from ...data.domain import Domain
from ...data.labelled import place
from ...data.labels import dated_coordinate
from ...data.packed import decoded
from ...errors import ScoresError, listing, suggestion
from ...formula import Formula
from .replicates import called, in_text, read_replicates
from .table import Cube, Table, by_replicate, labels_along, read_mask, settle_mask

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def read_dataset(
    data: "Dataset", formula: Formula, names: list[str], replicate: list[str],
    mask: Any, weights: Any, groups: Any, argument: str = "replicate",
) -> Table:  # fmt: skip
    """Arrange the variables by location, in the Dataset's order, and by what `argument` names.

    Replicates are sorted in time. Visits stay as they lie, so that nothing is copied.
    """
    import xarray

    data = decoded(data)
    domain, space = _locate(data, names)
    if hasattr(weights, "dims"):
        data, weights = data.assign(_weights=decoded(weights).reindex_like(data)), "_weights"
    data, time = _along_one_dimension(data, replicate, space)
    dims = [*space, time]
    replicates, given = _order(
        {name: _flatten(data[name], {time: data.sizes[time]}) for name in replicate}, argument
    )
    if argument == "visit":
        replicates, given = replicates[np.argsort(given)], np.arange(len(given))
    if weights is not None and not isinstance(weights, str):
        data = data.assign(_weights=(time, _by_position(weights, replicates[np.argsort(given)])))
        weights = "_weights"
    if (given != np.arange(len(given))).any():
        data = data.isel({dims[-1]: given})
    sizes = {dim: data.sizes[dim] for dim in dims}

    def read(name: str, role: str, numeric: bool = True) -> "DataArray":
        variable = _variable(data, name, role)
        if extra := [dim for dim in variable.dims if dim not in dims]:
            if any(variable.sizes[dim] > 1 for dim in extra):
                raise ScoresError(
                    f"{name!r} also varies along {listing(extra)}. Add that to domain=, or pick "
                    "one position with data.sel(...)."
                )
            variable = variable.squeeze(extra)
        if numeric and variable.dtype == object:  # as truth values with gaps are
            with suppress(TypeError, ValueError):
                variable = variable.astype(float)
        if numeric and variable.dtype.kind not in "iufb":
            raise ScoresError(f"{role} {name!r} must hold numbers, not {variable.dtype} values.")
        return xarray.DataArray(variable.variable, name=name)

    outcomes = {name: read(name, "The outcome") for name in formula.response_variables}
    present = xarray.DataArray(True)
    for variable in outcomes.values():
        present = present & variable.notnull()
    if lacking := [dim for dim in dims if dim not in present.dims]:
        raise ScoresError(f"The outcome does not vary along {listing(lacking)}, as a field's must.")

    def cube(variable: "DataArray") -> Cube:
        if present.chunks is not None:  # spread over the outcome's chunks, and not all at once
            whole = variable.ndim == len(dims) and variable.chunks is not None
            spread = variable if whole else variable * xarray.ones_like(present)
            return spread.transpose(*dims).data
        values = variable.variable.set_dims(sizes).to_numpy()
        if argument == "visit" and values.dtype != bool:
            return values
        return np.ascontiguousarray(values).reshape(domain.size, -1)

    keep = np.ones(domain.size, bool)
    if isinstance(mask, str):
        keep = _mask(read(mask, "mask"), present, sizes, domain)
    elif mask is not None:
        keep = read_mask(mask, domain)
    present = present & xarray.DataArray(keep.reshape(list(sizes.values())[:-1]), dims=space)

    wanted = [*formula.variables, *([groups] if isinstance(groups, str) else [])]
    columns = {name: read(name, "groups", numeric=False) for name in wanted}
    if present.chunks is not None:
        columns = {name: _collapse(column, present, space) for name, column in columns.items()}
    varying = any(set(column.dims) & set(space) for column in columns.values())
    extent = sizes if varying else {dims[-1]: len(replicates)}
    rows = np.arange(domain.size * len(replicates) if varying else len(replicates))
    flat = {name: _flatten(column, extent) for name, column in columns.items()}
    return Table(
        domain, replicates, given, {name: cube(variable) for name, variable in outcomes.items()},
        None if weights is None else cube(read(weights, "weights")),
        keep, int(keep.sum()) * len(replicates), pd.DataFrame(flat, index=pd.RangeIndex(len(rows))),
        rows.reshape(-1, len(replicates)),
        cube(present) if varying else np.ones((1, len(replicates)), bool),
    )  # fmt: skip


def _variable(data: "Dataset", name: Any, argument: str) -> "DataArray":
    known = list(dict.fromkeys([*data.variables, *data.dims]))
    if name not in known:
        raise ScoresError(f"{argument}: there is no variable {name!r}. {suggestion(name, known)}")
    return data[name]


def _along_one_dimension(
    data: "Dataset", replicate: list[str], space: list[Any]
) -> tuple["Dataset", Any]:
    """The data with the replicates' dimensions made one, and that dimension."""
    for name in replicate:
        own = _variable(data, name, "replicate").dims
        if not own or set(own) & set(space):
            raise ScoresError(
                f"replicate {name!r} must lie along one dimension of its own, which no coordinate "
                f"of domain= shares, and it has the dimensions {own}."
            )
    dims = list(dict.fromkeys(dim for name in replicate for dim in data[name].dims))
    if len(dims) == 1:
        return data, dims[0]
    data = data.assign_coords({dim: data[dim] for dim in dims})
    return data.stack(_replicate=dims, create_index=False), "_replicate"


def _by_position(weights: Any, replicates: pd.Index) -> Any:
    if np.shape(weights) != replicates.shape:
        raise ScoresError(
            f"weights must be a variable's name, or one number for each of the {replicates.size} "
            f"replicates, and it has shape {np.shape(weights)}."
        )
    order = by_replicate(labels_along(weights, 0), replicates, "weights")
    return np.asarray(weights)[slice(None) if order is None else order]


def _locate(data: "Dataset", names: list[str]) -> tuple[Domain, list[Any]]:
    """The domain, and the dimensions that ravel to it. Coordinates that share one are scattered."""
    coordinates = {name: _variable(data, name, "domain").variable for name in names}
    if single := [
        name for name, values in coordinates.items() if not values.size > 0 < values.ndim
    ]:
        raise ScoresError(f"domain names {single[0]!r}, which runs along no dimension of the data.")
    along = [tuple(sorted(values.dims, key=str)) for values in coordinates.values()]
    space = list(dict.fromkeys(dim for dims in along for dim in dims))
    spans = list(dict.fromkeys(along))
    if sum(map(len, spans)) > len(space):
        spans = [tuple(space)]
    axes: list[pd.DataFrame] = []
    for span in spans:
        sizes = {dim: data.sizes[dim] for dim in span}
        own = {k: v for k, v in coordinates.items() if set(v.dims) <= set(span)}
        points = pd.DataFrame({k: v.set_dims(sizes).to_numpy().ravel() for k, v in own.items()})
        if points.isna().any(axis=None):
            raise ScoresError(f"The coordinates {listing(own)} have missing values. Drop those.")
        points = pd.DataFrame({name: dated_coordinate(points[name], name) for name in own})
        if (repeated := points.duplicated()).any():
            where = place(Domain((points,)), int(repeated.argmax()))
            raise ScoresError(f"The data repeat the location {where}. Drop or average the repeats.")
        axes += Domain.rows(points).axes
    return Domain(tuple(axes)), space


def _order(labels: dict[str, Any], argument: str) -> tuple[pd.Index, Ints]:
    """The replicates in order of time, and where each lies. Names keep an order of their own."""
    frame = pd.DataFrame(labels)
    for name, column in frame.items():
        index = pd.Index(column.dropna().unique())  # a categorical is not text, and is kept
        # Alphabetical order is what a conversion leaves, and says nothing of time.
        if index.inferred_type in ("string", "bytes") and not index.is_monotonic_increasing:
            frame[name] = pd.Categorical(column, index, ordered=True)
    codes, replicates = read_replicates(frame, list(labels))
    if (codes < 0).any() or not len(codes):
        raise ScoresError(f"replicate {listing(labels)} has missing values. Drop those replicates.")
    if len(replicates) < len(codes):
        repeated = replicates[np.argmax(np.bincount(codes) > 1)]
        raise ScoresError(
            f"The data repeat {called(replicates)} = {in_text(repeated)}. Each location needs one "
            f"value per {argument}, also across groups. List the variable that tells them apart in "
            f"{argument}= too."
        )
    return replicates, np.argsort(codes)


def _mask(mask: "DataArray", present: "DataArray", sizes: dict[Any, int], domain: Domain) -> Bools:
    *space, time = sizes
    on = (mask != 0) & mask.notnull()
    on, off = (on.any(time), (present & ~on).any(time)) if time in on.dims else (on, ~on)
    extent = {dim: sizes[dim] for dim in space}
    return settle_mask(_flatten(on, extent), _flatten(off, extent), domain)


def _flatten(variable: "DataArray", sizes: dict[Any, int]) -> Any:
    # Older versions of xarray keep a coordinate's categories only in its index.
    index = variable.indexes.get(variable.name) if variable.dims == tuple(sizes) else None
    if isinstance(index, pd.CategoricalIndex):
        return index.array
    if variable.dims == tuple(sizes) and isinstance(variable.dtype, pd.CategoricalDtype):
        return variable.data
    return variable.variable.set_dims(sizes).to_numpy().ravel()


def _collapse(column: "DataArray", present: "DataArray", space: list[Any]) -> "DataArray":
    """A covariate of a lazy field as one value per replicate, without loading it whole."""
    if not set(column.dims) & set(space):
        return column
    if column.dtype.kind in "iufb":
        ends = (column.where(present, -np.inf).max(space), column.where(present, np.inf).min(space))
        found = (
            present.any(space).to_dataset(name="seen")
            .assign(high=ends[0], low=ends[1], gaps=(present & column.isnull()).any(space))
            .compute()
        )  # fmt: skip
        filled = np.isfinite(found.high)
        if ((found.high == found.low) & ~found.gaps | ~filled).all():
            return found.high.astype(column.dtype) if filled.all() else found.high.where(filled)
    raise ScoresError(
        f"{column.name!r} lies along {listing(column.dims)}, and with Dask a covariate must be the "
        "same at every location. Give it along the replicates only, or call data.load()."
    )
