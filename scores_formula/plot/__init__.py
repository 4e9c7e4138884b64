"""Pictures of bands and their regions. plotnine is loaded by the first picture."""

from typing import TYPE_CHECKING, Any, get_args

from ..errors import ScoresError, require_choice
from ..options import is_whole
from ..regions import SetType

if TYPE_CHECKING:
    import plotnine

__all__ = ["plot_cs"]


def plot_cs(
    band: Any,
    levels: Any = None,
    type: SetType = "upper",
    *,
    truth: Any = None,
    together: bool = True,
    level_label: bool = True,
    min_size: int = 5,
    palette: str | None = None,
    label_color: str = "black",
    xlab: str | None = None,
    ylab: str | None = None,
    x: str | None = None,
    pointwise: bool = False,
    full_range: bool = False,
    data: bool = False,
) -> "plotnine.ggplot":
    """Draw a band and its confidence regions (Ren, Telschow and Schwartzman 2024).

    The band's domain decides the picture: a curve, intervals beside names, a map, or a volume's
    slices. Further discrete coordinates give panels, or if they are many, the rows of an image.

    Parameters
    ----------
    band : Band
    levels, type
        As in `Band.regions`. Without `levels`, the band is drawn alone.
    truth : array shaped like the band, optional
        The true function, which takes the estimate's place.
    together : bool
        True draws all levels together; a map then has a panel per set. False gives a panel per
        level, as slices and images of many labels always have.
    level_label : bool
        Whether to write each level beside its line or on its contour.
    min_size : int
        The minimum number of points in a contour for it to be labelled.
    palette : str, optional
        A ColorBrewer or matplotlib name, such as "Spectral" or "gray". It colours a map, and its
        darkest colour is that of a curve's band or of intervals.
    label_color : str
        The colour of the level labels, by its name in matplotlib or R.
    xlab, ylab : str, optional
        Axis titles, drawn as plain text. `xlab` is the title of the band's coordinate.
    x : str, optional
        The coordinate for the horizontal axis, where there is a choice.
    pointwise : bool
        Whether to draw, inside the band, the pointwise confidence interval. It comes
        from the band's own method, which may take a few seconds. Not for maps.
    full_range : bool
        By default, a thin tail of the band that would flatten the rest is clipped, and is
        marked. True fits the scale to the whole band.
    data : bool
        Whether to draw the evidence under the band: the unsmoothed estimate at each time, or a
        regression's rows, adjusted to the band's settings. A caption says which. Not for maps.

    Returns
    -------
    plotnine.ggplot
        Its data is `band.to_frame()`, less any points that are not drawn. Add layers, scales and
        themes as usual.

    Examples
    --------
    >>> from plotnine import labs
    >>> from scores_formula import Band
    >>> band = Band.from_bounds([0, 2, 3], [2, 4, 5], x=[10, 20, 30])
    >>> picture = plot_cs(band, [1, 2.5], xlab="Dose") + labs(title="Response")
    >>> picture.labels.x
    'Dose'
    """
    from plotnine import labs

    from .curve import draw_curve
    from .discrete import draw_discrete
    from .evidence import with_evidence, with_no_effect
    from .layout import MAX_PANELS, MAX_PANELS_OF_LABELS, arrange
    from .ratios import on_ratio_axis
    from .scene import make_scene
    from .style import Options, as_text, palette_colors, read_color
    from .surface import draw_surface

    if not hasattr(band, "_domain") or not hasattr(band, "regions"):
        raise ScoresError(
            f"plot_cs takes a Band, not {band.__class__.__name__}. Write band.plot(levels), or "
            "make a band with Band.from_bounds(lower, upper)."
        )
    require_choice("type", type, get_args(SetType))
    flags = {"together": together, "level_label": level_label, "data": data}
    for name, flag in (flags | {"pointwise": pointwise, "full_range": full_range}).items():
        if flag not in (True, False):
            raise ScoresError(f"{name} must be True or False, not {flag!r}.")
    if not is_whole(min_size) or min_size < 0:
        raise ScoresError(f"min_size must be a whole number of points, not {min_size!r}.")
    colors = None if palette is None else palette_colors(palette)
    options = Options(together, level_label, min_size, colors, read_color(label_color), full_range)
    band = band._distinct(levels, type) if truth is None else band
    layout = arrange(
        band._domain, band.estimate, x, MAX_PANELS if pointwise or data else MAX_PANELS_OF_LABELS
    )
    scene = make_scene(band, layout, levels, type, truth, pointwise)
    draw = draw_surface if layout.y else draw_discrete if layout.kind == "names" else draw_curve
    picture = draw(scene, options)
    if band._is_ratio and not layout.y:
        picture = on_ratio_axis(picture, scene)
    picture = with_evidence(picture, scene) if data else picture
    picture = picture if layout.y else with_no_effect(picture, scene)
    titles = {} if layout.y else {"x": layout.x.name, "y": band.label}
    titles |= {axis: title for axis, title in {"x": xlab, "y": ylab}.items() if title is not None}
    return picture + labs(**{axis: as_text(title) for axis, title in titles.items()})
