"""A field's data as arrays over locations and replicates, whatever form they came in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints, blocks
from ...data import raw_column
from ...data.dates import dated
from ...data.domain import Domain
from ...data.labelled import as_coordinate, place, read_map
from ...errors import ScoresError
from .replicates import called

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


def find_cells(domain: Domain, rows: pd.DataFrame) -> Ints:
    """Of some new rows."""
    own = domain.to_frame()
    asked = pd.DataFrame({k: as_coordinate(raw_column(rows, k), own[k]) for k in own})
    known, wanted = (pd.MultiIndex.from_frame(frame.astype(object)) for frame in (own, asked))
    if ((cells := known.get_indexer(wanted)) < 0).any():
        where = place(Domain((asked,)), int(cells.argmin()))
        raise ScoresError(f"The field has no location {where}. fit.coef lists those it has.")
    return cells


def by_replicate(labels: Any, replicates: pd.Index, argument: str) -> Ints | None:
    """Each replicate's position among `labels`, or None if those do not name replicates."""
    if labels is None or isinstance(labels, pd.RangeIndex):
        return None
    if labels.nlevels > 1 and set(labels.names) == set(replicates.names):
        labels = labels.reorder_levels(replicates.names)
    if replicates.dtype.kind == "M" and (dates := dated(labels, argument)) is not None:
        labels = dates
    known = pd.Index([_in_text(label) for label in labels])
    if not known.is_unique:
        return None
    found = known.get_indexer([_in_text(label) for label in replicates])
    if (found < 0).all():
        return None
    if (found < 0).any() or len(known) != len(replicates):
        raise ScoresError(
            f"The labels of {argument} are not the data's values of {called(replicates)}. Give one "
            "entry for each, or a plain array to match them by position."
        )
    return found


def labels_along(values: Any, axis: int) -> Any:
    """The labels of a pandas or xarray object along an axis, or None."""
    if hasattr(values, "dims"):
        return values.indexes.get(values.dims[axis])
    return values.axes[axis] if isinstance(values, pd.Series | pd.DataFrame) else None


def _in_text(label: Any) -> str:
    """A CSV file's header is text, so 1990, 1990.0 and "1990" are one label."""
    if isinstance(label, tuple):
        return ", ".join(map(_in_text, label))
    return str(label).removesuffix(".0").removesuffix(" 00:00:00")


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
