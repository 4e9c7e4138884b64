"""Paragraphs, tables and lists as text, Markdown or LaTeX. Whatever is in them stays plain text."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, get_args

import pandas as pd

from ..errors import require_choice
from ..printing import Summary

Format = Literal["text", "markdown", "latex"]
Part: TypeAlias = str | list[str] | pd.DataFrame

_SIGNS = {
    "≥": r"\geq", "≤": r"\leq", "≠": r"\neq", "≈": r"\approx", "±": r"\pm", "×": r"\times",
    "−": "-", "∞": r"\infty", "→": r"\rightarrow", "µ": r"\mu", "°": r"^\circ", "²": "^2",
    "³": "^3", "′": "'", "√": r"\surd", "<": "<", ">": ">", "|": "|", "~": r"\sim",
}  # fmt: skip
_LATEX = {
    **{sign: rf"\ensuremath{{{code}}}" for sign, code in _SIGNS.items()},
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # \\ and \item would read them as options
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
}  # fmt: skip
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def _in_latex(sign: str) -> str:
    if sign not in _GREEK:
        return _LATEX.get(sign, sign)
    name = unicodedata.name(sign).split()[-1].lower().replace("lamda", "lambda")
    return rf"\ensuremath{{\{name.title() if sign.isupper() else name}}}"


def escaped(text: str, format: Format) -> str:
    text = " ".join(text.split())
    if format == "latex":
        return re.sub("-(?=-)", "-{}", "".join(map(_in_latex, text)))
    if format == "markdown":
        text = re.sub(r"[\\`*_\[\]|#]|^[-+](?= )", r"\\\g<0>", html.escape(text, quote=False))
        # Not every dialect lets a backslash escape these. Between spaces a tilde is harmless.
        return re.sub(r"\$|(?<! )~|~(?! )", lambda found: f"&#{ord(found[0])};", text)
    return text


def _table(table: pd.DataFrame, format: Format) -> str:
    rows = [[escaped(str(cell), format) for cell in row] for row in [table.columns, *table.values]]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    head, *body = ([cell.ljust(n) for cell, n in zip(row, widths, strict=True)] for row in rows)
    if format == "latex":
        first, *others = (" & ".join(row) + r" \\" for row in (head, *body))
        start = rf"\begin{{tabular}}{{{'l' * len(widths)}}}"
        return "\n".join([start, r"\hline", first, r"\hline", *others, r"\hline", r"\end{tabular}"])
    rows = [head, ["-" * width for width in widths], *body]
    if format == "markdown":
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n".join("  ".join(row).rstrip() for row in rows)


def _body(part: Part, format: Format) -> str:
    if isinstance(part, pd.DataFrame):
        return _table(part, format)
    bullet = "" if isinstance(part, str) else r"\item " if format == "latex" else "- "
    items = [bullet + escaped(item, format) for item in ([part] if isinstance(part, str) else part)]
    if format == "text":
        whole: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
        items = [
            textwrap.fill(item, 88, subsequent_indent=" " * len(bullet), **whole) for item in items
        ]
    if format == "latex" and bullet:
        items = [r"\begin{itemize}", *items, r"\end{itemize}"]
    return "\n".join(items)


def write(sections: Mapping[str, Part], format: Format) -> Summary:
    """Each section that has any content, under its title."""
    require_choice("format", format, get_args(Format))
    head = {"text": "{}:\n", "markdown": "**{}**\n\n", "latex": "\\noindent\\textbf{{{}}}\n\n"}[
        format
    ]
    parts = [
        head.format(escaped(k, format)) + _body(v, format) for k, v in sections.items() if len(v)
    ]
    return Summary("\n\n".join(parts))
