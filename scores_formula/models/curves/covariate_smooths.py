"""Smooths such as `s(age)` and `te(t, age)` in the mean of curves. They are those of a GAM."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ... import tuning
from ...arrays import Floats, Ints
from ...errors import ScoresError
from ...formula import Design, Special
from ...smooths.bases import DEGREE
from ...smooths.terms import Feature, Smooth, Term, by_features
from ...targets import SmoothFunction
from ..additive.terms import AdditiveTerms, read_terms
from ..additive.undersmoothed import terms_for_band
from .sorting import Curves
from .structure import Specials

_MOST_ROWS = 200_000  # that place knots and find the overlap of smooths


@dataclass(frozen=True, eq=False)
class CovariateSmooths:
    """`layout` also has the smooths of the domain, which mgcv takes out of those that share it."""

    layout: AdditiveTerms
    specials: tuple[Special, ...]
    features: Floats  # (n, features)
    subjects: int

    @property
    def smooths(self) -> list[tuple[Special, Smooth]]:
        return [pair for pair in self.layout.smooths if pair[0] in self.specials]

    def terms(self, growth: float, refine: float) -> tuple[Term, ...]:
        features = self.features
        if len(features) > _MOST_ROWS:
            features = features[np.random.default_rng(0).permutation(len(features))[:_MOST_ROWS]]
        terms = self.layout.terms(features, self.subjects, growth, refine)
        own = {
            special.label + feature.suffix
            for special in self.specials
            for feature in by_features(self.layout.design, special.by)
        }
        return tuple(term for term in terms if term.label in own)

    def has_domain(self, domain: str) -> bool:
        return any(domain in a.variables for special in self.specials for a in special.arguments)

    def for_band(self, width: int, slope_in: str | None, edf: float) -> "CovariateSmooths":
        """With spare functions, but few enough that several subjects inform each one.

        `edf` is the most that REML gave any of these smooths.
        """
        layout = terms_for_band(self.layout, width, slope_in)
        most = max(self.subjects / tuning.UNITS_PER_FUNCTION, edf + DEGREE) / 10  # mgcv's k

        def limited(special: Special, smooth: Smooth) -> Smooth:
            columns = [layout.features.index(Feature(a)) for a in special.arguments]
            by_subject = (
                len(columns) == 1 and len(pd.unique(self.features[:, columns[0]])) <= self.subjects
            )
            return replace(smooth, spare=min(smooth.spare, most)) if by_subject else smooth

        smooths = tuple(
            (special, limited(special, smooth) if special in self.specials else smooth)
            for special, smooth in layout.smooths
        )
        return replace(self, layout=replace(layout, smooths=smooths))

    def at(self, points: pd.DataFrame, domain: str, times: Floats) -> Floats:
        """The features of new rows, whose domain is taken to be at `times`."""
        features = self.layout.matrix(points)
        for column, feature in zip(features.T, self.layout.features, strict=False):
            if feature.by and feature.by.is_column and feature.by.variables == (domain,):
                column[:] = times
        return features

    def named(self, terms: tuple[Term, ...]) -> dict[str, SmoothFunction]:
        """As targets name them. `terms` are all those of the mean."""
        return self.layout.named_smooths(list(terms), self.specials)


def read_covariate_smooths(
    design: Design,
    specials: Specials,
    curves: Curves,
    order: Ints,
    domain: str,
    period: float | None,
) -> CovariateSmooths | None:
    if not specials.of_covariates:
        return None
    of_both = [s for s in specials.of_covariates if any(domain in a.variables for a in s.arguments)]
    if of_both and period is not None:
        raise ScoresError(
            f"period= does not apply to {of_both[0].label}. Leave it out, give {domain} within one "
            'cycle, and write bs=c("cc", "cr") there.'
        )
    smooths = (*(specials.of_domain if of_both else ()), *specials.of_covariates)
    layout = read_terms(replace(design, formula=replace(design.formula, specials=smooths)), {})
    features = layout.matrix()[order, : len(layout.features)]
    return CovariateSmooths(layout, tuple(specials.of_covariates), features, curves.n_subjects)
