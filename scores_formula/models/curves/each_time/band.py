"""From a target to its functions of the domain, and from those to the errors of a band."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ....arrays import Bools, Floats, Ints, members
from ....data.domain import Domain, as_numbers
from ....errors import ScoresError, listing, quietly
from ....inference import Errors, Method, Units
from ....inference.few_units import are_few
from ....inference.influence import Influence
from ....inference.robust import with_slope_note
from ....inference.sources import Influenced
from ....inference.tied_errors import TIE_NOTE
from ....inference.units import Group, check_unbounded, mask_lost, warn_if_few
from ....options import Sampling
from ....solvers.least_squares import inverse_roots
from ....solvers.pointwise import PointEstimates
from ....targets import Estimand, Request
from ....targets.base import Piece
from ....targets.grids import curve_grid
from ....targets.summaries import Spread, Summary
from ..spread import spread_of_curves
from ..units import curve_units, independent_units
from .function import Function, Values, estimate_function
from .regressions import Regressions


@dataclass(frozen=True, eq=False, kw_only=True)
class Found(Estimand):
    """Its gradient is in the coefficients at each point's own time, and only `values` count."""

    request: Request
    values: Values
    resolutions: list[float | None]  # of each function
    order: int  # of its derivative along the domain


@dataclass(frozen=True, eq=False, kw_only=True)
class AtEachTime(Influenced):
    regressions: Regressions
    apart: bool  # whether functions will be combined, so that each needs a bias of its own

    @classmethod
    def of(cls, data: Regressions, request: Request) -> "AtEachTime | None":
        """None for a target that is not made of functions of the domain."""
        predictor = data.predictor(data.estimates(request.smooth))
        inner, summaries = request.unwrapped(predictor)
        if inner.read_target(predictor).pieces(predictor) is None:
            return None
        return cls(
            name="curves", methods=("robust",), predictor=predictor,
            units=curve_units(data.sample), regressions=data, apart=bool(summaries),
        )  # fmt: skip

    def resolve(self, request: Request, method: Method) -> Estimand:
        request = replace(request, smooth=request.smooth and not request.is_joint)
        found = find(self.regressions, request, self.apart)
        self.regressions.warn_of_random_effects()
        estimand = mask_lost(self.units, found, found.values.is_lost)
        check_units(self.units, found.domain, found.values, is_smoothed=any(found.resolutions))
        return estimand

    def summarised(self, inner: Estimand, summary: Summary) -> Estimand:
        assert isinstance(inner, Found)
        found = summary.of(inner, self)
        estimand = found.chained()
        assert isinstance(estimand, Found)
        return replace(estimand, values=inner.values.combined(found.jacobian, estimand.estimate))

    def orthonormal(self, estimand: Estimand) -> Estimand:
        return estimand  # each unit's leverage depends on the contrast, so they were made so first

    def spread(self, estimand: Estimand) -> Spread:
        data = self.regressions
        return spread_of_curves(data.sample, data.residuals(), estimand)

    def influence(self, estimand: Estimand) -> Influence:
        assert isinstance(estimand, Found)
        own = estimand.values.influence
        return own.unbiased() if estimand.is_average or estimand.request.is_joint else own

    def amended(
        self, errors: Errors, estimand: Estimand, method: Method, sampling: Sampling
    ) -> Errors:
        assert isinstance(estimand, Found)
        se = np.where(estimand.values.is_thin, np.inf, errors.se)
        errors = replace(errors, se=se, rare=_rare(estimand)).noting(*self._notes(estimand))
        if estimand.order != 1 or estimand.is_summary:
            return errors
        line = self.regressions.sample.straight_line
        return with_slope_note(errors, estimand.estimate, sampling.alpha, line)

    @property
    def _points_in_words(self) -> str:
        return f"each value of {self.regressions.sample.domain}"

    @property
    def _is_complete(self) -> bool:
        return self.regressions.sample.curves.is_complete

    def _notes(self, found: Found) -> list[str]:
        sample, widths = self.regressions.sample, [w for w in found.resolutions if w is not None]
        each = f"Estimated at {self._points_in_words}"
        if widths:
            some = f" ({len(widths)} of {len(found.resolutions)} functions)"
            is_date = isinstance(sample.grid.iloc[0], pd.Timestamp)
            unit = " days" if is_date else f" in {sample.domain}"
            how = (
                f"{each}, and smoothed as far as the curves are noisy"
                f"{some * (len(widths) < len(found.resolutions))}. A faint feature narrower than "
                f"about {float(f'{max(widths):.2g}'):g}{unit} could be missed; smooth=False "
                "keeps it."
            )
        else:
            why = ", since that would gain little or hide a feature" * found.request.smooth
            how = f"{each}, and not smoothed{why}."
        who = independent_units(sample)
        assumed = f"The band assumes that {who} are independent, and that the mean is correctly "
        if self._is_complete:
            assumed += "specified."
        else:
            assumed += "specified. It takes missing values to be missing by chance" + (
                f", since {listing(moving)} can change along a curve."
                if (moving := sample.concurrent)
                else " or because of earlier values."
            )
        notes = [how, assumed]
        if found.values.is_tied.any():
            notes.append(TIE_NOTE)
        if found.values.is_rare.any():
            where = self.units.where(found.domain, found.values.is_rare)
            notes.append(
                f"Some group has no events to speak of, or nothing else, for {where}. Half an "
                "event is added there to keep the estimate finite. The truth may be more extreme."
            )
        return notes


