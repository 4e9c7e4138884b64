"""Printouts: a model's summary, and their form in a notebook."""

import html
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr

from .arrays import Floats


class Printed:
    """It shows its printout in a notebook too, with users' text escaped."""

    def _repr_html_(self) -> str:
        return f'<pre style="font-family: monospace">{html.escape(repr(self))}</pre>'


def limits_in_words(estimate: float, lower: float, upper: float) -> list[str]:
    """With four significant digits, or more if the interval would otherwise have under two."""
    values = np.array([estimate, lower, upper])
    known, digits = values[np.isfinite(values)], 4
    if len(known) and np.ptp(known) > 0:
        digits = int(np.clip(3 + np.ceil(np.log10(np.abs(known).max() / np.ptp(known))), 4, 15))

    def written(value: float) -> str:
        whole = len(f"{abs(value):.0f}") if abs(value) < 1e15 else 0  # digits that need no exponent
        return f"{value:.{max(digits, whole)}g}".replace("inf", "∞").replace("nan", "masked")

    return list(map(written, values))


def note_lines(notes: Iterable[str]) -> list[str]:
    first = "  Note:    "
    return [textwrap.fill(n, 88, initial_indent=first, subsequent_indent=" " * 11) for n in notes]


class Summary(Printed, str):
    """Text that shows itself unquoted at a prompt and in a notebook, as R's summaries do."""

    @classmethod
    def of(
        cls, head: Sequence[str], tables: Mapping[str, pd.DataFrame], foot: Sequence[str] = ()
    ) -> "Summary":
        parts = [
            f"{title}:\n{pd.DataFrame(table).to_string(float_format='{:.4g}'.format, na_rep='')}"
            for title, table in tables.items()
            if len(table)
        ]
        return cls("\n\n".join(filter(None, ["\n".join(head), *parts, "\n".join(foot)])))

    def __repr__(self) -> str:
        return str(self)


class SummaryTable(Printed, pd.DataFrame):
    """A table that prints as the summary in `attrs["printout"]`. Its parts are plain frames."""

    def __repr__(self) -> str:
        return str(self.attrs["printout"])


def coefficient_table(estimate: pd.Series, se: Floats, df: Floats | float | None) -> pd.DataFrame:
    """R's table of Wald tests, which are t tests if there are degrees of freedom."""
    ratio, name = estimate / se, "z" if df is None else "t"
    each = isinstance(df, np.ndarray)
    p = 2 * stdtr(df if each else df or np.inf, -np.abs(ratio))
    columns = {"Estimate": estimate, "Std. Error": se} | ({"df": df} if each else {})
    return pd.DataFrame({**columns, f"{name} value": ratio, f"Pr(>|{name}|)": p})
