"""lme4's random terms, such as `(1 + x | g)`, expanded as its `findbars` expands them."""

from dataclasses import dataclass, field

from .expressions import Expression, Resolver, function_name
from .syntax import Node, Span, require_shallow
from .terms import Algebra, set_bits


@dataclass(frozen=True)
class RandomTerm:
    """Each combination of the `groups` has correlated effects for the `terms` and any intercept."""

    groups: tuple[Expression, ...]
    terms: tuple[tuple[Expression, ...], ...]
    has_intercept: bool
    span: Span = field(default=(0, 0), compare=False, repr=False)
    inner: str = field(default="", compare=False, repr=False)  # (1 | a:b), for a of (1 | a/b)

    @property
    def expressions(self) -> list[Expression]:
        return [*(variable for term in self.terms for variable in term), *self.groups]


def read_bar(resolver: Resolver, response: Expression, node: Node) -> list[RandomTerm]:
    """`a/b` gives a term for `b:a` and one for `a`, and `||` one for each term on its left."""
    left, right = node.children
    algebra = Algebra(resolver, response, ())
    terms = []
    for bits in sorted(algebra.expand(left), key=int.bit_count):
        atoms = [algebra.atoms[at] for at in set_bits(bits)]
        if bits & 1 or not all(isinstance(atom, Expression) for atom in atoms):
            raise resolver.error(
                left,
                "Left of the bar, use plain terms such as 1 + x or ns(x, 3). For a smooth in each "
                'group, write s(x, g, bs="fs").',
            )
        terms.append(tuple(atom for atom in atoms if isinstance(atom, Expression)))
    if not (terms or algebra.has_intercept):
        raise resolver.error(left, "This random term is empty. For an intercept, write (1 | g).")
    sides = [(tuple(terms), algebra.has_intercept)]
    if node.text == "||":
        sides = [((), True)] * algebra.has_intercept + [((term,), False) for term in terms]
    groupings = _groupings(resolver, right, 0)
    bar = f"{resolver.text[slice(*left.span)]} {node.text}"
    each = [f"({bar} {':'.join(g.label for g in reversed(groups))})" for groups in groupings]
    return [
        RandomTerm(groups, *side, node.span, " + ".join(reversed(each[:at])))
        for side in sides
        for at, groups in enumerate(groupings)
    ]


def _groupings(resolver: Resolver, node: Node, depth: int) -> list[tuple[Expression, ...]]:
    """Innermost first."""
    require_shallow(depth)
    operator = node.text if node.kind == "operator" else ""
    if node.kind == "group":
        return _groupings(resolver, node.children[0], depth + 1)
    if operator == "/" or operator == ":" or function_name(node) == "interaction":
        pairs = zip(node.keywords or ("", ""), node.children, strict=True)
        parts = [_groupings(resolver, child, depth + 1) for keyword, child in pairs if not keyword]
        if operator == "/":
            return [(*inner, *parts[0][0]) for inner in parts[1]] + parts[0]
        if parts and all(len(part) == 1 for part in parts):
            return [tuple(factor for part in parts for factor in part[0])]
    elif operator not in ("+", "-", "*", "^", "|", "||", "%in%") and (
        (expression := resolver.resolve(node)).variables
    ):
        return [(expression,)]
    raise resolver.error(
        node,
        "Right of the bar, use a grouping factor: g, a:b, or a/b for b within a. For crossed "
        "factors write a term for each, as in (1 | a) + (1 | b).",
    )
