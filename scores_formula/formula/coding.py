"""R's model.matrix: which columns each term gets, their names, and their values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Floats
from ..errors import ScoresError, warn
from .contrasts import Contrast
from .parse import INTERCEPT, Formula, term_label
from .values import Value, require_room


@dataclass(frozen=True)
class Part:
    """One variable within a term. `coding` (levels, columns) is None for indicators or numbers."""

    label: str
    suffixes: tuple[str, ...]
    coding: Floats | None = None

    def columns(self, value: Value) -> np.ndarray:
        """Shape (columns, n)."""
        if not value.is_coded:
            return np.atleast_2d(value.data.T)
        if self.coding is None:
            return np.arange(len(self.suffixes))[:, None] == value.data
        return np.take(self.coding.T, value.data, axis=1)


# Each term's label and its parts. The intercept has none.
TermCodings = dict[str, tuple[Part, ...]]


def _indicator_flags(formula: Formula, values: Mapping[str, Value]) -> list[list[bool]]:
    """For each variable of each term, whether it is a factor that needs all its levels.

    Contrasts do if the term without that factor lies within an earlier term (Chambers and
    Hastie 1992, section 2.4.1). Without an intercept, the first factor takes its place.
    """
    earlier: dict[frozenset[str], None] = {frozenset(): None}
    needs_intercept = not formula.has_intercept
    flags = []
    for term in formula.terms:
        labels = frozenset(variable.label for variable in term)
        row = []
        for variable in term:
            full = False
            if values[variable.label].is_coded:
                rest = labels - {variable.label}
                full = needs_intercept or not (rest in earlier or any(map(rest.issubset, earlier)))
                needs_intercept = False
            row.append(full)
        flags.append(row)
        earlier[labels] = None
    return flags


def lay_out(formula: Formula, values: Mapping[str, Value], n_rows: int) -> TermCodings:
    """Decide the columns from the variables' training values, before allocating any."""
    flags = _indicator_flags(formula, values)
    width = int(formula.has_intercept)
    for term, row in zip(formula.terms, flags, strict=True):
        sizes = []
        for variable, full in zip(term, row, strict=True):
            value = values[variable.label]
            if value.is_coded and len(value.levels) < 2:
                raise formula.point_at(
                    variable,
                    f"{variable.label} is constant: it has only one level, {value.levels[0]!r}, "
                    "in the rows used. Remove it from the formula.",
                )
            sizes.append(_width(value, full))
        width += math.prod(sizes)
        try:
            require_room(n_rows, width)
        except ScoresError as error:
            raise formula.point_at(term[0], f"At the term {term_label(term)}: {error}") from None
    if n_rows < width:
        raise ScoresError(
            f"There are fewer rows than coefficients: {n_rows:,} usable rows for {width:,} "
            "coefficients. Use fewer terms, and check that no id is used as a factor."
        )
    layout: TermCodings = {INTERCEPT: ()} if formula.has_intercept else {}
    for term, row in zip(formula.terms, flags, strict=True):
        layout[term_label(term)] = tuple(
            _part(variable.label, values[variable.label], full)
            for variable, full in zip(term, row, strict=True)
        )
    return layout


def _width(value: Value, full: bool) -> int:
    if not value.is_coded or full:
        return max(len(value.levels), 1)
    is_matrix = value.contrast and value.contrast.matrix and value.contrast.levels == value.levels
    return len(value.contrast.columns) if is_matrix else len(value.levels) - 1


def _part(label: str, value: Value, full: bool) -> Part:
    if not value.is_coded:
        return Part(label, value.levels or ("",))
    default = Contrast("poly" if value.ordered else "treatment")
    contrast = value.contrast or default
    if not full and (objection := contrast.objection(value.levels)):
        warn(
            f"The contrasts of {label} are not used: {objection}. It has {default.scheme} "
            "contrasts instead. To choose, write C(x, sum), C(x, treatment) or the like."
        )
        contrast = default
    coding, suffixes = contrast.code(value.levels, full)
    return Part(label, tuple(suffixes), coding)


def column_names(parts: tuple[Part, ...]) -> list[str]:
    """A term's column names. The first variable varies fastest."""
    names = [[part.label + suffix for suffix in part.suffixes] for part in reversed(parts)]
    return [":".join(cell[::-1]) or INTERCEPT for cell in product(*names)]


def model_matrix(layout: TermCodings, values: Mapping[str, Value], n_rows: int) -> Floats:
    """Every column of the layout, shape (n_rows, columns)."""
    widths = [math.prod(len(part.suffixes) for part in parts) for parts in layout.values()]
    require_room(n_rows, sum(widths))
    transposed = np.ones((sum(widths), n_rows))
    start = 0
    for (label, parts), width in zip(layout.items(), widths, strict=True):
        block, faster = transposed[start : start + width], 1
        start += width
        for part in parts:
            count = len(part.suffixes)
            by_level = block.reshape(width // (count * faster), count, faster, n_rows)
            with np.errstate(all="ignore"):
                by_level *= part.columns(values[part.label])[:, None, :]
            faster *= count
        if len(parts) > 1 and not np.isfinite(block).all():
            raise ScoresError(f"The term {label} is infinite in some rows. Rescale its variables.")
    return transposed.T
