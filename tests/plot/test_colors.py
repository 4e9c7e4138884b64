import pytest

import scores_formula as sf
from scores_formula.plot.style import read_color


@pytest.mark.parametrize(
    ("name", "code"),  # from R's col2rgb
    [
        ("grey50", "#7f7f7f"),
        ("gray90", "#e5e5e5"),
        ("gray100", "#ffffff"),
        ("red3", "#cd0000"),
        ("SteelBlue4", "#36648b"),
        ("dodgerblue2", "#1c86ee"),
        ("navyblue", "#000080"),
        ("dark red", "#8b0000"),
    ],
)
def test_colours_by_their_names_in_r(name, code):
    assert read_color(name) == code


@pytest.mark.parametrize(("x", "part"), [([1, 2, 3], "fill"), (["a", "b", "c"], "color")])
def test_a_palette_colours_the_band(x, part):
    band = sf.Band.from_bounds([0, 2, 3], [2, 4, 5], x=x)

    def colors(**options):
        return {layer.geom.aes_params.get(part) for layer in band.plot(2, **options).layers}

    assert colors(palette="Blues") - colors() == {"#08306b"}  # ColorBrewer's darkest blue
