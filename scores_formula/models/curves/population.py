"""The random part of a model for curves, as a population's mean needs it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data.domain import as_numbers
from ...targets import RandomPart
from .components import Components
from .random_terms import GroupTerm, with_components
from .sample import CurveSample
from .structure import random_columns, split_specials


def random_part(
    sample: CurveSample, components: Sequence[Components], variances: list[Floats], width: int
) -> RandomPart:
    """`variances` are those of each term's scores, and `width` the number of coefficients.

    Each covariance has the error that it would have if the scores were seen. Where they are not,
    the coefficients move with the rest of its error, and the population's mean stays put.
    """
    design = sample.structure.design
    specials = split_specials(design.formula, sample.domain, sample.id).own
    own = [random_columns(design, special, sample.id) for special in specials]

    def columns(term: GroupTerm, points: pd.DataFrame) -> Floats:
        if term.block:
            return term.block.columns(points)
        if term.has_fpca:
            return np.ones((len(points), 1))
        return np.column_stack([feature.values(design, points) for feature in own])

    def variance(points: pd.DataFrame) -> tuple[Floats, Floats]:
        total, errors = np.zeros(len(points)), []
        times = sample.exact.blend(as_numbers(points[sample.domain])).anchor
        for (term, found), sizes in zip(
            with_components(sample.terms, components), variances, strict=True
        ):
            scaled = columns(term, points)
            if found:
                scaled = np.einsum("md,dmk->mk", scaled, found.parts(times))
            scaled = scaled * np.sqrt(sizes)
            total += np.sum(scaled**2, axis=1)
            j, k = np.triu_indices(len(sizes))
            errors.append(
                scaled[:, j] * scaled[:, k] * np.sqrt((4 - 2 * (j == k)) / len(term.labels))
            )
        return total, np.hstack(errors)

    frames = [design.frame, *(term.block.design.frame for term in sample.terms if term.block)]
    rows = pd.concat([frame.reset_index(drop=True) for frame in frames], axis=1)
    count = sum(len(sizes) * (len(sizes) + 1) // 2 for sizes in variances)
    return RandomPart(rows.loc[:, ~rows.columns.duplicated()], variance, np.zeros((width, count)))
