"""From a target to its functions of the domain, and from those to the errors of a band."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ....arrays import Bools, Floats, Ints
from ....data.domain import Domain, as_numbers
from ....errors import ScoresError, listing, quietly, warn
from ....inference import Errors, Method, Units
from ....inference.influence import Influence
from ....inference.robust import with_slope_note
from ....inference.sources import Influenced
from ....inference.tied_errors import TIE_NOTE
from ....inference.units import Group, mask_lost, warn_if_few
from ....options import Sampling
from ....targets import Estimand, Request
from ....targets.base import Piece
from ....targets.grids import curve_grid
from ..units import curve_units, independent_units
from .function import Function, Values, estimate_function
from .regressions import Regressions


@dataclass(frozen=True, eq=False, kw_only=True)
class AtEachTime(Influenced):
    """The estimator for one request."""

    regressions: Regressions
    request: Request
    estimand: Estimand
    values: Values
    resolutions: list[float | None]  # of each function
    order: int  # of its derivative along the domain

    def resolve(self, request: Request, method: Method) -> Estimand:
        self.regressions.warn_of_random_effects()
        estimand = mask_lost(self.units, self.estimand, self.values.is_lost)
        _check_units(self.units, estimand.domain, self.values, is_smoothed=any(self.resolutions))
        return estimand

    def influence(self, estimand: Estimand) -> Influence:
        return self.values.influence

    def amended(
        self, errors: Errors, estimand: Estimand, method: Method, sampling: Sampling
    ) -> Errors:
        se = np.where(self.values.is_thin, np.inf, errors.se)
        errors = replace(errors, se=se, rare=self._rare()).noting(*self._notes())
        if self.order != 1:
            return errors
        line = self.regressions.sample.straight_line
        return with_slope_note(errors, estimand.estimate, sampling.alpha, line)

    def _rare(self) -> Floats | None:
        scale, is_rare = self.estimand.scale, self.values.is_rare
        if not (self.request.is_mean and scale and is_rare.any()) or hasattr(scale.link, "power"):
            return None
        is_high = scale.is_probability & (scale.inverse(self.estimand.estimate) > 0.5)
        return np.where(is_rare, np.where(is_high, -1.0, 1.0), 0.0)

    def _notes(self) -> list[str]:
        sample, widths = self.regressions.sample, [w for w in self.resolutions if w is not None]
        each = f"Estimated at each value of {sample.domain}"
        if widths:
            some = f" ({len(widths)} of {len(self.resolutions)} functions)"
            days = " days" * isinstance(sample.grid.iloc[0], pd.Timestamp)
            how = (
                f"{each}, and smoothed as far as the curves are noisy"
                f"{some * (len(widths) < len(self.resolutions))}. A faint feature narrower than "
                f"about {float(f'{max(widths):.2g}'):g}{days} could be missed; smooth=False "
                "keeps it."
            )
        else:
            why = ", since that would gain little or hide a feature" * self.request.smooth
            how = f"{each}, and not smoothed{why}."
        who, moving = independent_units(sample), sample.concurrent
        assumed = f"The band assumes that {who} are independent, and that the mean is correctly "
        if sample.curves.is_complete:
            assumed += "specified."
        else:
            assumed += "specified. It takes missing values to be missing by chance" + (
                f", since {listing(moving)} can change along a curve."
                if moving
                else " or because of earlier values."
            )
        notes = [how, assumed]
        if self.values.is_tied.any():
            notes.append(TIE_NOTE)
        if self.values.is_rare.any():
            where = self.units.where(self.estimand.domain, self.values.is_rare)
            notes.append(
                f"Some group has no events to speak of, or nothing else, for {where}. Half an "
                "event is added there to keep the estimate finite. The truth may be more extreme."
            )
        return notes


def at_each_time(data: Regressions, request: Request) -> AtEachTime | None:
    """None for a target that is not made of functions of the domain."""
    predictor = data.predictor(data.estimates(request.smooth))
    if (pieces := request.read_target(predictor).pieces(predictor)) is None:
        return None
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

    parts: list[Values] = []
    functions: list[list[Function]] = []
    for piece in pieces:
        at = (
            times
            if piece.time is None
            else np.repeat(as_numbers(pd.Series([piece.time])), len(times))
        )
        if not (functions and piece.target == pieces[0].target):
            functions.append(_functions(data, request, piece, settings, at))
        parts.append(_at_points(functions[-1], setting, at, piece.order))
    values = parts[0] if len(parts) == 1 else _difference(parts[0], parts[1], len(functions) == 1)
    estimand = replace(estimand, estimate=values.estimate, check=None if order else estimand.check)
    resolutions = [function.resolution for own in functions for function in own]
    return AtEachTime(
        name="curves", methods=("robust",), predictor=predictor, units=curve_units(data.sample),
        regressions=data, request=request, estimand=estimand, values=values,
        resolutions=resolutions, order=order,
    )  # fmt: skip


def _functions(
    data: Regressions, request: Request, piece: Piece, settings: pd.DataFrame, wanted: Floats
) -> list[Function]:
    """The piece at every observed time, for each of its contrasts and then each setting."""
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
        whole = tangents(used)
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
    estimated = partial(
        estimate_function, data, found, smooth=request.smooth, order=piece.order,
        is_population=whole.added_variance is not None,
    )  # fmt: skip
    functions = list(map(estimated, values, columns))
    is_sound = all(own.resolution and not own.values.is_rare.any() for own in functions)
    if is_sound or not (data.pilot and request.smooth):
        return functions
    # One step from a smooth pilot is too few for a function that is then left rough.
    rough = _functions(data, replace(request, smooth=False), piece, settings, wanted)
    pairs = zip(functions, rough, strict=True)
    return [own.no_wider_than(other) if own.resolution else other for own, other in pairs]


def _at_points(functions: list[Function], setting: Ints, times: Floats, order: int) -> Values:
    members = list(pd.Series(setting).groupby(setting).indices.values())
    parts, places = [], []
    for at, function in enumerate(functions):
        contrast, own = divmod(at, len(members))
        parts.append(function.at(times[members[own]], order))
        places.append(contrast * len(times) + members[own])
    back = np.argsort(np.concatenate(places))
    estimate, *flags = (
        np.concatenate([getattr(part, name) for part in parts])[back]
        for name in ("estimate", "is_lost", "is_thin", "is_rare", "is_tied")
    )
    return Values(estimate, Influence.joined([part.influence for part in parts]).at(back), *flags)


def _difference(first: Values, second: Values, same: bool) -> Values:
    """Two times of the `same` function share their smoothing bias."""
    one, other = first.influence, second.influence
    is_lost = first.is_lost | second.is_lost
    is_thin = (first.is_thin | second.is_thin) & ~is_lost
    known = one.known - other.known if same else np.vstack([one.known, other.known])
    # The side with fewer units decides how well the variance is known.
    fewer = one.fewest_units <= other.fewest_units
    influence = Influence(
        (one.units - other.units) * ~(is_lost | is_thin),
        np.where(fewer, one.shares, other.shares),
        np.where(fewer, one.leverage, other.leverage),
        one.factor,
        known * ~(is_lost | is_thin),
    )
    flags = is_lost, is_thin, first.is_rare | second.is_rare, first.is_tied | second.is_tied
    return Values(first.estimate - second.estimate, influence, *flags)


def _check_units(units: Units, domain: Domain, values: Values, is_smoothed: bool) -> None:
    influence = values.influence
    is_free, factors = influence.variance > 0, np.unique(influence.factor[influence.factor >= 0])
    if len(factors) > 1:  # a group's numbers are those of one factor
        units = replace(units, smallest_group=Group)
    if values.is_thin.any() and not is_free.any():
        shares = influence.shares[influence.factor == 0].sum(axis=1)
        raise ScoresError(
            f"Too few {units.kind.noun}s: the target rests on a single one, whose variation "
            f"cannot be estimated. {units.smallest_group().if_behind(shares)}Merge or drop that "
            "level."
        )
    if values.is_thin.any():
        warn(
            f"Too few {units.kind.noun}s, about one or two, determine the estimate for "
            f"{units.where(domain, values.is_thin)}. The band is unbounded there."
        )
    for factor in factors:
        own = influence.factor == factor
        seen = influence.units[own] ** 2 * (1 - influence.leverage[own]).clip(0)
        warn_if_few(units, (influence.shares[own] * is_free).T, seen.T, domain, is_smoothed)
