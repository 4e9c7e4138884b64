"""What a formula means for curves: the covariates, their coefficient functions, the random part.

Every mean has the form `W @ beta(t)`. W is R's design of the covariates, and each coefficient
function is a sum of pieces: smooths of the domain, and constants.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, triangle
from ...errors import ScoresError
from ...formula import Design, Formula, Special
from ...smooths.by_factor import warn_of_missing_factors
from ...smooths.terms import (
    INTERCEPT,
    Feature,
    Smooth,
    by_features,
    read_options,
    read_smooth,
    require_distinct_multipliers,
)
from ...solvers.least_squares import conditioner
from ...targets import Predictor, Tally
from ..mixed.groups import is_factor
from .components import Truncation, read_truncation


@dataclass(frozen=True)
class Piece:
    """A smooth of the domain, or a constant, that is multiplied by `W @ loading`."""

    label: str
    loading: Floats  # (q,)
    smooth: Smooth | None
    centred: bool = False


@dataclass(frozen=True)
class MeanStructure:
    """W is the design's columns and then `added`. The `implied` features are in their span."""

    design: Design
    added: tuple[Feature, ...]
    implied: tuple[Feature, ...]
    implied_map: Floats  # (q, implied)
    pieces: tuple[Piece, ...]
    terms: dict[str, tuple[int, ...]]
    # Of the design's rows: the domain, which the formula need not name, and the rest.
    times: pd.Series | None = None
    tally: Tally = field(default_factory=Tally)

    @property
    def names(self) -> tuple[str, ...]:
        return self.design.column_names + tuple(feature.name for feature in self.added)

    def encode(self, frame: pd.DataFrame) -> Floats:
        """W for new rows, followed by the columns that the data could not tell from it."""
        kept, aliased = np.hsplit(self.design.encode(frame), [len(self.design.column_names)])
        features = [feature.values(self.design, frame) for feature in self.added + self.implied]
        return np.column_stack([kept, *features, aliased])

    @cached_property
    def _observed(self) -> pd.DataFrame:
        frame, times = self.design.frame, self.times
        if times is None:
            return frame
        columns = {**frame, str(times.name): times.reset_index(drop=True)}
        return pd.DataFrame(columns, frame.index, copy=False)

    def predictor(self, coefficients: Floats, **others: Any) -> Predictor:
        aliases = np.pad(self.design.alias_map, ((0, len(self.added)), (0, 0)))
        return Predictor.of(
            self.design,
            coefficients,
            column_names=self.names,
            terms=self.terms,
            encode=self.encode,
            aliased=tuple(feature.name for feature in self.implied) + self.design.aliased,
            alias_map=np.hstack([self.implied_map, aliases]),
            observed=self._observed,
            tally=self.tally,
            **others,
        )


@dataclass(frozen=True)
class Specials:
    """A formula's terms other than the plain ones, by their role."""

    of_domain: list[Special]  # s(t), with any by=
    of_covariates: list[Special]  # any other smooth of the mean
    own: list[Special]  # s(id, by=..., bs="re")
    grouped: list[Special]  # mgcv's other random terms
    truncation: Truncation | None  # from fpca(id)

    def is_short_form(self, domain: str) -> bool:
        others = (a.variables for special in self.of_covariates for a in special.arguments)
        return not self.of_domain and (domain,) not in others


def split_specials(formula: Formula, domain: str, id: str, frame: pd.DataFrame) -> Specials:
    smooths, others, own, grouped, truncation = [], [], [], [], None
    for special in formula.specials:
        names = [a.variables[0] if a.is_column else None for a in special.arguments]
        slopes = [a for a in (*special.arguments, special.by) if a and a.variables != (id,)]
        is_own = names.count(id) == 1 and len(slopes) <= 1 and special.options.get("bs") == "re"
        if special.label in formula.constant_terms:
            raise formula.point_at(special, "Only a plain term can have a constant effect.")
        if special.kind == "fpca":
            if names != [id] or special.by or truncation:
                raise formula.point_at(
                    special,
                    f"Write one term fpca({id}), for the id column. Another factor gets its "
                    "random curves from a term such as (1 | site).",
                )
            truncation = read_truncation(**read_options(special, formula, ("npc", "pve", "knots")))
        elif special.is_random and is_own and not any(is_factor(a, frame) for a in slopes):
            read_options(special, formula, ("bs",))
            own.append(special)
        elif special.is_random:
            grouped.append(special)
        elif special.kind == "s" and names == [domain]:
            smooths.append(special)
        elif any(domain in a.variables and not a.is_column for a in special.arguments):
            raise formula.point_at(
                special,
                f"A smooth needs the raw domain, as in s({domain}). To smooth along another "
                "scale, make that a column, and give it as domain=.",
            )
        else:
            others.append(special)
    return Specials(smooths, others, own, grouped, truncation)


def random_columns(design: Design, special: Special, id: str) -> Feature:
    """The number that multiplies one of the user's random effects."""
    others = [a for a in (*special.arguments, special.by) if a and a.variables != (id,)]
    if others and not by_features(design, others[0])[0].is_number:
        raise design.formula.point_at(special, f"{others[0].label} must be a number here.")
    return Feature(others[0] if others else None)


