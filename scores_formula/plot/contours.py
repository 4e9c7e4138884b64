"""The outline and the area of a set on a grid of cells, from contourpy."""

from dataclasses import dataclass

import contourpy
import numpy as np
from scipy import ndimage

from ..arrays import Bools, Floats, Ints

# A point on a set's limit belongs to the set. This share of a typical depth moves it just inside.
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Lattice:
    """One axis of a grid: `(cells,)` rising centres, and the cell of each of some points."""

    centers: Floats
    cell: Ints

    @classmethod
    def of(cls, values: Floats, fill_gaps: bool) -> "Lattice":
        """With `fill_gaps`, lines that an evenly spaced grid lacks become empty cells."""
        centers, cell = np.unique(values, return_inverse=True)
        gaps = np.diff(centers)
        steps = gaps / gaps.min()
        even = np.allclose(steps, steps.round(), atol=0.01) and np.median(steps) < 1.5
        if fill_gaps and even and steps.sum() < 20 * len(centers):
            places = np.cumsum([0, *steps.round().astype(int)])
            return cls(np.interp(np.arange(places[-1] + 1), places, centers), places[cell])
        return cls(centers, cell)

    @property
    def edges(self) -> Floats:
        """`(cells + 1,)` limits of the cells, half-way between their centres."""
        padded = np.pad(self.centers, 1, mode="reflect", reflect_type="odd")
        return (padded[:-1] + padded[1:]) / 2

    @property
    def nodes(self) -> Floats:
        """`(2 cells + 1,)` edges and centres in turn."""
        return np.insert(self.edges, np.arange(1, len(self.centers) + 1), self.centers)


@dataclass(frozen=True, eq=False)
class Shape:
    """A set as `(vertices, 2)` arrays of x and y."""

    outlines: list[Floats]  # where the set meets the rest of the map; not along a mask or an edge
    areas: list[Floats]  # polygons, each joined to its holes by a cut of no width
    specks: Floats  # members with no neighbour in the set, whose outline may be too small to see


def trace(x: Floats, y: Floats, inside: Bools, margins: Floats) -> Shape:
    """The shape of the `(nx, ny)` cells `inside`, where no `(1 or 2, nx, ny)` margin is below 0.

    `x` and `y` are the `Lattice.nodes`. Contours on the cells' centres alone would stop short of
    every mask and lose strips one cell wide, so these run on their edges and corners too.
    """
    if not inside.any():
        return Shape([], [], np.empty((0, 2)))
    size = np.abs(margins)
    usual = size[np.isfinite(size) & (size > 0)]
    least, most = (np.median(usual) * _NUDGE, usual.max()) if usual.size else (1.0, 1.0)
    signed = np.where(margins >= 0, 1, -1) * np.clip(size, least, most)
    fields = np.array([_at_nodes(margin) for margin in signed])
    field, top = fields.min(axis=0), np.inf
    if len(fields) == 2 and not (fields.sum(axis=0) <= 0).any():
        # Between two contours of one field, a strip narrower than a cell stays in one piece.
        field, top = fields[0] / fields.sum(axis=0), 1.0
    # Transposed, since contourpy takes rows of constant y.
    generator = contourpy.contour_generator(
        x,
        y,
        np.ma.masked_invalid(field.T),
        corner_mask=False,
        line_type="Separate",
        fill_type="OuterOffset",
    )
    filled = zip(*generator.filled(0, top), strict=True)
    neighbours = ndimage.convolve(inside.astype(int), np.ones((3, 3), int), mode="constant")
    column, row = np.nonzero(inside & (neighbours == 1))
    return Shape(
        [np.asarray(line) for end in (0, top) if end < np.inf for line in generator.lines(end)],
        [_one_polygon(vertices, offsets) for vertices, offsets in filled],
        np.column_stack([x[2 * column + 1], y[2 * row + 1]]),
    )


def _at_nodes(cells: Floats) -> Floats:
    """Values at centres, edges and corners: the mean of the known cells that touch each."""
    known = ~np.isnan(cells)
    sums = np.zeros((2, 2 * cells.shape[0] + 1, 2 * cells.shape[1] + 1))
    sums[:, 1::2, 1::2] = np.where(known, cells, 0), known
    total, count = ndimage.convolve(sums, np.ones((1, 3, 3)), mode="constant")
    return total / np.where(count > 0, count, np.nan)


def _one_polygon(vertices: Floats, offsets: Ints) -> Floats:
    """Closed rings as one path that returns to its start after each hole."""
    return np.insert(vertices, offsets[2:].astype(int), vertices[0], axis=0)
