"""From syntax to expressions: every name is a column, a constant or a function that we know."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from ..data.tables import misread_header
from ..errors import FormulaError, ScoresError, listing, suggestion
from .bases import BASES, SPLINES
from .contrasts import CONTRASTS, NAMED_CONTRASTS
from .elementwise import ELEMENTWISE
from .factors import FACTORS
from .syntax import Node, Span, point_at, quote_name, require_shallow
from .values import Value, from_python
from .vectors import TRUE, VECTORS

STATEFUL = FACTORS | BASES
FUNCTIONS = ELEMENTWISE | VECTORS | CONTRASTS | STATEFUL
SPECIALS = ("s", "te", "ti", "lf", "fpca")

_RESERVED = {"TRUE": True, "FALSE": False, "NULL": None, "Inf": np.inf, "NaN": np.nan}
_CONSTANTS = {"T": True, "F": False, "True": True, "False": False, "None": None, "pi": np.pi}
_CONSTANTS |= {"np.pi": np.pi, "np.e": np.e, "np.inf": np.inf, "np.nan": np.nan}
_PANDAS_METHODS = {"std": "sd"} | {m: m for m in ("mean", "median", "min", "max", "var")}
_UNSPACED = ("/", "^", ":", "%%", "%/%")
_BY_ID = "Write (1 | g) for a random intercept, or pass id= for clustered rows."
_NEAREST = {
    "t2": "Use te(x, z), or s(x) + s(z) + ti(x, z) to split off the interaction.",
    **dict.fromkeys(["ar1", "corAR1", "corCAR1"], "For AR(1) errors, pass correlation='corAR1'."),
    **dict.fromkeys(["us", "diag", "cs"], "Write (1 + x | g), or (1 + x || g) for no correlation."),
    **dict.fromkeys(["pol", "lsp"], "Use poly(x, 2, raw=TRUE), or bs(x, knots=, degree=1)."),
    **dict.fromkeys(["ps", "tp", "ts"], 'Name the basis inside s(), as in s(x, bs="ps").'),
    **dict.fromkeys(["fs", "sz"], 'For a smooth in each group, write s(x, g, bs="fs").'),
    **dict.fromkeys(["gp", "sos", "mo"], "Use s(x) for a smooth, or s(x, z) for a surface."),
    **dict.fromkeys(["lo", "loess", "pspline", "pb"], "Use s(x) for a penalised smooth."),
    **dict.fromkeys(["nSpline", "nsk"], "Use ns(x, df) or rcs(x, 4) for a natural spline."),
    **dict.fromkeys(["Error", "cluster", "frailty", "re"], _BY_ID),
    **dict.fromkeys(["af", "ff", "sff"], "Use lf(x) for a curve as a covariate."),
    **dict.fromkeys(["lag", "diff", "cumsum", "rank", "ave"], "Compute it as a column first."),
    "Surv": "For event rates, use family='poisson' with offset(log(time)).",
    "strata": "Use factor(g) for a term with an intercept per group.",
    "&&": "Use & to combine conditions row by row.",
    "||": "Use | to combine conditions row by row.",
}


@dataclass(frozen=True)
class Expression:
    """A column, a constant or a call, under the label that R gives it.

    `variables` are the data's columns that it reads. `function` is a name in `FUNCTIONS`, "cbind",
    a function from `context=`, or None for a column or a constant. `keywords` has a parameter's
    name, or "", for each of `arguments`.
    """

    label: str
    variables: tuple[str, ...] = ()
    span: Span = field(default=(0, 0), compare=False, repr=False)
    function: str | Callable[..., Any] | None = field(default=None, compare=False, repr=False)
    arguments: tuple["Expression", ...] = field(default=(), compare=False, repr=False)
    keywords: tuple[str, ...] = field(default=(), compare=False, repr=False)
    constant: Value | None = field(default=None, compare=False, repr=False)

    @property
    def is_column(self) -> bool:
        return self.function is None and bool(self.variables)

    @property
    def is_elementwise(self) -> bool:
        """Whether each row's value depends on that row alone."""
        if self.is_column or not self.variables:
            return True
        by_row = callable(self.function) or self.function in ELEMENTWISE
        return by_row and all(argument.is_elementwise for argument in self.arguments)


