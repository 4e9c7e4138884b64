"""The rows, outcome, weights and clusters of a regression."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..data import read_labels, read_weights
from ..data.domain import as_numbers, in_words, is_continuous
from ..errors import ScoresError, listing, warn
from ..families import Family
from ..families.scale import link_name
from ..formula import Design, Formula, build_design
from ..formula.parse import term_label
from ..inference import CLUSTER, ROW, Units
from ..inference.checks import check_one_slope
from ..inference.units import Group
from ..results.band import Provenance
from ..solvers.least_squares import Problem, cluster_starts
from ..solvers.response import Response
from ..targets import Tally


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that a regression uses, in the order of the user's frame.

    `order` and the numbers of the `clusters` depend on the rows' values alone, so a seeded band
    is the same however the rows are sorted and the ids are spelt.
    """

    design: Design
    response: Response
    id: str | None
    clusters: Ints | None  # (n,), from 0 with no gaps
    order: Ints  # (n,), which also brings each cluster's rows together
    labels: pd.Index | None = None  # (n,): each row's id

    @property
    def named_units(self) -> dict[str, tuple[Ints, pd.Index]]:
        """Each row's unit, and their labels. A row goes by its position in the user's frame."""
        if self.id is None or self.labels is None:
            return {"row": (np.arange(len(self.order)), pd.Index(self.design.rows))}
        return {self.id: self.labels.factorize()}

    @property
    def units(self) -> Units:
        codes = np.argsort(self.order) if self.clusters is None else self.clusters
        return Units(
            ROW if self.clusters is None else CLUSTER,
            int(codes.max()) + 1,
            self.id,
            smallest_group=lambda: smallest_group(grouping_columns(self.design), codes),
        )

    @property
    def tally(self) -> Tally:
        return tally(self.response, *([] if self.clusters is None else [self.clusters]))

    def working_problem(self, matrix: Floats, linear: Floats) -> Problem:
        """The least-squares problem of a fit's working response, with rows sorted by cluster."""
        order, (weights, residuals) = self.order, self.response.working(linear)
        root = np.sqrt(weights)
        design = (matrix * root[:, None])[order]
        outcome = (root * (linear - self.response.offset + residuals))[order]
        codes = np.arange(len(order)) if self.clusters is None else self.clusters[order]
        return Problem(design.__getitem__, design.shape[1], outcome, cluster_starts(codes))

    def check_slopes(self, matrix: Callable[[], Floats], linear: Floats) -> None:
        """With clusters, whether each column has the same slope within them as between them."""
        if self.id is not None:
            design, root = self.design, np.sqrt(self.response.working(linear)[0])[self.order]
            problem = self.working_problem(matrix(), linear)
            check_one_slope(problem, design.matrix[self.order], design.column_names, self.id, root)

    def provenance(self, description: str, failed_library: str = "") -> Provenance:
        notes = []
        if self.id is not None:
            description += f", {self.units.count:,} clusters by {self.id}"
            notes.append("Standard errors allow for the clusters; those of band.model do not.")
        if failed_library:
            notes.append(f"{failed_library} could not fit this model, so our own solver did.")
        return Provenance.of(self.design, description, *notes)

    def caveats(self) -> list[str]:
        """What the reader of a summary must know."""
        aliased, lines = self.design.aliased, []
        if aliased:
            lines.append(f"Not defined because of singularities: {listing(aliased, 20)}")
        if self.id is not None:
            lines.append("These standard errors ignore the clusters. Bands allow for them.")
        return lines


def tally(response: Response, *units: Ints, fills_gaps: bool = False) -> Tally:
    family, offset = response.family, response.offset
    are_counts = family.name.removeprefix("quasi") in ("binomial", "poisson", "nb")
    is_rate = are_counts and link_name(family.link) == "log" and offset.any()
    exposure = np.exp(offset - offset.max()) if is_rate else None
    return Tally(
        response.weights, are_counts, exposure, units, response=response if fills_gaps else None
    )


def grouping_columns(design: Design) -> pd.DataFrame:
    """The covariates, and the columns that an expression such as `I(x > 0)` makes of them."""
    terms = (term for term in design.formula.terms if len(term) == 1 and not term[0].is_column)
    made = (at for term in terms for at in design.terms.get(term_label(term), ()))
    columns = {design.column_names[at]: design.matrix[:, at] for at in made}
    return pd.concat([design.frame, pd.DataFrame(columns, design.frame.index)], axis=1)


def smallest_group(covariates: pd.DataFrame, units: Ints) -> Group:
    """The level of a factor, or of a 0/1 column, that has the fewest units."""
    members = {
        f"{name} = {in_words(level)}": own
        for name, column in covariates.items()
        if not is_continuous(column) or column.nunique() == 2
        for level, own in pd.Series(units)
        .groupby(column.reset_index(drop=True), observed=True)
        .unique()
        .items()
    }
    name = min(members, key=lambda name: len(members[name]), default="")
    few = name and len(members[name]) < min(10, len(np.unique(units)))
    return Group(name, len(members[name]), members[name]) if few else Group()


def read_sample(
    formula: Formula,
    frame: pd.DataFrame,
    family: Family,
    *,
    id: str | None,
    weights: Any,
    keep: Bools | None = None,
) -> Sample:
    """Rows with no id are dropped."""
    codes, labels = (None, pd.Index([])) if id is None else read_labels(frame, id)
    keep = np.ones(len(frame), dtype=bool) & (codes is None or codes >= 0) & (keep is None or keep)
    design, response = read_response(formula, frame, family, weights, keep)
    ranks = _rank_rows(design, response.outcome, response.weights)
    if codes is None:
        return Sample(design, response, None, None, np.argsort(ranks, kind="stable"))
    clusters = _number_clusters(codes[design.rows], ranks)
    named = pd.CategoricalIndex(pd.Categorical.from_codes(codes[design.rows], labels))
    return Sample(design, response, id, clusters, np.lexsort((ranks, clusters)), named)


