"""A formula's outcome, terms, smooths and offsets, checked against the data's column names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from ..data import trim
from ..errors import FormulaError, ScoresError, warn
from .bars import RandomTerm, read_bar
from .evaluation import Evaluator, to_python
from .expressions import Expression, Resolver, function_name
from .syntax import Node, Span, point_at, read_tree, require_shallow
from .terms import Algebra, is_bar, set_bits

INTERCEPT = "(Intercept)"


@dataclass(frozen=True)
class Special:
    """A term s(), te(), ti(), lf() or fpca(). It has no columns in the parametric matrix."""

    kind: str
    label: str
    arguments: tuple[Expression, ...]
    by: Expression | None
    options: dict[str, Any] = field(hash=False)
    span: Span = field(default=(0, 0), compare=False, repr=False)

    @property
    def is_random(self) -> bool:
        return self.kind == "s" and self.options.get("bs") in ("re", "fs")


@dataclass(frozen=True)
class Formula:
    """A model formula, expanded as R's `terms` expands it.

    `terms` are the parametric terms in R's order, each a tuple of its variables. `removed` are
    variables that were subtracted: as in R, their missing values still drop rows.
    """

    text: str
    response: Expression
    terms: tuple[tuple[Expression, ...], ...]
    has_intercept: bool
    specials: tuple[Special, ...]
    offsets: tuple[Expression, ...]
    removed: tuple[Expression, ...]
    constant_terms: frozenset[str]
    variables: tuple[str, ...]
    random: tuple[RandomTerm, ...] = ()
    # What its transforms learned from other rows: a pilot's, or those that an old pickle lacks.
    learned: dict[str, Any] | None = field(default=None, compare=False, repr=False)
    # These two describe the random terms, and stay when those are split off.
    groupings: tuple[frozenset[str], ...] = ()  # the columns right of each bar, or inside its s()
    random_variables: frozenset[str] = frozenset()

    @property
    def response_label(self) -> str:
        return self.response.label

    @property
    def response_variables(self) -> tuple[str, ...]:
        return self.response.variables

    @property
    def response_is_elementwise(self) -> bool:
        return self.response.is_elementwise

    def point_at(self, special: Special | Expression | RandomTerm, message: str) -> FormulaError:
        """An error that shows the formula with carets under one of its parts."""
        return point_at(self.text, special.span, message)


def term_label(term: Iterable[Expression]) -> str:
    """R's label for a term."""
    return ":".join(variable.label for variable in term)


def parse_formula(
    text: str,
    columns: Iterable[Any],
    *,
    context: Mapping[str, Any] | None = None,
    reserved: Iterable[Any] = (),
) -> Formula:
    """Read an R formula.

    Parameters
    ----------
    text
        The formula, in R's syntax or patsy's.
    columns
        The names of the data's columns.
    context
        Constants and functions that the formula may name.
    reserved
        Columns, besides the outcome's, that `.` leaves out.

    Examples
    --------
    >>> formula = parse_formula("log(y) ~ . + s(t, k=5)", ["y", "x", "t"], reserved=["t"])
    >>> formula.variables, formula.specials[0].options
    (('x', 't'), {'k': 5})
    """
    if not isinstance(text, str):
        raise FormulaError(f"formula must be text such as 'y ~ x', not {type(text).__name__}.")
    if context is not None and not isinstance(context, Mapping):
        raise ScoresError(f"context must be a dict of names, not {type(context).__name__}.")
    apart = frozenset(map(str, reserved))
    names = text, _unpadded([*map(str, columns)], text, apart), apart
    formula, notes = _parse(*names, context) if context else _parse_once(*names)
    for note in notes:
        warn(note)
    return formula


def _unpadded(columns: list[str], text: str, reserved: frozenset[str]) -> tuple[str, ...]:
    """The names without their padding, unless the user spells it out or it tells two apart."""
    taken = set(columns)

    def stays(name: str) -> bool:
        quoted = any(f"{mark}{name}{mark}" in text for mark in "`'\"")
        return quoted or name in reserved or trim(name) in taken or not trim(name)

    return tuple(name if stays(name) else trim(name) for name in columns)


