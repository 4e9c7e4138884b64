"""The F test of several contrasts at each point, from the draws that a band would use.

The contrasts are orthonormal under the model, and F is the sum of their squares over the sum of
their variances. With the model's own variances that is Wald's F. With robust ones it is the
ANOVA-type statistic of Brunner, Dette and Munk (1997), which needs no inverse from a few subjects,
and is the classical F in a balanced design with repeated measures.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc, fdtri

from ..arrays import Floats, pick
from ..errors import ScoresError
from .answer import Answer
from .cma import normal_draws
from .draws import Block, Draws, Stream
from .maxima import critical_value, no_less_than, tail_probability
from .units import ROW


@dataclass(frozen=True, eq=False)
class FTest:
    df: int
    f: Floats  # (points,), NaN where there is no test
    p: Floats  # (points,), adjusted by the largest F
    p_overall: float  # by the mean F
    threshold: float
    draws: int | None  # None if the distribution is known

    @classmethod
    def from_draws(cls, df: int, f: Floats, drawn: Floats, alpha: float) -> "FTest":
        """`drawn` has each draw's largest F, and its mean F."""
        largest, mean = np.sort(drawn, axis=0).T
        overall = tail_probability(mean, np.array(np.nanmean(f)))
        p, threshold = tail_probability(largest, f), critical_value(largest, alpha)
        return cls(df, f, p, float(overall), threshold, len(drawn))


def refuse_method(name: object) -> ScoresError:
    return ScoresError(f"method={name!r} gives only bands, and no F tests. Leave method= out.")


def f_test(found: Answer) -> FTest:
    """For an estimand whose first axis is the contrasts."""
    draws, df, alpha = found.errors.draws, found.estimand.domain.shape[0], found.sampling.alpha
    if not isinstance(draws, Draws):
        raise refuse_method(found.sampling.method)
    estimate, se = found.estimand.estimate.reshape(df, -1), found.errors.se.reshape(df, -1)
    variance = np.sum(se**2, axis=0)
    is_open = np.isfinite(variance) & (variance > 0)
    if not (is_open.any() and draws.streams):
        raise ScoresError(f"{found.estimand.label} has no point at which it can be tested.")
    f = np.sum(estimate**2, axis=0) / np.where(is_open, variance, np.nan)
    if found.method.name == "cma" and is_open.sum() == 1 and draws.df is None:
        return _exact(df, f, draws.streams[0].df, alpha)
    if found.method.kind == "pairs" and found.estimator.units.kind is ROW:
        # Resamples of a small cell vary less than its mean does, so the model's own law is a floor.
        model = found.estimator
        normal = normal_draws(
            found.estimand.gradient, np.asarray(model.root), draws.sampling, model.df
        )
        draws = replace(draws, streams=draws.streams + normal.streams)

    def roots(stream: Stream, block: Block) -> Floats:
        column = stream.column.reshape(df, -1)[:, is_open]
        weights = stream.unit.reshape(df, -1)[:, is_open] ** 2 * (column >= 0)
        variances = block.variances
        variances = np.ones((1, block.errors.shape[1])) if variances is None else variances
        top, bottom = (pick(own, column.ravel()) for own in (block.errors**2, variances))
        if df > 1 or not weights.all():
            top, bottom = (
                np.einsum("dqm,qm->dm", own.reshape(len(own), df, -1), weights)
                for own in (top, bottom)
            )
        with np.errstate(invalid="ignore", divide="ignore"):
            each = np.divide(top, bottom, out=top)
        if not np.isfinite(each.sum()):
            each = np.nan_to_num(each)
        return np.sqrt(np.column_stack([each.max(axis=1), each.mean(axis=1)]))

    drawn = np.sort(draws.simulate(roots) ** 2, axis=0)
    if draws.df is not None:  # contrasts with independent variances would give this
        law = df, df * float(np.min(draws.df))
        drawn[:, 0] = no_less_than(drawn[:, 0], partial(_tails, *law), partial(_quantiles, *law))
    if is_open.sum() == 1:
        drawn[:, 1] = drawn[:, 0]
    return FTest.from_draws(df, f, drawn, alpha)


def _tails(df: int, residual_df: float | None, f: Floats) -> Floats:
    if residual_df is None or np.isinf(residual_df):
        return chdtrc(df, df * f)
    return fdtrc(df, residual_df, f)


def _quantiles(df: int, residual_df: float | None, tails: Floats | float) -> Floats:
    if residual_df is None or np.isinf(residual_df):
        return chdtri(df, tails) / df
    return fdtri(df, residual_df, 1 - tails)


def _exact(df: int, f: Floats, residual_df: float | None, alpha: float) -> FTest:
    p = _tails(df, residual_df, f)
    return FTest(df, f, p, float(np.nanmin(p)), float(_quantiles(df, residual_df, alpha)), None)