def read_response(
    formula: Formula,
    frame: pd.DataFrame,
    family: Family,
    weights: Any,
    keep: Bools,
    labels: Collection[str] = (),
) -> tuple[Design, Response]:
    """Build the design and check the outcome.

    Rows with no weight or no trials are dropped. As in R, they add no degree of freedom.
    """
    prior = np.ones(len(frame)) if weights is None else read_weights(frame, weights)
    keep = keep & (prior > 0)
    design = build_design(formula, frame, keep=keep, labels=labels)
    outcome, trials = _read_outcome(design, family)
    if not trials.all():
        keep[design.rows[trials == 0]] = False
        design = build_design(formula, frame, keep=keep, labels=labels)
        outcome, trials = _read_outcome(design, family)
    if len(outcome) == len(design.column_names) and family.free_scale:
        raise ScoresError(
            f"Too few rows: {len(outcome):,} used for as many coefficients. This model needs more "
            "rows than coefficients, so remove terms or add data."
        )
    total = prior[design.rows] * trials
    _check_outcome(outcome, total, design, family)
    return design, Response(family, outcome, total, design.offset)


def _read_outcome(design: Design, family: Family) -> tuple[Floats, Floats]:
    """The outcome as numbers, and the number of trials in each row."""
    response, label = design.response, design.formula.response_label
    binomial = family.is_proportion
    single = np.ones(len(design.rows))
    if isinstance(response, pd.Categorical):
        response = response.remove_unused_categories()
        levels = list(response.categories)
        if len(levels) == 1:
            raise _constant(label, repr(levels[0]), len(single))
        if len(levels) == 2 and binomial:
            return response.codes.astype(float), single
        raise ScoresError(
            f"The outcome {label!r} is a factor with the levels {listing(levels)}. A factor needs "
            f"family='binomial' and two levels; for one level against the rest, write "
            f"I({label} == {str(levels[-1])!r})."
        )
    response = np.asarray(response)
    if response.ndim == 1:
        return response, single
    if not binomial or response.shape[1] != 2:
        raise ScoresError(
            f"The outcome {label!r} has {response.shape[1]} columns. Only family='binomial' takes "
            "more than one, as cbind(successes, failures)."
        )
    _require(response >= 0, response, label, "counts of 0 or more. Is it cbind(s, n - s)?")
    trials = response.sum(axis=1)
    return response[:, 0] / np.where(trials > 0, trials, 1), trials


def _check_outcome(outcome: Floats, weights: Floats, design: Design, family: Family) -> None:
    label = design.formula.response_label
    _require(family.allows(outcome), outcome, label, f"{family.outcomes}.")
    if outcome.min() == outcome.max():
        raise _constant(label, f"{outcome[0]:g}", len(outcome))
    if family.is_discrete and not family.free_scale:
        between = (outcome > 0) & (outcome < 1)
        counts = (outcome * weights)[between] if family.is_proportion else outcome
        if np.any(np.abs(counts - np.round(counts)) > 1e-3):
            warn(
                f"The outcome {label!r} does not come from whole counts, which this family's "
                "variance assumes. Give proportions their trials as weights=, rates an offset(), "
                "or use family='quasibinomial' or 'quasipoisson'."
            )


def _require(valid: Bools, values: Floats, label: str, rule: str) -> None:
    if not valid.all():
        wanted, _, fix = rule.partition(". ")
        raise ScoresError(
            f"For this family the outcome {label!r} must be {wanted}, and it has "
            f"{listing((f'{value:g}' for value in np.unique(values[~valid])), 3)}. {fix}"
        )


def exact_fit(design: Design) -> ScoresError:
    return ScoresError(
        f"The model fits {design.formula.response_label!r} exactly, so there is no residual "
        "variation for a band. Is the outcome computed from the covariates?"
    )


class ConstantOutcome(ScoresError):
    """The outcome has one value."""


def _constant(label: str, value: str, rows: int) -> ScoresError:
    return ConstantOutcome(
        f"The outcome {label!r} is constant: it is {value} in all {rows:,} rows used, so there is "
        "nothing to model. Check how the rows were selected."
    )


def _rank_rows(design: Design, outcome: Floats, weights: Floats) -> Ints:
    """Each row's place when sorted by its values. Equal rows share a place."""
    distinct, ranks = np.unique(outcome, return_inverse=True)
    if len(distinct) == len(outcome):
        return ranks
    columns = (design.frame[name] for name in design.covariates)
    keys = np.array(
        [weights]
        + [as_numbers(c) if is_continuous(c) else pd.Categorical(c).codes for c in columns]
        + [outcome]
    )
    keys[np.isnan(keys)] = np.inf
    order = np.lexsort(keys)
    ranks[order] = np.append(0, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0).cumsum())
    return ranks


def _number_clusters(codes: Ints, ranks: Ints) -> Ints:
    """Number the clusters by a hash of the rows they hold. Only identical clusters tie."""
    used, codes = np.unique(codes, return_inverse=True)
    content = np.zeros(len(used), dtype=np.uint64)
    np.add.at(content, codes, pd.util.hash_array(ranks.astype(np.int64) + 1))
    return np.argsort(np.argsort(content, kind="stable"))[codes]
