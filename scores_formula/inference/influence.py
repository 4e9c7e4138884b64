"""The robust band of an estimate whose units' influences are known at every point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from ..arrays import Bools, Floats, Ints, column_squares, once, pick, row_blocks
from ..options import Sampling
from ..solvers.least_squares import factored
from .base import Errors
from .draws import Block, Draws, Stream
from .few_units import StudentErrors, are_few
from .maxima import USUAL_CRITICAL, draw_multipliers


@dataclass(frozen=True, eq=False)
class Influence:
    """An estimate's error at m points: a part from each independent unit, and a known part."""

    units: Floats  # (units, m): the change when each is left out
    shares: Floats  # (units, m): of the variance within its factor, as the design has them
    leverage: Floats  # (units, m)
    factor: Ints  # (units,); -1 for the cells that crossed factors have each counted
    known: Floats  # (k, m): independent normal errors, such as the bias of smoothing
    is_cr2: bool = False  # whether `units` have only half of the jackknife's correction
    # (units, m): how much of a draw's error each unit's residuals lose, if more than its share.
    given_up: Floats | None = None

    @property
    def lost(self) -> Floats:
        return self.shares if self.given_up is None else self.given_up

    def unbiased(self) -> "Influence":
        """With the variance of a t test, which leaves no allowance for skewness."""
        if self.is_cr2:
            return self
        units = np.empty(self.units.shape)
        for rows in row_blocks(units):
            units[rows] = self.units[rows] * np.sqrt((1 - once(self.leverage[rows])).clip(0))
        return replace(self, units=units, is_cr2=True)

    def at(self, points: Bools | Ints | slice) -> "Influence":
        arrays = (self.units, self.shares, self.leverage, self.known)
        units, shares, leverage, known = (pick(array, points) for array in arrays)
        given_up = None if self.given_up is None else pick(self.given_up, points)
        return Influence(units, shares, leverage, self.factor, known, self.is_cr2, given_up)

    @classmethod
    def joined(cls, parts: Sequence["Influence"], sources: Sequence[int]) -> "Influence":
        """Their points side by side. Those with the same source share their known errors."""
        depths = np.zeros(max(sources) + 1, dtype=int)
        np.maximum.at(depths, sources, [len(part.known) for part in parts])
        starts = np.cumsum(depths) - depths
        known = [
            np.pad(part.known, ((start, depths.sum() - start - len(part.known)), (0, 0)))
            for part, start in zip(parts, starts[sources], strict=True)
        ]
        arrays = zip(*((part.units, part.shares, part.leverage) for part in parts), strict=True)
        units, shares, leverage = map(np.hstack, arrays)
        given_up = None if parts[0].given_up is None else np.hstack([p.lost for p in parts])
        return cls(units, shares, leverage, parts[0].factor, np.hstack(known), given_up=given_up)

    def combined(self, jacobian: Any) -> "Influence":
        """For sparse weights on the points. The one with fewest units decides the df of each."""
        order = np.argsort(self.fewest_units, kind="stable")
        ranks = np.append(np.argsort(order)[jacobian.indices], len(order) - 1)
        weakest = self.at(order[np.minimum.reduceat(ranks, jacobian.indptr[:-1])])
        return replace(weakest, units=self.units @ jacobian.T, known=self.known @ jacobian.T)

    @cached_property
    def factors(self) -> list[slice]:
        """Each one's units, which lie together."""
        ends = np.cumsum(np.bincount(self.factor[self.factor >= 0]))
        return list(map(slice, [0, *ends], ends))

    @cached_property
    def by_factor(self) -> Floats:
        """(factors, m): the jackknife's variance over each."""
        return np.array([column_squares(self.units[own]) for own in self.factors])

    @cached_property
    def jackknife(self) -> Floats:
        """Crossed factors add, less what they count twice (Cameron, Gelbach and Miller 2011)."""
        twice = (len(self.factors) - 1) * column_squares(self.units[self.factor < 0])
        return np.maximum(self.by_factor.sum(axis=0) - twice, self.by_factor.max(axis=0))

    @property
    def variance(self) -> Floats:
        return self.jackknife + column_squares(self.known)

    @cached_property
    def df_by_factor(self) -> Floats:
        """Satterthwaite's, which for two groups are those of Bell and McCaffrey (2002)."""
        spread = _over_rest(self.shares, self.leverage, 1e-12)
        sums = [np.einsum("um,um->m", spread[own], self.lost[own]) for own in self.factors]
        return 1 / np.array(sums).clip(1e-12)

    @cached_property
    def df(self) -> Floats:
        total = self.by_factor.sum(axis=0)
        parts = np.sum(self.by_factor / np.where(total > 0, total, 1), axis=1) + 1e-12
        parts /= parts.sum()
        return (1 / (parts**2 @ (1 / self.df_by_factor))).clip(1, 1e6)

    @cached_property
    def fewest_units(self) -> Floats:
        """As many equal units as the design's are worth, in the factor that has fewest."""
        return 1 / np.max([column_squares(self.shares[own]) for own in self.factors], 0).clip(1e-12)

    @cached_property
    def widening(self) -> Floats:
        """A point with fewer units than most has heavier tails. It pays for them, not the band."""
        free = self.variance > 0
        usual = np.median(self.df[free]) if free.any() else 1
        tail, (distinct, which) = ndtr(-USUAL_CRITICAL), np.unique(self.df, return_inverse=True)
        return np.maximum(stdtrit(distinct, tail)[which] / stdtrit(usual, tail), 1)


