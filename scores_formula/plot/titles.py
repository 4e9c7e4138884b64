"""Breaking axis titles into lines that fit the picture."""

import re
import textwrap
from typing import Any

import plotnine as p9
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from .style import as_text

# A title is centred on the panels, which the legend and the other axis push off centre.
_TAKEN_INCHES = (2.0, 1.1)
_UNBROKEN = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"


def fit_titles(picture: Any, inches: tuple[float, float]) -> None:
    """Wrap the titles of a picture that is about to be drawn at this size."""
    names = "yx" if isinstance(picture.coordinates, p9.coord_flip) else "xy"
    for name, side, length, taken in zip(names, "xy", inches, _TAKEN_INCHES, strict=True):
        title = getattr(picture.labels, name)
        is_plain = isinstance(title, str) and not re.search(r"(?<!\\)\$", title)
        if is_plain:
            font = FontProperties(size=picture.theme.getp((f"axis_title_{side}", "size"), 11))
            points = 72 * max(length - taken, length / 2)
            lines = title.replace(r"\$", "$").split("\n")
            fitted = "\n".join(_wrapped(line, points, font) for line in lines)
            setattr(picture.labels, name, as_text(fitted))


def _wrapped(line: str, points: float, font: FontProperties) -> str:
    def fits(text: str) -> bool:
        return text_to_path.get_text_width_height_descent(text, font, False)[0] <= points

    if not line or fits(line):
        return line
    line, width = line.replace(" = ", _UNBROKEN), len(line)
    while width > 1 and not all(map(fits, textwrap.wrap(line, width))):
        width = int(0.95 * width)
    return textwrap.fill(line, width).replace(_UNBROKEN, " = ")
