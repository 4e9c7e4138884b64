"""Colours, plain text, and the checked options of a picture."""

from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import is_color_like, to_hex, to_rgb

from ..errors import ScoresError, suggestion
from .r_colors import from_r

# Close to Paul Tol's high-contrast scheme, whose hues colour-blind readers can tell apart.
RED, YELLOW, BLUE = "#BB3344", "#EEBB33", "#3377BB"
# Okabe and Ito's colours, for groups.
GROUP_COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
LABEL_SIZE = 8
# ColorBrewer's diverging schemes start at red, which a reader takes for high.
_RED_FIRST = ("Spectral", "RdBu", "RdYlBu", "RdYlGn", "RdGy")


@dataclass(frozen=True)
class Options:
    """The arguments of `plot_cs` that do not change what is shown."""

    together: bool
    level_label: bool
    min_size: int
    palette: list[str] | None
    label_color: str
    full_range: bool


def as_text(value: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(value).replace("$", r"\$")


def sample_colors(name: str, count: int, start: float = 0, stop: float = 1) -> list[str]:
    return [to_hex(rgb) for rgb in matplotlib.colormaps[name](np.linspace(start, stop, count))]


def group_colors(count: int) -> list[str]:
    few = count <= len(GROUP_COLORS)
    return list(GROUP_COLORS[:count]) if few else sample_colors("viridis", count, 0, 0.9)


def palette_colors(palette: str) -> list[str]:
    """A named palette's colours, from low to high."""
    if palette in ("gray", "grey"):
        # Neither white, which marks masked cells, nor so dark as to hide contours.
        return sample_colors("gray", 2, 0.95, 0.5)
    if not isinstance(palette, str) or palette not in matplotlib.colormaps:
        hint = suggestion(palette, matplotlib.colormaps)
        raise ScoresError(f"palette={palette!r} is not a ColorBrewer or matplotlib name. {hint}")
    return sample_colors(palette, 33)[:: -1 if palette in _RED_FIRST else 1]


def band_color(options: Options, default: str) -> str:
    """For a ribbon or an interval, the palette's darkest colour. The sets keep their own."""
    return min(options.palette or [default], key=lambda color: np.dot(to_rgb(color), (3, 6, 1)))


def read_color(color: str) -> str:
    color = (isinstance(color, str) and from_r(color)) or color
    if not is_color_like(color):
        raise ScoresError(
            f"label_color must be a colour such as 'black', 'grey50' or '#336699', not {color!r}."
        )
    return to_hex(color, keep_alpha=False)