def _parse(
    text: str,
    columns: tuple[str, ...],
    reserved: frozenset[str],
    context: Mapping[str, Any] | None = None,
) -> tuple[Formula, list[str]]:
    resolver = Resolver(text, dict.fromkeys(columns), context or {})
    response, right = _sides(resolver)
    left_out = {*reserved, *response.variables}
    algebra = Algebra(resolver, response, [name for name in columns if name not in left_out])
    expanded = algebra.expand(right)
    if expanded.pop(1, None) is not None:
        algebra.notes.append(f"The outcome {response.label} was dropped from the right side.")

    terms, specials, offsets = [], [], []
    random: list[RandomTerm] = []
    constant = [INTERCEPT] * (algebra.constant_intercept and algebra.has_intercept)
    used: dict[int, list[Expression]] = {}
    for bits in sorted(expanded, key=int.bit_count):
        members = set_bits(bits)
        atom = algebra.atoms[members[0]]
        if isinstance(atom, Expression):
            term = tuple(a for i in members if isinstance(a := algebra.atoms[i], Expression))
            terms.append(term)
            used.update((i, [variable]) for i, variable in zip(members, term, strict=True))
            constant += [term_label(term)] * expanded[bits]
        elif is_bar(atom):
            random += (own := read_bar(resolver, response, atom.children[0]))
            used[members[0]] = [expression for term in own for expression in term.expressions]
        elif function_name(atom) == "offset":
            if atom.keywords != ("",):
                raise resolver.error(atom, "offset() takes one argument.")
            offsets.append(resolver.resolve(atom.children[0]))
            used[members[0]] = offsets[-1:]
        else:
            specials.append(special := _special(resolver, atom))
            used[members[0]] = [*special.arguments, *filter(None, [special.by])]
            constant += [special.label] * expanded[bits]
    if not (terms or specials or algebra.has_intercept):
        raise resolver.error(
            right, f"The model has no {'fixed ' * bool(random)}terms and no intercept."
        )
    removed = [
        atom
        for i, atom in enumerate(algebra.atoms)
        if i and i not in used and isinstance(atom, Expression)
    ]
    variables = (name for i in sorted(used) for part in used[i] for name in part.variables)
    grouped = [t.groups for t in random] + [s.arguments for s in specials if s.is_random]
    formula = Formula(
        text,
        response,
        tuple(terms),
        algebra.has_intercept,
        tuple(specials),
        tuple(offsets),
        tuple(removed),
        frozenset(constant),
        tuple(dict.fromkeys(variables)),
        tuple(random),
        groupings=tuple(map(_columns, grouped)),
        random_variables=_columns(chain(*grouped, *(term.expressions for term in random))),
    )
    return formula, algebra.notes


def _columns(expressions: Iterable[Expression]) -> frozenset[str]:
    return frozenset(name for expression in expressions for name in expression.variables)


_parse_once = lru_cache(maxsize=128)(_parse)


def _sides(resolver: Resolver) -> tuple[Expression, Node]:
    tree = read_tree(resolver.text)
    if (tree.kind, tree.text, len(tree.children)) != ("operator", "~", 2):
        raise resolver.error(tree, "A formula needs an outcome, a ~ and terms, as in y ~ x.")
    left, right = tree.children
    if (left.kind, left.text, len(left.children)) == ("operator", "~", 2):
        raise resolver.error(tree, "A formula has only one ~.")
    response = resolver.resolve(left)
    if not response.variables:
        raise resolver.error(left, "The outcome must use a column of the data.")
    return response, right


def _special(resolver: Resolver, node: Node) -> Special:
    kind = function_name(node)
    pairs = list(zip(node.keywords, node.children, strict=True))
    named = {keyword: child for keyword, child in pairs if keyword}
    arguments = tuple(resolver.resolve(child) for keyword, child in pairs if not keyword)
    if len(named) + len(arguments) < len(pairs):
        raise resolver.error(node, f"{kind}() has the same argument twice.")
    if not all(argument.variables for argument in arguments) or not (arguments or kind == "fpca"):
        example = "fpca(id, npc=4)" if kind == "fpca" else f"{kind}(x, k=10)"
        raise resolver.error(node, f"{kind}() takes columns, then named options: {example}.")
    by = None
    if (child := named.pop("by", None)) and child.text not in ("NA", "NULL", "None"):
        by = resolver.resolve(child)
        if not by.variables:
            raise resolver.error(child, "by= must use a column of the data, named without quotes.")
    options = {keyword: _option(resolver, child) for keyword, child in named.items()}
    label = f"{kind}({','.join(argument.label for argument in arguments)})"
    label += f":{by.label}" if by else ""
    return Special(kind, label, arguments, by, options, node.span)


def _option(resolver: Resolver, node: Node, depth: int = 0) -> Any:
    require_shallow(depth)
    if function_name(node) == "list":
        entries = [_option(resolver, child, depth + 1) for child in node.children]
        return dict(zip(node.keywords, entries, strict=True)) if all(node.keywords) else entries
    # An option is a constant, so k=k means the k of context= even if there is such a column.
    columns = set(resolver.columns).difference(resolver.context, ["T", "F"])
    expression = replace(resolver, columns=columns).resolve(node)
    if expression.variables:
        raise resolver.error(node, "This option must be a constant, not a column of the data.")
    with np.errstate(all="ignore"):
        value = Evaluator(resolver.text, {}).value(expression)
    if value is not None and value.kind in ("matrix", "contrast"):
        raise resolver.error(node, "This option must be a number, a string or c(...) of them.")
    return to_python(value)