def _rare(found: Found) -> Floats | None:
    scale, is_rare = found.scale, found.values.is_rare
    is_mean = found.request.is_mean and not found.is_summary
    if not (is_mean and scale and is_rare.any()) or scale.is_power:
        return None
    is_high = scale.is_probability & (scale.inverse(found.estimate) > 0.5)
    return np.where(is_rare, np.where(is_high, -1.0, 1.0), 0.0)


def find(data: Regressions, request: Request, apart: bool) -> Found:
    predictor = data.predictor(data.estimates(request.smooth))
    pieces = request.read_target(predictor).pieces(predictor)
    assert pieces
    # A slope is taken of the smoothed function, so only its label comes from the target.
    order = pieces[0].order
    described = replace(request, target=pieces[0].target) if order else request
    estimand = described.resolve(predictor)
    grid = curve_grid(request.grid, predictor.covariates, data.sample.grid, ()).to_frame()
    times, settings = as_numbers(grid[data.sample.domain]), grid.drop(columns=data.sample.domain)
    setting = np.zeros(len(grid), dtype=np.intp)
    if len(settings.columns):
        setting = settings.groupby(list(settings), observed=True, sort=False).ngroup().to_numpy()
    settings = settings.take(np.unique(setting, return_index=True)[1])

    is_whole = settings.columns.empty and np.array_equal(times, data.times)
    parts: list[Values] = []
    targets: list[Any] = []
    functions: list[list[Function]] = []
    for piece in pieces:
        fixed = None if piece.time is None else as_numbers(pd.Series([piece.time]))
        at = times if fixed is None else np.repeat(fixed, len(times))
        if piece.target not in targets:
            targets.append(piece.target)
            is_same = is_whole and len(pieces) == 1
            functions.append(
                _functions(data, request, piece, settings, at, estimand if is_same else None)
            )
        own = functions[targets.index(piece.target)]
        parts.append(_at_points(own, setting, at, piece.order, apart))
    values = parts[0]
    if len(parts) > 1:  # two times of one function share their smoothing bias
        whole = Values.joined(parts, [targets.index(piece.target) for piece in pieces])
        signs = [[float(piece.sign) for piece in pieces]]
        jacobian = sparse.csr_array(sparse.kron(signs, sparse.identity(len(values.estimate))))
        values = whole.combined(jacobian, jacobian @ whole.estimate)
    resolutions = [function.resolution for own in functions for function in own]
    if_weighted = None if order else estimand.if_weighted  # or it would be the level's
    estimand = replace(estimand, estimate=values.estimate, if_weighted=if_weighted)
    return Found(
        **vars(estimand), request=request, values=values, resolutions=resolutions, order=order
    )


