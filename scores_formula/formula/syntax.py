"""R's expression syntax, with patsy's few additions, read into a tree by a Pratt parser."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from ..errors import FormulaError, require_within

MAX_LENGTH = 20_000
MAX_NESTING = 100

_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.\u0300-\u036f\u0900-\u0eff]*"
_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{_NAME}(?::::?{_NAME})?)
    |(?P<quoted>`(?:[^`\\]|\\.)+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%[A-Za-z*/>]*%|\*\*|//|[<>=!]=|&&|\|\||[-+*/^:~<>=!&|%,()\[\]$])""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_RESERVED = frozenset(["TRUE", "FALSE", "NA", "NULL", "Inf", "NaN"])

# R's ?Syntax, loosest first. `%` and `//` are Python's, and bind as they do there.
_LEVELS = ["~", "| ||", "& &&", "!", "< > <= >= == !=", "+ -", "* / % //", "%% %/% %in%", ":"]
_POWER = {op: power for power, ops in enumerate(_LEVELS, 1) for op in ops.split()} | {"^": 11}
_PREFIX = {"!": _POWER.pop("!"), "-": 10, "+": 10, "~": 10}
_REFUSED = {
    "$": "Name columns on their own: write x, not data$x.",
    "[": "Indexing is not supported. Select the rows or columns in the data first.",
    "=": "A single = only names a function's argument. To compare, write ==.",
}

Span = tuple[int, int]


class Token(NamedTuple):
    kind: str
    text: str
    span: Span


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A piece of syntax.

    `kind` is "number", "string", "name", "reserved" (TRUE, NA, ...), "operator", "group" (in
    brackets), "list" (Python's) or "call". `keywords` has a name, or "", for each child.
    """

    kind: str
    text: str
    span: Span
    children: tuple["Node", ...] = ()
    keywords: tuple[str, ...] = ()


def point_at(text: str, span: Span, message: str) -> FormulaError:
    """An error that shows the formula with carets under one part of it."""
    first, last = max(0, span[0] - 50), min(span[1], span[0] + 70)
    lead = "... " * (first > 0)
    line = lead + re.sub(r"\s", " ", text[first : last + 30]) + " ..." * (last + 30 < len(text))
    carets = " " * (len(lead) + span[0] - first) + "^" * max(1, last - span[0])
    return FormulaError(f"{message}\n\n    {line}\n    {carets}")


def require_shallow(depth: int) -> None:
    """Refuse nesting that would exhaust Python's stack."""
    fix = "Compute the expression as a column of the data."
    require_within(depth, MAX_NESTING, "nested brackets, calls and operators in the formula", fix)


def quote_name(name: str) -> str:
    """A name as R prints it: in backticks unless it is syntactic."""
    if re.fullmatch(_NAME, name) and name not in _RESERVED:
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


@lru_cache(maxsize=256)
def read_tree(text: str) -> Node:
    """The syntax tree of a whole formula."""
    require_within(len(text), MAX_LENGTH, "characters in the formula", "Write `.` for all columns.")
    parser = _Parser(text)
    tree = parser.expression(0, 0)
    parser.expect("")
    return tree


def _tokens(text: str) -> list[Token]:
    tokens, position = [], 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            character = text[position]
            problem = f"{character!r} has no meaning here. Put unusual column names in backticks."
            if character in "\"'`":
                problem = "This quotation is empty or is never closed."
            elif character in "{}":
                problem = "Braces are not supported. For arithmetic, write I(...)."
            raise point_at(text, (position, position + 1), problem)
        if match.lastgroup != "space":
            word = "^" if match[0] == "**" else match[0]
            tokens.append(Token(str(match.lastgroup), word, match.span()))
        position = match.end()
    return [*tokens, Token("end", "", (position, position + 1))]


def _unescape(match: re.Match[str]) -> str:
    code = match[1]
    return chr(int(code[1:], 16)) if len(code) == 5 else {"n": "\n", "t": "\t"}.get(code, code)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.waiting = _tokens(text)[::-1]

    def unexpected(self, token: Token, wanted: str) -> FormulaError:
        found = "the formula ends" if token.kind == "end" else f"found {token.text!r}"
        message = f"Expected {wanted}, but {found}."
        if token.kind in ("name", "number"):
            message += " Put a column name that has spaces or starts with a digit in backticks."
        return point_at(self.text, token.span, _REFUSED.get(token.text, message))

    def expect(self, symbol: str) -> int:
        token = self.waiting.pop()
        if token.text != symbol:
            raise self.unexpected(token, repr(symbol) if symbol else "an operator such as +")
        return token.span[1]

    def expression(self, floor: int, depth: int) -> Node:
        require_shallow(depth)
        left = self.operand(depth + 1)
        compared = False
        while (power := _POWER.get(self.waiting[-1].text, 0)) > floor:
            token = self.waiting.pop()
            if compared and power == _POWER["<"]:
                message = "Comparisons do not chain. Write a < x & x < b."
                raise point_at(self.text, token.span, message)
            compared = power == _POWER["<"]
            right = self.expression(power - (token.text == "^"), depth + 1)  # ^ groups rightwards
            left = Node("operator", token.text, (left.span[0], right.span[1]), (left, right))
        return left

    def operand(self, depth: int) -> Node:
        token = kind, text, span = self.waiting.pop()
        if kind == "number":
            return Node(kind, text.removesuffix("L"), span)
        if kind in ("string", "quoted"):
            content = _ESCAPE.sub(_unescape, text[1:-1])
            return Node("string" if kind == "string" else "name", content, span)
        if kind == "name" and self.waiting[-1].text == "(":
            self.waiting.pop()
            return self.arguments("call", token, ")", depth)
        if kind == "name":
            return Node("reserved" if text in _RESERVED else "name", text, span)
        if text in _PREFIX:
            child = self.expression(_PREFIX[text], depth)
            return Node("operator", text, (span[0], child.span[1]), (child,))
        if text in ("(", "["):
            node = self.arguments("list", token, ")" if text == "(" else "]", depth)
            if text == "(" and node.keywords == ("",):
                return Node("group", text, node.span, node.children, node.keywords)
            return node
        raise self.unexpected(token, "a name, a number or a bracket")

    def arguments(self, kind: str, opening: Token, closing: str, depth: int) -> Node:
        children, keywords = [], []
        while self.waiting[-1].text != closing:
            keyword = ""
            if kind == "call" and self.waiting[-1].kind == "name" and self.waiting[-2].text == "=":
                keyword = self.waiting.pop().text
                self.waiting.pop()
            keywords.append(keyword)
            children.append(self.expression(0, depth))
            if self.waiting[-1].text != ",":
                break
            self.waiting.pop()
        span = opening.span[0], self.expect(closing)
        return Node(kind, opening.text, span, tuple(children), tuple(keywords))
