"""The random part of a model for curves at new rows: its predictions, and its variance."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...data import read_labels
from ...data.domain import as_numbers
from ...formula.covariates import with_dates
from ...formula.values import level_name
from ...smooths.terms import Feature
from ...targets import RandomPart
from ..mixed.groups import find_groups
from ..mixed.new_rows import PredictedTerm
from ..mixed.population import covariate_rows
from .components import Components
from .estimation import CurveEstimates
from .random_terms import GroupTerm, with_components
from .sample import CurveSample
from .structure import random_columns


def predicted_terms(estimates: CurveEstimates) -> Iterator[PredictedTerm]:
    sample = estimates.sample
    pairs = with_components(sample.terms, estimates.components)
    for (term, found), scores in zip(pairs, estimates.mixed.scores, strict=True):
        slopes = [
            name for f in _own(sample) * (not term.has_fpca) if f.by for name in f.by.variables
        ]
        variables = term.block.variables if term.block else [*map(str, term.labels.names), *slopes]
        yield PredictedTerm(scores, [sample.domain, *variables], partial(_at, sample, term, found))


def _at(
    sample: CurveSample, term: GroupTerm, components: Components | None, rows: pd.DataFrame
) -> tuple[Ints, Floats]:
    rows = with_dates(rows, sample.settable[sample.domain])
    if term.block:
        groups = term.block.groups_of(rows, term.labels)
    else:
        labels = (
            ":".join(map(level_name, key)) for key in term.labels.to_frame().itertuples(False)
        )
        groups = find_groups([read_labels(rows, str(key)) for key in term.labels.names], labels)
    return groups, _columns(sample, term, components, rows)


def _own(sample: CurveSample) -> list[Feature]:
    return [random_columns(sample.structure.design, s, sample.id) for s in sample.specials.own]


def term_columns(sample: CurveSample, term: GroupTerm, points: pd.DataFrame) -> Floats:
    """What a term's random effects multiply at new rows."""
    if term.block:
        return term.block.columns(points)
    features = [Feature()] if term.has_fpca else _own(sample)
    return np.column_stack([f.values(sample.structure.design, points) for f in features])


def random_rows(sample: CurveSample) -> pd.DataFrame:
    """The data's covariates, with those that only the random terms read."""
    designs = [sample.structure.design, *(t.block.design for t in sample.terms if t.block)]
    return covariate_rows(designs)


def _columns(
    sample: CurveSample, term: GroupTerm, components: Components | None, points: pd.DataFrame
) -> Floats:
    """What multiplies a term's scores at new rows."""
    blend = sample.exact.blend(as_numbers(points[sample.domain]))
    columns = term_columns(sample, term, points)
    if components:
        columns = np.einsum("md,dmk->mk", columns, components.parts(blend.anchor))
    return columns * blend.share


def random_part(
    sample: CurveSample, components: Sequence[Components], variances: list[Floats], width: int
) -> RandomPart:
    """`variances` are those of each term's scores, and `width` the number of coefficients.

    Each covariance has the error that it would have if the scores were seen. Where they are not,
    the coefficients move with the rest of its error, and the population's mean stays put.
    """

    def variance(points: pd.DataFrame) -> tuple[Floats, Floats]:
        total, errors = np.zeros(len(points)), []
        pairs = with_components(sample.terms, components)
        for (term, found), sizes in zip(pairs, variances, strict=True):
            scaled = _columns(sample, term, found, points) * np.sqrt(sizes)
            total += np.sum(scaled**2, axis=1)
            j, k = np.triu_indices(len(sizes))
            errors.append(
                scaled[:, j] * scaled[:, k] * np.sqrt((4 - 2 * (j == k)) / len(term.labels))
            )
        return total, np.hstack(errors)

    count = sum(len(sizes) * (len(sizes) + 1) // 2 for sizes in variances)
    return RandomPart(random_rows(sample), variance, np.zeros((width, count)))
