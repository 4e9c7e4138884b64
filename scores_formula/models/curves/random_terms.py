"""The random terms of a model for curves, and the factors that they make independent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints, parents
from ...data.domain import setting_in_words
from ...formula import RandomTerm
from ...inference.units import MIN_CLUSTERS
from ...smooths.terms import INTERCEPT
from ...solvers.multilevel import Component, Effects, Grouping
from ...solvers.multilevel.grouping import Built, Rows, independent
from ...solvers.response import Response
from ..mixed.checks import check_term
from ..mixed.origins import far_origins
from ..mixed.random_terms import Block
from .components import Components
from .sorting import Curves


@dataclass(frozen=True, eq=False)
class GroupTerm:
    """Each group of curves has a random multiple of each column.

    With no `parts`, those multiples are functions of the domain, which FPCA describes.
    """

    name: str
    factor: str
    codes: Ints  # (curves,)
    labels: pd.Index  # of the groups
    listed: Ints  # the groups in the order of their labels
    columns: Floats  # (n, d)
    column_names: tuple[str, ...]
    parts: tuple[Component, ...] | None = None  # the columns that share each variance
    variance_names: tuple[str, ...] = ()
    block: Block | None = None  # as the formula has it

    @property
    def has_fpca(self) -> bool:
        return self.parts is None

    def has_groups(self, codes: Ints) -> bool:
        """Whether it groups the curves as `codes` do."""
        return _is_within(self.codes, codes) and _is_within(codes, self.codes)


def _is_within(inner: Ints, outer: Ints) -> bool:
    return parents(inner, outer) is not None


def read_group_term(
    block: Block,
    groups: tuple[Ints, pd.Index],
    curves: Curves,
    order: Ints,
    response: Response,
    fixed: Floats,
) -> GroupTerm:
    """`order` picks the rows of `curves` from those of the other arguments."""
    source, (codes, labels), columns = block.source, groups, block.columns()
    name, sorted_codes = source.factor_name, codes[order]
    if (of_curve := parents(curves.curve, sorted_codes)) is None:
        changes = np.diff(sorted_codes) * (np.diff(curves.curve) == 0)
        where = curves.labels.iloc[curves.curve[np.flatnonzero(changes)[0]]].to_dict()
        raise source.formula.point_at(
            source.written,
            f"{name} changes along the curve of {setting_in_words(where)}. A grouping factor has "
            f"one level in each curve. If it identifies a subject's curves, list it in visit=.",
        )
    check_term(block, Grouping(codes, len(labels), columns, ()), response, fixed)
    # Numbering the groups as the curves meet them keeps their spelling out of a seed's band.
    of_curve, used = pd.factorize(of_curve)
    if len(used) < MIN_CLUSTERS and not _is_within(of_curve, curves.owner):
        raise source.formula.point_at(
            source.written,
            f"{name} has {len(used)} levels, and a band that allows for their random curves needs "
            f"at least {MIN_CLUSTERS}. To describe just these levels, make {name} a fixed term.",
        )
    term = GroupTerm(
        block.label, name, of_curve, labels[used].rename(name), np.argsort(used),
        columns.take(order, axis=0), block.names, block=block,
    )  # fmt: skip
    if isinstance(source.written, RandomTerm):
        return term
    variances = tuple(f"{block.label} {own}" for own in block.variance_names)
    return replace(
        term,
        parts=block.components,
        variance_names=variances if variances[1:] else (block.label,),
    )


def arrange_terms(
    curves: Curves, written: list[GroupTerm], own: dict[str, Floats], fpca: bool, is_linear: bool
) -> tuple[GroupTerm, ...]:
    """The subjects' components, their `own` columns, the `written` terms, then the visits'.

    `fpca` asks for the first and the last. Beside lme4's terms, Gaussian curves also get the last,
    since what those terms leave over is still correlated along a curve.
    """
    ones, each = np.broadcast_to(1.0, (len(curves.order), 1)), np.arange(curves.n_curves)
    id, index = str(curves.labels.columns[0]), curves.labels.set_index(list(curves.labels)).index
    heads = np.searchsorted(curves.owner, np.arange(curves.n_subjects))
    listed = pd.unique(curves.owner[curves.listed])
    subject = GroupTerm(
        id, id, curves.owner, index.get_level_values(0)[heads], listed, ones, (INTERCEPT,)
    )
    name = ":".join(map(str, curves.labels.columns))
    visit = GroupTerm(name, name, each, index, curves.listed, ones, (INTERCEPT,))

    def is_covered(term: GroupTerm) -> bool:
        return any(
            t.has_fpca and INTERCEPT in t.column_names and t.has_groups(term.codes) for t in terms
        )

    terms = list(written)
    if own:
        columns, names = np.column_stack(list(own.values())), tuple(own)
        shown = names[0] if len(names) == 1 else f"s({id})"
        scores = replace(subject, name=shown, columns=columns, column_names=names)
        terms.insert(0, replace(scores, parts=independent(len(own)), variance_names=names))
    if fpca and not is_covered(subject):
        terms.insert(0, subject)
    if (fpca or (is_linear and any(t.has_fpca for t in written))) and not is_covered(visit):
        terms.append(visit)
    names = tuple(term.name for term in terms)
    return tuple(
        replace(t, name=f"{' + '.join(t.column_names)} | {t.name}") if t.name in names[:at] else t
        for at, t in enumerate(terms)
    )


def origin_cautions(curves: Curves, terms: Sequence[GroupTerm]) -> list[str]:
    """Of slopes that the formula has made independent of their intercepts."""
    found = []
    for term in terms:
        for at in [slice(None)] if term.parts is None else [part.columns for part in term.parts]:
            codes = term.codes[curves.curve]
            found.append((term.factor, codes, term.column_names[at], term.columns[:, at]))
    return far_origins(found)


def independent_factors(curves: Curves, terms: Sequence[GroupTerm]) -> dict[str, Ints]:
    """Those that lie within no other. There are several if they are crossed."""
    factors = {str(curves.labels.columns[0]): curves.owner}
    for term in terms:
        if not any(_is_within(term.codes, codes) for codes in factors.values()):
            factors = {k: v for k, v in factors.items() if not _is_within(v, term.codes)}
            factors[term.factor] = term.codes
    return factors


def with_components(
    terms: Sequence[GroupTerm], components: Sequence[Components]
) -> list[tuple[GroupTerm, Components | None]]:
    """`components` are those of the terms that have an FPCA, in their order."""
    found = iter(components)
    return [(term, next(found) if term.has_fpca else None) for term in terms]


def random_scores(
    curves: Curves, terms: Sequence[GroupTerm], components: Sequence[Components]
) -> Effects:
    """With no weights."""
    groupings = (_grouping(curves, *pair) for pair in with_components(terms, components))
    return Effects(tuple(groupings), curves.curve_starts)


def _grouping(curves: Curves, term: GroupTerm, components: Components | None) -> Grouping:
    count = int(term.codes.max()) + 1
    if components is None:
        return Grouping(term.codes, count, term.columns, term.parts or ())
    tables = components.parts(curves.times)

    def columns(rows: Rows) -> Floats:
        pairs = zip(tables, term.columns[rows].T, strict=True)
        parts = [table.take(curves.time_index[rows], axis=0) * z[:, None] for table, z in pairs]
        return sum(parts[1:], parts[0])

    depth = tables.shape[2]
    built = Built(columns, (len(curves.time_index), depth))
    return Grouping(term.codes, count, built, independent(depth))