def function_name(node: Node) -> str:
    """What a node calls, without its R package, or "" if it is not a call."""
    if node.kind != "call":
        return ""
    name = re.sub(r"^(splines|stats|base|mgcv|refund|rms):::?", "", node.text)
    return re.sub(r"^numpy\.", "np.", name)


def is_special(node: Node) -> bool:
    """Whether this is a smooth or functional term. te() of fixed bases is patsy's, and is not."""
    name = function_name(node)
    if name != "te":
        return name in SPECIALS
    margins = [c for c, keyword in zip(node.children, node.keywords, strict=True) if not keyword]
    return not (margins and all(function_name(margin) in SPLINES for margin in margins))


def _number_label(number: float) -> str:
    """R prints 15 digits, in the shorter of fixed and scientific notation."""
    if np.isinf(number):
        return "Inf"
    number = float(f"{number:.15g}")
    fixed = np.format_float_positional(number, trim="-")
    return min(fixed, np.format_float_scientific(number, trim="-", exp_digits=2), key=len)


def _call_label(node: Node, arguments: tuple[Expression, ...]) -> str:
    labels = [argument.label for argument in arguments]
    if node.kind == "operator" and len(labels) == 1:
        return node.text + labels[0]
    if node.kind == "operator":
        return (node.text if node.text in _UNSPACED else f" {node.text} ").join(labels)
    pairs = zip(node.keywords, labels, strict=True)
    inside = ", ".join(f"{keyword} = {label}" if keyword else label for keyword, label in pairs)
    return f"[{inside}]" if node.text == "[" else f"{node.text.rstrip('(')}({inside})"


@cache
def _parameters(name: str) -> tuple[inspect.Parameter, ...]:
    return tuple(inspect.signature(FUNCTIONS[name]).parameters.values())[name in STATEFUL :]


def _match_arguments(name: str, keywords: tuple[str, ...]) -> tuple[str, ...]:
    """R's matching: whole names, then the starts of names, then positions."""
    parameters = _parameters(name)
    known = [p.name for p in parameters if p.kind != p.VAR_POSITIONAL]
    takes = listing(parameter.strip("_").replace("_", ".") for parameter in known) or "nothing"
    matched = []
    for keyword in keywords:
        start = keyword.replace(".", "_")
        fits = [start] if start in known or not start else [k for k in known if k.startswith(start)]
        if len(fits) != 1 or (start and fits[0] in matched):
            raise ScoresError(f"{name}() cannot take {keyword}= here. It takes {takes}.")
        matched.append(fits[0])
    free = [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD]
    free = [parameter for parameter in free if parameter not in matched]
    if len(known) < len(parameters):  # it takes any number of arguments
        return tuple(matched)
    if matched.count("") > len(free):
        raise ScoresError(f"{name}() has too many arguments. It takes {takes}.")
    matched = [keyword or free.pop(0) for keyword in matched]
    for parameter in parameters:
        if parameter.default is parameter.empty and parameter.name not in matched:
            raise ScoresError(f"{name}() needs its argument {parameter.name.strip('_')!r}.")
    return tuple(matched)


