"""R's model.frame and model.matrix on the training rows, and the same columns for new rows."""

from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints, is_frozen
from ..data import as_frame, clean_column, in_own_zone, recode, require_columns
from ..errors import ScoresError, listing, warn
from .aliasing import find_aliases
from .coding import TermCodings, column_names, lay_out, model_matrix
from .covariates import Covariate, describe, read_new_value, read_value
from .evaluation import Evaluator
from .expressions import Expression
from .parse import Formula
from .reading import check_time_units, wants_dates
from .rows import require_finite, usable_rows
from .values import (
    State,
    Value,
    as_text,
    level_name,
    positions,
    used_levels,
    with_known_levels,
    with_levels,
)


@dataclass(frozen=True)
class _Training:
    """What encoding new rows needs. The values here are empty: they record types and levels."""

    layout: TermCodings
    order: Ints  # the layout's columns, kept ones first
    states: dict[str, State]
    columns: dict[str, Value]
    variables: dict[str, Value]
    logicals: frozenset[str]


@dataclass(frozen=True, eq=False)
class Design:
    """A formula's model matrix on the n rows that can be used."""

    formula: Formula
    matrix: Floats  # (n, p), without aliased columns
    column_names: tuple[str, ...]
    terms: dict[str, tuple[int, ...]]  # each term's columns in `matrix`
    aliased: tuple[str, ...]
    alias_map: Floats  # (p, aliased): the dropped columns are matrix @ alias_map
    response: Floats | pd.Categorical | None  # (n,), or (n, 2) for cbind
    offset: Floats  # (n,)
    rows: Ints  # (n,) positions in the data
    n_dropped: int
    frame: pd.DataFrame  # the covariates on those rows
    covariates: dict[str, Covariate]
    _training: _Training = field(repr=False)

    def encode(self, new_frame: pd.DataFrame) -> Floats:
        """The columns for m new rows, shape (m, p + aliased), with the aliased ones last."""
        new_frame = _as_rows(new_frame)
        values = self._values(_term_variables(self.formula), new_frame)
        matrix = model_matrix(self._training.layout, values, len(new_frame))
        return matrix[:, self._training.order] if self.aliased else matrix

    def encode_offset(self, new_frame: pd.DataFrame) -> Floats:
        """The offset for m new rows, shape (m,)."""
        new_frame = _as_rows(new_frame)
        values = self._values(self.formula.offsets, new_frame)
        return _offset(self.formula, values, len(new_frame))

    def evaluate(self, expression: Expression, new_frame: pd.DataFrame | None = None) -> pd.Series:
        """A smooth's argument or `by`, on the training rows or on new ones."""
        frame = self.frame if new_frame is None else _as_rows(new_frame)
        value = self._values([expression], frame)[expression.label]
        values = value.data
        source = self.frame[expression.variables[0]] if expression.is_column else None
        if value.is_coded:
            levels = pd.Index(value.levels)
            if source is not None and isinstance(source.dtype, pd.CategoricalDtype):
                own = source.cat.categories
                levels = own[positions(value.levels, [level_name(x) for x in own.tolist()])]
            values = pd.Categorical.from_codes(value.data, levels, ordered=value.ordered)
        elif source is not None and value.kind == "date":
            values = clean_column(frame, source.name, quiet=True)[0]
            if values.dtype.kind != "M":
                values = pd.to_datetime(value.data, unit="D").round("us")
        return pd.Series(values, name=expression.label)

    def is_logical(self, expression: Expression) -> bool:
        """Whether a variable is TRUE or FALSE, which `evaluate` gives as a factor."""
        return expression.label in self._training.logicals

    def _values(self, expressions: Collection[Expression], frame: pd.DataFrame) -> dict[str, Value]:
        names = _columns_read(expressions)
        require_columns(frame, names, "The new rows")
        columns = {
            name: read_new_value(frame, self.covariates[name], self._training.columns[name])
            for name in names
        }
        evaluator = Evaluator(self.formula.text, columns, self._training.states)
        values = {}
        for expression in expressions:
            label, value = expression.label, evaluator.rows(expression)
            if len(rows := np.flatnonzero(value.missing())):
                raise ScoresError(
                    f"{label} is missing or undefined in rows {listing(rows)} of the new data "
                    "(counting from 0). Give values for which it is defined."
                )
            require_finite(label, value, range(len(frame)))
            if (fitted := self._training.variables[label]).is_coded:
                value = with_known_levels(as_text(value), fitted.levels, label)
            values[label] = value
        return values


