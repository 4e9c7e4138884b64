"""R's algebra of model terms (?terms.formula). A term is a set of variables, held as bits."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

from ..errors import require_within
from .expressions import Expression, Resolver, function_name, is_special
from .syntax import Node, require_shallow

MAX_TERMS = 2_000
MAX_PRODUCTS = 500_000
_FEWER = "Use fewer variables, or interactions of a lower order."

# Terms in order of appearance, each with whether it was wrapped in c().
Terms = dict[int, bool]


def is_bar(node: Node) -> bool:
    """Whether this is one of lme4's random terms, with its brackets."""
    inner = node.children[0] if node.kind == "group" else node
    return inner is not node and inner.kind == "operator" and inner.text in ("|", "||")


def set_bits(bits: int) -> list[int]:
    found = []
    while bits:
        found.append((bits & -bits).bit_length() - 1)
        bits &= bits - 1
    return found


class Algebra:
    """Expands a formula's right side.

    `atoms` gathers the variables in order of first appearance, which is their order within an
    interaction's label. Smooths, random terms and offsets stay there as syntax.
    """

    def __init__(self, resolver: Resolver, response: Expression, dot: Sequence[str]) -> None:
        self.resolver, self.dot = resolver, dot
        self.atoms: list[Expression | Node] = [response]
        self.bits = {response.label: 1}
        self.dot_terms: Terms = {}
        self.has_intercept = True
        self.constant_intercept = False
        self.notes: list[str] = []
        self.products = 0

    def expand(self, node: Node, adding: bool = True, alone: bool = True, depth: int = 0) -> Terms:
        """`adding` is False after a minus, and `alone` is False inside an interaction."""
        require_shallow(depth)
        operator = node.text if node.kind == "operator" else ""
        if is_bar(node):
            if not (alone and adding):
                raise self.resolver.error(node, "A random term stands alone, and is added with +.")
            source = self.resolver.text[slice(*node.span)]
            return {self.bit("".join(source.split()), node): False}
        if node.kind == "group":
            return self.expand(node.children[0], adding, alone, depth + 1)
        if operator in ("+", "-"):
            return self.add(node, adding, alone, depth + 1)
        if operator in (":", "*", "/", "%in%", "^"):
            return self.interact(node, adding, depth + 1)
        if operator in ("|", "||"):
            raise self.resolver.refuse_bare_bar(node)
        if operator == "~":
            raise self.resolver.error(node, "A formula has only one ~.")
        if node.kind == "number":
            if float(node.text) not in (0, 1):
                message = "Only 0 and 1 can be terms. For arithmetic, wrap it in I(...)."
                raise self.resolver.error(node, message)
            self.has_intercept = adding == (float(node.text) == 1)
            return {}
        if node.kind == "name" and node.text == ".":
            return self.other_columns(node)
        return self.single(node, adding, alone, depth)

    def other_columns(self, node: Node) -> Terms:
        if not self.dot_terms:
            require_within(len(self.dot), MAX_TERMS, "terms in the formula", _FEWER)
            columns = (self.resolver.column(replace(node, text=name)) for name in self.dot)
            self.dot_terms = {self.bit(column.label, column): False for column in columns}
        return self.dot_terms

    def single(self, node: Node, adding: bool, alone: bool, depth: int) -> Terms:
        name = function_name(node)
        if name in ("c", "const") and node.keywords == ("",):
            if not alone:
                message = f"Wrap the whole interaction: {name}(x:z), not {name}(x):z."
                raise self.resolver.error(node, message)
            terms = self.expand(node.children[0], adding, alone, depth + 1)
            self.constant_intercept |= node.children[0].kind == "number"
            return dict.fromkeys(terms, True)
        if is_special(node) or name == "offset":
            if not alone or (name == "offset" and not adding):
                raise self.resolver.misplaced(node)
            source = self.resolver.text[slice(*node.span)]
            return {self.bit("".join(source.split()), node): False}
        expression = self.resolver.resolve(node)
        if not expression.variables:
            message = f"{expression.label} is a constant. A term must use a column of the data."
            if node.kind == "string":
                message += " Put a column's name in backticks, not in quotes."
            raise self.resolver.error(node, message)
        return {self.bit(expression.label, expression): False}

    def bit(self, key: str, atom: Expression | Node) -> int:
        if key not in self.bits:
            self.bits[key] = 1 << len(self.atoms)
            self.atoms.append(atom)
        return self.bits[key]

    def add(self, node: Node, adding: bool, alone: bool, depth: int) -> Terms:
        summands: list[tuple[str, Node]] = []
        # A loop, since a sum of a thousand terms is a tree a thousand deep.
        while node.kind == "operator" and node.text in ("+", "-") and len(node.children) == 2:
            summands.append((node.text, node.children[1]))
            node = node.children[0]
        is_signed = node.kind == "operator" and node.text in ("+", "-")
        summands.append((node.text, node.children[0]) if is_signed else ("+", node))
        terms: Terms = {}
        for sign, summand in reversed(summands):
            expanded = self.expand(summand, adding == (sign == "+"), alone, depth)
            self.spend(len(expanded))
            for term, constant in expanded.items():
                if sign == "-":
                    terms.pop(term, None)
                elif terms.setdefault(term, constant) != constant:
                    message = "A term cannot have both a constant and a varying effect. Keep one."
                    raise self.resolver.error(summand, message)
            require_within(len(terms), MAX_TERMS, "terms in the formula", _FEWER)
        return terms

    def interact(self, node: Node, adding: bool, depth: int) -> Terms:
        operands = node.children[: 1 if node.text == "^" else 2]
        sides = [list(self.expand(operand, adding, False, depth)) for operand in operands]
        if not all(sides):
            message = f"{node.text} needs terms on both sides. For arithmetic, wrap it in I(...)."
            raise self.resolver.error(node, message)
        left, right = sides[0], sides[-1]
        if node.text == "^":
            terms = self.power(node, left)
        elif node.text == "%in%":
            terms = self.cross(left, [reduce(or_, right)])
        elif node.text == "/":
            terms = left + self.cross([reduce(or_, left)], right)
        else:
            terms = (left + right) * (node.text == "*") + self.cross(left, right)
        result = dict.fromkeys(terms, False)
        require_within(len(result), MAX_TERMS, "terms in the formula", _FEWER)
        return result

    def power(self, node: Node, base: list[int]) -> list[int]:
        exponent = node.children[1]
        order = float(exponent.text) if exponent.kind == "number" else 0.0
        if order < 1 or not order.is_integer():
            message = "Among terms, ^ takes a whole number. For a power write I(x^0.5)."
            raise self.resolver.error(node, message)
        if len(base) == 1 and order > 1:
            source = self.resolver.text[slice(*node.span)]
            self.notes.append(f"As in R, {source} adds no power. For that, write I({source}).")
        terms = base
        for _ in range(min(int(order) - 1, len(base))):
            terms = self.cross(base, terms)
        return terms

    def cross(self, left: Iterable[int], right: Sequence[int]) -> list[int]:
        terms: dict[int, None] = {}
        for term in left:
            self.spend(len(right))
            terms.update(dict.fromkeys(term | other for other in right))
            require_within(len(terms), MAX_TERMS, "terms in the formula", _FEWER)
        return list(terms)

    def spend(self, count: int) -> None:
        self.products += count
        require_within(self.products, MAX_PRODUCTS, "products of terms to expand", _FEWER)
