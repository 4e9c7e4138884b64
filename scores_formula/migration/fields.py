"""The calls of old fits to fields."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray

from ..formula import Formula, parse_formula
from ..results.calls import Call
from .tables import Old, Table, column

_MASKED = 1


def field_call(fit: Old) -> Call:
    model, domain, runner = fit._model, fit._domain, fit._runner
    formula, frame, rows = _covariates(fit) if fit.state.get("_design") else _bare_columns(fit)
    cubes = dict(runner.outcomes)
    if model.formula is None:
        name = next(iter(cubes))
        formula = replace(formula, response=column(model.response, name))
    else:
        formula = replace(formula, response=model.formula.response)
    if runner.weights is not None:
        cubes["(weights)"] = runner.weights
    options = _errors(fit) | {
        "domain": domain.names,
        "replicate": list(fit._replicates.names),
        "weights": None if runner.weights is None else "(weights)",
        "mask": (fit._maps.status != _MASKED).reshape(domain.shape),
        "workers": runner.state.get("workers"),
    }
    # Only a frame can hold a factor that differs between locations, and only a Dataset be lazy.
    is_long = len(rows) > 1 and any(isinstance(t, pd.CategoricalDtype) for t in frame.dtypes)
    data = (_long_frame if is_long else _dataset)(fit, cubes, frame.reindex(rows.ravel()))
    arguments = {"formula": formula, "data": data, **options}
    return Call("fit_model", arguments, coefficients=fit._maps.coefficients)


def _by_slot(fit: Old) -> Any:
    """The design and offset of each location, if they differ, and each replicate in time."""
    model = fit._model
    values = np.concatenate([model.design, model.offset[:, None]], axis=1).swapaxes(1, 2)
    slots = np.full((len(values), len(fit._replicates), values.shape[2]), np.nan)
    slots[:, model.order] = values
    return slots


def _covariates(fit: Old) -> tuple[Formula, pd.DataFrame, Any]:
    """The formula, its columns, and their row at each location and replicate, or -1."""
    table, design = Table(fit._design), fit._design
    if len(fit._model.design) == 1:
        rows = np.full((1, len(fit._replicates)), -1)
        rows[0, design.rows] = np.arange(len(design.rows))
        return table.formula, table.frame, rows
    # Rows with the same columns in the design serve equally well.
    slots, own = _by_slot(fit), np.column_stack([design.matrix, design.offset])
    found = _numbered(own).get_indexer(_numbered(slots.reshape(-1, own.shape[1])))
    return table.formula, table.frame, found.reshape(slots.shape[:2])


def _numbered(matrix: Any) -> pd.MultiIndex:
    hashes = pd.util.hash_pandas_object(pd.DataFrame(matrix), index=False)
    return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes).cumcount()])


def _bare_columns(fit: Old) -> tuple[Formula, pd.DataFrame, Any]:
    """0.1.0 kept only the design. Its columns get names that no grid can mistake for the data's."""
    slots, terms = _by_slot(fit), [name for name in fit._names if name != "(Intercept)"]
    names = [f"(column {name})" for name in (*fit._names, "offset")]
    frame = pd.DataFrame(slots.reshape(-1, len(names)), columns=names)
    frame = frame.mask(frame[names[-1]].isna(), axis=0)
    offsets = (column("offset", names[-1]),) * bool(np.nan_to_num(slots[..., -1]).any())
    parts = [column(name, f"(column {name})") for name in terms]
    has_intercept = len(terms) < len(fit._names)
    formula = replace(
        parse_formula("y ~ 1", ["y"]),
        text=f"{fit._model.response} ~ {' + '.join([str(int(has_intercept)), *terms])}",
        terms=tuple((part,) for part in parts),
        has_intercept=has_intercept,
        offsets=offsets,
        variables=tuple(part.variables[0] for part in (*parts, *offsets)),
    )
    rows = np.arange(len(frame)).reshape(slots.shape[:2])
    return formula, frame[list(formula.variables)], rows


def _replicates(fit: Old) -> dict[str, Any]:
    """Their labels, in types that keep their order."""
    levels = fit._replicates.to_frame(index=False)
    return {
        name: level.array.as_ordered() if level.dtype == "category" else level.to_numpy()
        for name, level in levels.items()
    }


def _dataset(fit: Old, cubes: dict[str, Any], frame: pd.DataFrame) -> xarray.Dataset:
    axes, count = fit._domain.axes, len(fit._replicates)
    dims = [*(f"(axis {at})" for at in range(len(axes))), "(replicate)"]
    shape = (*fit._domain.shape, count)
    variables: dict[str, Any] = {
        name: (dims[-1], c.array if c.dtype == "category" else c.to_numpy())
        if len(frame) == count
        else (dims, c.to_numpy().reshape(shape))
        for name, c in _in_numpy_types(frame).items()
    }
    variables |= {name: (dims, cube.reshape(shape)) for name, cube in cubes.items()}
    variables |= {name: (dims[-1], labels) for name, labels in _replicates(fit).items()}
    for dim, axis in zip(dims, axes, strict=False):
        variables |= {name: (dim, values.to_numpy()) for name, values in axis.items()}
    return xarray.Dataset(variables)


def _in_numpy_types(frame: pd.DataFrame) -> pd.DataFrame:
    masked = frame.select_dtypes(["Int64", "boolean"])
    return frame.assign(**{name: c.to_numpy(object, na_value=None) for name, c in masked.items()})


def _long_frame(fit: Old, cubes: dict[str, Any], frame: pd.DataFrame) -> pd.DataFrame:
    cell, time = np.divmod(np.arange(len(frame)), len(fit._replicates))
    columns = {name: values.array[cell] for name, values in fit._domain.to_frame().items()}
    columns |= {name: labels[time] for name, labels in _replicates(fit).items()}
    columns |= {name: cube.ravel() for name, cube in cubes.items()}
    return frame.reset_index(drop=True).assign(**columns)


def _errors(fit: Old) -> dict[str, Any]:
    """The arguments that describe the errors."""
    model, shape = fit._model, fit._domain.shape

    def by_location(values: Any) -> Any:
        return values[0] if len(values) == 1 else values.reshape(*shape, *values.shape[1:])

    if model.covariance is not None:
        return {"covariance": by_location(model.covariance)}
    if not (named := re.search(r"replicates, (cor.*) errors( in)?", fit.description)):
        return {}
    groups = np.full(len(fit._replicates), np.nan)
    groups[model.order] = model.structure.group
    fixed = None if model.estimated else by_location(_natural(named[1], model))
    return {"correlation": named[1], "groups": groups if named[2] else None, "corpar": fixed}


def _natural(kind: str, model: Old) -> Any:
    """nlme's parameters, from those that were stored."""
    values = model.values
    if "p" in model.structure.state:
        ar, ma = np.split(values, [model.structure.p], axis=1)
        return np.hstack([_from_partials(ar), -_from_partials(ma)])
    if kind.startswith(("corAR", "corCompSymm")):
        return values
    return np.exp(-values) if kind == "corCAR1" else 1 / values


def _from_partials(partials: Any) -> Any:
    coefficients = partials.copy()
    for k in range(1, partials.shape[1]):
        coefficients[:, :k] -= partials[:, [k]] * coefficients[:, k - 1 :: -1]
    return coefficients