def build_design(
    formula: Formula,
    frame: pd.DataFrame,
    *,
    keep: Bools | None = None,
    outcome: bool = True,
    labels: Collection[str] = (),
) -> Design:
    """Evaluate a formula on a data frame, as R's `lm` does.

    Parameters
    ----------
    formula, frame
        From `parse_formula` and `as_frame`.
    keep
        False for rows to drop. Transforms still learn from them.
    outcome
        Whether to evaluate the left side.
    labels
        Columns that smooths use only as labels, and that are not read.

    Examples
    --------
    >>> from scores_formula.formula import parse_formula
    >>> data = pd.DataFrame({"y": [1, 2, 4, 3], "k": [1, 2, 3, 4], "g": ["b", "a", "b", None]})
    >>> design = build_design(parse_formula("y ~ I(k^2) + g", data.columns), data)
    >>> design.column_names, design.n_dropped
    (('(Intercept)', 'I(k^2)', 'gb'), 1)
    """
    if formula.random:
        raise formula.point_at(
            formula.random[0],
            "Random terms are fitted only in a regression, a GAM or a model for curves. With lf(), "
            "id= and visit= already allow for a subject's several curves.",
        )
    terms, smoothed = _term_variables(formula), _smooth_variables(formula, labels)
    right = list(dict.fromkeys([*terms, *smoothed, *formula.offsets]))
    needed = [formula.response] * outcome + right
    dates = wants_dates(formula, needed)
    cleaned = {name: read_value(frame, name, dates.get(name)) for name in _columns_read(needed)}
    states = deepcopy(formula.learned or {})
    evaluator = Evaluator(formula.text, {name: v for name, (_, v) in cleaned.items()}, states)
    values = {expression.label: evaluator.rows(expression) for expression in needed}
    check_time_units(frame, needed, evaluator)
    for expression in [*smoothed, *formula.offsets]:
        kind = values[expression.label].kind
        if kind == "matrix" or (expression in formula.offsets and kind in ("text", "factor")):
            raise formula.point_at(expression, f"{expression.label} must be a column of numbers.")

    rows = usable_rows(formula, frame, keep, needed, values, evaluator)
    for label, value in values.items():
        value = value if len(rows) == len(frame) else replace(value, data=value.data[rows])
        require_finite(label, value, rows)
        values[label] = with_levels(value, used_levels(value)) if value.is_coded else value
    response = _response(formula, values[formula.response_label]) if outcome else None
    logicals = frozenset(e.label for e in right if values[e.label].kind == "logical")
    for label in logicals:  # a factor that keeps both levels, used or not
        values[label] = as_text(values[label])

    layout = lay_out(formula, values, len(rows))
    matrix = model_matrix(layout, values, len(rows))
    kept, alias_map = find_aliases(matrix)
    owned = [(term, name) for term, parts in layout.items() for name in column_names(parts)]
    aliased = tuple(owned[j][1] for j in np.flatnonzero(~kept))
    if aliased:
        warn(
            f"Dropped aliased columns, which are constant or collinear with earlier columns: "
            f"{listing(aliased, 20)}. Their coefficients cannot be estimated."
        )
        matrix, owned = matrix[:, kept], [owned[j] for j in np.flatnonzero(kept)]
    term_columns: dict[str, tuple[int, ...]] = dict.fromkeys(layout, ())
    for position, (term, _) in enumerate(owned):
        term_columns[term] += (position,)

    read = set(_columns_read(right))
    columns = {
        name: _own_rows(cleaned[name][0], rows) for name in formula.variables if name in read
    }
    covariates = describe(frame, columns, right, values)
    for name, column in columns.items():
        if isinstance(column, pd.Categorical):
            columns[name] = _without_unused(column, covariates[name])
        elif column.dtype.kind == "M":
            columns[name] = in_own_zone(column, frame, name)
    training = _Training(
        layout,
        np.argsort(~kept, kind="stable"),
        evaluator.states,
        {name: _emptied(evaluator.columns[name]) for name in columns},
        {expression.label: _emptied(values[expression.label]) for expression in right},
        logicals,
    )
    return Design(
        formula=formula,
        matrix=matrix,
        column_names=tuple(name for _, name in owned),
        terms=term_columns,
        aliased=aliased,
        alias_map=alias_map,
        response=response,
        offset=_offset(formula, values, len(rows)),
        rows=rows,
        n_dropped=len(frame) - len(rows),
        frame=pd.DataFrame(columns, index=pd.RangeIndex(len(rows)), copy=False),
        covariates=covariates,
        _training=training,
    )


