"""What every fit has, and the one way from a fit to a band."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, blocks
from ..data import as_frame, raw_column, require_columns
from ..data.domain import Domain
from ..errors import ScoresError, is_built_in, warn
from ..inference import CLUSTER, METHODS, ROW, Errors, Estimator, Units, choose_method
from ..inference.checks import check_independence
from ..inference.tied_errors import with_ties
from ..options import BootstrapSE, Multipliers, Sampling, Seed, Side, read_sampling
from ..printing import Summary
from ..progress import counting_steps
from ..results.band import Band, Provenance, make_band
from ..results.calls import Call, CopiedWhole, late, reduce_fit
from ..results.pointwise import AtOnePoint, Recipe, method_at_one_point
from ..targets import Average, Estimand, Grid, Request
from ..targets.averages import TYPICAL_GROUP
from ..targets.slopes import Slope
from ..threads import on_one_thread


class _Unstated(str):
    """The default target. It is the mean, but for a model with `lf()` its coefficient function."""


MEAN = _Unstated("mean")
_NO_DATA = "some group or value of a covariate has no data there"


class Fit(CopiedWhole, ABC):
    """A fitted model, from `fit_model` or at `band.fit`. It gives any number of bands."""

    _is_unsmoothed = False  # whether it has a separate fit at each point of a domain
    _call: Call | None = None  # that made it; see `with_call`

    @property
    @abstractmethod
    def model(self) -> Any:
        """statsmodels results, a pygam model, or for other models the fit itself."""

    @property
    @abstractmethod
    def coef(self) -> Any:
        """The coefficients under R's names: a Series, or for curves and fields a column each."""

    @abstractmethod
    def summary(self) -> Any:
        """The model and its estimates, as R's `summary` prints them."""

    @on_one_thread
    def predict(self, new_rows: Any) -> pd.Series:
        """The mean at each row of a frame, on the response scale and with any offset.

        Columns are matched by name, and a row with a missing value gives NaN. For curves the
        subjects' random effects are set to 0.
        """
        frame = as_frame(new_rows, "new_rows")
        known = complete_rows(frame, self._columns())
        means = np.full(len(frame), np.nan)
        if known.any():
            means[known] = self._predict(frame[known].reset_index(drop=True))
        return pd.Series(means, new_rows.index if isinstance(new_rows, pd.DataFrame) else None)

    def band(
        self,
        target: Any = MEAN,
        *,
        grid: Grid | None = None,
        at: Mapping[str, Any] | None = None,
        average: Average = False,
        smooth: bool = True,
        method: str | None = None,
        alpha: float = 0.05,
        side: Side = "two-sided",
        n_boot: int | None = None,
        multipliers: Multipliers | None = None,
        bootstrap_se: BootstrapSE | None = None,
        seed: Seed = None,
        progress: bool | None = None,
        workers: int | None = None,
    ) -> Band:
        """A simultaneous confidence band for a target. The arguments are those of `fit_scb`."""
        sampling = read_sampling(
            METHODS, method=method, alpha=alpha, side=side, n_boot=n_boot, multipliers=multipliers,
            bootstrap_se=bootstrap_se, seed=seed, progress=progress, workers=workers,
        )  # fmt: skip
        return self._band(Request(target, grid, at, average, smooth), sampling)

    def __repr__(self) -> str:
        return str(self.summary())

    def __reduce_ex__(self, protocol: Any) -> Any:
        return reduce_fit(self) if self._call else super().__reduce_ex__(protocol)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if is_built_in(type(self)):  # only formats 1 and 2 hold the attributes of our own fits
            late("migration.fits:reopen_old")(self, state)
        else:
            vars(self).update(state)

    @abstractmethod
    def _provenance(self) -> Provenance:
        """The model, in words."""

    def _estimator(self, request: Request) -> Estimator:
        """The fit as methods read it."""
        raise NotImplementedError

    def _columns(self) -> list[str]:
        """The columns that a prediction needs."""
        return list(self._estimator(Request()).predictor.covariates)

    def _predict(self, rows: pd.DataFrame) -> Floats:
        estimator = self._estimator(Request())
        predictor, linear = estimator.predictor, np.empty(len(rows))
        for part in blocks(len(rows), len(predictor.coefficients)):
            points = rows[part].reset_index(drop=True)
            found = predictor.estimand(predictor.linear(points), Domain(), "")
            linear[part] = np.where(_estimable(estimator, found), found.estimate, np.nan)
        return predictor.scale.to_response(linear, linear, linear)[0] if predictor.scale else linear

    @on_one_thread
    def _band(self, request: Request, sampling: Sampling) -> Band:
        recipe = Recipe.of(request, sampling)
        estimand, errors, sampling, provenance = self._answer(request, sampling)
        if estimand.check:
            estimand.check(errors.se)
        is_typical = estimand.added_variance is None
        notes = tuple(note for note in provenance.notes if is_typical or note != TYPICAL_GROUP)
        band = make_band(
            estimand.estimate, errors.se, errors.maxima,
            domain=estimand.domain, label=estimand.label, at=estimand.at, scale=estimand.scale,
            sampling=sampling, repeats=estimand.repeats, rare=errors.rare,
            within_one=estimand.within_one,
            provenance=replace(provenance, fit=self, notes=notes + errors.notes),
        )  # fmt: skip
        return replace(band, _recipe=recipe and replace(recipe, points=band.se.size))

    def _answer(
        self, request: Request, sampling: Sampling
    ) -> tuple[Estimand, Errors, Sampling, Provenance]:
        """All that a band is made of."""
        if not (request.smooth or self._is_unsmoothed):
            raise ScoresError(
                "smooth=False is for curves, with domain= and id=, and the default method. Here, "
                "leave it out. For a GAM or curves with no penalty, use method='wild'."
            )
        return *self._infer(request, sampling), self._provenance()

    def _infer(self, request: Request, sampling: Sampling) -> tuple[Estimand, Errors, Sampling]:
        estimator = self._estimator(request)
        suited = [name for name, method in METHODS.items() if method.suits(estimator)]
        sampling = choose_method(sampling, estimator.name, estimator.default_method, suited)
        method = METHODS[str(sampling.method)]
        with counting_steps("fitting for the band", sampling.progress):
            residuals, estimator = estimator.residuals, method.estimator(estimator)
        estimand = request.resolve(estimator.predictor)
        if isinstance(request.target, Slope) and request.target.order > 1:
            estimator = replace(estimator, straight_line=None)
        lost = _lost_points(estimator, estimand, method.from_residuals)
        lost |= np.isnan(estimand.estimate)
        known = replace(estimand, gradient=np.where(lost[:, None], 0.0, estimand.gradient))
        for caution in estimator.cautions():
            warn(caution)
        if residuals and estimator.units.kind is ROW:
            check_independence(residuals, estimator.is_external)
        on_link = estimand.scale.on_link(sampling) if estimand.scale else sampling
        errors = method.errors(estimator, known, on_link)
        is_robust = method.from_residuals or estimator.units.kind is CLUSTER
        errors = with_ties(errors, estimator, known, on_link, is_robust or estimator.is_external)
        se, notes = errors.se, estimand.notes + estimator.notes + errors.notes
        if estimand.added_variance is not None:
            se = np.sqrt(se**2 + estimand.added_variance)
        estimand = replace(estimand, estimate=np.where(lost, np.nan, estimand.estimate))
        rare = estimator.rare(estimand.gradient) if estimator.rare and request.is_mean else None
        return estimand, Errors(np.where(lost, np.nan, se), errors.maxima, notes, rare), sampling

    def _at_one_point(self, request: Request, sampling: Sampling) -> AtOnePoint:
        """The band's critical value at any one of its points, if that were its only point."""
        return method_at_one_point(self._estimator(request), request, sampling)

    def _summary(self, tables: Mapping[str, pd.DataFrame], *foot: str) -> Summary:
        return Summary.of(self._provenance().lines(), tables, foot)


