"""Targets that name coefficients, or weigh them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.domain import Domain
from ..errors import ScoresError, listing, suggestion
from ..options import refuse
from .base import Piece, Setting, Target, on_link_scale
from .grids import Grid, curve_grid, require_room, warn_outside
from .predictor import Estimand, Predictor

Combinations = tuple[Floats, Domain, str]  # (k, q) weights on the columns, their names, a label


@dataclass(frozen=True, eq=False)
class Coefficients(Target):
    """For curves these are functions of the domain."""

    given: Any

    def pieces(self, predictor: Predictor) -> list[Piece]:
        return [Piece(self)]

    def resolve(self, predictor: Predictor, grid: Grid | None, at: Setting | None) -> Estimand:
        fix = "Coefficients do not depend on the covariates; use target='mean' or difference()."
        along, points = predictor.along, None
        unused = {"grid": grid if along is None else None, "at": at or None}
        refuse("a target of coefficients", unused, fix)
        columns, domain, label = read_combinations(self.given, predictor)
        if along is not None:
            times = curve_grid(grid, predictor.covariates, along, ())
            if others := [name for name in times.names if name != along.name]:
                raise ScoresError(f"grid names {listing(others)}. {fix}")
            warn_outside(times.to_frame(), predictor.covariates)
            columns, domain = np.repeat(columns, times.size, axis=0), domain.times(times)
            require_room(domain.size, len(predictor.coefficients))
            points = domain.to_frame()
        expand = predictor.functions or predictor.expand
        weights, known = expand(columns, points) if expand else (columns, 0.0)
        estimate, label = weights @ predictor.coefficients + known, on_link_scale(label, predictor)
        return Estimand(estimate, weights, domain, label, columns=columns)


def read_combinations(target: Any, predictor: Predictor) -> Combinations:
    """Weights for "coef", names of coefficients or terms, `{name: weight}` or a matrix."""
    names = predictor.column_names
    if isinstance(target, str) and target == "coef":
        if not names:
            raise ScoresError("The model has no parametric coefficients. Choose another target.")
        return _selection(range(len(names)), names, "coefficient")
    if isinstance(target, str):
        positions = find_columns(target, predictor)
        if len(positions) > 1:
            return _selection(positions, names, f"coefficients of {target}")
        return np.eye(len(names))[[*positions]], Domain(), f"coefficient of {names[positions[0]]}"
    if isinstance(target, list | tuple) and target and all(isinstance(n, str) for n in target):
        chosen = dict.fromkeys(at for name in target for at in find_columns(name, predictor))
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
        return weights[None], Domain(), _in_words(weights, names)
    labels = [_in_words(row, names) for row in weights]
    if isinstance(target, pd.DataFrame) and not isinstance(target.index, pd.RangeIndex):
        labels = [str(label) for label in target.index]
    return weights, Domain.product({"term": labels}), "combination of coefficients"


def _selection(positions: Sequence[int], names: Sequence[str], label: str) -> Combinations:
    domain = Domain.product({"term": [names[at] for at in positions]})
    return np.eye(len(names))[list(positions)], domain, label


def find_columns(name: object, predictor: Predictor) -> Sequence[int]:
    """The columns of a coefficient or a term. Spaces and backticks may differ from R's."""
    known: dict[str, Sequence[int]] = {
        **dict.fromkeys(predictor.aliased, ()),
        **{column: (at,) for at, column in enumerate(predictor.column_names)},
        **predictor.terms,
    }
    if predictor.column_names.count(str(name)) > 1:
        raise ScoresError(f"Several coefficients are called {name!r}. Rename a column or a level.")
    if name in predictor.smooths and name not in known:
        raise ScoresError("A smooth is a function. Give its name alone as the target.")
    if name == "Intercept" and name not in known:
        name = "(Intercept)"
    matches = (
        [name] if name in known else [k for k in known if plain_name(k) == plain_name(str(name))]
    )
    if len(matches) != 1:
        hint = suggestion(name, ["mean", "coef", *known, *predictor.smooths])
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
            f"difference(), ratio(), pairwise() or slope(); got {values!r}."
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
        positions = find_columns(name, predictor)
        if len(positions) > 1:
            columns = listing(predictor.column_names[at] for at in positions)
            raise ScoresError(f"The term {name!r} has several coefficients. Name each: {columns}.")
        weights[:, positions[0]] += column
    return weights


def _in_words(weights: Floats, names: Sequence[str]) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}{name}"
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")
