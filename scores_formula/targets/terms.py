"""A term's effect, averaged over the covariates that it does not have."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from ..arrays import Floats, combinations
from ..data.domain import Domain
from ..errors import ScoresError, require_within, suggestion
from ..formula.parse import term_label
from .base import Piece
from .coefficients import find_columns, plain_name
from .grids import require_room
from .linked import find_links
from .means import AtSettings, contrasted
from .predictor import Predictor

Variables = tuple[str, ...]

MAX_CELLS = 5_000
_MOST_VALUES = 10  # of a number, at which its effect is compared; as many as mgcv's default k


def model_terms(predictor: Predictor) -> dict[str, Variables]:
    """The covariates in each fixed term and smooth, by its label."""
    formula, covariates = predictor.formula, predictor.covariates
    if formula is None:
        return {
            label: own
            for label in predictor.terms
            if (own := tuple(name for name in covariates if _mentions(label, name)))
        }
    parts: dict[str, Any] = {term_label(term): term for term in formula.terms}
    parts |= {s.label: (*s.arguments, *[s.by] * bool(s.by)) for s in formula.specials}
    named = {
        label: tuple(dict.fromkeys(name for part in own for name in part.variables))
        for label, own in parts.items()
    }
    # The others are random terms, and curves as covariates.
    return {label: own for label, own in named.items() if {*own} <= covariates.keys()}


def _mentions(label: str, name: str) -> bool:
    return re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.(])", label) is not None


def tested_terms(predictor: Predictor, along: Collection[str]) -> dict[str, "TermTest"]:
    """A test for each set of covariates that some term has, once those `along` are taken out."""
    sets: dict[frozenset[str], Variables] = {}
    for variables in model_terms(predictor).values():
        if own := tuple(name for name in variables if name not in along):
            sets.setdefault(frozenset(own), own)
    return {
        ":".join(own): TermTest(own, tuple(lower for key, lower in sets.items() if key < whole))
        for whole, own in sorted(sets.items(), key=lambda pair: len(pair[0]))
    }


@dataclass(frozen=True)
class _OverCells(AtSettings):
    """Contrasts between the combinations of some covariates' values."""

    covariates: Variables

    is_of_terms = True

    def sets(self) -> tuple[set[str], set[str]]:
        return {*self.covariates}, set()

    def pieces(self, predictor: Predictor) -> list[Piece]:
        return [Piece(self)]

    def _cells(self, predictor: Predictor) -> pd.DataFrame:
        """In the order of their names, which no coding changes."""
        values = {name: self._values(predictor, name) for name in self.covariates}
        count, fix = np.prod([len(own) for own in values.values()], dtype=float), "Leave it out."
        require_within(int(count), MAX_CELLS, "combinations of levels in a term", fix)
        cells = Domain.product(values).to_frame()
        # A nested factor has only its own parent's level.
        for link in find_links(predictor) if len(values) > 1 else ():
            if {link.leader, link.follower} <= values.keys():
                cells = cells[link.implied(cells) == cells[link.follower].astype(object)]
        return cells.reset_index(drop=True)

    def _values(self, predictor: Predictor, name: str) -> list[Any]:
        own, data = predictor.covariates[name], predictor.data
        if own.levels is not None:
            return sorted(own.levels, key=str)
        labels = [label for label, has in model_terms(predictor).items() if name in has]
        columns = sum(len(predictor.terms.get(label, ())) or _MOST_VALUES for label in labels)
        count = 1 + min(columns, _MOST_VALUES)
        if name not in data:
            return [own.low + (own.high - own.low) * share for share in np.linspace(0, 1, count)]
        seen = data[name].drop_duplicates().sort_values()
        return seen.iloc[
            np.unique(np.linspace(0, len(seen) - 1, count).round().astype(int))
        ].tolist()

    def _rows(self, predictor: Predictor, points: pd.DataFrame, cells: pd.DataFrame) -> Floats:
        """`(cells, points, columns)`."""
        require_room(len(cells) * len(points), len(predictor.coefficients))
        rows = predictor.linear(Domain((cells, points)).to_frame())
        return rows.reshape(len(cells), len(points), -1)


