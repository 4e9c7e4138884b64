"""From lme4's bars, and mgcv's `bs="re"` and `bs="fs"`, to columns that each group weighs."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints
from ...formula import Design, Expression, Formula, RandomTerm, Special, build_design
from ...smooths.bases import Basis
from ...smooths.conventions import per_group
from ...smooths.terms import INTERCEPT, Feature, by_features, read_options, read_smooth
from ...solvers.multilevel import Component
from .groups import combine, find_groups, is_factor, read_factor


def has_random_terms(formula: Formula) -> bool:
    return bool(formula.random) or any(special.is_random for special in formula.specials)


def _part(
    formula: Formula,
    terms: tuple[tuple[Expression, ...], ...],
    specials: Iterable[Special],
    offsets: tuple[Expression, ...] = (),
) -> Formula:
    specials = tuple(specials)
    used = [*(v for term in terms for v in term), *offsets]
    used += [part for s in specials for part in (*s.arguments, s.by) if part]
    read = {name for expression in used for name in expression.variables}
    variables = tuple(name for name in formula.variables if name in read)
    return replace(
        formula, terms=terms, specials=specials, offsets=offsets, random=(), variables=variables
    )


def fixed_part(formula: Formula) -> Formula:
    smooths = [special for special in formula.specials if not special.is_random]
    if not (smooths or formula.terms or formula.has_intercept):
        raise formula.point_at(
            formula.specials[0], "The model has no fixed terms and no intercept."
        )
    return _part(formula, formula.terms, smooths, formula.offsets)


@dataclass(frozen=True)
class Source:
    """A random term as it was written. `formula` has only what its columns are made from."""

    written: RandomTerm | Special
    groups: tuple[Expression, ...]
    formula: Formula
    note: str = ""

    @property
    def factor_name(self) -> str:
        return ":".join(group.label for group in self.groups)

    def design(self, frame: pd.DataFrame, keep: Bools) -> Design:
        return build_design(replace(self.formula, removed=()), frame, keep=keep, outcome=False)


def _read_sources(formula: Formula, frame: pd.DataFrame, id: str | None) -> list[Source]:
    sources = [
        Source(t, t.groups, replace(_part(formula, t.terms, ()), has_intercept=t.has_intercept))
        for t in formula.random
    ]
    specials = [own for own in formula.specials if own.is_random]
    known = {id, *(group.label for term in formula.random for group in term.groups)}
    known |= {special.arguments[0].label for special in specials if len(special.arguments) == 1}
    return sources + [_from_special(formula, special, frame, known) for special in specials]


def _from_special(
    formula: Formula, special: Special, frame: pd.DataFrame, known: Collection[str | None]
) -> Source:
    arguments, is_smooth, note = special.arguments, special.options["bs"] == "fs", ""
    read_options(special, formula, ("bs", "k", "m", "xt") if is_smooth else ("bs", "k"))
    factors = [argument for argument in arguments if is_factor(argument, frame)]
    # mgcv would fit one slope in the ids' numbers, which nobody intends.
    numbered = [a for a in arguments if a.label in known and a not in factors][:1]
    if is_smooth:
        numbered = [] if factors else numbered or list(arguments[-1:])
    if not (groups := [a for a in arguments if a in factors or a in numbered]):
        first = arguments[0].label
        message = f"Which variable names the groups? Wrap it, as in factor({first})."
        raise formula.point_at(special, message)
    if numbered:
        note = (
            f"In {special.label}, the numbers of {numbered[0].label} are read as labels of groups."
        )
    numbers = tuple(argument for argument in arguments if argument not in groups)
    if is_smooth and (len(groups) > 1 or not numbers):
        raise formula.point_at(special, 'It takes a number and one factor, as in s(x, g, bs="fs").')
    own = _part(formula, (), [replace(special, arguments=numbers)])
    return Source(special, tuple(groups), replace(own, has_intercept=True), note)


@dataclass(frozen=True, eq=False)
class Block:
    """The columns of a random term, or of one level of its `by`."""

    source: Source
    label: str
    design: Design
    names: tuple[str, ...]  # of the columns
    components: tuple[Component, ...]
    variance_names: tuple[str, ...]
    multipliers: tuple[Feature, ...] = ()
    basis: Basis | None = None

    def columns(self, frame: pd.DataFrame | None = None) -> Floats:
        """On the training rows, or on new ones."""
        design = self.design
        if self.basis is not None:
            columns = self.basis(_inputs(design, frame))
        else:
            columns = design.matrix if frame is None else design.encode(frame)[:, : len(self.names)]
        for feature in self.multipliers:
            columns = columns * feature.values(design, frame)[:, None]
        return columns

    def groups_of(self, frame: pd.DataFrame, known: pd.Index) -> Ints:
        """Each new row's place among the `known` groups, or -1 if the model has not seen it."""
        factors = [
            read_factor(group, frame, self.source.formula.text) for group in self.source.groups
        ]
        return find_groups(factors, known)

    @property
    def variables(self) -> list[str]:
        groups = self.source.groups
        return [*self.source.formula.variables, *(name for g in groups for name in g.variables)]