@dataclass(frozen=True)
class Resolver:
    """Reads the syntax of one formula. Columns come first, then `context`, then R's own names."""

    text: str
    columns: Collection[str]
    context: Mapping[str, Any]

    def error(self, node: Node, message: str) -> FormulaError:
        return point_at(self.text, node.span, message)

    def resolve(self, node: Node, depth: int = 0) -> Expression:
        require_shallow(depth)
        if node.kind == "number":
            number = float(node.text)
            return self.constant(node, _number_label(number), number)
        if node.kind == "string":
            escaped = node.text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
            return self.constant(node, f'"{escaped}"', node.text)
        if node.kind == "reserved" and node.text == "NA":
            return Expression("NA", span=node.span, constant=Value("logical", np.full(1, np.nan)))
        if node.kind == "reserved":
            return self.constant(node, node.text, _RESERVED[node.text])
        if node.kind == "name":
            return self.name(node)
        if function_name(node) == "Q" and [child.kind for child in node.children] == ["string"]:
            label = _call_label(node, (self.resolve(node.children[0]),))
            return replace(self.column(node.children[0]), label=label, span=node.span)
        return self.call(node, depth)

    def constant(self, node: Node, label: str, thing: Any) -> Expression:
        try:
            return Expression(label, span=node.span, constant=from_python(thing))
        except (ValueError, OverflowError) as error:
            raise self.error(node, f"{label} in context= is not a constant. {error}") from None

    def column(self, node: Node) -> Expression:
        if node.text == "." and "." not in self.columns:
            raise self.error(node, "A dot stands for the other columns only among the terms.")
        if node.text not in self.columns:
            hint = misread_header(node.text, self.columns) or (
                f"{suggestion(node.text, self.columns)} Pass constants in context=."
            )
            raise self.error(node, f"There is no column {node.text!r} in the data. {hint}")
        return Expression(quote_name(node.text), (node.text,), node.span)

    def name(self, node: Node) -> Expression:
        if node.text not in self.columns:
            for known in self.context, _CONSTANTS:
                if node.text in known:
                    return self.constant(node, quote_name(node.text), known[node.text])
        return self.column(node)

    def call(self, node: Node, depth: int) -> Expression:
        name = {"call": function_name(node), "list": "c"}.get(node.kind, node.text)
        column, _, method = name.rpartition(".")
        if column in self.columns and method in _PANDAS_METHODS and not node.children:
            source = self.column(replace(node, text=column))  # patsy's x.mean()
            call = _PANDAS_METHODS[method], (source, Expression("TRUE", constant=TRUE))
            return Expression(f"{name}()", source.variables, node.span, *call, ("x", "na_rm"))
        own = self.context.get(node.text) if node.kind == "call" else None
        keywords = node.keywords or ("",) * len(node.children)
        if not callable(own):
            own = None
            self.require_known(node, name)
            if name != "cbind":
                try:
                    keywords = _match_arguments(name, keywords)
                except ScoresError as error:
                    raise self.error(node, str(error)) from None
        arguments = tuple(
            self.contrast(child, depth) if keyword == "contrast" else self.resolve(child, depth + 1)
            for child, keyword in zip(node.children, keywords, strict=True)
        )
        variables = tuple(dict.fromkeys(v for argument in arguments for v in argument.variables))
        label = _call_label(node, arguments)
        return Expression(label, variables, node.span, own or name, arguments, keywords)

    def contrast(self, node: Node, depth: int) -> Expression:
        if node.kind not in ("name", "string") or node.text not in NAMED_CONTRASTS:
            return self.resolve(node, depth + 1)
        value = NAMED_CONTRASTS[node.text]
        if node.kind == "name":
            return Expression(node.text, span=node.span, constant=value)
        value = NAMED_CONTRASTS.get(node.text.removeprefix("contr."), value)
        return Expression(f'"{node.text}"', span=node.span, constant=value)

    def require_known(self, node: Node, name: str) -> None:
        if is_special(node) or name in ("offset", "const"):
            raise self.misplaced(node)
        if name in _NEAREST:
            shown = f"{name}()" if node.kind == "call" else name
            raise self.error(node, f"{shown} is not supported. {_NEAREST[name]}")
        if name not in FUNCTIONS and name != "cbind":
            known = [function for function in (*FUNCTIONS, *SPECIALS) if function[0].isalpha()]
            nearest = suggestion(name, [*known, "offset", "cbind"])
            raise self.error(
                node,
                f"{name}() is not a function that formulas know. "
                f"{nearest + ' ' if nearest.endswith('?') else ''}"
                "Compute it as a column, or pass the function in context=.",
            )

    def misplaced(self, node: Node) -> FormulaError:
        message = f"{function_name(node)}() must be a term of its own, added with +."
        if is_special(node):
            message += " For a smooth that varies with g, write s(x, by=g)."
        return self.error(node, message)

    def refuse_bare_bar(self, node: Node) -> FormulaError:
        return self.error(
            node,
            "A random term needs its own brackets, as in y ~ x + (1 | g). For a fixed effect "
            "write factor(g), and for a logical or, I(a | b).",
        )
