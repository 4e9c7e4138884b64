"""One function of a target along the domain: its estimate and error, smoothed and interpolated."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .... import tuning
from ....arrays import Bools, Floats, Ints, column_squares, once, row_blocks
from ....inference.influence import Influence
from ....inference.maxima import USUAL_CRITICAL
from ....inference.rare_events import are_rare
from ....inference.ties import allow_for_ties
from ....solvers.pointwise import PointEstimates
from ....solvers.pointwise.smoothing import choose_smoother, local_variance, spline, white_squares
from ....solvers.pointwise.stacks import dot
from .regressions import Regressions


@dataclass(frozen=True, eq=False)
class Values:
    """A function at some times."""

    estimate: Floats
    influence: Influence
    is_lost: Bools  # where some group has no data
    is_thin: Bools  # where it has too few units for a variance
    is_rare: Bools  # where it has hardly any events
    is_tied: Bools  # where nearly all outcomes are the same

    @property
    def _flags(self) -> tuple[Bools, ...]:
        return self.is_lost, self.is_thin, self.is_rare, self.is_tied

    @classmethod
    def joined(cls, parts: list["Values"], sources: list[int]) -> "Values":
        """See `Influence.joined`."""
        if not parts[1:]:
            return parts[0]
        arrays = zip(*((part.estimate, *part._flags) for part in parts), strict=True)
        estimate, *flags = map(np.concatenate, arrays)
        return cls(estimate, Influence.joined([p.influence for p in parts], sources), *flags)

    def at(self, points: Ints) -> "Values":
        flags = (own[points] for own in self._flags)
        return Values(self.estimate[points], self.influence.at(points), *flags)

    def combined(self, jacobian: Any, estimate: Floats) -> "Values":
        """For sparse weights on the points. Each has the faults of all that it draws on."""
        is_lost, is_thin, is_rare, is_tied = (abs(jacobian) @ own > 0 for own in self._flags)
        is_lost |= np.isnan(estimate)
        own, is_open = self.influence.combined(jacobian), ~(is_lost | is_thin)
        influence = replace(own, units=own.units * is_open, known=own.known * is_open)
        return Values(estimate, influence, is_lost, is_thin & ~is_lost, is_rare, is_tied)


@dataclass(frozen=True, eq=False)
class Function:
    regressions: Regressions
    values: Values  # at all observed times
    resolution: float | None  # the narrowest feature that smoothing keeps, if it smoothed

    def no_wider_than(self, rough: "Function") -> "Function":
        """Where events are rare, a smooth prior allows far more of them than each time alone does.

        The normal approximation does not see that the likelihood rules those out.
        """
        own, other = self.values, rough.values
        apart = np.abs(own.estimate - other.estimate)
        most = np.sqrt(other.influence.variance) + apart / USUAL_CRITICAL
        se = np.sqrt(own.influence.variance)
        share = np.where(own.is_rare & (se > most) & ~other.is_thin, most / se.clip(1e-300), 1)
        units, known = own.influence.units * share, own.influence.known * share
        influence = replace(own.influence, units=units, known=known)
        return replace(self, values=replace(own, influence=influence))

    def at(self, times: Floats, order: int) -> Values:
        """The function or a derivative, by a cubic spline that goes on straight past the ends."""
        data, own = self.regressions, self.values
        times = data.in_cycle(times)
        before, after = data.neighbours(times)
        is_lost, is_thin, is_rare, is_tied = (flags[before] | flags[after] for flags in own._flags)
        nodes = np.flatnonzero(~own.is_lost & ~own.is_thin)
        is_between = (np.abs(data.times[before] - times) > 1e-9 * np.ptp(data.times)) | (order > 0)
        has_units = once(own.influence.shares).any(axis=0) & ~own.is_lost & ~own.is_thin
        if has_units.all() and not is_between.any():
            return own.at(before)
        rows = np.vstack([own.estimate, own.influence.units, own.influence.known])
        found = rows[:, before]
        if len(nodes) <= max(order, 1):
            is_thin |= is_between
        elif is_between.any():
            knots, wanted = data.times[nodes], times[is_between]
            curve = spline(knots, rows[:, nodes], data.period)
            inside = wanted if data.period else wanted.clip(knots[0], knots[-1])
            found[:, is_between] = curve(inside, order) + (wanted - inside) * curve(inside, 1) * (
                order == 0
            )
        # Nothing is fitted between two exact times, and where a time is thin nothing is smoothed.
        is_flat = data.is_exact[before] & data.is_exact[after] & (before != after)
        if order == 0:
            plain = np.interp(times, data.times, own.estimate, period=data.period)
            found[:, is_flat] = 0
            found[0] = np.where(is_flat | is_thin, plain, found[0])
        found[1:, is_lost | is_thin] = 0
        units, known = np.split(found[1:], [len(own.influence.units)])
        # An exact time has no units of its own, so a point beside it has its other neighbour's.
        free = np.flatnonzero(has_units)
        near = free[np.searchsorted(free, before).clip(0, len(free) - 1)] if len(free) else before
        influence = replace(own.influence.at(near), units=units, known=known)
        return Values(found[0], influence, is_lost, is_thin & ~is_lost, is_rare, is_tied)


def estimate_function(
    data: Regressions, found: PointEstimates, tangent: Floats, columns: Floats,
    losses: Floats | None, *,
    smooth: bool, order: int, is_population: bool,
) -> Function:  # fmt: skip
    """`tangent` is the function at the pilot, and `columns` its gradient in each time's own fit."""
    gradient, layout, regression = columns[data.fitted] @ data.basis, data.layout, found.regression
    estimate = tangent[data.fitted] + np.sum(gradient * (found.coefficients - found.pilot), axis=1)
    working, shares, leverage = (
        np.broadcast_to(own, (*own.shape[:-1], len(gradient)))
        for own in regression.support(gradient, layout.clusterings)
    )
    units = found.influence_on(gradient)
    if found.drift is not None and not is_population:
        units += dot(found.drift, gradient)
    # Rounding is no variation.
    largest = np.maximum(units.max(axis=0), -units.min(axis=0))
    units[:, largest <= 1e-13 * np.abs(gradient * found.coefficients).sum(axis=1)] = 0
    for rows in row_blocks(units):
        units[rows] /= np.maximum(1 - once(leverage[rows]), 1e-6)
    raw = Influence(units, shares, leverage, layout.factor_of, units[:0])
    is_lost = ~regression.estimable(gradient)
    counts = ~is_lost & (working > 0)
    is_thin = counts & (raw.fewest_units < tuning.FEWEST_UNITS)
    is_thin &= np.any(counts & ~is_thin)  # if all times are, the band is simply wide
    is_thin |= counts & (raw.df_by_factor.min(axis=0) < 1e-3)  # a unit is fitted exactly
    white, is_rare = _unseen_variance(data, found, gradient, raw.jackknife)
    is_tied = (white > 0.1 * raw.jackknife) & (data.tie_step > 0)
    is_open = ~is_lost & ~is_thin & (raw.jackknife + white > 0)

    times, resolution = data.times[data.fitted][is_open], None
    own, white = raw.at(is_open), white[is_open]
    known = np.sqrt(white) * np.equal.outer(np.flatnonzero(white), np.arange(len(white)))
    own = replace(own, known=known)
    if smooth and len(times) >= 5:
        given = estimate[is_open], own, white, working[is_open]
        if smoothed := _smoothed(times, *given, order, data):
            estimate[is_open], own, resolution = smoothed

    def everywhere(values: np.ndarray, where: Bools | slice = slice(None)) -> np.ndarray:
        if values.shape[-1] == len(data.times):
            return values
        whole = np.zeros((*values.shape[:-1], len(data.times)), values.dtype)
        whole[..., data.fitted[where]] = values
        return whole

    influence = Influence(
        everywhere(own.units, is_open), everywhere(shares), everywhere(leverage), raw.factor,
        everywhere(own.known, is_open),
        given_up=None if losses is None else everywhere(np.minimum(losses, leverage).clip(shares)),
    )  # fmt: skip
    lost = everywhere(is_lost)
    for at, span in (data.sample.exact.partial or {}).items():
        lost[at % len(lost)] = not span.estimable(columns[[at % len(lost)]])[0]
    flags = map(everywhere, (is_thin, is_rare, is_tied))
    whole = np.where(data.is_exact, tangent, everywhere(estimate))
    return Function(data, Values(whole, influence, lost, *flags), resolution)


