"""From a question about curves to weights on the spline coefficients."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats
from ...domain import Domain, as_numbers, in_words
from ...errors import ScoresError, listing, require_within
from ...options import refuse
from ...targets import (
    MAX_GRID_CELLS,
    Contrast,
    Predictor,
    Question,
    Slope,
    coefficient_contrast,
    make_grid,
    mean_contrast,
    require_coordinates,
    warn_outside,
)
from .mean import MeanBasis
from .sample import CurveSample


@dataclass(frozen=True)
class CurveContrast:
    """A target at m points. Each is `covariates @ beta(time)`, or its slope along the domain."""

    contrast: Contrast  # on the spline coefficients; 0 where the target is known exactly
    covariates: Floats  # (m, q)
    times: Floats  # (m,)
    is_slope: bool


def resolve_curves(question: Question, sample: CurveSample, basis: MeanBasis) -> CurveContrast:
    domain = sample.domain
    predictor = replace(sample.structure.predictor(), covariates=sample.settable)
    grid = _grid(question, sample)
    is_slope = question.target == Slope(domain) if isinstance(question.target, Slope) else False
    if question.on_coefficients:
        scalar = _on_coefficients(question, predictor, grid, domain)
    else:
        scalar = mean_contrast(
            replace(question, target="mean") if is_slope else question, predictor, grid
        )
    times = as_numbers(scalar.domain.to_frame()[domain])
    width = sum(term.basis.size for term in basis.terms)
    require_within(
        len(times) * width, MAX_GRID_CELLS, "grid points times coefficients", "Use a coarser grid."
    )

    if not is_slope:
        weights, known = spline_rows(sample, basis, scalar.weights, times)
        contrast = replace(scalar, weights=weights, offset=scalar.offset + known)
        return CurveContrast(contrast, scalar.weights, sample.flats.blend(times).anchor, is_slope)

    def parts(frame: pd.DataFrame) -> tuple[Floats, Floats]:
        covariates = predictor.encode(frame)[:, : len(sample.structure.names)]
        return spline_rows(sample, basis, covariates, as_numbers(frame[domain]))

    along = Predictor(
        predictor.response,
        column_names=(),
        terms={},
        covariates=sample.settable,
        encode=lambda frame: parts(frame)[0],
        encode_offset=lambda frame: parts(frame)[1] + sample.structure.design.encode_offset(frame),
    )
    return CurveContrast(mean_contrast(question, along, grid), scalar.weights, times, is_slope)


def spline_rows(
    sample: CurveSample, basis: MeanBasis, covariates: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """`covariates @ beta(times)`, as weights on the spline coefficients and a known part."""
    blend = sample.flats.blend(times)
    weights = basis.rows(covariates * blend.share, blend.anchor)
    return weights, np.sum(covariates * blend.known, axis=1)


def _grid(question: Question, sample: CurveSample) -> Domain:
    """The user's grid, with the domain as a last axis if the grid lacks it."""
    domain, given = sample.domain, question.grid
    target_sets = {
        **getattr(question.target, "first", {}),
        **getattr(question.target, "second", {}),
    }
    if domain in target_sets or (isinstance(question.at, dict) and domain in question.at):
        raise ScoresError(
            f"{domain!r} is the domain, which the band runs over. "
            f"To choose its values, write grid={{{domain!r}: [...]}}."
        )
    whole = Domain.product({domain: sample.grid})
    if given is None:
        return whole
    is_values = isinstance(given, np.ndarray | pd.Series | pd.Index | range) or (
        isinstance(given, list | tuple) and not any(isinstance(item, str) for item in given)
    )
    grid = make_grid({domain: given} if is_values else given, sample.settable)
    if domain not in grid.names:
        return grid.times(whole)
    require_coordinates(grid, domain)
    return grid


def _on_coefficients(
    question: Question, predictor: Predictor, grid: Domain, domain: str
) -> Contrast:
    fix = "Coefficient functions depend on the domain alone; use target='mean' or difference()."
    refuse("a coefficient function", {"at": question.at or None}, fix)
    if others := [name for name in grid.names if name != domain]:
        raise ScoresError(f"grid names {listing(others)}. {fix}")
    warn_outside(grid.to_frame(), predictor.covariates)
    each = coefficient_contrast(question.target, predictor)
    weights = np.repeat(each.weights, grid.size, axis=0)
    return Contrast(weights, np.zeros(len(weights)), each.domain.times(grid), each.label)


def span_in_words(sample: CurveSample, domain: Domain, chosen: Bools) -> str:
    """The stretch of the domain in which some chosen points lie."""
    times = domain.to_frame()[sample.domain][chosen]
    first, last = in_words(times.min()), in_words(times.max())
    return (
        f"{sample.domain} = {first}"
        if first == last
        else f"{sample.domain} between {first} and {last}"
    )
