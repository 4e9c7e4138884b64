"""The largest t over a batch of cells, when each draw estimates their correlation again.

Only a draw's maximum counts. So every cell is fitted in single precision, t is interpolated only
where it could be the maximum, and with the AR(1) short cut the leaders are fitted again in full.
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import Floats, Ints, blocks
from ...inference import field_wild
from ...inference.maxima import largest
from ...options import Side
from . import reml
from .autoregressive import Autoregressive
from .gls import Batch
from .structures import CorrelationStructure

# A cell leads if it is within this share of the maximum: far more than single precision loses.
_CLOSE = 1e-3
_MOST_WAITING = 4_000  # pairs of a cell and a draw

Fits = tuple[Floats, Floats]  # see `Candidates.fit`


class Refits:
    """A draw's whitened errors are `middle + multiplier * deviation`.

    The `(cells, d)` free parameters in `generating` colour them, and are NaN if not identified.
    """

    def __init__(
        self, structure: CorrelationStructure, batch: Batch, middle: Floats, deviation: Floats,
        generating: Floats, pooled: Floats, targets: Floats, side: Side, short_cut: bool,
    ) -> None:  # fmt: skip
        self.middle, self.deviation, self.side = middle[..., None], deviation[..., None], side
        flat = np.isnan(generating)
        generating = np.where(flat, structure.independent, generating)
        observed = np.broadcast_to(batch.observed, middle.shape)
        self.whitener = reml.whitener_at(structure, generating[:, None], observed)
        self.own, self.interpolates = np.arange(len(middle)), len(pooled) == 1
        if self.interpolates:
            # Rounded, so that cells with one design can share their candidates.
            centre = np.maximum(generating.round(1), structure.lowest_centre)
            free = np.where(flat, generating, centre + field_wild.nodes(far=structure.collapses))
            free = free.clip(-structure.bound, structure.bound)
            if batch.shared:
                free, own = np.unique(free, axis=0, return_inverse=True)
                self.own = own.ravel()
            free = free[..., None]
        else:
            free = reml.around(pooled, middle.shape[1])[None]
        fits = reml.candidates(structure, batch, free, targets)
        self.width = max(fits.quadratic.shape[-1], fits.linear[0, :, :, 0].size) // 2
        self.short_cut = None
        if short_cut:
            self.short_cut = Autoregressive(
                structure.group, batch.design, self.whitener, middle, deviation,
                reml.whitener_at(structure, free, batch.observed), fits, self.own,
            )  # fmt: skip
        # Single precision halves the time, with errors far below those of the simulation. Where
        # estimates can collapse, draws must be able to follow them to the bound.
        self.fits = fits if short_cut or structure.collapses else fits.astype(np.float32)

    def maxima(self, _: slice, multipliers: Floats, so_far: Floats) -> Floats:
        """The larger of `so_far` and these cells' maxima, for `(n, draws)` multipliers."""
        parts = list(blocks(len(self.own), self.width * len(so_far)))
        fitted: Iterator[Fits] = (self._fit(cells, multipliers) for cells in parts)
        if self.short_cut:
            fitted = self.short_cut.fits(multipliers, parts)
        maxima = so_far.copy()
        if not self.interpolates:
            for fits in fitted:
                t = field_wild.best_statistics(*fits)
                np.maximum(maxima, largest(t.reshape(-1, len(maxima)).T, self.side), out=maxima)
            return maxima

        waiting, found = [], []
        for cells, (squares, errors) in zip(parts, fitted, strict=True):
            hopeful = field_wild.may_exceed(squares, errors, maxima * (1 - _CLOSE))
            cell, draw = np.divmod(np.flatnonzero(hopeful), len(maxima))
            waiting.append(
                (cell + cells.start, draw, squares[cell, :, draw], errors[cell, :, :, draw])
            )
            if cells is parts[-1] or sum(len(part[0]) for part in waiting) > _MOST_WAITING:
                cell, draw, squares, errors = map(np.concatenate, zip(*waiting, strict=True))
                t = largest(field_wild.interpolated_statistics(squares, errors), self.side)
                np.maximum.at(maxima, draw, t)
                leads = t > maxima[draw] * (1 - _CLOSE)
                found.append((cell[leads], draw[leads], t[leads]))
                waiting.clear()
        if not self.short_cut:
            return maxima
        cell, draw, t = map(np.concatenate, zip(*found, strict=True))
        leads = t > maxima[draw] * (1 - _CLOSE)
        return self._in_full(cell[leads], draw[leads], multipliers, so_far.copy())

    def statistics(self, cells: slice, multipliers: Floats) -> Floats:
        """Every `(cells, q, draws)` value of t."""
        squares, errors = self._fit(cells, multipliers)
        if not self.interpolates:
            return field_wild.best_statistics(squares, errors)
        count, k, q, draws = errors.shape
        each = squares.swapaxes(1, 2).reshape(-1, k), np.moveaxis(errors, 3, 1).reshape(-1, k, q)
        return field_wild.interpolated_statistics(*each).reshape(count, draws, q).swapaxes(1, 2)

    def _fit(self, cells: slice | Ints, multipliers: Floats) -> Fits:
        """For `(n, draws)` multipliers, or each cell's own."""
        dtype = self.fits.linear.dtype
        white = self.deviation[cells].astype(dtype) * multipliers.astype(dtype)
        white += self.middle[cells].astype(dtype)
        series = self.whitener.colour(white, cells)
        return self.fits.take(self.own[cells]).fit(series, self.whitener.features(series))

    def _in_full(self, cell: Ints, draw: Ints, multipliers: Floats, maxima: Floats) -> Floats:
        """The short cut's rounding depends on which cells go together, and the band must not."""
        for part in blocks(len(cell), self.fits.linear[0].size):
            squares, errors = self._fit(cell[part], multipliers.T[draw[part], :, None])
            t = field_wild.interpolated_statistics(squares[..., 0], errors[..., 0])
            np.maximum.at(maxima, draw[part], largest(t, self.side))
        return maxima
