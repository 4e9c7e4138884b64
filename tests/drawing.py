"""Reading what a picture draws."""

import copy
import warnings

import pandas as pd
from matplotlib.text import Text

from scores_formula.data.domain import Domain


def product(**coordinates):
    return Domain.product(coordinates)


def layers(picture, *geoms):
    """The built rows of the layers with these geoms."""
    picture = copy.deepcopy(picture)
    with warnings.catch_warnings():
        # plotnine turns on copy-on-write for pandas 2 when it draws, and not when it only builds.
        warnings.filterwarnings("ignore", r"\s*A value is trying to be set on a copy")
        picture._build()
    chosen = [layer.data for layer in picture.layers if type(layer.geom) in geoms]
    return pd.concat([rows.assign(layer=at) for at, rows in enumerate(chosen)])


def texts(picture):
    """The visible texts of the drawn figure."""
    figure = picture.draw()
    figure.draw_without_rendering()
    shown = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]
    return {text.get_text(): text for text in shown}
