"""The calls of old fits to curves."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ..data.domain import as_numbers
from ..errors import ScoresError
from ..formula import Formula
from ..results.calls import Call
from .tables import Old, Table, family_argument, prior_weights, with_more_labels


def curves_call(fit: Old) -> Call:
    sample = fit._estimates.sample
    curves, exact = sample.curves, sample.exact if "exact" in sample.state else sample.flats
    is_exact = exact.is_exact if "is_exact" in exact.state else exact.is_flat
    table, domain = Table(sample.structure.design), sample.grid.name
    curve, time = _places(sample, exact, is_exact, table)

    count, listed = len(curves.labels), curves.listed
    terms = [term for term in sample.terms if term.block] if "terms" in sample.state else []
    table.add_random_terms(
        (t.block, t.labels[t.listed], np.argsort(t.listed)[t.codes[curve % count]]) for t in terms
    )
    labels = with_more_labels(curves.labels.take(listed), max(curve.max() + 1 - count, 0))
    place = np.append(np.argsort(listed), np.arange(count, len(labels)))[curve]
    id, *visit = labels.columns
    for name, values in labels.items():
        if name not in table.frame:
            table.frame[name] = values.array[place]
    if len(labels) > count:
        table.frame[id] = labels[id].array[place]
    times = _time_labels(curves, exact.times)
    may_differ = exact.period is not None and domain in _read_as_numbers(table.formula)
    if may_differ and not np.allclose(as_numbers(table.frame[domain]), exact.times[time], 1e-12, 0):
        raise ScoresError(f"{domain!r} is both a covariate and moved into one cycle")
    table.frame[domain] = times.array[time]

    options = {"domain": domain, "id": id, "visit": visit or None}
    formula, kept = table.formula, sample.truncation
    if kept and not (formula.terms or formula.specials or _is_short_form(sample)):
        options |= {"npc": kept.npc and tuple(kept.npc), "pve": None if kept.npc else kept.pve}
        options |= {"outcome": formula.response_variables[0], "knots": kept.knots}
        return Call("fpca", {"data": table.in_place(), **options}, ("_estimates",))
    options |= {"period": exact.period, **_family_and_weights(sample, table)}
    if "family" not in options:
        options["exact"] = times[is_exact].tolist()
    return Call(
        "fit_model", {"formula": formula, "data": table.in_place(), **options}, ("_estimates",)
    )


def _read_as_numbers(formula: Formula) -> set[str]:
    """The columns that are not only the argument of a smooth."""
    parts = [*chain(*formula.terms), *formula.offsets, *(s.by for s in formula.specials if s.by)]
    parts += [a for s in formula.specials if "re" in s.options.values() for a in s.arguments]
    parts += [part for term in formula.random for part in term.expressions]
    return {name for part in parts for name in part.variables}


def _is_short_form(sample: Old) -> bool:
    """0.1.0 gave the short form the default truncation, which otherwise marks `fpca`."""
    kept = sample.truncation
    return "flats" in sample.state and (kept.npc, kept.pve, kept.knots) == (None, 0.99, None)


def _family_and_weights(sample: Old, table: Table) -> dict[str, Any]:
    options, weights = {}, np.ones(len(table.frame))
    if response := sample.state.get("response") and sample.response:
        options["family"], weights[sample.rows] = family_argument(response.family), response.weights
    elif sample.root_weights is not None:
        weights[sample.rows] = sample.root_weights**2
    if (prior := prior_weights(table.design, weights)) is not None:
        options["weights"] = table.add("weights", prior)
    return options


def _places(sample: Old, exact: Old, is_exact: Any, table: Table) -> tuple[Any, Any]:
    """Each row's curve, and its time among all the times.

    Rows at exact times kept no curve, and may have kept no time. They take no part in the fit, so
    any curve serves, and their outcome tells the time as far as it matters.
    """
    curves, design = sample.curves, table.design
    curve, time = np.full((2, len(design.rows)), -1)
    curve[sample.rows] = np.repeat(np.arange(len(curves.labels)), np.diff(curves.curve_starts))
    time[sample.rows] = np.flatnonzero(~is_exact)[curves.time_index]
    if not len(lost := np.flatnonzero(curve < 0)):
        return curve, time
    lost = lost[np.lexsort(design.matrix[lost].T)] if design.matrix.size else lost
    at, width = np.flatnonzero(is_exact), design.matrix.shape[1]
    known = design.matrix[lost] @ exact.coefficients[at, :width].T
    misfit = np.abs(known - (np.asarray(design.response) - design.offset)[lost, None])
    if sample.grid.name in table.frame and exact.period is None:
        misfit = np.abs(as_numbers(table.frame[sample.grid.name])[lost, None] - exact.times[at])
    fits = misfit <= misfit.min(axis=1, keepdims=True)
    if exact.state.get("partial") and (fits.sum(axis=1) > 1).any():
        raise ScoresError("it does not say which group was observed at which exact time")
    turn = pd.Series(lost).groupby(fits.argmax(axis=1)).cumcount().to_numpy() % fits.sum(axis=1)
    time[lost] = at[(fits.cumsum(axis=1) > turn[:, None]).argmax(axis=1)]
    curve[lost] = pd.Series(lost).groupby(time[lost]).cumcount()
    return curve, time


def _time_labels(curves: Old, times: Any) -> pd.Series:
    """All the times, as numbers or dates. The exact ones were kept only as numbers."""
    labels = curves.time_labels
    if labels.dtype.kind != "M":
        return pd.Series(times)
    since = pd.to_timedelta(times - curves.times[0], unit="D").round("ms")
    found = pd.Series(labels.iloc[0] + since).astype(labels.dtype)
    found[np.isin(times, curves.times)] = labels.array
    return found
