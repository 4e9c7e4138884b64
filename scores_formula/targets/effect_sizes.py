"""A difference in standard deviations of the outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .differences import Difference, read_settings
from .predictor import Estimand, Predictor
from .summaries import HasSpread, Summarised, Summary, summarised


@dataclass(frozen=True)
class EffectSize(Summary):
    target: Difference

    def smooths(self, predictor: Predictor) -> bool:
        return False  # the standard deviation is each time's own, and so is the difference

    def of(self, inner: Estimand, model: HasSpread) -> Summarised:
        """The two errors are uncorrelated if the groups' outcomes are equally skewed."""
        spread = model.spread(inner)
        factor = 1 / np.where(spread.sd > 0, spread.sd, np.nan)
        d = inner.estimate.ravel() * factor
        note = f"Cohen's d is in units of {spread.words}. The band allows for estimating that."
        return summarised(
            inner, sparse.diags(factor), np.nan_to_num(d**2 * spread.log_variance), estimate=d,
            label=f"Cohen's d of {inner.label}", notes=(*inner.notes, note),
        )  # fmt: skip


def effect_size(first: Mapping[str, Any], second: Mapping[str, Any]) -> EffectSize:
    """The target "Cohen's d": `difference(first, second)` over the outcome's standard deviation.

    That is the standard deviation about the fixed terms at each point, pooled over the groups. With
    repeated measures it includes the differences between subjects. The outcome must be Gaussian.

    References
    ----------
    Bowring, Telschow, Schwartzman and Nichols (2021), Confidence sets for Cohen's d effect size
    images.

    Examples
    --------
    >>> import scores_formula as sf
    >>> data = {"g": ["a", "a", "a", "b", "b", "b"], "y": [0, 2, 4, 3, 5, 7]}
    >>> d = sf.effect_size({"g": "b"}, {"g": "a"})
    >>> sf.fit_scb("y ~ g", data, d, method="cma").estimate.round(6)
    array([1.5])
    """
    return EffectSize(Difference(*read_settings("effect_size()", first, second)))