def _inputs(design: Design, frame: pd.DataFrame | None = None) -> Floats:
    arguments = design.formula.specials[0].arguments
    return np.column_stack([Feature(argument).values(design, frame) for argument in arguments])


def make_blocks(source: Source, design: Design) -> Iterator[Block]:
    if isinstance(source.written, RandomTerm):
        names = design.column_names
        component = Component(slice(0, len(names)), correlated=True)
        yield Block(source, source.factor_name, design, names, (component,), names)
        return
    special = design.formula.specials[0]
    for argument in special.arguments:
        if not by_features(design, argument)[0].is_number:
            raise design.formula.point_at(argument, "Write as.numeric() or factor() around this.")
    basis, names = None, ()
    components: tuple[Component, ...] = (Component(slice(0, 1), correlated=False),)
    slopes = tuple(map(Feature, special.arguments))
    if special.options["bs"] == "fs":
        basis, bends = _factor_smooth(special, design)
        edges = [0, *range(bends, basis.size + 1)]
        components = tuple(Component(slice(*pair), False) for pair in pairwise(edges))
        lines = ["level", "trend", *(f"trend {k}" for k in range(2, basis.size - bends))]
        names, slopes = (*(f"bend {k + 1}" for k in range(bends)), *lines[: basis.size - bends]), ()
    for by in by_features(design, special.by):
        multipliers = (*slopes, by)
        plain = ":".join(feature.name for feature in multipliers if feature.by) or INTERCEPT
        variances = ("bends", *names[components[0].width :]) if names else (plain,)
        label = special.label + by.suffix
        yield Block(
            source, label, design, names or variances, components, variances, multipliers, basis
        )


def _factor_smooth(special: Special, design: Design) -> tuple[Basis, int]:
    options = dict(special.options)
    extra = options.pop("xt", {})
    if isinstance(extra, dict) and not set(extra) <= {"bs"}:
        raise design.formula.point_at(special, 'xt= names the basis, as in xt=list(bs="cr").')
    options["bs"] = extra.get("bs", "tp") if isinstance(extra, dict) else extra
    x = _inputs(design)
    smooth = read_smooth(replace(special, options=options), design.formula, x)
    sizes = smooth.sizes or np.minimum(smooth.default_sizes(x), smooth.largest_sizes(x)).tolist()
    return per_group(smooth.basis(x, sizes), x)


@dataclass(frozen=True, eq=False)
class RandomTerms:
    """A formula's random terms on a frame. As in R, a row is not `usable` if they lack a value."""

    frame: pd.DataFrame
    sources: list[Source]
    factors: dict[Expression, tuple[Ints, pd.Index]]
    designs: list[Design]
    usable: Bools

    @classmethod
    def read(cls, formula: Formula, frame: pd.DataFrame, id: str | None, keep: Bools) -> Self:
        sources = _read_sources(formula, frame, id)
        factors = {g: read_factor(g, frame, formula.text) for s in sources for g in s.groups}
        for codes, _ in factors.values():
            keep = keep & (codes >= 0)
        designs = [source.design(frame, keep) for source in sources]
        for design in designs:
            keep = keep & _among(design.rows, len(frame))
        return cls(frame, sources, factors, designs, keep)

    @property
    def notes(self) -> list[str]:
        return [source.note for source in self.sources if source.note]

    def blocks(self, rows: Ints) -> Iterator[tuple[Block, tuple[Ints, pd.Index]]]:
        """Each block on the frame's `rows`, with their groups and the groups' labels."""
        for source, design in zip(self.sources, self.designs, strict=True):
            if len(design.rows) > len(rows):
                design = source.design(self.frame, _among(rows, len(self.frame)))
            groups = combine([self.factors[group] for group in source.groups], rows)
            yield from ((block, groups) for block in make_blocks(source, design))


def _among(rows: Ints, count: int) -> Bools:
    return np.bincount(rows, minlength=count) > 0
