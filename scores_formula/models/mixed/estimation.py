"""From a formula and a frame to a solved model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import ScoresError
from ...families import Family
from ...formula import Formula
from ...smooths.terms import Term
from ...solvers.multilevel import Effects, Equations, Model, Serial, Solution, solve
from ...solvers.multilevel.effects import require_room
from ..additive.estimation import penalised_design
from ..additive.terms import AdditiveTerms, read_terms
from ..sample import Sample, exact_fit, read_sample
from .groups import combine
from .origins import far_origins
from .random_terms import RandomTerms, fixed_part
from .series import Series, make_serial
from .structure import Placed, arrange


@dataclass(frozen=True, eq=False)
class Specification:
    """A model before its smooths are sized."""

    sample: Sample
    layout: AdditiveTerms
    features: Floats
    effects: Effects
    placed: list[Placed]  # in the formula's order
    serial: Serial | None
    lag: float  # the time that one of its gaps stands for
    along: str  # the series, in words
    notes: tuple[str, ...]
    nodes: int | None = None  # of the quadrature, if the user has chosen

    @property
    def by_likelihood(self) -> bool:
        """Whether glmer fits this model. The rest get REML, as in lmer, gls and mgcv."""
        family = self.sample.response.family
        only_bars = all(place.block.design.formula.specials == () for place in self.placed)
        is_glmers = only_bars or (self.nodes or 1) > 1
        return is_glmers and not self.layout.smooths and family.counts_events

    @cached_property
    def origin_cautions(self) -> list[str]:
        """Of slopes that the formula has made independent of their intercepts."""
        terms = []
        for place in (place for place in self.placed if place.block.basis is None):
            block, codes = place.block, self.effects.groupings[place.grouping].codes
            terms.append((block.source.factor_name, codes, block.names, block.columns()))
        return far_origins(terms)

    def solve(self, terms: list[Term], near: Solution | None = None) -> Solution:
        require_room(self.effects, sum(term.basis.size for term in terms))
        response = self.sample.response
        design, penalties = penalised_design(terms, self.features, response)
        if self.serial and not np.isnan(penalties.given).all():
            raise ScoresError("sp= does not apply with correlation=. Leave it out, or use fx=TRUE.")
        model = Model(
            Equations(design, self.effects, response), penalties, self.serial, self.nodes or 1
        )
        solution = solve(model, self.by_likelihood, near)
        if solution.is_exact:
            raise exact_fit(self.sample.design)
        return solution


def specify(
    formula: Formula,
    frame: pd.DataFrame,
    family: Family,
    series: Series | None,
    *,
    id: str | None,
    weights: Any,
) -> Specification:
    """As in R, a row is dropped if anything that the model reads is missing in it."""
    keep = np.ones(len(frame), dtype=bool) & (series.usable if series else True)
    random = RandomTerms.read(formula, frame, id, keep)
    sample = read_sample(
        fixed_part(formula), frame, family, id=id, weights=weights, keep=random.usable
    )
    found, factors = list(random.blocks(sample.design.rows)), random.factors
    effects, placed, notes = arrange([b for b, _ in found], [g for _, g in found], sample)
    notes += random.notes

    serial, lag, along = None, 1.0, ""
    if series:
        codes, within = series.codes, series.groups
        if codes is None and effects.groupings:  # as in lme, the innermost groups
            inner = max(placed, key=lambda place: len(place.labels)).block.source
            within, known = inner.factor_name, np.all([factors[g][0] >= 0 for g in inner.groups], 0)
            codes = np.full(len(frame), -1)
            codes[known] = combine([factors[g] for g in inner.groups], np.flatnonzero(known))[0]
        codes = np.zeros(len(frame), dtype=int) if codes is None else codes
        serial, lag, along = make_serial(series, sample.design, codes)
        along += f" within {within}" if within else ""
        _require_whole_series(serial, effects, placed, sample)
    layout = read_terms(sample.design, {})
    return Specification(
        sample, layout, layout.matrix(), effects, placed, serial, lag, along, tuple(notes)
    )


def _require_whole_series(
    serial: Serial, effects: Effects, placed: list[Placed], sample: Sample
) -> None:
    units = {p.block.source.factor_name: effects.groupings[p.grouping].codes for p in placed}
    if sample.clusters is not None:
        units[f"id={sample.id!r}"] = sample.clusters
    for name, codes in units.items():
        if np.diff(codes[serial.order])[serial.follows[1:]].any():
            raise ScoresError(
                f"A series of correlation= runs across levels of {name}, and each must lie within "
                "one. Give groups= that factor or a finer one, or make it a fixed term."
            )
