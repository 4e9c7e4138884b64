"""The features and terms of an additive model."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ... import tuning
from ...arrays import Floats
from ...data.cycles import check_period, end_of_cycle
from ...data.r_attributes import UNITS, recorded
from ...families import ResponseScale
from ...formula import Covariate, Design, Special
from ...smooths import bases
from ...smooths.by_factor import overlap, warn_of_missing_factors
from ...smooths.nesting import without_overlap
from ...smooths.options import require_known_bases
from ...smooths.terms import (
    INTERCEPT,
    Feature,
    Smooth,
    Term,
    by_features,
    column_ranges,
    design_matrix,
    read_smooth,
    require_distinct_multipliers,
    require_width,
)
from ...solvers.least_squares import conditioner
from ...solvers.reml import Penalties
from ...targets import Predictor, SmoothFunction
from ...targets.base import Derivative
from ...targets.grids import coordinates

_MOST_AT_FIRST = 40  # functions; a smooth that needs more grows


@dataclass(frozen=True)
class CurveCovariate:
    """A curve for each row, which enters as the integral of the curve times a smooth function."""

    times: pd.Series  # (T,), named after the domain
    points: Floats  # (T, 1): the same as numbers
    quadrature: Floats  # (T,)
    values: Floats  # (n, T)
    smooth: Smooth

    def basis(self, growth: float = 1, refine: float = 1) -> bases.Basis:
        """Of the coefficient function."""
        return self.smooth.basis(self.points, _sizes(self.smooth, self.points, 0, growth, refine))

    def function(self, name: str, parts: dict[str, slice], term: Term) -> SmoothFunction:
        integrals = term.basis.functions
        assert isinstance(integrals, _Integrals)
        basis = integrals.of
        domain, first, last = str(self.times.name), self.times.iloc[0], self.times.iloc[-1]
        end = end_of_cycle(first, last, self.smooth.period)
        return SmoothFunction(
            f"coefficient function of {name}",
            parts,
            {domain: Covariate(domain, None, first, first, end, unit=recorded(self.times, UNITS))},
            lambda points: basis(coordinates(points[domain])[:, None]),
            {domain: self.times},
        )


@dataclass(frozen=True)
class _Integrals:
    weights: Floats  # (T, k)
    of: bases.Basis  # the coefficient function's

    def __call__(self, curves: Floats) -> Floats:
        return curves @ self.weights


@dataclass(frozen=True)
class AdditiveTerms:
    """Features are the smooths' variables, their `by` columns, the parametric columns, then curves.

    The intercept is not a feature.
    """

    design: Design
    features: tuple[Feature, ...]
    smooths: tuple[tuple[Special, Smooth], ...]
    curves: Mapping[str, CurveCovariate]
    mix: Floats  # (p, p): the parametric terms are the design's columns times this

    @property
    def _parametric(self) -> list[int]:
        return [at for at, name in enumerate(self.design.column_names) if name != INTERCEPT]

    @property
    def feature_names(self) -> list[str]:
        names = [self.design.column_names[at] for at in self._parametric]
        names += [label for label, covariate in self.curves.items() for _ in covariate.points]
        return [feature.name for feature in self.features] + names

    def smoothed(self, features: Floats) -> dict[str, Floats]:
        """The smooths' variables, by name."""
        inputs = {argument for special, _ in self.smooths for argument in special.arguments}
        return {
            f.name: x for f, x in zip(self.features, features.T, strict=False) if f.by in inputs
        }

    def straight_line(self, derivative: Derivative) -> str | None:
        """How to give a variable one slope, if its slope is wanted and it is in a smooth."""
        variable = derivative.variable if derivative.order == 1 else None
        is_curved = any(variable in a.variables for s, _ in self.smooths for a in s.arguments)
        return f"make {variable} a plain term, with no s()" if is_curved else None

    def to_named(self, width: int) -> Floats:
        """From the `width` coefficients that are fitted to those that have R's names."""
        weights = np.eye(width)
        weights[: len(self.mix), : len(self.mix)] = self.mix
        return weights

    def named(self, terms: list[Term], coefficients: Floats, penalties: Penalties) -> pd.Series:
        names, weights = [*self.design.column_names], self.to_named(len(coefficients))
        for term in terms[len(names) :]:
            names += [f"{term.label}.{k + 1}" for k in range(term.basis.size)]
        return pd.Series(weights @ coefficients, names).where(penalties.estimable(weights))

    def by_smooth(self, terms: list[Term], values: Floats) -> pd.Series:
        """The sum of each smooth's share of the coefficients' `values`."""
        sums = [values[columns].sum() for columns in column_ranges(terms)]
        return pd.Series(sums, [term.label for term in terms]).iloc[len(self.mix) :]

    def predictor(
        self, terms: list[Term], coefficients: Floats, scale: ResponseScale | None
    ) -> Predictor:
        def expand(columns: Floats, points: pd.DataFrame | None) -> tuple[Floats, float]:
            if points is None:
                return np.pad(
                    columns @ self.mix, ((0, 0), (0, len(coefficients) - len(self.mix)))
                ), 0
            return design_matrix(terms, self.matrix(points)), 0

        return Predictor.of(
            self.design, coefficients, scale=scale, expand=expand,
            smooths=self.named_smooths(terms, self.design.formula.specials),
            rows=None if self.curves else self.design.frame,
        )  # fmt: skip

    def named_smooths(
        self, terms: list[Term], specials: Sequence[Special]
    ) -> dict[str, SmoothFunction]:
        """Each smooth under its label, those of a factor's levels also together."""
        places = dict(zip((term.label for term in terms), column_ranges(terms), strict=True))
        by_label = {term.label: term for term in terms}
        named: dict[str, SmoothFunction] = {}
        for special in specials:
            labels = [special.label + f.suffix for f in by_features(self.design, special.by)]
            parts = {label: places[label] for label in labels}
            if special.label in self.curves:
                name = special.arguments[0].label
                function = self.curves[special.label].function(name, parts, by_label[labels[0]])
                named |= {special.label: function, name: function}
                continue
            read = {n: self.design.covariates[n] for a in special.arguments for n in a.variables}
            basis = partial(self._basis_at, special, by_label[labels[0]].basis)
            if_lost = overlap(self.design, special, specials)
            whole = SmoothFunction(special.label, parts, read, basis, list(read), if_lost)
            named[special.label] = whole if len(labels) > 1 else replace(whole, label=labels[0])
            named |= {k: replace(whole, label=k, parts={k: at}) for k, at in parts.items()}
        return named

    def _basis_at(self, special: Special, basis: bases.Basis, points: pd.DataFrame) -> Floats:
        x = [Feature(argument).values(self.design, points) for argument in special.arguments]
        return basis(np.column_stack(x))

    def matrix(self, frame: pd.DataFrame | None = None) -> Floats:
        """The features of the training rows, or of new rows, which get the mean curves."""
        parametric = self.design.matrix if frame is None else self.design.encode(frame)
        curves = [term.values for term in self.curves.values()]
        if frame is not None:
            curves = [np.tile(each.mean(axis=0), (len(frame), 1)) for each in curves]
        columns = [feature.values(self.design, frame) for feature in self.features]
        features = np.column_stack([*columns, parametric[:, self._parametric], *curves])
        return features if features.shape[1] else np.ones((len(features), 1))

    def terms(
        self, features: Floats, information: float = 0, growth: float = 1, refine: float = 1
    ) -> list[Term]:
        """The parametric columns, then the smooths, as mgcv has them.

        Smooths that have no `k` get mgcv's default, or more if `information` rows can bear it,
        times `growth`. `refine` multiplies every size.
        """
        terms, uncentred = [], []
        copies = [by_features(self.design, special.by) for special, _ in self.smooths]
        rows_each = information / max(sum(map(len, copies)), 1)
        for (special, smooth), multipliers in zip(self.smooths, copies, strict=True):
            inputs = tuple(self.features.index(Feature(a)) for a in special.arguments)
            x = features[:, inputs]
            basis = smooth.basis(x, _sizes(smooth, x, rows_each, growth, refine))
            uncentred += [basis] * len(multipliers)
            # A numeric by= leaves the smooth its constant, unless that number is itself constant.
            by = [self.features.index(f) if f.by else None for f in multipliers]
            needs_centre = not multipliers[0].is_number or np.ptp(features[:, by[0]]) == 0
            if needs_centre and not smooth.is_interaction:
                basis = basis.centred(x)
            terms += [
                Term(special.label + feature.suffix, basis, inputs, at)
                for feature, at in zip(multipliers, by, strict=True)
            ]
        if any(smooth.is_nested for _, smooth in self.smooths):
            terms = without_overlap(terms, uncentred, features, self.design.formula.has_intercept)
        terms = self._parametric_terms() + terms
        start = len(self.features) + len(self._parametric)
        for label, covariate in self.curves.items():
            basis, end = covariate.basis(growth, refine), start + len(covariate.points)
            integrals = _Integrals(basis(covariate.points) * covariate.quadrature[:, None], basis)
            basis = replace(basis, functions=integrals, mix=np.eye(basis.size))
            terms.append(Term(label, basis, tuple(range(start, end))))
            start = end
        require_width(int(sum(term.basis.size for term in terms) / refine))
        return terms

    def _parametric_terms(self) -> list[Term]:
        terms, at = [], np.array(self._parametric, dtype=int)
        for name, column in zip(self.design.column_names, self.mix.T, strict=True):
            used = np.flatnonzero(column[at])
            weights = np.append(np.delete(column, at).sum(), column[at][used] if len(used) else 0)
            basis = replace(bases.constant(), functions=_with_ones, mix=weights[:, None])
            terms.append(Term(name, basis, tuple((used + len(self.features)).tolist()) or (0,)))
        return terms


