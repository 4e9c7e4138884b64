"""What the maps of bands and of tests share: their cells, axes, panels' sizes and slices."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import plotnine as p9

from ..arrays import Bools
from ..data.voxels import VOXEL_AXES, Space, voxel_step
from .contours import Lattice
from .layout import Layout
from .style import as_text

MOST_SLICES = 6
_MOST_NAMED = 130  # rows, past which only some are named
_ROW_INCHES = 0.115


def with_cells(layout: Layout, values: pd.DataFrame) -> tuple[pd.DataFrame, list[Lattice]]:
    """The points with the limits of their cells, and the lattices. Stations have none."""
    if layout.kind == "stations":
        return values, []
    partial = len(values) < values[["_x", "_y", "_panel"]].nunique().prod()
    lattices = [Lattice.of(values[name].to_numpy(), partial) for name in ("_x", "_y")]
    limits = {
        f"{name}{end}": lattice.edges[lattice.cell + step]
        for name, lattice in zip(("_x", "_y"), lattices, strict=True)
        for step, end in enumerate(("min", "max"))
    }
    return values.assign(**limits), lattices


def dot_size(layout: Layout, inches: float) -> float:
    return float(np.clip(13 * inches / np.sqrt(len(layout.panels()[0])), 0.8, 5)) * 0.7


def few_slices(layout: Layout, known: Bools, marked: Bools, kind: str) -> Layout:
    """A slice from each of a few equal stretches of a volume, cropped to the known points.

    Each is the slice with most `marked` points, or among equals the one nearest the middle.
    """
    points, column = layout.points, layout.sliced
    seen = points[known[points.index]]
    counts = pd.Series(marked[seen.index], seen.index).groupby(seen[column]).sum()
    chosen = []
    for run in np.array_split(np.arange(len(counts)), min(MOST_SLICES, len(counts))):
        nearest = run[np.argsort(np.abs(run - run.mean()), kind="stable")]
        chosen.append(counts.iloc[nearest].idxmax())
    points = points[points[column].isin(chosen)]
    for name in ("_x", "_y"):
        if seen[name].nunique() > 1:
            points = points[points[name].between(seen[name].min(), seen[name].max())]
    caption = ""
    if len(chosen) < len(counts):
        caption = f"{len(chosen)} of {len(counts):,} slices"
        if counts.any():
            caption += f", with {counts[chosen].sum():,} of the {counts.sum():,} {kind} points"
    return replace(layout, points=points, caption=caption)


def panel_inches(layout: Layout, rows: int, columns: int) -> tuple[float, float]:
    if layout.labels:
        height = _ROW_INCHES * min(len(layout.labels), _MOST_NAMED)
        return 5.6 if columns == 1 else 3.4, max(height, 2.6)
    inches = 3.1 * (1.4 if rows * columns == 1 else 1 if rows < 3 else 0.8)
    return (1.9, 2.3) if layout.sliced and columns > 3 else (inches, inches)


def map_axes(layout: Layout, space: Space | None) -> list[Any]:
    """The titles, the names of rows, and for images the voxels' true shape."""
    assert layout.y
    titles = {"x": layout.x.name, "y": layout.y.name}
    parts: list[Any] = [p9.theme(panel_grid_major=p9.element_blank(), legend_spacing=10)]
    if layout.labels:
        named = range(0, len(layout.labels), -(-len(layout.labels) // _MOST_NAMED))
        names = [as_text(layout.labels[at]) for at in named]
        parts += [  # the lines say that nothing lies between two labels
            p9.geom_hline(yintercept=[0.5 - at for at in named[1:]], color="white", size=0.3),
            p9.scale_y_continuous(breaks=[-at for at in named], labels=names, expand=(0, 0)),
            p9.theme(axis_text_y=p9.element_text(size=7)),
        ]
    elif space and {*titles.values()} <= {*VOXEL_AXES}:
        width, titles["x"] = voxel_step(space, layout.x.name)
        height, titles["y"] = voxel_step(space, layout.y.name)
        parts.append(p9.coord_fixed(height / width))
    if layout.caption:
        titles["caption"] = layout.caption
    return [*parts, p9.labs(**{name: as_text(title) for name, title in titles.items()})]
