"""Many trials as a few curves with the same likelihood.

Complete curves in the same groups may be mixed by any rotation, since their errors are independent
and alike. One rotation leaves a curve for each covariate, and spare curves that are error alone.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Floats, combinations
from ...solvers.least_squares import cluster_starts
from ...solvers.multilevel import Spare
from .sample import CurveSample


def compress(sample: CurveSample) -> tuple[CurveSample, Spare | None, Floats]:
    """Rows that stand for the sample's, any spare curves, and what a column of ones becomes.

    Only the sample's arrays hold, and not its curves' labels or its `rows`.
    """
    curves, times, ones = sample.curves, len(sample.curves.times), np.ones(len(sample.outcome))
    is_plain = sample.root_weights is None and not (sample.response or sample.smooths)
    if not (is_plain and sample.has_bars and curves.is_complete and sample.terms[-1].block is None):
        return sample, None, ones if sample.root_weights is None else sample.root_weights
    *outer, last = sample.terms
    parts = [ones[:, None], sample.covariates, *(term.columns for term in outer)]
    by_curve = [part.reshape(curves.n_curves, times, -1) for part in parts]
    cells = combinations(curves.n_curves, curves.owner, *(term.codes for term in outer))
    values = np.hstack([own[:, 0] for own in by_curve])
    source, _ = pd.factorize(np.array([column.tobytes() for column in values.T], object))
    distinct = values[:, np.unique(source, return_index=True)[1]]
    order = np.argsort(cells, kind="stable")
    members = np.split(order, cluster_starts(cells[order])[1:-1])
    hosts = np.concatenate([own[: distinct.shape[1]] for own in members])
    if 2 * len(hosts) > curves.n_curves or any(np.any(own != own[:, :1]) for own in by_curve):
        return sample, None, ones

    outcomes, kept = sample.outcome.reshape(-1, times).copy(), []
    for own in members:
        turn, triangle = np.linalg.qr(distinct[own])
        kept.append(np.hstack([moved := turn.T @ outcomes[own], triangle[:, source]]))
        outcomes[own] -= turn @ moved
    outcome, rotated = np.hsplit(np.vstack(kept), [times])
    ends = np.cumsum([part.shape[1] for part in parts])[:-1]
    unit, covariates, *columns = np.hsplit(rotated.repeat(times, axis=0), ends)
    terms = [
        replace(term, codes=term.codes[hosts], columns=own)
        for term, own in zip(outer, columns, strict=True)
    ]
    terms.append(replace(last, codes=np.arange(len(hosts)), columns=last.columns[: outcome.size]))
    fewer = replace(
        curves,
        order=np.arange(outcome.size),
        time_index=curves.time_index[: outcome.size],
        subject_starts=cluster_starts(curves.owner[hosts]) * times,
        curve_starts=curves.curve_starts[: len(hosts) + 1],
    )
    rows = replace(
        sample, curves=fewer, outcome=outcome.ravel(), design=covariates, terms=tuple(terms)
    )
    return rows, Spare(outcomes, curves.n_curves - len(hosts), len(outer)), unit[:, 0]