def read_structure(
    design: Design, specials: Specials, times: Floats, domain: str, period: float | None
) -> tuple[MeanStructure, Floats]:
    """The structure of the coefficient functions, and W on the design's rows."""
    if specials.is_short_form(domain):
        return _short_form(design, times, domain, period), design.matrix
    smooths = specials.of_domain
    formula, matrix = design.formula, design.matrix
    require_distinct_multipliers(design, smooths)
    if not any(domain in a.variables for s in specials.of_covariates for a in s.arguments):
        warn_of_missing_factors(design, smooths)  # or they are read with those smooths
    terms = dict(design.terms)
    added: list[Feature] = []
    loadings: dict[Feature, Floats] = {}
    wanted = []
    for special in smooths:
        smooth = _read_domain_smooth(special, formula, times, period)
        features = by_features(design, special.by)
        if any(feature in loadings for feature in features):
            raise formula.point_at(special, "This smooth is in the formula twice. Keep one.")
        # With an intercept the first level is the reference, so it is taken last.
        for feature in sorted(features, key=lambda f: formula.has_intercept and f.is_reference):
            column = feature.values(design)
            loading = _combination(matrix, column)
            if loading is None:
                term = special.by.label if special.by else INTERCEPT
                terms[term] = (*terms.get(term, ()), matrix.shape[1])
                matrix = np.column_stack([matrix, column])
                loading = np.eye(matrix.shape[1])[-1]
                added.append(feature)
            loadings[feature] = loading
        for feature in features:
            label = special.label + feature.suffix
            wanted.append((label, feature, smooth, not feature.is_number))
            if feature.level is None and feature.name in terms:
                terms[label] = terms[feature.name]

    width = matrix.shape[1]
    loadings = {key: np.pad(value, (0, width - len(value))) for key, value in loadings.items()}
    count = len(design.column_names)
    constants = np.pad(conditioner(design.matrix), ((0, width - count), (0, 0))).T
    pieces = [Piece(*pair, None) for pair in zip(design.column_names, constants, strict=True)]
    pieces += [
        Piece(label, loadings[key], smooth, centred) for label, key, smooth, centred in wanted
    ]
    implied = tuple(feature for feature in loadings if feature not in added)
    implied_map = np.array([loadings[feature] for feature in implied]).reshape(-1, width).T
    return MeanStructure(design, tuple(added), implied, implied_map, tuple(pieces), terms), matrix


def _short_form(design: Design, times: Floats, domain: str, period: float | None) -> MeanStructure:
    formula = design.formula
    for variable in (variable for term in formula.terms for variable in term):
        if domain in variable.variables:
            raise formula.point_at(
                variable,
                f"Each term already gets a coefficient function of {domain}, so leave {domain} out "
                f"of the formula. To choose what varies, write s({domain}) + s({domain}, by=x).",
            )
    if not design.column_names:
        raise ScoresError("The formula has no terms. For the mean curve, write y ~ 1.")
    whole = Special("s", f"s({domain})", (), None, {"bs": "cr"} if period is None else {})
    smooth = _read_domain_smooth(whole, formula, times, period)
    fixed = {at for term in formula.constant_terms for at in design.terms[term]}
    # A column may take in earlier ones only if they vary, or if it is constant too.
    order = sorted(range(len(design.column_names)), key=fixed.__contains__)
    back = np.argsort(order)
    loadings = conditioner(triangle(design.matrix)[:, order])[np.ix_(back, back)]
    pieces = tuple(
        Piece(name, loadings[:, at], None if at in fixed else smooth)
        for at, name in enumerate(design.column_names)
    )
    return MeanStructure(design, (), (), loadings[:, :0], pieces, design.terms)


def with_period(special: Special, formula: Formula, period: float | None) -> dict[str, Any]:
    """The options of a smooth of the domain, which is cyclic if the domain is."""
    if period is None:
        return special.options
    options = {"bs": "cc", "period": period, **special.options}
    if options["period"] != period:
        raise formula.point_at(special, "This period= differs from the model's. Keep one.")
    if options["bs"] != "cc":
        raise formula.point_at(special, 'With period= a smooth is cyclic. Write bs="cc".')
    return options


def _read_domain_smooth(
    special: Special, formula: Formula, times: Floats, period: float | None
) -> Smooth:
    options = with_period(special, formula, period)
    if options.get("bs") == "cc":  # the ends are the data's, even if they are flat times
        options = {"period": float(np.ptp(times)), **options}
    return read_smooth(replace(special, options=options), formula, times[:, None])


def _combination(matrix: Floats, column: Floats) -> Floats | None:
    """The weights that make `column` from the matrix's columns, if any do."""
    for at in range(matrix.shape[1]):
        if np.array_equal(matrix[:, at], column):
            return np.eye(matrix.shape[1])[at]
    scale = np.linalg.norm(matrix, axis=0)
    weights = np.linalg.lstsq(matrix / scale, column, rcond=None)[0] / scale
    exact = np.linalg.norm(matrix @ weights - column) <= 1e-7 * np.linalg.norm(column)
    return weights if exact else None


def constant_weights(matrix: Floats) -> Floats | None:
    """The coefficients that give every row a mean of 1, if any do."""
    weights = _combination(matrix, np.ones(len(matrix)))
    if weights is None:
        return None
    # Rounding would give an effect that is exactly 0 a sign, and with no error a tiny p-value.
    return np.where(np.abs(weights - weights.round()) < 1e-9, weights.round(), weights)
