"""How a factor's levels become columns. The matrices are formulaic's, the names R's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import contrasts as formulaic

from ..arrays import Floats
from ..data import trim
from ..data.r_attributes import CONTRASTS as RECORDED
from ..data.r_attributes import recorded, stored_contrasts
from ..errors import ScoresError, listing, require_within
from .values import Value, level_name, option

# As in R: beyond this the polynomials cannot be computed accurately.
MAX_ORDERED_LEVELS = 95


@dataclass(frozen=True)
class Contrast:
    """A coding scheme.

    `naming` is "levels", "numbers" (as R's contr.* functions name their columns) or "patsy".
    `base` is the level without a column of its own: a position until `settle` names it.
    The scheme "matrix" has a row of `matrix` for each of `levels`. One that is "unknown" is
    replaced by the default, and `fault` says why.
    """

    scheme: str
    naming: str = "levels"
    base: str | int | None = None
    scores: tuple[float, ...] | None = None
    size: int | None = None
    levels: tuple[str, ...] = ()  # if it holds for these levels only
    matrix: tuple[tuple[float, ...], ...] = ()
    columns: tuple[str, ...] = ()
    fault: str = ""

    def objection(self, levels: tuple[str, ...]) -> str:
        """Why it cannot code the levels in use, if it cannot."""
        if absent := [level for level in self.levels if level not in levels]:
            return f"no row that is used has {listing(absent)}, and R drops them then too"
        if self.levels and self.levels != levels:
            return "its levels have changed"
        return self.fault

    def settle(self, levels: tuple[str, ...]) -> "Contrast":
        """Name the base level, so that it survives the dropping of unused levels."""
        if self.size not in (None, len(levels)):
            raise ScoresError(f"The contrast is for {self.size} levels, not {len(levels)}.")
        if self.base is None:
            return self
        if self.naming == "patsy" and level_name(self.base) in levels:
            return replace(self, base=level_name(self.base))
        if isinstance(self.base, int) and -len(levels) <= self.base < len(levels):
            return replace(self, base=levels[self.base])
        raise ScoresError(f"The base level must be one of {listing(levels, 20)}.")

    def code(self, levels: tuple[str, ...], full: bool) -> tuple[Floats | None, list[str]]:
        """The matrix (levels, columns), None for the identity, and the columns' suffixes."""
        if full and (self.naming != "patsy" or self.scheme == "treatment"):
            return None, list(levels)
        if self.scheme == "matrix":
            return np.array(self.matrix), list(self.columns)
        if self.base is not None and self.base not in levels:
            raise ScoresError(f"The base level {self.base!r} is in none of the rows used.")
        order = list(levels)
        scheme: Any = _SCHEMES[self.scheme]()
        if self.scheme == "treatment" and self.base is not None:
            scheme = formulaic.TreatmentContrasts(self.base)
        elif self.scheme == "sum" and self.base is not None:
            order.sort(key=lambda level: level == self.base)
        elif self.scheme == "poly":
            fix = "Use the factor as a number, or without its order."
            require_within(len(levels), MAX_ORDERED_LEVELS, "levels in an ordered factor", fix)
            if self.scores and len(set(self.scores)) != len(levels):
                raise ScoresError(f"scores must be {len(levels)} different numbers.")
            scheme = formulaic.PolyContrasts(self.scores)
        # The public get_coding_matrix wraps this in a DataFrame, at ten times the cost.
        coding = np.asarray(scheme._get_coding_matrix(order, reduced_rank=True))
        coding = coding if order == list(levels) else coding[[order.index(x) for x in levels]]
        names = list(scheme.get_coding_column_names(order, reduced_rank=True))
        if self.naming != "patsy" and self.scheme in ("sum", "helmert"):
            names = [str(i) for i in range(1, len(levels))]
        elif self.naming != "patsy" and self.scheme == "diff":
            names = [f"{later}-{earlier}" for earlier, later in pairwise(levels)]
        elif self.naming == "numbers" and self.scheme != "poly":
            names = [str(levels.index(name) + 1) for name in names]
        if full:  # patsy spans the intercept with a constant column
            return np.column_stack([np.ones(len(levels)), coding]), [".mean", *names]
        return coding, names


_SCHEMES = {
    "treatment": formulaic.TreatmentContrasts,
    "SAS": formulaic.SASContrasts,
    "sum": formulaic.SumContrasts,
    "helmert": formulaic.HelmertContrasts,
    "poly": formulaic.PolyContrasts,
    "diff": formulaic.DiffContrasts,
}


def _from_matrix(levels: tuple[str, ...], matrix: Any, names: list[str]) -> Contrast:
    """Columns are numbered if they have no names. R would let several share a blank one."""
    rows = tuple(map(tuple, matrix))
    names = names or [str(at + 1) for at in range(len(rows[0]))]
    columns = [
        f"{name}{at + 1}" if names.count(name) > 1 else name for at, name in enumerate(names)
    ]
    return Contrast("matrix", levels=levels, matrix=rows, columns=tuple(columns))


def contrast_from_numbers(numbers: Value, levels: tuple[str, ...]) -> Contrast:
    """As R's `contrasts<-`, which adds orthogonal columns until the levels are spanned."""
    given = numbers.data.reshape(len(numbers.data), -1)[:, : len(levels) - 1]
    if numbers.per_row or len(given) != len(levels) or not np.isfinite(given).all():
        raise ScoresError(f"The contrast needs a number for each of the levels {listing(levels)}.")
    spanned = np.column_stack([np.ones(len(levels)), given])
    if np.linalg.matrix_rank(spanned) < spanned.shape[1]:
        raise ScoresError("The contrast is singular: no column may be constant or repeat others.")
    return _from_matrix(levels, np.column_stack([given, _complement(spanned)]).tolist(), [])


def _complement(columns: Floats) -> Floats:
    """By LINPACK's reflections, as in R. numpy's QR picks other columns for c(-3, -1, 1, 3)."""
    rows, count = columns.shape
    work = np.column_stack([columns, np.eye(rows)])
    for at in range(count):
        mirror = work[at:, at] / np.linalg.norm(work[at:, at]) * (-1 if work[at, at] < 0 else 1)
        mirror[0] += 1
        work[at:] -= np.outer(mirror, mirror @ work[at:] / mirror[0])
    return work[count:, count:].T


def contrast_from_r(column: pd.Series) -> Contrast | None:
    """The contrasts that `read_r` found on a factor."""
    if (stored := stored_contrasts(column)) is None:
        was_lost = recorded(column, RECORDED)
        return Contrast("unknown", fault="a change to the column lost them") if was_lost else None
    levels = tuple(trim(level_name(level)) for level in stored["levels"])
    if "matrix" in stored:
        return _from_matrix(levels, stored["matrix"], stored["columns"])
    if scheme := _STORED_SCHEMES.get(stored["function"]):
        return Contrast(scheme, levels=levels)
    fix = "in R, contrasts(x) <- as.matrix(contrasts(x)) stores their numbers"
    return Contrast("unknown", fault=f"{stored['function']} is not known here ({fix})")


def _carry(contrast: Contrast) -> Value:
    return Value("contrast", np.empty(0), contrast=contrast)


def with_base(contrast: Contrast, base: Value | None) -> Contrast:
    """R's base=, which counts levels from 1."""
    if base is None:
        return contrast
    if base.is_coded:
        return replace(contrast, naming="patsy", base=option(base, "base", ""))
    position = option(base, "base", None)
    if contrast.scheme != "treatment" or not isinstance(position, int) or position < 1:
        raise ScoresError("base is a level's position, from 1, for treatment contrasts.")
    return replace(contrast, naming="numbers", base=position - 1)


def _from_r(scheme: str, n: Value | None = None, base: Value | None = None) -> Value:
    if n is not None and n.is_coded:  # formulaic's contr.treatment("b")
        n, base = None, n
    return _carry(with_base(Contrast(scheme, "numbers", size=option(n, "n", None)), base))


def _from_patsy(scheme: str, base: Value | None = None) -> Value:
    level = None if base is None else option(base, "The level", "" if base.is_coded else None)
    return _carry(Contrast(scheme, "patsy", level))


def _patsy_poly(scores: Value | None = None) -> Value:
    points = None if scores is None else tuple(scores.floats("scores"))
    return _carry(Contrast("poly", "patsy", scores=points))


_R_SCHEMES = ["treatment", "SAS", "sum", "helmert", "poly"]
_STORED_SCHEMES = {f"contr.{scheme}": scheme for scheme in _R_SCHEMES} | {"contr.sdif": "diff"}
CONTRASTS: dict[str, Callable[..., Value]] = {
    **{f"contr.{scheme}": partial(_from_r, scheme) for scheme in _R_SCHEMES},
    "Treatment": lambda reference=None: _from_patsy("treatment", reference),
    "Sum": lambda omit=None: _from_patsy("sum", omit),
    "Helmert": lambda: _from_patsy("helmert"),
    "Diff": lambda: _from_patsy("diff"),
    "Poly": _patsy_poly,
}
# What a bare name or a string means as the second argument of C().
NAMED_CONTRASTS = {name: make() for name, make in CONTRASTS.items()} | {
    scheme: _carry(Contrast(scheme)) for scheme in _R_SCHEMES
}
