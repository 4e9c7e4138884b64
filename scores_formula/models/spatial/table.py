"""A field's data as arrays over locations and replicates, whatever form they came in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints, blocks
from ...bounds import read_array
from ...domain import Domain, in_words
from ...errors import ScoresError
from ...frames import raw_column

# A numpy or Dask array. Its last axis is the replicates, and the others ravel to the cells.
Cube = Any


@dataclass(frozen=True, eq=False)
class Table:
    """Cells are in the order of `domain`, and replicates in the order of time."""

    domain: Domain
    replicates: pd.Index  # (n,) named
    given: Ints  # (n,) each replicate's position in arrays that the user passes
    outcomes: dict[str, Cube]  # the variables of the formula's left side
    weights: Cube | None
    keep: Bools  # (cells,) False where masked or absent
    n_rows: int  # that the mask leaves
    covariates: pd.DataFrame  # and the groups
    rows: Ints  # (cells or 1, n) of `covariates`, or -1
    present: Bools  # (cells or 1, n) where the covariates matter, since there is an outcome

    def common_rows(self, names: list[str]) -> tuple[Ints, list[str]]:
        """A row of `covariates` for each replicate, and the columns that differ from it."""
        places = np.arange(len(self.replicates))
        first = self.rows[self.present.argmax(axis=0), places]
        first = np.where(self.present.any(axis=0), first, self.rows.max(axis=0))
        return first, [name for name in names if self._differs(name, first)]

    def _differs(self, name: str, first: Ints) -> bool:
        column = raw_column(self.covariates, name)
        plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufb"
        values = column.to_numpy() if plain else pd.factorize(column)[0]
        common = values[first]
        for part in blocks(*self.rows.shape):
            own = values[self.rows[part]]
            unequal = (own != common) & self.present[part]
            if unequal.any() and (unequal & ~(np.isnan(own) & np.isnan(common))).any():
                return True
        return False


def place(domain: Domain, cell: int) -> str:
    """A cell's coordinates, in words."""
    positions = np.unravel_index(cell, domain.shape)
    return ", ".join(
        f"{name} = {in_words(axis[name].iloc[at])}"
        for axis, at in zip(domain.axes, positions, strict=True)
        for name in axis
    )


def is_on(values: Floats) -> Bools:
    """The mask's rule: 0, False and NaN leave out."""
    return (values != 0) & ~np.isnan(values)


def settle_mask(on: Bools, off: Bools, domain: Domain) -> Bools:
    """The cells to keep, from those where a mask is ever `on`, and ever `off` beside an outcome."""
    if (on & off).any():
        raise ScoresError(
            f"mask both keeps and leaves out {place(domain, int(np.argmax(on & off)))}. It needs "
            "one value per location. To leave out single observations, make their outcome missing."
        )
    return on


def read_mask(mask: Any, domain: Domain) -> Bools:
    """The cells that an array keeps."""
    values = read_map(mask, domain, "mask")
    if values.shape != domain.shape:
        raise ScoresError(
            f"mask has shape {values.shape}, and the locations ({', '.join(domain.names)}) have "
            f"shape {domain.shape}. Give an array with its axes in the order of domain=, or the "
            "name of a column."
        )
    return is_on(values).ravel()


def read_map(values: Any, domain: Domain, argument: str) -> Floats:
    """Numbers whose first axes are the domain's. Labelled ones are matched by their labels."""
    names = domain.names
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
        known = pd.MultiIndex.from_arrays([np.atleast_1d(values[name]) for name in labelled])
        found = known.get_indexer(pd.MultiIndex.from_frame(axis)) if known.is_unique else None
        if not dims or found is None or (found < 0).any():
            first = 0 if found is None else int(np.argmax(found < 0))
            where = place(Domain((axis,)), first)
            raise ScoresError(f"{argument} needs exactly one value for {where}, as the data has.")
        positions[dims[0]] = found
    return read_array(values.isel(positions).transpose(*positions, ...).to_numpy(), argument)
