"""`p | q` and `p / q`, with room for each picture.

plotnine gives a composition the size of its last plot, and ignores a size in `save`.
"""

from copy import deepcopy
from numbers import Real
from pathlib import Path
from typing import Any, Self

import plotnine as p9
from plotnine.composition import Beside, Compose, Stack

from ..errors import ScoresError, require_choice

Size = tuple[float, float]

_PER_INCH = {"in": 1, "cm": 2.54, "mm": 25.4}
_MOST_INCHES = 25  # as for one plot


def in_proportion(width: float | None, height: float | None, shape: Size) -> Size:
    """A width and a height, of which one may follow from the other and the `shape`."""
    across, up = shape
    return width or (height or up) * across / up, height or (width or across) * up / across


class _Sized(Compose):
    def __or__(self, rhs: Any) -> Any:
        return Row([*self, rhs] if isinstance(self, Row) else [self, rhs])

    def __truediv__(self, rhs: Any) -> Any:
        return Column([*self, rhs] if isinstance(self, Column) else [self, rhs])

    def __sub__(self, rhs: Any) -> Any:
        return Row([self, rhs])

    @property
    def size(self) -> Size:
        """As in plotnine, a size that the user gave the last plot is that of the whole."""
        return _chosen_size(self.last_plot) or _natural_size(self)

    def _at(self, size: Size) -> Self:
        sized = deepcopy(self)
        _share_out(sized, size, size)
        return sized

    def draw(self, *, show: bool = False) -> Any:
        return Compose.draw(self._at(self.size), show=show)

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        return Compose._repr_mimebundle_(self._at(self.size), include, exclude)

    def save(
        self, filename: Any, format: str | None = None, dpi: int | None = None, *,
        width: float | None = None, height: float | None = None, units: str = "in",
        path: str | None = None, limitsize: bool = True, verbose: bool = False, **options: Any,
    ) -> None:  # fmt: skip
        """As `ggplot.save`. `width` or `height` alone keeps the composition's shape."""
        require_choice("units", units, list(_PER_INCH))
        for name, length in (("width", width), ("height", height)):
            if length is not None and not (isinstance(length, Real) and length > 0):
                raise ScoresError(f"{name} must be a positive number, not {length!r}.")
        asked = [length and length / _PER_INCH[units] for length in (width, height)]
        if limitsize and max(length or 0 for length in asked) > _MOST_INCHES:
            raise ScoresError(
                f"That is over {_MOST_INCHES} inches. width and height are not in pixels: see "
                "units= and dpi=. If you mean it, add limitsize=False."
            )
        sized = self._at(in_proportion(asked[0], asked[1], self.size))
        figure = Compose.draw(sized & p9.theme(dpi=dpi) if dpi else sized)
        figure.savefig(Path(path, filename) if path else filename, format=format, **options)


class Row(_Sized, Beside):
    """Pictures side by side."""


class Column(_Sized, Stack):
    """Pictures one above the other."""


def _chosen_size(plot: Any) -> Size | None:
    """The user's size. A complete theme brings plotnine's default, which is no choice."""
    size = tuple(plot.theme.getp("figure_size"))
    unchosen = size in (getattr(plot, "own_size", None), tuple(p9.options.figure_size))
    return None if unchosen else size


def _natural_size(part: Any) -> Size:
    if not isinstance(part, Compose):
        return _chosen_size(part) or getattr(part, "own_size", p9.options.figure_size)
    widths, heights = zip(*map(_natural_size, part), strict=True)
    return (sum(widths), max(heights)) if part.nrow == 1 else (max(widths), sum(heights))


def _share_out(part: Any, room: Size, whole: Size) -> None:
    if isinstance(part, Compose):
        for item in part:
            _share_out(item, (room[0] / part.ncol, room[1] / part.nrow), whole)
    else:
        part.theme, part.room = part.theme + p9.theme(figure_size=whole), room
