"""Printouts: a model's summary, and their form in a notebook."""

import html
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr

from .arrays import Floats


def as_html(printout: str) -> str:
    """A printout for a notebook, with users' text escaped."""
    return f'<pre style="font-family: monospace">{html.escape(printout)}</pre>'


class Summary(str):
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

    def _repr_html_(self) -> str:
        return as_html(self)


class SummaryTable(pd.DataFrame):
    """A table that prints as the summary in `attrs["printout"]`. Its parts are plain frames."""

    def __repr__(self) -> str:
        return str(self.attrs["printout"])

    def _repr_html_(self) -> str:
        return as_html(repr(self))


def coefficient_table(estimate: pd.Series, se: Floats, df: Floats | float | None) -> pd.DataFrame:
    """R's table of Wald tests, which are t tests if there are degrees of freedom."""
    ratio, name = estimate / se, "z" if df is None else "t"
    each = isinstance(df, np.ndarray)
    p = 2 * stdtr(df if each else df or np.inf, -np.abs(ratio))
    columns = {"Estimate": estimate, "Std. Error": se} | ({"df": df} if each else {})
    return pd.DataFrame({**columns, f"{name} value": ratio, f"Pr(>|{name}|)": p})
