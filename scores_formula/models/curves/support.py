"""Where along the domain the data say anything of a target."""

from dataclasses import replace

import numpy as np

from ... import tuning
from ...arrays import Bools, Floats
from ...solvers.least_squares import whiten
from .sample import CurveSample


def unobserved(sample: CurveSample, columns: Floats, times: Floats) -> Bools:
    """The points whose covariates lack data on one side, as after a group's last visit."""
    curves, lost = sample.curves, np.zeros(len(times), dtype=bool)
    loadings = [piece.loading for piece in sample.structure.pieces if piece.smooth]
    if not loadings or sample.exact.period is not None:
        return lost
    varying = np.column_stack(loadings)
    order = np.argsort(curves.time_index, kind="stable")
    rows, wanted = sample.covariates[order] @ varying, columns @ varying
    when = curves.time[order]
    reach = (0 if curves.share_a_grid else tuning.REACH) * np.ptp(curves.times)
    times, reach = times.clip(when[0], when[-1]), reach + 1e-9 * np.ptp(when)
    earlier = np.searchsorted(when, times + reach, side="right")
    later = len(when) - np.searchsorted(when, times - reach)
    rank = whiten(rows.T @ rows).root.shape[1]
    for side, counts in ((rows, earlier), (rows[::-1], later)):
        for count in np.unique(counts):
            span = whiten(side[:count].T @ side[:count])
            if span.root.shape[1] >= rank:
                break
            lost[counts == count] |= ~span.estimable(wanted[counts == count])
    return lost


def unseen_at_exact_times(sample: CurveSample, columns: Floats, times: Floats) -> Bools:
    """The points that would take a common value on trust for a group that lacks that time."""
    exact, lost = sample.exact, np.zeros(len(times), dtype=bool)
    for at, span in (exact.partial or {}).items():
        marker = np.zeros_like(exact.coefficients[:, :1])
        marker[at] = 1
        near = replace(exact, coefficients=marker).blend(times).known[:, 0] != 0
        lost |= near & ~span.estimable(columns)
    return lost
