"""The calls of old regressions: plain, additive, mixed, and on curves."""

from typing import Any

import numpy as np
import pandas as pd

from ..results.calls import Call
from .tables import Old, Table, family_argument, prior_weights, with_more_labels


def _options(sample: Old, table: Table) -> dict[str, Any]:
    weights = prior_weights(sample.design, sample.response.weights)
    if sample.id is not None and sample.id not in table.frame:
        table.frame[sample.id] = sample.clusters
    return {
        "family": family_argument(sample.response.family),
        "id": sample.id,
        "weights": None if weights is None else table.add("weights", weights),
    }


def regression_call(fit: Old) -> Call:
    table = Table(fit._sample.design)
    options = _options(fit._sample, table)
    return Call(
        "fit_model",
        {"formula": table.formula, "data": table.in_place(), **options},
        coefficients=None if "_layout" in fit.state else fit._solution.coefficients,
    )


def mixed_call(fit: Old) -> Call:
    model = fit._specification
    table, groupings = Table(model.sample.design), model.effects.groupings
    table.add_random_terms((p.block, p.labels, groupings[p.grouping].codes) for p in model.placed)
    options = _options(model.sample, table) | (_series(model, table) if model.serial else {})
    return Call("fit_model", {"formula": table.formula, "data": table.in_place(), **options})


def _series(model: Old, table: Table) -> dict[str, Any]:
    """Each row knows only the one before it in its series, and the gap between them."""
    serial, (time, _, within) = model.serial, model.along.partition(" within ")
    first = serial.previous
    times = np.where(first == np.arange(len(first)), 0, serial.gaps * model.lag)
    while (first != first[first]).any():
        times, first = times + times[first], first[first]
    if time not in table.frame:
        table.frame[time] = times if serial.continuous else times.round()
    if within == "groups" or (within and within not in table.frame):  # an array had that name
        within = table.add(within, first)
    known = serial.known and float(np.sign(serial.known) * abs(serial.known) ** (1 / model.lag))
    kind = "corCAR1" if serial.continuous else "corAR1"
    return {"correlation": f"{kind}(form = ~ `{time}`)", "corpar": known, "groups": within or None}


def scalar_on_function_call(fit: Old) -> Call:
    sample, curves, labels = fit._sample, fit._layout.curves, fit._subjects
    table = Table(sample.design)
    options, (id, *visit) = _options(sample, table), labels.columns
    # Blank curves stand for those that were dropped. Each gets a subject of its own.
    count, dropped = len(labels), sample.design.n_dropped
    source = np.append(np.arange(count), np.zeros(dropped, int))
    subjects = table.frame.take(source).reset_index(drop=True)
    subjects.loc[count:, list(table.formula.response_variables)] = np.nan
    places = np.append(np.argsort(labels.index), count + np.arange(dropped))
    for name, values in with_more_labels(labels, dropped).items():
        if name not in sample.design.frame:
            subjects[name] = values.array[places]
    specials = {s.label: s for s in table.formula.specials if s.kind == "lf"}
    first = next(iter(curves.values()))
    data = subjects.take(np.repeat(subjects.index, len(first.times))).reset_index(drop=True)
    data[fit._domain] = pd.concat([first.times] * len(subjects), ignore_index=True)
    for label, curve in curves.items():
        data[specials[label].arguments[0].variables[0]] = curve.values[source].ravel()
    periods = [c.smooth.period for k, c in curves.items() if "period" not in specials[k].options]
    options |= {"domain": fit._domain, "id": id, "visit": visit or None}
    options["period"] = periods[0] if periods else None
    return Call("fit_model", {"formula": table.formula, "data": data, **options})