def complete_rows(frame: pd.DataFrame, needed: list[str]) -> Bools:
    """Which of some new rows have a value in every column that is needed."""
    require_columns(frame, needed, "new_rows")
    known = np.ones(len(frame), dtype=bool)
    for name in needed:
        known &= raw_column(frame, name).notna().to_numpy()
    return known


def _estimable(estimator: Estimator, estimand: Estimand) -> Any:
    always = np.ones(len(estimand.gradient), dtype=bool)
    return estimator.estimable(estimand.gradient) if estimator.estimable else always


def _lost_points(estimator: Estimator, estimand: Estimand, from_residuals: bool) -> Bools:
    """Where the band must be masked."""
    lost, units = ~_estimable(estimator, estimand), estimator.units

    def unobserved(extrapolates: bool) -> Bools:
        assert estimator.unobserved
        parts = estimand.parts or (estimand,)
        return np.logical_or.reduce([estimator.unobserved(part, extrapolates) for part in parts])

    if estimator.unobserved:
        lost |= unobserved(not from_residuals)
        if not from_residuals and (beyond := unobserved(False) & ~lost).any():
            warn(
                f"The band rests on the model's smoothness alone for "
                f"{units.where(estimand.domain, beyond)}: {_NO_DATA}. Narrow grid=."
            )
    mask_lost(units, estimand.domain, lost)
    return lost


def mask_lost(units: Units, domain: Domain, lost: Bools) -> None:
    """An error if the band is masked everywhere, and otherwise a warning."""
    if not lost.any():
        return
    group = units.smallest_group()
    stray = str(group) * (group.size == 1)  # as a misspelt level is
    message = f"The target cannot be estimated for {units.where(domain, lost)}: {_NO_DATA}. {stray}"
    message += "Narrow grid="
    if lost.all():
        raise ScoresError(
            f"{message}, or drop that group. If a term repeats part of a smooth, as x does in "
            "x + s(x), remove it; if a smooth has too few distinct values, lower its k."
        )
    warn(f"{message} to silence this. The band is masked there.")
