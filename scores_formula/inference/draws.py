"""Simulated errors of an estimate, in blocks that a band, an F test or a peak reduces."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints, blocks
from ..options import Sampling, Side
from ..progress import tracked
from .maxima import largest, no_less_than_t


@dataclass(frozen=True, eq=False)
class Block:
    """Some draws of the estimate's error, and of the variance that would be estimated with it."""

    errors: Floats  # (draws, columns)
    variances: Floats | None = None  # the same, and NaN if a draw has none; None if they are 1

    @property
    def t(self) -> Floats:
        if self.variances is None:
            return self.errors
        sd = np.sqrt(self.variances)
        return np.divide(self.errors, sd, out=sd if sd.shape == self.errors.shape else None)


@dataclass(frozen=True, eq=False)
class Stream:
    """One way to draw the errors at some of a target's m points."""

    draw: Callable[[int], Block]
    column: Ints  # (m,): each point's place in a block, or -1 if it takes no part
    unit: Floats  # (m,): what an error of 1 is at each point
    cells: int  # of working memory for each draw
    df: float | None = None  # of one more variance, which all points of a draw share

    @classmethod
    def at(
        cls, points: Bools, draw: Callable[[int], Block], unit: Floats, cells: int,
        df: float | None = None,
    ) -> "Stream":  # fmt: skip
        """With a column for each of these points, in order."""
        return cls(draw, np.where(points, np.cumsum(points) - 1, -1), unit, cells, df)

    def blocks(self, sampling: Sampling) -> Iterator[Block]:
        parts = blocks(sampling.draws, self.cells, at_least=8)
        for part in tracked(parts, sampling.draws, f"{sampling.method} draws", sampling.progress):
            yield self.draw(part.stop - part.start)


# From a block to `(draws, k)` values that are in proportion to its errors, as t and √F are.
Statistic = Callable[[Stream, Block], Floats]


@dataclass(frozen=True, eq=False)
class Draws:
    """Every statistic gets the same draws.

    With several streams, each of its quantiles is the largest that any of them gives.
    """

    sampling: Sampling
    streams: tuple[Stream, ...] = ()  # none if the target has no error
    df: Floats | float | None = None  # of a t test at each point, whose p-value is a floor
    ceiling: float = np.inf  # past which a t has only rounding error beneath it
    others: tuple[np.random.Generator, ...] = ()  # that the streams use, besides the sampling's
    _starts: list[Any] = field(default_factory=list)  # their states before the first draw

    def simulate(self, statistic: Statistic) -> Floats:
        """`(draws, k)`: its values, with each column sorted if there are several streams."""
        generators = [rng.bit_generator for rng in (self.sampling.rng, *self.others)]
        self._starts[:] = self._starts or [own.state for own in generators]
        for own, state in zip(generators, self._starts, strict=True):
            own.state = state
        each = [self._of_stream(stream, statistic) for stream in self.streams]
        return each[0] if len(each) == 1 else np.fmax.reduce(np.sort(each, axis=1))

    def _of_stream(self, stream: Stream, statistic: Statistic) -> Floats:
        sampling = self.sampling
        values = np.vstack([statistic(stream, block) for block in stream.blocks(sampling)])
        if stream.df is not None:
            values /= np.sqrt(sampling.rng.chisquare(stream.df, (len(values), 1)) / stream.df)
        values[values > self.ceiling] = np.inf
        return values

    def also(self, *streams: Stream, df: Floats | float) -> "Draws":
        """With these further streams, and a t test's degrees of freedom as a floor."""
        return replace(self, streams=self.streams + streams, df=df)

    @cached_property
    def maxima(self) -> Floats:
        """Each draw's most extreme t, which is what a band needs."""
        sampling = self.sampling
        if not self.streams:
            return np.zeros(sampling.draws)
        found = self.simulate(lambda _, block: _most_extreme(block.t, sampling.side))[:, 0]
        return found if self.df is None else no_less_than_t(found, float(np.min(self.df)), sampling)

    def at_points(self, points: Ints) -> Iterator[Floats]:
        """For each of these points, the draws of its own t on the band's side."""

        def own(stream: Stream, block: Block) -> Floats:
            column = stream.column[points]
            t = np.where(column < 0, np.nan, block.t[:, column])
            return largest(t.reshape(-1, 1), self.sampling.side).reshape(t.shape)

        for point, t in zip(points, self.simulate(own).T, strict=True):
            t, df = t[~np.isnan(t)], self.df[point] if isinstance(self.df, np.ndarray) else self.df
            yield t if df is None else no_less_than_t(t, df, self.sampling)


def _most_extreme(t: Floats, side: Side) -> Floats:
    found = largest(t, side)
    gaps = np.isnan(found)
    found[gaps] = largest(np.nan_to_num(t[gaps]), side)
    return found[:, None]
