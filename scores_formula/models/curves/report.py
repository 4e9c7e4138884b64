"""The random part of a fit to curves, in tables and in words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data.domain import as_numbers, in_words
from ...results.band import Provenance
from ...smooths.terms import INTERCEPT
from ...targets.averages import TYPICAL_GROUP
from .components import Components
from .estimation import CurveEstimates
from .random_terms import GroupTerm, arrange_terms, with_components
from .sample import CurveSample
from .sorting import coarsen

_DRAWN_TIMES = 200


@dataclass(frozen=True, eq=False, repr=False)
class RandomLevel:
    """One random term of a model for curves.

    Attributes
    ----------
    eigenfunctions : frame
        A column per component, such as Phi1. With a random slope of x, Phi1:x is the part of that
        component which multiplies x. There are none for mgcv's terms.
    eigenvalues : array
        The components' variances in the FPCA.
    variances : Series
        The mixed model's variances of the scores.
    scores : frame
        A row per group.
    variance : float
        What the term adds to the variance of the average observation, on the link scale.
    share : float
        `variance` as a proportion of the total for all random terms and any Gaussian noise.
    """

    eigenfunctions: pd.DataFrame
    eigenvalues: Floats
    variances: pd.Series
    scores: pd.DataFrame
    variance: float
    share: float

    def __repr__(self) -> str:
        return (
            f"Random term with {len(self.scores):,} groups: variance {self.variance:.4g}, "
            f"{self.share:.1%} of the total.\nVariances of its scores:\n"
            + self.variances.to_string(float_format="{:.4g}".format)
        )


def random_levels(estimates: CurveEstimates) -> dict[str, RandomLevel]:
    mixed, random, levels = estimates.mixed, estimates.random, {}
    sizes = [float(own.mean()) for own in random.row_variances(mixed.variances)]
    total = sum(sizes) + _noise(estimates)
    parts = zip(mixed.scores, random.by_grouping(mixed.variances), sizes, strict=True)
    for (term, components), (scores, variances, size) in zip(_terms(estimates), parts, strict=True):
        names = _component_names(estimates, term, components)
        levels[term.name] = RandomLevel(
            _eigenfunctions(estimates, term, components),
            components.values.copy() if components else np.empty(0),
            pd.Series(variances, names or list(term.variance_names), dtype=float),
            pd.DataFrame(
                scores, term.labels, names if components else list(term.column_names)
            ).take(term.listed),
            size,
            size / total,
        )
    return levels


def main_level(estimates: CurveEstimates, of_visits: bool) -> RandomLevel:
    """The subjects' FPCA or the visits', with no components if the model has no such thing."""
    sample, curves = estimates.sample, estimates.sample.curves
    wanted = arrange_terms(curves, [], {}, True, True)[-of_visits]
    exists = curves.n_curves > curves.n_subjects or not of_visits
    for term in sample.terms:
        if exists and term.has_fpca and term.has_groups(wanted.codes):
            return random_levels(estimates)[term.name]
    scores = pd.DataFrame(index=wanted.labels[wanted.listed])
    functions = pd.DataFrame(index=pd.Index(sample.grid))
    return RandomLevel(functions, np.empty(0), pd.Series(dtype=float), scores, 0.0, 0.0)


def subject_scores(estimates: CurveEstimates) -> pd.DataFrame:
    """Those of the subjects' FPCA, and of mgcv's terms by subject."""
    levels, sample = random_levels(estimates), estimates.sample
    own = [t for t in sample.terms if not t.has_fpca and t.factor == sample.id]
    tables = [main_level(estimates, of_visits=False).scores, *(levels[t.name].scores for t in own)]
    return pd.concat(tables, axis=1)


def variance_names(estimates: CurveEstimates) -> list[str]:
    return [
        name
        for term, components in _terms(estimates)
        for name in (
            [_prefix(term) + own for own in _component_names(estimates, term, components)]
            or term.variance_names
        )
    ]


def component_shares(estimates: CurveEstimates) -> Floats:
    """For each of `variance_names`, the share of its level in the FPCA."""
    pairs = _terms(estimates)
    return np.concatenate([c.shares if c else [np.nan] * len(t.variance_names) for t, c in pairs])


def level_table(estimates: CurveEstimates, levels: dict[str, RandomLevel]) -> pd.DataFrame:
    rows = {name: [len(own.scores), own.variance, own.share] for name, own in levels.items()}
    if noise := _noise(estimates):
        rest = 1 - sum(own.share for own in levels.values())
        rows["noise"] = [len(estimates.sample.outcome), noise, rest]
    return pd.DataFrame.from_dict(rows, "index", columns=["count", "variance", "share"])


def variance_functions(estimates: CurveEstimates) -> pd.DataFrame:
    """Each level's variance at each time, on average over the rows there."""
    sample = estimates.sample
    index = coarsen(sample.curves, _DRAWN_TIMES)[1]
    places = np.bincount(index, sample.curves.time_index) // np.bincount(index)
    each = estimates.random.row_variances(estimates.mixed.variances)
    table = pd.DataFrame(
        {
            t.name: np.bincount(index, own) / np.bincount(index)
            for t, own in zip(sample.terms, each, strict=True)
        },
        pd.Index(sample.curves.time_labels.iloc[places.astype(int)]),
    )
    return table.assign(noise=noise) if (noise := _noise(estimates)) else table


