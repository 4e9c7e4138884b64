"""Stata's, SPSS's and SAS's files, whose codes have labels."""

import io
from collections import Counter
from typing import Any

import pandas as pd

from ...errors import ScoresError, listing, warn
from ..opening import Allowance
from ..r_attributes import VALUE_LABELS

# pyreadstat's name for each kind, and how its files start.
STATISTICAL = {
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}


def read_labelled(
    data: bytes, kind: str, encoding: str | None, max_bytes: float, notes: list[str]
) -> pd.DataFrame:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    try:
        _, about = read(io.BytesIO(data), encoding=encoding, metadataonly=True)
        Allowance(max_bytes).spend(8 * (about.number_rows or 0) * about.number_columns)
        frame, about = read(io.BytesIO(data), encoding=encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise ScoresError(
            f"The file cannot be read as a .{kind} file ({error}). Copy it again or, if its text "
            "is the cause, give encoding=."
        ) from error
    for name, column in frame.items():
        if pd.api.types.infer_dtype(column) == "date":
            frame[name] = column.astype("datetime64[us]")
        elif pd.api.types.infer_dtype(column) == "integer":  # objects, if some are missing
            frame[name] = pd.to_numeric(column)
    frame.attrs[VALUE_LABELS] = labels = about.variable_value_labels
    whole = [name for name in labels if frame[name].dropna().isin(labels[name]).all()]
    for name in whole:
        frame[name] = _factor(frame[name], labels[name])
    if whole:
        notes.append(f"Value labels are categories, in the order of their codes: {listing(whole)}.")
    if part := [n for n in labels if n not in whole and frame[n].isin(labels[n]).any()]:
        warn(
            f"Only some values of {listing(part)} have labels, so they keep their codes. Check "
            f"that none stands for a missing value: {part[0]!r} has {labels[part[0]]!r:.200}."
        )
    return frame


def _factor(column: pd.Series, labels: dict[Any, str]) -> pd.Categorical:
    """Unordered, since polynomial contrasts would follow from an order."""
    codes, uses = sorted(column.dropna().unique()), Counter(labels.values())
    names = [labels[c] if uses[labels[c]] == 1 else f"{labels[c]} ({c})" for c in codes]
    return pd.Categorical(column, codes).rename_categories(names)