@dataclass(frozen=True)
class TermTest(_OverCells):
    """What a term adds to the `lower` ones that it contains."""

    lower: tuple[Variables, ...] = ()

    is_joint = True

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        cells, label = self._cells(predictor), ":".join(self.covariates)
        rows = self._rows(predictor, points, cells)
        levels = {name: pd.factorize(column)[0] for name, column in cells.items()}
        codes = [combinations(len(cells), *(levels[name] for name in own)) for own in self.lower]
        simpler = np.hstack([np.ones((len(cells), 1)), *(np.eye(c.max() + 1)[c] for c in codes)])
        contrasts: Floats = np.eye(len(cells)) - simpler @ np.linalg.pinv(simpler)
        some = rows[:, :: len(points) // _MOST_VALUES + 1, :-1]
        some = some / np.maximum(np.abs(some).max(axis=(0, 1)), 1e-300)
        contrasts = contrasts[_independent(contrasts @ some.reshape(len(cells), -1))]
        contrasts = _estimable(contrasts, rows, predictor)
        if not len(contrasts):
            raise Untestable(
                f"{label} cannot be tested: the data have nothing that sets its effect apart from "
                "the other terms', as when a combination of levels is empty."
            )
        axis = Domain.product({"contrast": [f"{label} {k + 1}" for k in range(len(contrasts))]})
        return contrasted(contrasts, rows), axis, label


class Untestable(ScoresError):
    """A term has no contrast that the data can estimate."""


def _independent(rows: Floats) -> list[int]:
    """The first rows that span them all. Their entries are at most about 1."""
    basis, chosen = np.empty((0, rows.shape[1])), []
    for at, row in enumerate(rows):
        for _ in range(2):  # the second pass removes what rounding left
            row = row - basis @ row @ basis
        if (length := np.linalg.norm(row)) > 1e-10 * np.sqrt(len(row)):
            basis = np.vstack([basis, row / length])
            chosen.append(at)
    return chosen


def _estimable(contrasts: Floats, rows: Floats, predictor: Predictor) -> Floats:
    """The combinations of them that need no aliased column."""
    if predictor.alias_map is None or not (predictor.aliased and len(contrasts)):
        return contrasts
    count = len(predictor.column_names)
    kept, dropped = rows[..., :count], rows[..., count : count + len(predictor.aliased)]
    size = (np.abs(kept) @ np.abs(predictor.alias_map) + np.abs(dropped)).max(axis=(0, 1))
    excess = (kept @ predictor.alias_map - dropped) / np.maximum(size, 1e-300)
    excess = contrasts @ excess.reshape(len(rows), -1)
    excess[np.abs(excess) < 1e-9] = 0
    if not excess.any():
        return contrasts
    free = null_space(excess.T, 1e-8).T @ contrasts
    return np.where(np.abs(free) < 1e-12, 0.0, free)  # an empty cell must have no weight at all


@dataclass(frozen=True)
class AveragedTerm(_OverCells):
    """The coefficients that a term would have if the averaged means were fitted."""

    name: str
    columns: tuple[int, ...]

    def combine(self, predictor: Predictor, points: pd.DataFrame) -> tuple[Floats, Domain, str]:
        cells, names = self._cells(predictor), [predictor.column_names[at] for at in self.columns]
        within = [
            at
            for label, own in model_terms(predictor).items()
            if {*own} <= {*self.covariates}
            for at in predictor.terms.get(label, ())
        ]
        usual = {name: own.default for name, own in predictor.covariates.items()}
        design = predictor.encode(pd.DataFrame([usual] * len(cells)).assign(**cells))[:, within]
        centred = design - design.mean(axis=0)
        size = np.linalg.norm(centred, axis=0).clip(1e-300)
        if np.linalg.matrix_rank(centred / size) < len(within):
            raise ScoresError(
                f"Without an intercept and its lower terms, {self.name} is not a set of effects "
                "that can be averaged. Use grid= with target='mean', or pairwise()."
            )
        weights = (np.linalg.pinv(centred / size) / size[:, None])[
            [*map(within.index, self.columns)]
        ]
        rows = contrasted(weights, self._rows(predictor, points, cells))
        if len(names) == 1:
            return rows, Domain(), f"average effect of {names[0]}"
        return rows, Domain.product({"term": names}), f"average effects of {self.name}"


def averaged_term(name: str, predictor: Predictor) -> AveragedTerm:
    """For the name of a term, or of one of its coefficients."""
    columns = () if name == "coef" else tuple(find_columns(name, predictor))
    for label, variables in model_terms(predictor).items():
        if columns and {*columns} <= {*predictor.terms.get(label, ())}:
            return AveragedTerm(variables, name, columns)
    raise ScoresError(
        f"average= needs one term, such as a factor or a covariate, and {name!r} is not one. For "
        "the average of the means, use target='mean'."
    )


def named_tests(tests: dict[str, TermTest], asked: Any, predictor: Predictor) -> list[str]:
    """The keys of the terms that the user names, in any order of their covariates."""
    names = [asked] if isinstance(asked, str) else asked
    if not isinstance(names, list | tuple) or not names:
        raise ScoresError(f"terms must be a term's name or a list of them, not {asked!r:.100}.")
    written = {plain_name(label): own for label, own in model_terms(predictor).items()}
    keys = {frozenset(test.covariates): key for key, test in tests.items()}
    found = []
    for name in map(str, names):
        own = written.get(plain_name(name)) or [part.strip(" `") for part in name.split(":")]
        if not (key := name if name in tests else keys.get(frozenset(own))):
            raise ScoresError(
                f"{name!r} is not a term that can be tested. {suggestion(name, tests)}"
            )
        found.append(key)
    return list(dict.fromkeys(found))
