"""A fit's rows, with the subject and the curve that each belongs to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints, combinations
from ...data import as_frame, read_column, read_labels, read_weights
from ...data.domain import as_numbers
from ...errors import ScoresError, listing, quietly, require_names
from ...families import read_family
from ...formula import Design, Formula, build_design, parse_formula
from ..additive.scalar_on_function import ScalarOnFunctionFit
from ..curves.sample import nesting
from ..fields.correlation import parse_correlation


@dataclass(frozen=True, eq=False)
class Subjects:
    """With no domain, a subject's rows are its one curve. With no id, each row is a subject."""

    formula: Formula
    options: dict[str, Any]  # of `fit_model`
    design: Design  # of the plain terms
    frame: pd.DataFrame  # the n rows that were used
    outcome: Floats  # (n,)
    weights: Floats  # (n,)
    axes: list[str]
    keys: list[str]  # the columns that name a curve, the id first
    subject: Ints  # (n,)
    curve: Ints  # (n,)

    @property
    def count(self) -> int:
        return int(self.subject.max()) + 1

    @property
    def owner(self) -> Ints:
        """Each curve's subject."""
        return self.subject[np.unique(self.curve, return_index=True)[1]]

    @property
    def shares(self) -> Floats:
        """Each curve's share of its subject, so that subjects count once each."""
        return 1 / np.bincount(owner := self.owner)[owner]


def label_codes(frame: pd.DataFrame, names: list[str]) -> Ints:
    """A code for each combination of some columns' labels. A missing one is a label too."""
    return combinations(len(frame), *(read_labels(frame, name)[0] + 1 for name in names))


def read_subjects(fit: Any, user: str) -> Subjects:
    """`user` names what asks for them, for the messages."""
    if fit._call is None or fit._call.entry != "fit_model" or isinstance(fit, ScalarOnFunctionFit):
        raise ScoresError(
            f"{user} needs a regression, a mixed model or curves as the outcome, with their data. "
            "Make the fit with fit_model or fit_scb, and with no lf() term."
        )
    options = dict(fit._call.arguments)
    text, frame = options.pop("formula"), as_frame(options.pop("data"))
    if not read_family(options.get("family", "gaussian")).is_linear:
        raise ScoresError(
            f"{user} works from residuals, so it needs family='gaussian', though it does not "
            "assume that they are normal. Fit a transformed outcome, such as sqrt(y) for counts, "
            "or each subject's proportion for a binary one."
        )
    axes, visit, replicate = (
        require_names(name, options.get(name)) for name in ("domain", "visit", "replicate")
    )
    ids = replicate or require_names("id", options.get("id"))
    named = [options[k] for k in ("groups", "mask", "weights") if isinstance(options.get(k), str)]
    with quietly():  # the fit has given these warnings
        formula = text if isinstance(text, Formula) else parse_formula(
            text, frame.columns, context=options["context"], reserved=[*axes, *ids, *visit, *named]
        )  # fmt: skip
        ids = ids or _grouping(formula, options, user)
        ids += nesting(formula, ids[0], visit) if len(ids) == 1 else []
        if fixed := [name for name in ids[:1] if any(name in _read(t) for t in formula.terms)]:
            raise ScoresError(
                f"{user} is for new subjects, who have no coefficient of {fixed[0]!r}. Take it "
                f"out of the formula, or write (1 | {fixed[0]})."
            )
        weights: Floats = np.ones(len(frame))
        if "weights" in options:
            weights = read_weights(frame, options["weights"])
        keep, labels = weights > 0, {*ids, *visit}.union(*formula.groupings)
        for name in {*labels, *axes, *formula.variables}:
            is_label = name in labels
            keep &= (
                read_labels(frame, name)[0] >= 0 if is_label else read_column(frame, name).notna()
            )
        design = build_design(replace(formula, random=(), specials=()), frame, keep=np.array(keep))
        frame = frame.iloc[design.rows].reset_index(drop=True)
        subject = label_codes(frame, ids) if ids else np.arange(len(frame))
        curve = combinations(len(frame), subject, label_codes(frame, visit))
        if (period := options.get("period")) and np.ptp(
            as_numbers(read_column(frame, axes[0]))
        ) > period:
            raise ScoresError(
                f"{user} needs {axes[0]!r} within one period. Put the time in the cycle in one "
                "column and the cycle's number in another, and give that as visit=."
            )
    outcome, weights = np.asarray(design.response), weights[design.rows]
    return Subjects(
        formula, options, design, frame, outcome, weights, axes, [*ids, *visit], subject, curve
    )


def _read(term: Any) -> set[str]:
    return {name for part in term for name in part.variables}


def _grouping(formula: Formula, options: dict[str, Any], user: str) -> list[str]:
    """The column that names subjects, where `id` does not."""
    groupings = set(formula.groupings)
    if "correlation" in options:
        groupings.add(frozenset(filter(None, [series_column(options)])))
    named = sorted(frozenset().union(*groupings))
    if groupings and (len(groupings), len(named)) != (1, 1):
        raise ScoresError(
            f"{user} needs independent subjects, and cannot tell which column names them"
            f"{f' among {listing(named)}' if named else ''}. Fit the model again with id=."
        )
    return named


def series_column(options: dict[str, Any]) -> str:
    """The column that labels the series of `correlation`, or "" if none does."""
    column = options.get("groups", parse_correlation(options["correlation"]).groups)
    return column if isinstance(column, str) else ""
