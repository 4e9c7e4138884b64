"""Which rows a model can use: R's na.omit, with a word wherever it might surprise."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..data import has_column, raw_column
from ..errors import ScoresError, listing, warn
from .covariates import read_value
from .evaluation import Evaluator
from .expressions import Expression
from .parse import Formula
from .values import Value


def usable_rows(
    formula: Formula,
    frame: pd.DataFrame,
    keep: Bools | None,
    needed: list[Expression],
    values: Mapping[str, Value],
    evaluator: Evaluator,
) -> Ints:
    """The positions of the rows in which no variable of the formula is missing."""
    wanted = np.ones(len(frame), dtype=bool) if keep is None else np.asarray(keep, dtype=bool)
    usable, counts = wanted.copy(), {}
    for expression in dict.fromkeys(needed):
        missing = values[expression.label].missing() & wanted
        if not missing.any():
            continue
        usable &= ~missing
        counts[expression.label] = missing.sum()
        for name in expression.variables:
            missing &= ~evaluator.columns[name].missing()
        if missing.any():
            warn(
                f"{expression.label} is undefined in {missing.sum():,} of the rows, which are "
                f"dropped: {listing(np.flatnonzero(missing))}."
            )
    for expression in formula.removed:
        if not all(has_column(frame, name) for name in expression.variables):
            continue
        if expression.is_column:  # it may be an id or a note, which need not be readable
            missing = raw_column(frame, expression.variables[0]).isna().to_numpy()
        else:
            columns = {name: read_value(frame, name)[1] for name in expression.variables}
            missing = Evaluator(formula.text, columns).rows(expression).missing()
        if (missing & usable).any():
            counts[expression.label] = missing.sum()
            warn(
                f"As in R, {(missing & usable).sum():,} rows are dropped where {expression.label} "
                "is missing, though the formula subtracts it. To keep them, drop that column "
                "from both the data and the formula."
            )
        usable &= ~missing
    if not usable.any():
        causes = ", ".join(f"{label} in {count:,}" for label, count in counts.items())
        raise ScoresError(
            f"No rows are left: all {len(frame):,} have missing values ({causes or 'elsewhere'})."
            if len(frame)
            else "The data has no rows."
        )
    return np.flatnonzero(usable)


def require_finite(label: str, value: Value, rows: Ints | range) -> None:
    """Refuse infinite values. `rows` are the entries' positions in the user's data."""
    if value.is_coded or not np.isinf(value.data).any():
        return
    infinite = np.isinf(value.data).reshape(len(rows), -1).any(axis=1)
    raise ScoresError(
        f"{label} is infinite in rows {listing(np.asarray(rows)[infinite])} (counting from 0). "
        "Fix or drop those rows, or transform it another way."
    )