def evaluate_outcome(formula: Formula, columns: Mapping[str, np.ndarray]) -> Floats:
    """The left side on arrays of any shape. It is NaN or infinite wherever it is undefined."""
    if formula.response_is_elementwise:
        names = formula.response_variables
        arrays = np.broadcast_arrays(*(np.asarray(columns[name], dtype=float) for name in names))
        flat = [Value("number", array.reshape(-1), per_row=True) for array in arrays]
        evaluator = Evaluator(formula.text, dict(zip(names, flat, strict=True)))
        outcome = evaluator.rows(formula.response).numbers().reshape(arrays[0].shape)
        # Only calling a function from context= shows whether it summarises its rows.
        if not any("summary" in state for state in evaluator.states.values()):
            return outcome
    raise formula.point_at(
        formula.response,
        "Here the outcome must be one number computed from each row by itself, such as log(y). "
        f"Compute {formula.response_label} as a column first.",
    )


def _as_rows(frame: pd.DataFrame) -> pd.DataFrame:
    return frame if isinstance(frame, pd.DataFrame) else as_frame(frame, "The new data")


def _term_variables(formula: Formula) -> list[Expression]:
    return list({variable.label: variable for term in formula.terms for variable in term}.values())


def _smooth_variables(formula: Formula, labels: Collection[str]) -> list[Expression]:
    variables = [special.by for special in formula.specials if special.by]
    for special in formula.specials:
        if special.kind != "lf":
            variables += [a for a in special.arguments if not set(a.variables) <= set(labels)]
    return variables


def _columns_read(expressions: Iterable[Expression]) -> list[str]:
    return list(dict.fromkeys(name for expression in expressions for name in expression.variables))


def _response(formula: Formula, value: Value) -> Floats | pd.Categorical:
    if value.complaint and len(value.levels) > 2:  # such codes are a count or a score
        raise ScoresError(value.complaint)
    if value.is_coded:
        return pd.Categorical.from_codes(value.data, value.levels, ordered=value.ordered)
    if value.kind == "matrix" and (len(value.levels) != 2 or formula.response.function != "cbind"):
        raise formula.point_at(
            formula.response,
            "The outcome must be one column, or cbind(successes, failures). For curves, stack "
            "the columns with from_wide and pass domain= and id=.",
        )
    return value.data if is_frozen(value.data) else np.array(value.data)


def _own_rows(column: Any, rows: Ints) -> Any:
    is_safe = isinstance(column, np.ndarray) and is_frozen(column)
    return column if is_safe and len(rows) == len(column) else column[rows]


def _offset(formula: Formula, values: Mapping[str, Value], n_rows: int) -> Floats:
    return sum((values[offset.label].data for offset in formula.offsets), np.zeros(n_rows))


def _emptied(value: Value) -> Value:
    return replace(value, data=np.empty(0))


def _without_unused(column: pd.Categorical, covariate: Covariate) -> pd.Categorical:
    if len(covariate.levels or ()) == len(column.categories):
        return column
    used = column.categories.isin(covariate.levels)
    codes = recode(column.codes, used.cumsum() - 1)
    return pd.Categorical.from_codes(codes, column.categories[used], ordered=column.ordered)