def _functions(
    data: Regressions, request: Request, piece: Piece, settings: pd.DataFrame, wanted: Floats,
    whole: Estimand | None = None,
) -> list[Function]:  # fmt: skip
    """The piece at every observed time, for each of its contrasts and then each setting.

    `whole` is its tangent there, if that is known already.
    """
    found = data.estimates(request.smooth)
    data.warn_if_unconverged(found)
    predictor = data.predictor(found)
    labels = data.sample.grid.iloc[: len(data.times)].to_frame()

    def tangents(used: Bools) -> Estimand:
        grid = (
            Domain((settings, labels[used])).to_frame() if len(settings.columns) else labels[used]
        )
        with quietly():
            return replace(request, target=piece.target, grid=grid).resolve(predictor)

    used = np.ones(len(labels), dtype=bool)
    try:
        whole = whole or tangents(used)
    except ScoresError:  # a ratio may have no meaning at times that were not asked for
        around = np.concatenate(data.neighbours(data.in_cycle(wanted)))
        used[: around.min()] = used[around.max() + 1 :] = False
        whole = tangents(used)
    count, q = whole.domain.size // used.sum(), len(data.basis)
    values, columns = np.zeros((count, len(used))), np.zeros((count, len(used), q))
    values[:, used], columns[:, used] = (
        whole.estimate.reshape(count, -1),
        whole.gradient.reshape(count, -1, q),
    )
    losses: list[Any] = [None] * count
    if request.is_joint:
        values, columns = _orthonormal(data, found, values, columns, whole.domain.shape[0])
        settings_count = count // whole.domain.shape[0]
        for own in (slice(at, None, settings_count) for at in range(settings_count)):
            gradients = columns[own, data.fitted] @ data.basis
            losses[own] = found.regression.joint_losses(gradients, data.layout.clusterings)
    estimated = partial(
        estimate_function, data, found, smooth=request.smooth, order=piece.order,
        is_population=whole.added_variance is not None,
    )  # fmt: skip
    functions = list(map(estimated, values, columns, losses))
    is_sound = all(own.resolution and not own.values.is_rare.any() for own in functions)
    if is_sound or not (data.pilot and request.smooth):
        return functions
    # One step from a smooth pilot is too few for a function that is then left rough.
    rough = _functions(data, replace(request, smooth=False), piece, settings, wanted)
    pairs = zip(functions, rough, strict=True)
    return [own.no_wider_than(other) if own.resolution else other for own, other in pairs]


def _orthonormal(
    data: Regressions, found: PointEstimates, values: Floats, columns: Floats, contrasts: int
) -> tuple[Floats, Floats]:
    """For each setting and time, the contrasts made so under the working covariance."""
    both = np.concatenate([values[..., None], columns], axis=2)
    own = np.moveaxis(both.reshape(contrasts, -1, *both.shape[1:]), 0, 2)
    gradient = own[:, data.fitted, :, 1:] @ data.basis
    mix = inverse_roots(gradient @ found.regression.inverse @ gradient.swapaxes(2, 3))
    is_lost = np.any(
        np.abs(gradient @ found.regression.null) > 1e-6 * np.abs(gradient).max(), (2, 3)
    )
    mix[is_lost] = np.eye(contrasts)  # so that it is still seen to be
    own[:, data.fitted] = mix @ own[:, data.fitted]
    return both[..., 0], both[..., 1:]


def _at_points(
    functions: list[Function], setting: Ints, times: Floats, order: int, apart: bool
) -> Values:
    points = members(setting)
    parts, places = [], []
    for at, function in enumerate(functions):
        contrast, own = divmod(at, len(points))
        parts.append(function.at(times[points[own]], order))
        places.append(contrast * len(times) + points[own])
    whole = Values.joined(parts, [at * apart for at in range(len(parts))])
    return whole.at(np.argsort(np.concatenate(places)))


def check_units(units: Units, domain: Domain, values: Values, is_smoothed: bool) -> None:
    influence = values.influence
    is_free = influence.variance > 0
    if len(influence.factors) > 1:  # a group's numbers are those of one factor
        units = replace(units, smallest_group=Group)

    def behind() -> Group:
        return units.smallest_group().if_behind(influence.shares[influence.factor == 0].sum(axis=1))

    check_unbounded(units, domain, values.is_thin, not is_free.any(), behind)
    for own in influence.factors if are_few(influence.fewest_units[is_free]).any() else ():
        seen = influence.units[own] ** 2 * (1 - influence.leverage[own]).clip(0)
        warn_if_few(units, (influence.shares[own] * is_free).T, seen.T, domain, is_smoothed)