def _with_ones(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), x])


def _sizes(smooth: Smooth, x: Floats, rows: float, growth: float, refine: float) -> list[int]:
    margins = len(smooth.kinds)
    automatic: list[float] = [*smooth.default_sizes(x)]
    if x.shape[1] == 1:
        wanted = tuning.FUNCTIONS_PER_ROOT * rows ** (1 / 3)
        automatic = [min(max(automatic[0], wanted), _MOST_AT_FIRST)]
    sizes = smooth.sizes or [size * (growth * smooth.spare) ** (1 / margins) for size in automatic]
    limits = smooth.largest_sizes(x)
    scaled = (math.ceil(size * refine ** (1 / margins)) for size in sizes)
    return [min(size, limit) for size, limit in zip(scaled, limits, strict=True)]


def read_terms(design: Design, curves: Mapping[str, CurveCovariate]) -> AdditiveTerms:
    formula = design.formula
    specials = [special for special in formula.specials if special.label not in curves]
    smooths = []
    for at, special in enumerate(specials):
        require_known_bases(special, formula)
        for argument in special.arguments:
            if not by_features(design, argument)[0].is_number:
                raise formula.point_at(
                    argument,
                    f"A smooth needs a number, and {argument.label} is a factor. For a smooth in "
                    f"each level, write {argument.label} + s(x, by={argument.label}). If its "
                    "levels are numbers, convert the column with pd.to_numeric.",
                )
        if any(earlier.label == special.label for earlier in specials[:at]):
            raise formula.point_at(special, "This smooth is in the formula twice. Keep one.")
        numeric = [a for a in special.arguments if by_features(design, a)[0].is_number]
        columns = [Feature(argument).values(design) for argument in numeric]
        x = np.column_stack(columns or [design.offset])
        smooths.append((special, smooth := read_smooth(special, formula, x, ("sp",))))
        if smooth.period is not None:
            check_period(smooth.period, design.evaluate(numeric[0]))
    uses = Counter((argument, special.by) for special in specials for argument in special.arguments)
    shares = {s: any(uses[argument, s.by] > 1 for argument in s.arguments) for s in specials}
    smooths = [(special, replace(own, is_nested=shares[special])) for special, own in smooths]
    require_distinct_multipliers(design, specials)
    warn_of_missing_factors(design, specials)
    features = [Feature(argument) for special in specials for argument in special.arguments]
    features += [f for special in specials if special.by for f in by_features(design, special.by)]
    return AdditiveTerms(
        design, tuple(dict.fromkeys(features)), tuple(smooths), curves, conditioner(design.matrix)
    )
