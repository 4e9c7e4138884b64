"""Rebuilding a statsmodels design for new rows, with patsy, formulaic or no formula at all."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ...arrays import Floats
from ...data import as_frame
from ...errors import ScoresError
from ...formula import Covariate
from .adapted import describe_column, require_known

Encoder = Callable[[pd.DataFrame], Floats]

# A quoted column, other quoted text, or a name that is no function, attribute or keyword.
_NAME = re.compile(
    r"""Q\(\s*(['"])(?P<quoted>.*?)\1\s*\)|`(?P<ticked>[^`]*)`|'[^']*'|"[^"]*"|"""
    r"""(?<![\w.])(?P<bare>[^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))"""
)


def _specification(model: Any) -> Any:
    """patsy's DesignInfo or formulaic's ModelSpec. statsmodels 0.15 renamed the attribute."""
    for holder in (model.data, model.data.orig_exog):
        for name in ("model_spec", "design_info"):
            found = getattr(holder, name, None)
            if len(getattr(found, "column_names", ())) == model.exog.shape[1]:
                return found
    return None


def has_formula(model: Any) -> bool:
    return _specification(model) is not None


def term_columns(model: Any) -> dict[str, Sequence[int]]:
    """The columns of each term of the model's formula."""
    spec = _specification(model)
    if spec is None:
        return {}
    if hasattr(spec, "term_name_slices"):
        return {term: range(at.start, at.stop) for term, at in spec.term_name_slices.items()}
    return {str(term): at for term, at in spec.term_indices.items()}


def read_design(
    model: Any, matrix: Floats, names: list[str], data: Any
) -> tuple[pd.DataFrame, dict[str, Covariate], Encoder]:
    """The fitted rows, their covariates, and an encoder."""
    columns = pd.DataFrame(matrix, columns=names)
    spec = _specification(model)
    if spec is None:
        if data is not None:
            raise ScoresError("data= does not apply to a model without a formula. Leave it out.")
        rows = columns.loc[:, (matrix != 1).any(axis=0)]
        plain = {name: describe_column(name, column) for name, column in rows.items()}

        def as_given(points: pd.DataFrame) -> Floats:
            require_known(points, plain)
            return _finite(points.reindex(columns=names, fill_value=1).to_numpy(dtype=float))

        return rows, plain, as_given

    data = getattr(model.data, "frame", None) if data is None else data
    frame = columns if data is None else _fitted_rows(model, data)
    factors = _factors(spec)
    read = {name: None for code in factors for name in _names(code) if name in frame.columns}
    coded = {
        found[0]
        for code, is_factor in factors.items()
        if is_factor
        and (found := _names(code))
        and re.fullmatch(r"C\(\s*(\w+|`[^`]*`|Q\([^()]*\))\s*(,.*)?\)", code)
    }
    rows = frame[list(read)]
    covariates = {name: describe_column(name, rows[name], name in coded) for name in read}

    def encode(points: pd.DataFrame) -> Floats:
        require_known(points, covariates)
        typed = {k: object for k, covariate in covariates.items() if covariate.levels is not None}
        return _finite(_build(spec, points.astype(typed).astype(rows.dtypes[list(typed)])))

    _require_reproduced(spec, rows, matrix)
    for name, covariate in covariates.items():
        if levels := covariate.levels:  # the reference level is the one that needs fewest columns
            trial = rows.iloc[[0] * len(levels)].reset_index(drop=True).assign(**{name: levels})
            reference = levels[np.count_nonzero(encode(trial), axis=1).argmin()]
            covariates[name] = replace(covariate, default=reference)
    return rows, covariates, encode


def _fitted_rows(model: Any, data: Any) -> pd.DataFrame:
    frame, labels = as_frame(data), model.data.row_labels
    index = data.index if isinstance(data, pd.DataFrame) else frame.index
    if len(frame) == len(model.exog):
        return frame
    if labels is not None and index.is_unique and labels.isin(index).all():
        return frame.take(index.get_indexer(labels)).reset_index(drop=True)
    missing = getattr(model.data, "missing_row_idx", [])
    return frame.drop(index=missing, errors="ignore").reset_index(drop=True)


def _factors(spec: Any) -> Mapping[str, bool]:
    """The code of each of the formula's factors, and whether it is categorical."""
    if hasattr(spec, "factor_infos"):
        kinds = {factor.name(): info.type for factor, info in spec.factor_infos.items()}
        return {f.name(): kinds[f.name()] == "categorical" for t in spec.terms for f in t.factors}
    kinds = {code: kind.value for code, (kind, _) in spec.encoder_state.items()}
    return {
        f"`{f.expr}`" if f.eval_method.value == "lookup" else f.expr: kinds.get(f.expr)
        == "categorical"
        for term in spec.terms
        for f in term.factors
    }


def _names(code: str) -> Sequence[str]:
    found: Iterable[str] = (m["quoted"] or m["ticked"] or m["bare"] for m in _NAME.finditer(code))
    return [name for name in found if name]


def _build(spec: Any, points: pd.DataFrame) -> Floats:
    try:
        with np.errstate(all="ignore"):
            if hasattr(spec, "factor_infos"):
                built = patsy.build_design_matrices([spec], points, NA_action="raise")[0]
            else:
                built = spec.get_model_matrix(points, na_action="raise")
            return np.asarray(built, dtype=float)
    except Exception as error:  # the formula runs the user's own code, which may raise anything
        reason = str(error).partition("\n")[0]
        raise ScoresError(
            f"The model's formula cannot be evaluated on the grid: {reason}"
        ) from error


def _finite(matrix: Floats) -> Floats:
    if not np.isfinite(matrix).all():
        raise ScoresError("The model's terms are infinite or undefined at some points of the grid.")
    return matrix


def _require_reproduced(spec: Any, rows: pd.DataFrame, matrix: Floats) -> None:
    """A term such as `I(x - x.mean())` would learn from the grid, and silently be another term."""
    n = len(matrix)
    parts = [np.arange(0, n, n // 50 + 2), np.array([n // 2]), np.array([n - 1])]
    try:
        same = len(rows) == n and all(
            np.allclose(built, matrix[part], atol=1e-9 * np.abs(matrix).max(axis=0))
            for part in parts
            for built in [_build(spec, rows.take(part).reset_index(drop=True))]
        )
        reason = "it gives other values for the rows that were fitted"
    except ValueError as error:
        same, reason = False, str(error).partition("grid: ")[2]
    if not same:
        raise ScoresError(
            f"The model's formula cannot be used for new rows ({reason}). Give the frame that it "
            "was fitted to, unchanged, as data=. Replace terms that use other rows, such as "
            "I(x - x.mean()), by center(x) or by a column. Or use fit_scb."
        )
