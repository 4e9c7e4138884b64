"""Recovering a formula and its data from the designs in an old fit.

A design has only the rows that were used, and its outcome only after any transform. So the new
formula reads the outcome as a column, and carries what its transforms learned from all the rows.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.domain import unused_name
from ..errors import ScoresError, is_built_in
from ..families.spelling import LINKS
from ..formula import Design, Expression, Formula, RandomTerm, build_design
from ..formula.values import level_name
from .released import INERT
from .stand_ins import PACKAGE, Inert


class Old:
    """An old object's stored attributes, whatever today's class of its name would make of them."""

    def __init__(self, state: dict[str, Any]) -> None:
        self.state = state

    def __getattr__(self, name: str) -> Any:
        return _as_old(self.state[name])


def _as_old(value: Any) -> Any:
    if type(value) in (list, tuple):
        return [_as_old(item) for item in value]
    if type(value) is dict:
        return {key: _as_old(item) for key, item in value.items()}
    module = type(value).__module__.removeprefix(f"{PACKAGE}.")
    is_old = type(value) is Inert or type(value).__name__ in INERT.get(module, "").split()
    return Old(vars(value)) if is_old else value


def column(label: str, name: str | None = None) -> Expression:
    return Expression(label, (name or label,))


def covariates(design: Design) -> pd.DataFrame:
    """The design's columns in types that read as the user's did. It checks that they do."""
    frame = design.frame.copy()
    for name, read in design._training.columns.items():
        levels = design.covariates[name].levels
        if read.kind == "text":
            frame[name] = frame[name].astype(object)
        elif read.kind == "factor" and len(read.levels) > len(own := frame[name].cat.categories):
            named = dict(zip(map(level_name, own), own, strict=True))
            frame[name] = frame[name].cat.set_categories([named.get(k, k) for k in read.levels])
        elif read.kind == "number" and levels and all(type(level) is int for level in levels):
            frame[name] = frame[name].astype("Int64")
    formula = replace(design.formula, removed=(), learned=design._training.states)
    labels = [name for name in formula.variables if name not in frame]
    again = build_design(formula, frame, outcome=False, labels=labels)
    pairs = (again.matrix, design.matrix), (again.offset, design.offset)
    if again.column_names != design.column_names or not all(
        new.shape == old.shape and np.allclose(new, old, 1e-8, 1e-10 * np.abs(old).max(initial=0))
        for new, old in pairs
    ):
        raise ScoresError("its formula no longer gives the same columns")
    return frame


@dataclass
class Table:
    """A formula and the rows that were used, as they are pieced together."""

    design: Design
    formula: Formula = field(init=False)
    frame: pd.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        design = self.design
        self.formula = replace(design.formula, removed=(), learned=design._training.states)
        self.frame = covariates(design)
        outcome, response = design.response, design.formula.response
        if outcome is None:
            return
        if np.ndim(outcome) == 2:
            parts = [self.add(name, outcome[:, at]) for at, name in enumerate(("yes", "no"))]
            arguments = tuple(map(column, parts))
            response = Expression(response.label, (*parts,), (0, 0), "cbind", arguments, ("", ""))
        else:
            name = response.variables[0] if response.is_column else response.label
            response = column(response.label, self.add(name, outcome))
        self.formula = replace(self.formula, response=response)

    def add(self, name: str, values: Any) -> str:
        self.frame[name := unused_name(name, [*self.frame, *self.formula.variables])] = values
        return name

    def add_random_terms(self, blocks: Iterable[tuple[Any, pd.Index, Any]]) -> None:
        """Each block comes with its groups' labels, in order, and each row's place among them."""
        sources = {id(block.source.state): (block, *groups) for block, *groups in blocks}
        terms = {}
        # A factor's own labels are better than those that are cut out of a combination's.
        for key in sorted(sources, key=lambda key: len(sources[key][0].source.groups)):
            block, labels, codes = sources[key]
            for name, values in covariates(block.design).items():
                self.frame[name] = values
            terms[key] = self._with_groups(block.source, labels, codes)
            learned = {**block.design._training.states, **(self.formula.learned or {})}
            self.formula = replace(self.formula, learned=learned)
        written, formula = [terms[key] for key in sources], self.formula
        read = [name for block, *_ in sources.values() for name in block.design.formula.variables]
        read += [name for term in written for part in _parts(term) for name in part.variables]
        self.formula = replace(
            formula,
            random=tuple(term for term in written if isinstance(term, RandomTerm)),
            specials=(*formula.specials, *(t for t in written if not isinstance(t, RandomTerm))),
            variables=tuple(dict.fromkeys([*formula.variables, *read])),
        )

    def _with_groups(self, source: Any, labels: pd.Index, codes: Any) -> Any:
        """The term as it was written, once the frame has its grouping factors."""
        groups, written, parts = source.groups, source.written, [labels]
        if len(groups) > 1:
            cells = [label.split(":") for label in labels]
            if all(len(cell) == len(groups) for cell in cells):
                parts = [_as_numbers_if_so(part) for part in zip(*cells, strict=True)]
            elif isinstance(written, RandomTerm):
                groups = (column(":".join(group.label for group in groups)),)
            else:
                raise ScoresError(f"the groups of {written.label} have a colon in their names")
        as_columns = {}
        for group, part in zip(groups, parts, strict=True):
            as_columns[group] = own = _as_column(group)
            if (name := _unwrapped(own).variables[0]) not in self.frame:
                is_number = f"numbers of {group.label} " in source.note
                values = part if is_number else pd.CategoricalIndex(part, part.unique())
                self.frame[name] = values[codes]
        if isinstance(written, RandomTerm):
            return replace(written, groups=tuple(as_columns.values()))
        return replace(written, arguments=tuple(as_columns.get(a, a) for a in written.arguments))

    def in_place(self) -> pd.DataFrame:
        """The rows where the user had them, and blank ones for those that were dropped."""
        rows = self.design.rows
        return self.frame.set_axis(rows).reindex(range(len(rows) + self.design.n_dropped))


def _parts(term: Any) -> Sequence[Expression]:
    return term.groups if isinstance(term, RandomTerm) else term.arguments


def _unwrapped(group: Expression) -> Expression:
    while group.function in ("factor", "as.factor", "(") and len(group.arguments) == 1:
        group = group.arguments[0]
    return group


def _as_column(group: Expression) -> Expression:
    return group if _unwrapped(group).is_column else column(group.label)


def _as_numbers_if_so(words: Sequence[str]) -> pd.Index:
    numbers = pd.Index(pd.to_numeric(list(words), errors="coerce"))
    return numbers if tuple(map(level_name, numbers)) == tuple(words) else pd.Index(words)


def family_argument(family: Any) -> Any:
    """`family=` as a user could have written it."""
    links = [name for name in family.links if type(family.link) is LINKS.get(name)]
    if not is_built_in(type(family)):
        return family
    if not (family.name and links):
        return family.engine
    known = f", theta={family.parameter!r}" * bool(family.symbol and not family.is_estimated)
    return f'{family.name}(link="{links[0]}"{known})'


def prior_weights(design: Design, weights: Any) -> Any:
    """`weights=` from a response's, which count the trials too."""
    if isinstance(design.response, np.ndarray) and design.response.ndim == 2:
        weights = weights / design.response.sum(axis=1)
    return None if np.all(weights == 1) else weights


def with_more_labels(labels: pd.DataFrame, count: int) -> pd.DataFrame:
    """Curves' ids and visits in order, as factors, and then `count` curves of new subjects."""
    ids, numbers = labels.iloc[:, 0], np.arange(1, count + 1)
    new = ids.max() + numbers if ids.dtype.kind in "iuf" else [f"(dropped {k})" for k in numbers]
    more = labels.take(np.zeros(count, int)).assign(**{str(ids.name): new})
    whole = pd.concat([labels, more], ignore_index=True) if count else labels.reset_index(drop=True)
    return whole.assign(
        **{str(ids.name): pd.Categorical(whole[ids.name], whole[ids.name].unique())}
    )