def _over_rest(values: Floats, share: Floats, least: float) -> Floats:
    """Over what a share leaves of 1. An image's arrays are large, so this makes only one."""
    rest, own = 1 - once(share), once(values)
    np.maximum(rest, least, out=rest)
    found = np.divide(own, rest, out=rest if rest.shape == values.shape else None)
    return np.broadcast_to(found, values.shape)


def influence_errors(influence: Influence, sampling: Sampling) -> Errors:
    """A multiplier bootstrap-t. Points with no error take no part."""
    se = np.sqrt(influence.variance)
    if not (free := se > 0).any():
        return Errors(se, Draws(sampling))
    own = _Errors(influence if free.all() else influence.at(free), sampling)
    ways = [own.flipped, own.normal][: 1 + are_few(influence.fewest_units[free]).any()]
    cells = max(len(influence.units), int(free.sum()))
    streams = tuple(Stream.at(free, draw, se.copy(), cells) for draw in ways)
    se[free] *= own.widening
    return Errors(se, Draws(sampling, streams, float(np.median(own.df))))


class _Errors:
    def __init__(self, influence: Influence, sampling: Sampling) -> None:
        self.sampling = sampling
        self.df, self.widening = influence.df, influence.widening
        own, sd = slice(influence.factors[-1].stop), np.sqrt(influence.variance)
        counted = influence.jackknife / np.maximum(influence.by_factor.sum(axis=0), 1e-300)
        # Half of the jackknife's correction makes the variance unbiased. The standard error keeps
        # it all, which allows for the skewness that signs cannot reproduce.
        units = influence.unbiased().units[own]
        fresh = None if influence.is_cr2 else units
        self.units = np.multiply(units, np.sqrt(counted) / sd, out=fresh)
        self.known = influence.known / sd
        self.known_variance = column_squares(self.known)
        variance, jackknife = column_squares(self.units), influence.jackknife / sd**2
        self.excess = np.where(variance > 0, jackknife / np.maximum(variance, 1e-300), 1)
        self.is_signs = sampling.multipliers in (None, "rademacher")
        self.members = influence.factors
        self.factors = [
            self._parts(self.units[at], influence.shares[at], influence.lost[at])
            for at in influence.factors
        ]

    def _parts(self, units: Floats, shares: Floats, lost: Floats) -> tuple[Any, ...]:
        """A draw's variance is `squares + error * (error * shared + multipliers @ crossed)`."""
        shared = np.einsum("um,um->m", _over_rest(lost, lost, 1e-6), shares)
        crossed, squares = np.empty(units.shape), []
        for rows in row_blocks(units):
            own = _over_rest(units[rows], lost[rows], 1e-6)
            squares.append((own * units[rows]).sum(axis=0) if self.is_signs else own * units[rows])
            np.multiply(own, -2 * lost[rows], out=crossed[rows])
        each = np.sum(squares, axis=0) if self.is_signs else np.vstack(squares)
        if np.ptp(once(lost), axis=0).max() < 1e-12:  # balanced: the last term is like the others
            return factored(units), each, None, shared - 2 * _over_rest(lost, lost, 1e-6)[0]
        return factored(units), each, factored(crossed), shared

    def flipped(self, count: int) -> Block:
        """Each draw has its own variance, once every unit has given up its share of the error."""
        sampling = self.sampling
        multipliers = draw_multipliers(sampling, count, len(self.units))
        errors, variances = self._known(count), self.known_variance
        for at, (units, squares, crossed, shared) in zip(self.members, self.factors, strict=True):
            own = multipliers[:, at]
            error = reduce(np.matmul, units, own)
            change = error * shared  # in place from here, for speed
            if crossed:
                change += reduce(np.matmul, crossed, own)
            change *= error
            change += variances + (squares if self.is_signs else own**2 @ squares)
            errors, variances = error + errors if np.ndim(errors) else error, change
        return self._block(errors, variances)

    def normal(self, count: int) -> Block:
        """The same, if the units' errors are normal."""
        student, rng = StudentErrors(self.df), self.sampling.rng
        errors = rng.standard_normal((count + student.extra, len(self.units))) @ self.units
        variances = student.variances(errors) * self.excess + self.known_variance
        return self._block(errors[:count] + self._known(count), variances)

    def _known(self, count: int) -> Floats | float:
        if not len(self.known):
            return 0.0
        return self.sampling.rng.standard_normal((count, len(self.known))) @ self.known

    def _block(self, errors: Floats | float, variances: Floats) -> Block:
        np.maximum(variances, 1e-12, out=variances)
        if self.widening.max() > 1 + 1e-12:
            variances *= self.widening**2
        return Block(np.asarray(errors), variances)