def _unseen_variance(
    data: Regressions, found: PointEstimates, gradient: Floats, variance: Floats
) -> tuple[Floats, Bools]:
    """What residuals cannot show where outcomes tie or events are few, and where they are rare."""
    nowhere = np.zeros(len(variance), dtype=bool)
    if found.added is None and not data.tie_step:
        return np.zeros(len(variance)), nowhere
    if found.added is not None:
        added, expected = found.event_variances(gradient)
        return added, are_rare(added, expected)
    squares = found.regression.outcome_weights(gradient) ** 2
    typical = np.sqrt(np.sum(squares**2, axis=0) / np.maximum(squares.sum(axis=0), 1e-300))
    se = np.sqrt(variance)
    return (allow_for_ties(se, data.tie_step * typical) ** 2 - se**2).clip(0), nowhere


def _smoothed(
    times: Floats, estimate: Floats, raw: Influence, white: Floats, working: Floats, order: int,
    data: Regressions,
) -> tuple[Floats, Influence, float] | None:  # fmt: skip
    """With its influence and resolution, unless that gains little. A slope gains from any."""
    units = raw.units[raw.factors[np.argmax(raw.by_factor.sum(axis=1))]]
    variance, is_linear = column_squares(units) + white, data.pilot is None
    # Events come singly, so a median would miss them, and weights that followed them be biased.
    if is_linear:
        local, typical = local_variance(variance, working, float(np.median(raw.df))), np.median
    else:
        local, typical = working * np.mean(variance / working), np.mean  # type: ignore[assignment]
    seen = sum(white_squares(units[at] / np.sqrt(local)).sum(axis=0) for at in row_blocks(units))
    share = min(typical(seen + (white / local)[2:-2]), 1)
    if not share > (0 if order else tuning.WORTH_SMOOTHING):
        return None
    noise, penalised = share * local, 3 if order else 2
    if not (
        smoother := choose_smoother(
            times, estimate, noise, share * variance, penalised, data.period
        )
    ):
        return None
    new = replace(raw, units=smoother(raw.units), known=smoother.known_errors(white))
    if not is_linear:  # residuals that are all alike, as with no events, must not hide the noise
        new = replace(new, known=np.vstack([new.known, smoother.shortfall(new.variance)]))
    gain = 1 - np.mean(new.variance / local) / np.mean(raw.variance / local)
    if not order and gain < tuning.WORTH_SMOOTHING:
        return None
    return smoother(estimate), new, float(data.period or np.ptp(times)) / smoother.kept.sum()
