"""Reading `family=`, and the rows, outcome, weights and clusters of a regression."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from ..arrays import Bools, Floats, Ints
from ..critical.refit import has_free_scale
from ..domain import as_numbers, is_continuous
from ..errors import ScoresError, listing, suggestion, warn
from ..formula import Design, Formula, build_design
from ..frames import read_labels, read_weights
from ..links import ResponseScale
from ..targets import Question

_NAMED = {
    "gaussian": families.Gaussian,
    "binomial": families.Binomial,
    "poisson": families.Poisson,
    "gamma": families.Gamma,
}


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that a regression uses, in the order of the user's frame.

    `order` and the numbers of the `clusters` depend on the rows' values alone, so a seeded band
    is the same however the rows are sorted and the ids are spelt.
    """

    design: Design
    family: Any
    outcome: Floats  # (n,), proportions for cbind()
    weights: Floats  # (n,), positive: prior weights times trials
    clusters: Ints | None  # (n,), from 0 with no gaps
    order: Ints  # (n,), which also brings each cluster's rows together

    @property
    def trials(self) -> Floats | None:
        """(n,) successes plus failures, if the outcome is `cbind()`."""
        response = np.asarray(self.design.response)
        return response.sum(axis=1) if response.ndim == 2 else None


def read_family(family: Any) -> Any:
    """A statsmodels family of our own, from a name, a class or an instance."""
    if family is None:
        return families.Gaussian()
    if isinstance(family, families.Family):
        own = copy.deepcopy(family)
        if isinstance(own, families.Binomial):
            own.n = 1  # statsmodels leaves the last model's trials here
        return own
    if isinstance(family, str) and family.lower() in _NAMED:
        return _NAMED[family.lower()]()
    if family is families.NegativeBinomial:
        raise ScoresError("Give the family its dispersion, as in NegativeBinomial(alpha=0.5).")
    if isinstance(family, type) and families.Family in family.__mro__[1:]:
        return family()
    raise ScoresError(
        f"family must be one of {listing(_NAMED)}, or a statsmodels family such as "
        f"sm.families.Gamma(sm.families.links.Log()), not {family!r}. "
        + (suggestion(family, _NAMED) if isinstance(family, str) else "")
    )


def link_name(link: Any) -> str:
    return type(link).__name__.lower().replace("inversepower", "inverse")


def scale_and_label(
    family: Any, question: Question, label: str
) -> tuple[ResponseScale | None, str]:
    """A mean goes to the response scale. Other targets stay on the link's, and say so."""
    if family is None or getattr(family.link, "power", None) == 1:
        return None, label
    if question.is_mean:
        return ResponseScale(family.link, isinstance(family, families.Binomial)), label
    return None, f"{label} ({link_name(family.link)} scale)"


def describe_family(family: Any) -> str:
    """The family and its link, as in "binomial, logit link"."""
    return f"{type(family).__name__.lower()}, {link_name(family.link)} link"


def read_sample(
    formula: Formula, frame: pd.DataFrame, *, family: Any, id: str | None, weights: Any
) -> Sample:
    """Build the design and check the outcome.

    Rows with no weight, no trials or no id are dropped. As in R, they add no degree of freedom.
    """
    family = read_family(family)
    prior = np.ones(len(frame)) if weights is None else read_weights(frame, weights)
    codes = None if id is None else read_labels(frame, id)[0]
    keep = prior > 0 if codes is None else (prior > 0) & (codes >= 0)
    design = build_design(formula, frame, keep=keep)
    outcome, trials = _read_outcome(design, family)
    if not trials.all():
        keep[design.rows[trials == 0]] = False
        design = build_design(formula, frame, keep=keep)
        outcome, trials = _read_outcome(design, family)
    if len(outcome) == len(design.column_names) and has_free_scale(family):
        raise ScoresError(
            f"Too few rows: {len(outcome):,} used for as many coefficients. This model needs more "
            "rows than coefficients, so remove terms or add data."
        )
    total = prior[design.rows] * trials
    _check_outcome(outcome, total, design, family)
    ranks = _rank_rows(design, outcome, total)
    if codes is None:
        return Sample(design, family, outcome, total, None, np.argsort(ranks, kind="stable"))
    clusters = _number_clusters(codes[design.rows], ranks)
    return Sample(design, family, outcome, total, clusters, np.lexsort((ranks, clusters)))


def _read_outcome(design: Design, family: Any) -> tuple[Floats, Floats]:
    """The outcome as numbers, and the number of trials in each row."""
    response, label = design.response, design.formula.response_label
    binomial = isinstance(family, families.Binomial)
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
    _require(response >= 0, response, label, "counts of 0 or more", "Is it cbind(s, n - s)?")
    trials = response.sum(axis=1)
    return response[:, 0] / np.where(trials > 0, trials, 1), trials


def _check_outcome(outcome: Floats, weights: Floats, design: Design, family: Any) -> None:
    label, other = design.formula.response_label, "Choose another family."
    if isinstance(family, families.Binomial):
        fix = "Code it as 0 and 1, or write cbind(successes, failures)."
        _require((outcome >= 0) & (outcome <= 1), outcome, label, "between 0 and 1", fix)
    elif isinstance(family, families.Gamma | families.InverseGaussian):
        _require(outcome > 0, outcome, label, "positive", other)
    elif not isinstance(family, families.Gaussian):
        _require(outcome >= 0, outcome, label, "0 or more", other)
    if outcome.min() == outcome.max():
        raise _constant(label, f"{outcome[0]:g}", len(outcome))
    if not has_free_scale(family):
        partial = (outcome > 0) & (outcome < 1)
        counts = (outcome * weights)[partial] if isinstance(family, families.Binomial) else outcome
        if np.any(np.abs(counts - np.round(counts)) > 1e-3):
            warn(
                f"The outcome {label!r} does not come from whole counts, which this family's "
                "variance assumes. Give proportions their trials as weights=, rates an offset()."
            )


def _require(valid: Bools, values: Floats, label: str, wanted: str, fix: str) -> None:
    if not valid.all():
        raise ScoresError(
            f"For this family the outcome {label!r} must be {wanted}, and it has "
            f"{listing((f'{value:g}' for value in np.unique(values[~valid])), 3)}. {fix}"
        )


def _constant(label: str, value: str, rows: int) -> ScoresError:
    return ScoresError(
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
