"""The default with random terms or serial errors: a band that allows for estimated variances.

At one point it is the t interval of Kenward and Roger (1997). Over many, each draw has a normal
error at every point and a chi-squared variance with that point's own degrees of freedom. The
variances are as dependent as the errors in the variance parameters make them.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv, ndtr

from .. import tuning
from ..arrays import Floats, unit_rows
from ..errors import warn
from ..options import Sampling
from ..targets import Estimand
from .base import Errors, Estimator, Method
from .cma import MANY_DF, jackknife, model_root, normal_draws, own_clusters
from .covariances import standard_errors
from .draws import Block, Draws, Stream
from .few_units import satterthwaite
from .sources import WithVariances

_SCORES = np.linspace(-5, 5, 1001)
_LEVELS_PER_LOG = 30  # of the tables' degrees of freedom


class KenwardRoger(Method):
    name = kind = "kenward-roger"
    draws, from_residuals = 10_000, False

    def errors(self, estimator: Estimator, estimand: Estimand, sampling: Sampling) -> Errors:
        assert isinstance(estimator, WithVariances)
        weights = estimand.gradient
        loadings, se = unit_rows(weights @ model_root(estimator))
        if not (free := se > 0).any():
            return Errors(se, Draws(sampling))
        moves, df = satterthwaite(estimator.variance_errors(weights))
        if by_id := own_clusters(estimator):
            root, clusters = jackknife(by_id, estimator, estimand)
            robust = standard_errors(weights, root)
            se, df = np.maximum(se, robust), np.where(robust > se, np.minimum(df, clusters), df)
        least, most = df[free].min(), df[free].max()
        if least < tuning.FEWEST_UNITS:
            warn(
                f"The target's variance is poorly estimated ({least:.1f} degrees "
                "of freedom), so the band is wide and only approximate. It needs more groups or a "
                "longer series. To describe just these groups, make their factor a fixed term."
            )
        span = " to ".join(dict.fromkeys(_in_words(value) for value in (least, most)))
        note = f"The band allows for estimating the variances ({span} degrees of freedom)."
        if least >= MANY_DF:
            draws = normal_draws(weights, np.asarray(estimator.root), sampling)
        else:
            draws = Draws(sampling, (_stream(loadings, moves, df, se, sampling),))
        return Errors(se, draws.also(df=np.where(free, df, np.inf)), (note,))


def _in_words(df: float) -> str:
    return "over 1,000" if df >= MANY_DF else f"{df:.0f}" if df >= 10 else f"{df:.1f}"


@lru_cache(maxsize=512)
def _variance_table(level: int) -> Floats:
    """Chi-squared over its degrees of freedom, at each normal score."""
    half = np.exp(level / _LEVELS_PER_LOG) / 2
    return gammaincinv(half, ndtr(_SCORES)) / half


def _stream(loadings: Floats, moves: Floats, df: Floats, se: Floats, sampling: Sampling) -> Stream:
    levels = np.round(_LEVELS_PER_LOG * np.log(np.minimum(df, 10 * MANY_DF)))
    points, column = np.column_stack([loadings, moves, levels])[se > 0], np.full(len(se), -1)
    column[se > 0] = range(len(points))
    if len(points) > 1000:  # the data's own rows often repeat a few settings
        points, places = np.unique(points, axis=0, return_inverse=True)
        column[se > 0] = places.ravel()
    width, spacing = loadings.shape[1], _SCORES[1] - _SCORES[0]
    levels, row = np.unique(points[:, -1], return_inverse=True)
    table = np.concatenate([_variance_table(int(level)) for level in levels])
    middle, reach = (row + 0.5) * len(_SCORES), len(_SCORES) // 2

    def draw(count: int) -> Block:
        normal = sampling.rng.standard_normal((count, points.shape[1] - 1))
        scores = (normal[:, width:] / spacing) @ points[:, width:-1].T
        np.clip(scores, -reach, reach, out=scores)
        scores += middle
        return Block(normal[:, :width] @ points[:, :width].T, table[scores.astype(np.intp)])

    return Stream(draw, column, se, max(points.shape))
