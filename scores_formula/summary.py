"""Printouts: a model's summary, and their form in a notebook."""

import html
from collections.abc import Mapping, Sequence

import pandas as pd


def as_html(printout: str) -> str:
    """A printout for a notebook, with users' text escaped."""
    return f"<pre>{html.escape(printout)}</pre>"


class Summary(str):
    """Text that shows itself unquoted at a prompt and in a notebook, as R's summaries do."""

    @classmethod
    def of(cls, head: Sequence[str], tables: Mapping[str, pd.DataFrame]) -> "Summary":
        parts = [
            f"{title}:\n{table.to_string(float_format='{:.4g}'.format, na_rep='')}"
            for title, table in tables.items()
        ]
        return cls("\n\n".join(["\n".join(head), *parts]))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(self)
