"""What all strips share: the trials' covariates, their random terms and their independent units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...data import has_column
from ...data.domain import unused_name
from ...errors import ScoresError, listing, warn
from ...formula import Covariate, Expression, Formula
from ...solvers.response import Response
from ..curves.each_time import Regressions, obstacle
from ..curves.sample import CurveSample, read_curve_sample
from ..fields.table import Table
from ..sample import tally
from .strips import Strips

_PARTS = 3  # the fewest times that a sample of curves can have


@dataclass(frozen=True, eq=False)
class Trials:
    """`shared` has a short curve for each trial: its means over a few parts of the domain.

    That serves to read the formula as for any curves, and to check it against the data.
    """

    shared: Regressions
    columns: Ints  # (curves,): each one's place among the data's trials
    seen: Ints  # (curves,): its number of values

    @property
    def sample(self) -> CurveSample:
        return self.shared.sample

    def settable(self, grid: pd.Series) -> dict[str, Covariate]:
        """The covariates, and a strip's own coordinate."""
        own, name = self.sample.settable, self.sample.domain
        return own | {name: replace(own[name], high=grid.iloc[-1])}


def read_trials(
    table: Table, strips: Strips, id: str, visit: Sequence[str]
) -> tuple[Trials, Strips]:
    """With the strips that are left, once points at which nothing varies are out."""
    formula, family = strips.formula, strips.family
    means, weights, seen, strips = _survey(strips)
    frame, grid = _covariates(table, formula), strips.grid(_PARTS)
    outcome = unused_name(formula.response_label, [*frame, grid.name])
    frame = frame.loc[frame.index.repeat(_PARTS)].reset_index(drop=True)
    frame[outcome], frame[grid.name] = means.ravel(), grid.array[np.arange(len(frame)) % _PARTS]
    stand_in = replace(formula, response=Expression(formula.response_label, (outcome,)))
    is_weighted = table.weights is not None or not family.is_linear
    sample = read_curve_sample(
        stand_in, frame, domain=str(grid.name), id=id,
        visit=visit, weights=weights.repeat(_PARTS) if is_weighted else None, period=None, exact=[],
    )  # fmt: skip
    Regressions(sample).check()
    design = sample.structure.design
    trial = design.rows // _PARTS
    if not family.is_linear:
        response = Response(family, means.ravel()[design.rows], weights[trial], design.offset)
        sample = replace(
            sample,
            structure=replace(sample.structure, tally=tally(response)),
            response=replace(response, offset=sample.offset),
            # Gaussian curves have random curves whether or not the formula asks for them.
            terms=tuple(term for term in sample.terms if term.block or sample.truncation),
        )
    counted = replace(sample.structure.tally, count=f"{sample.curves.n_curves:,} trials")
    sample = replace(sample, structure=replace(sample.structure, tally=counted))
    _require_terms(sample, strips)
    columns = trial[sample.rows[sample.curves.curve_starts[:-1]]]
    return Trials(Regressions(sample), columns, seen[columns]), strips


def _survey(strips: Strips) -> tuple[Floats, Floats, Ints, Strips]:
    """Each trial's means, mean weight and number of values; and the strips that vary."""
    sums, totals = np.zeros((2, strips.trials, _PARTS))
    seen, keep = np.zeros(strips.trials, dtype=int), np.zeros_like(strips.keep)
    part = (np.cumsum(strips.keep) - 1).clip(0) * _PARTS // strips.keep.sum()
    for strip in strips.read("reading"):
        has = strip.weights > 0
        highest = strip.values.max(axis=0, where=has, initial=-np.inf)
        varies = highest > strip.values.min(axis=0, where=has, initial=np.inf)
        # Along a curve, a time at which all are equal is known exactly.
        keep[strip.cells] = varies if strips.along is None else has.any(axis=0) & varies.any()
        parts = np.eye(_PARTS)[part[strip.cells]] * keep[strip.cells, None]
        sums += (strip.values * strip.weights) @ parts
        totals += strip.weights @ parts
        seen += has.sum(axis=1, where=keep[strip.cells])
    label = strips.formula.response_label
    if not keep.any():
        raise ScoresError(f"The outcome {label!r} is constant or missing at every point.")
    if constant := int(np.sum(strips.keep & ~keep)):
        warn(
            f"At {constant:,} of {strips.keep.sum():,} points the outcome {label!r} is constant or "
            "missing in all trials. The band is masked there. To silence this, drop those points "
            "or give mask=."
        )
    with np.errstate(invalid="ignore"):
        overall = sums.sum(axis=1, keepdims=True) / totals.sum(axis=1, keepdims=True)
        means = np.where(totals > 0, sums / totals, overall)
    return means, totals.sum(axis=1) / seen.clip(1), seen, replace(strips, keep=keep)


def _covariates(table: Table, formula: Formula) -> pd.DataFrame:
    """A row for each trial."""
    keys = table.replicates.to_frame(index=False)
    removed = [name for term in formula.removed for name in term.variables]
    wanted = dict.fromkeys([*formula.variables, *removed, *keys])
    names = [name for name in wanted if has_column(table.covariates, name)]
    first, varying = table.common_rows(names)
    if varying:
        raise ScoresError(
            f"{listing(varying)} must have one value in each trial, and changes over "
            f"{', '.join(table.domain.names)}. If it tells a subject's trials apart, list it in "
            "visit=. For a covariate that changes along a curve, fit one channel at a time."
        )
    frame = table.covariates.iloc[first].reset_index(drop=True)
    return frame.assign(**{name: keys[name] for name in keys if name not in names})


def _require_terms(sample: CurveSample, strips: Strips) -> None:
    if reason := obstacle(sample):
        raise ScoresError(
            f"Over {', '.join(strips.domain.names)} the model is a regression at each point, which "
            f"cannot be fitted since {reason}. Drop the random terms for the population's band."
        )
    alone = (term for term in sample.terms if len(term.labels) == sample.curves.n_curves)
    if strips.along is None and sample.response and (term := next(alone, None)):
        raise ScoresError(
            f"{term.factor} has one trial in each level, and only neighbours along a curve could "
            "tell its variance. Drop that random term, for the population's band."
        )
