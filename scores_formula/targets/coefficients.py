"""Targets that name coefficients, or weigh them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..domain import Domain
from ..errors import ScoresError, listing, suggestion
from .contrast import Contrast, Predictor


def coefficient_contrast(target: Any, predictor: Predictor) -> Contrast:
    """Weights for "coef", names of coefficients or terms, `{name: weight}` or a matrix."""
    names = predictor.column_names
    if isinstance(target, str) and target == "coef":
        if not names:
            raise ScoresError("The model has no parametric coefficients. Choose another target.")
        return _selection(range(len(names)), names, "coefficient")
    if isinstance(target, str):
        positions = _positions(target, predictor)
        if len(positions) > 1:
            return _selection(positions, names, f"coefficients of {target}")
        return _single(np.eye(len(names))[positions[0]], f"coefficient of {names[positions[0]]}")
    if isinstance(target, list | tuple) and target and all(isinstance(n, str) for n in target):
        chosen = dict.fromkeys(at for name in target for at in _positions(name, predictor))
        return _selection(list(chosen), names, "coefficient")
    if isinstance(target, pd.Series) and not pd.api.types.is_numeric_dtype(target.index):
        target = target.to_dict()
    if isinstance(target, Mapping):
        weights = _by_name(list(target), [list(target.values())], predictor)[0]
    elif isinstance(target, pd.DataFrame):
        weights = _by_name(list(target.columns), target.to_numpy(), predictor)
    else:
        weights = _numbers(target)
    if weights.ndim not in (1, 2) or weights.shape[-1] != len(names) or not weights.size:
        raise ScoresError(
            f"A matrix of weights needs a column for each of the {len(names)} coefficients "
            f"({listing(names)}), and target has shape {weights.shape}."
        )
    if not weights.any(axis=-1).all():
        raise ScoresError("The weights of a combination in target are all 0.")
    if weights.ndim == 1:
        return _single(weights, _in_words(weights, names))
    labels = [_in_words(row, names) for row in weights]
    if isinstance(target, pd.DataFrame) and not isinstance(target.index, pd.RangeIndex):
        labels = [str(label) for label in target.index]
    domain = Domain.product({"term": labels})
    return Contrast(weights, np.zeros(len(weights)), domain, "combination of coefficients")


def _single(weights: Floats, label: str) -> Contrast:
    return Contrast(weights[None], np.zeros(1), Domain(), label)


def _selection(positions: Sequence[int], names: Sequence[str], label: str) -> Contrast:
    domain = Domain.product({"term": [names[at] for at in positions]})
    return Contrast(np.eye(len(names))[list(positions)], np.zeros(len(positions)), domain, label)


def _positions(name: object, predictor: Predictor) -> Sequence[int]:
    """The columns of a coefficient or a term. Spaces and backticks may differ from R's."""
    known: dict[str, Sequence[int]] = {
        **dict.fromkeys(predictor.aliased, ()),
        **{column: (at,) for at, column in enumerate(predictor.column_names)},
        **predictor.terms,
    }
    if predictor.column_names.count(str(name)) > 1:
        raise ScoresError(f"Several coefficients are called {name!r}. Rename a column or a level.")
    if name == "Intercept" and name not in known:
        name = "(Intercept)"
    matches = (
        [name] if name in known else [k for k in known if plain_name(k) == plain_name(str(name))]
    )
    if len(matches) != 1:
        hint = suggestion(name, ["mean", "coef", *known])
        raise ScoresError(f"target {name!r} is not a coefficient or a term of the model. {hint}")
    if not (positions := known[str(matches[0])]):
        raise ScoresError(
            f"target {name!r} cannot be estimated: it is constant, or a combination of the "
            "other terms (aliased). Remove it or one of them from the formula."
        )
    return positions


def plain_name(name: str) -> str:
    """A label without the differences of spelling that do not matter."""
    return name.replace(" ", "").replace("`", "").replace("'", '"').replace("**", "^")


def _numbers(values: Any) -> Floats:
    try:
        weights = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ScoresError(
            "target must be 'mean', 'coef', a name, {name: weight}, a matrix of weights, "
            f"difference(), pairwise() or slope(); got {values!r}."
        ) from None
    if not np.isfinite(weights).all():
        raise ScoresError(f"The weights in target must be finite numbers; got {values!r}.")
    return weights


def _by_name(names: list[Any], values: Any, predictor: Predictor) -> Floats:
    given = _numbers(values)
    if given.ndim != 2:
        raise ScoresError("Give each name in target one weight, or give a matrix of weights.")
    weights = np.zeros((len(given), len(predictor.column_names)))
    for name, column in zip(names, given.T, strict=True):
        positions = _positions(name, predictor)
        if len(positions) > 1:
            columns = listing(predictor.column_names[at] for at in positions)
            raise ScoresError(f"The term {name!r} has several coefficients. Weigh each: {columns}.")
        weights[:, positions[0]] += column
    return weights


def _in_words(weights: Floats, names: Sequence[str]) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}{name}"
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")
