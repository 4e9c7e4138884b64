"""The method of `Fit` that gives a prediction band."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ...options import read_sampling
from ...results.prediction import PredictionBand
from ...targets import Grid
from ...threads import on_one_thread


class PredictsSubjects:
    @on_one_thread
    def prediction_band(
        self, *, at: Mapping[str, Any] | None = None, grid: Grid | None = None, alpha: float = 0.05
    ) -> PredictionBand:
        """Limits that hold one whole curve of a new subject, with probability `1 - alpha`.

        It is not a confidence band: it is for a person and not for a mean, and more subjects do
        not make it vanish. Each subject is left out in turn and measured against the others' mean
        and spread (the jackknife+), so the curves need not be normal. The probability is an
        average over reference samples, and over covariates like the sample's.

        With no domain, it holds one new row, or all rows of a new subject if rows are grouped.

        Parameters
        ----------
        at, grid
            The new subject's covariates, and where the limits are wanted, as in `fit_scb`.
        alpha : float
            0.05 gives a 95% band, which needs 19 subjects. In general it needs `1 / alpha - 1`.

        Examples
        --------
        >>> import scores_formula as sf
        >>> data = sf.simulate.curves(1, n=60).data
        >>> fit = sf.fit_model("y ~ x", data, domain="t", id="id")
        >>> limits = fit.prediction_band(at={"x": 1})
        >>> limits.check({"t": [0.2, 0.5], "y": [0.0, 30.0]}).to_frame().outside.tolist()
        [False, True]
        """
        return self._reference.band(self, at, grid, read_sampling(alpha=alpha).alpha)

    @cached_property
    @on_one_thread
    def _reference(self) -> Any:
        from .reference import Reference  # it imports the models

        return Reference(self)