def drawn_eigenfunctions(
    estimates: CurveEstimates, most: int, level: str | None
) -> dict[str, tuple[dict[str, Floats], Floats]]:
    """By their names' stem. A slope's part is for one standard deviation of its covariate."""
    drawn = {}
    for term, components in _terms(estimates):
        if components and len(components.values) and level in (None, term.name):
            parts, spread = _parts(estimates, components)[:, :, :most], term.columns.std(axis=0)
            functions = {
                f"{name}, per SD" if sd else name: part * (sd or 1)
                for name, part, sd in zip(term.column_names, parts, spread, strict=True)
            }
            drawn[_prefix(term) + _stem(estimates, term)] = functions, components.shares[:most]
    return drawn


def provenance(
    sample: CurveSample, estimates: CurveEstimates | None, is_typical: bool = True
) -> Provenance:
    """Of the mixed model's `estimates`, or with none of the regressions at each time."""
    notes = meaning(sample, is_typical)
    flat = sample.grid[sample.exact.blend(as_numbers(sample.grid)).share[:, 0] == 0]
    if len(flat):
        where = ", ".join(in_words(time) for time in flat[:5]) + " ..." * (len(flat) > 5)
        notes.append(
            f"All curves are equal at {sample.domain} = {where}, so the estimate there is exact."
        )
    return Provenance.of(sample.structure.design, description(sample, estimates), *notes)


def description(
    sample: CurveSample,
    estimates: CurveEstimates | None,
    model: str = "function-on-scalar regression",
) -> str:
    curves, family = sample.curves, ""
    if sample.response:
        own = sample.response.family
        family = f" ({own.name_and_link if own.is_estimated and not estimates else own})"
    parts = [f"{model}{family}", f"{curves.n_subjects:,} subjects"]
    if curves.n_curves > curves.n_subjects:
        parts.append(f"{curves.n_curves:,} curves")
    others = [t for t in sample.terms if t.block and not t.has_groups(curves.owner)]
    parts += dict.fromkeys(f"{len(term.labels):,} levels of {term.factor}" for term in others)
    if counts := [str(len(level.values)) for level in (estimates.components if estimates else ())]:
        named = [term.name for term in sample.terms if term.has_fpca and sample.has_bars]
        levels = f" ({' + '.join(named)})" * (len(named) > 1)
        parts.append(f"{' + '.join(counts)} FPCA components{levels}")
    return ", ".join(parts)


def meaning(sample: CurveSample, is_typical: bool = True) -> list[str]:
    """What a reader must know to say what was estimated."""
    notes = list(sample.notes)
    if sample.response and sample.response.family.scale and sample.terms:
        notes.append(
            TYPICAL_GROUP if is_typical else "The mean and effects are population-averaged."
        )
    elif sample.response and not sample.terms:
        notes.append(
            "The mean and effects are population-averaged. For subject-specific ones, add "
            f"fpca({sample.id})."
        )
    smooths = sample.smooths
    for special in smooths.specials if smooths and not smooths.has_domain(sample.domain) else ():
        if len(special.arguments) == 1:
            notes.append(
                f"{special.label} is constant along the curve. To let it vary, write "
                f"te({sample.domain}, {special.arguments[0].label})."
            )
    return notes


def _terms(estimates: CurveEstimates) -> list[tuple[GroupTerm, Components | None]]:
    return with_components(estimates.sample.terms, estimates.components)


def _noise(estimates: CurveEstimates) -> float:
    sample = estimates.sample
    if sample.response:
        return 0.0
    weights = 1.0 if sample.root_weights is None else sample.root_weights**2
    return float(estimates.mixed.noise_variance * np.mean(1 / weights))


def _stem(estimates: CurveEstimates, term: GroupTerm) -> str:
    return "Phi" if term.block or term.factor == estimates.sample.id else "Psi"


def _prefix(term: GroupTerm) -> str:
    return f"{term.name} " if term.block else ""


def _component_names(
    estimates: CurveEstimates, term: GroupTerm, components: Components | None
) -> list[str]:
    count = len(components.values) if components else 0
    return [f"{_stem(estimates, term)}{k + 1}" for k in range(count)]


def _parts(estimates: CurveEstimates, components: Components) -> Floats:
    blend = estimates.sample.exact.blend(as_numbers(estimates.sample.grid))
    return components.parts(blend.anchor) * blend.share


def _eigenfunctions(
    estimates: CurveEstimates, term: GroupTerm, components: Components | None
) -> pd.DataFrame:
    names = _component_names(estimates, term, components)
    parts = _parts(estimates, components) if components else np.empty((0, 0, 0))
    columns = {
        name + f":{slope}" * (slope != INTERCEPT): part[:, at]
        for at, name in enumerate(names)
        for slope, part in zip(term.column_names, parts, strict=True)
    }
    return pd.DataFrame(columns, pd.Index(estimates.sample.grid))
