"""What a reader sees: tails, colour bars, titles, compositions and pointwise intervals."""

import io

import numpy as np
import pandas as pd
import plotnine as p9
import pytest
from drawing import layers, product, texts
from matplotlib.image import imread
from numpy.testing import assert_allclose

import scores_formula as sf
from scores_formula import Band, ScoresError
from scores_formula.plot.geoms import geom_cells
from scores_formula.results.band import Provenance

X = np.linspace(0, 1, 40)
WAVE = 2 + np.sin(6 * X)
FLARE = np.where(X > 0.9, 1000 * X, 0.3)
TAILED = Band.from_bounds(WAVE - 0.3, WAVE + FLARE, WAVE, x=X)
PLAIN = Band.from_bounds(WAVE - 0.3, WAVE + 0.3, x=X)


def band_over(domain, estimate, reach, label="y"):
    estimate = np.asarray(estimate, dtype=float)
    limits = estimate - reach, estimate + reach
    return Band(estimate, 0 * estimate, *limits, label, domain, Provenance("test"))


def seen(picture):
    """The panels, and the words on each."""
    axes = picture.draw().axes
    return axes, [[text.get_text() for text in ax.texts if text.get_text()] for ax in axes]


def inches(picture, **options):
    file = io.BytesIO()
    picture.save(file, format="png", dpi=20, **options)
    file.seek(0)
    return np.array(imread(file).shape[1::-1]) / 20


def test_a_thin_tail_runs_off_the_scale_and_is_marked():
    (ax,), (words,) = seen(TAILED.plot())
    low, high = ax.get_ylim()
    assert low < TAILED.lower.min() and 3.3 < high < 5
    assert words == ["band continues to 1,002"]
    (arrows,) = (line for line in ax.lines if line.get_marker() == "^")
    places = ax.transLimits.inverted().transform(arrows.get_xydata())[:, 0]
    assert len(places) > 1 and np.all((places > 0.9) & (places < 1.02))
    assert layers(TAILED.plot(), p9.geom_ribbon).ymax.max() == TAILED.upper.max()


@pytest.mark.parametrize(
    "picture",
    [
        lambda: TAILED.plot(full_range=True),
        lambda: TAILED.plot() + p9.coord_cartesian(ylim=(0, 1100)),
        lambda: TAILED.plot() + p9.ylim(0, 1100),
        lambda: TAILED.plot() + p9.annotate("point", x=0.5, y=900),
        lambda: TAILED.plot([900], level_label=False),
    ],
)
def test_the_user_can_have_the_whole_range(picture):
    (ax,), (words,) = seen(picture())
    assert ax.get_ylim()[1] > TAILED.upper.max() and not words


@pytest.mark.parametrize(
    "band",
    [
        PLAIN,
        Band.from_bounds(WAVE, np.full(40, np.inf), x=X),
        band_over(product(x=X), np.exp(8 * X), 0.5 * np.exp(8 * X)),
        band_over(product(x=X), FLARE, 0.2),
        band_over(product(g=["many", "few"], x=X), [WAVE, WAVE], np.array([[0.1], [20]])),
    ],
    ids=["plain", "one-sided", "growth", "a real peak", "a small group"],
)
def test_what_is_no_thin_tail_stays_in_view(band):
    axes, words = seen(band.plot())
    limits = np.ma.masked_invalid([band.lower, band.upper])
    assert axes[0].get_ylim()[0] < limits.min() < limits.max() < axes[0].get_ylim()[1]
    assert not any(words)


def test_a_wild_estimate_goes_with_its_tail():
    wild = X == 1
    (ax,), (words,) = seen(band_over(product(x=X), WAVE + 300 * wild, 0.3 + 500 * wild).plot())
    assert np.ptp(ax.get_ylim()) < 6
    assert words == ["band continues to -199", "band continues to 802"]


def test_each_coefficient_is_cut_by_itself():
    band = band_over(product(term=["a", "b"], x=X), [WAVE, 100 * WAVE], np.array([FLARE, 30 + X]))
    axes, words = seen(band.plot())
    assert axes[0].get_ylim()[1] < 5 and axes[1].get_ylim()[1] > 330
    assert [len(each) for each in words] == [2, 0]


def test_a_tail_is_judged_on_the_axis_that_is_drawn():
    band = Band.from_bounds(WAVE / 2, WAVE * np.where(X > 0.9, 1e9, 2), WAVE, x=X)
    (ax,), (words,) = seen(band.plot() + p9.scale_y_log10())
    assert ax.get_ylim()[1] < 2 and words == [f"band continues to {band.upper.max():.3g}"]


def test_names_say_how_far_each_interval_goes():
    lower, upper = [1, 2, 1, -400, 1, 2], [3, 4, 3, 900, 3, np.inf]
    (ax,), (words,) = seen(Band.from_bounds(lower, upper, [2, 3] * 3, x=list("abcdef")).plot())
    assert np.ptp(ax.get_xlim()) < 6 and sorted(words) == ["to -400", "to 900", "to ∞"]


def test_a_colour_bar_says_where_it_is_cut():
    band = band_over(product(a=X, b=X[:8]), np.tile(WAVE, (8, 1)).T, FLARE[:, None])
    shown = texts(band.plot())
    assert "y\n(-998 to 1,002)" in shown and {"≤", "≥"} <= {text[0] for text in shown}
    assert not any(text[0] in "≤≥" for text in texts(band.plot(full_range=True)))


@pytest.mark.parametrize("levels", [None, [0.002]])
def test_each_coefficient_has_a_colour_bar_that_tells_the_truth(levels):
    slope = np.add.outer(np.arange(5.0), np.zeros(4))
    domain = product(term=["(Intercept)", "x"], a=np.arange(5.0), b=np.arange(4.0))
    picture = band_over(domain, [100 + 10 * slope, slope / 1000], 0).plot(levels)
    cells, labels = layers(picture, geom_cells), layers(picture, p9.geom_text)
    for panel, label in ((2, "120"), (5, "0.002")):  # the values at a = 2
        own = cells[panel == cells.PANEL]
        assert own[own.layer == 0].fill.nunique() == 5
        at = labels[(panel == labels.PANEL) & (labels.label == label)].x.item()
        bar = own[(own.layer == 1) & (own.xmin <= at + 1e-9) & (own.xmax > at + 1e-9)]
        colours = bar.fill.item(), own[(own.layer == 0) & (own.xmin == 1.5)].fill.iloc[0]
        assert_allclose(*([*bytes.fromhex(colour[1:7])] for colour in colours), atol=3)


def test_one_level_of_several_maps_has_a_panel_each():
    domain = product(term=["a", "b"], x=X[:3], y=X[:3])
    assert len(seen(band_over(domain, np.ones((2, 3, 3)), 1).plot([1], together=False))[0]) == 2


@pytest.mark.parametrize("options", [{}, {"levels": [0, 0.001], "together": False}])
def test_coefficients_beside_names_have_their_own_scales(options):
    domain = product(term=["big", "small"], site=list("abc"))
    axes, _ = seen(band_over(domain, [[100, 200, 300], [0, 0.01, 0.02]], 0.01).plot(**options))
    assert axes[0].get_xlim()[1] > 300 and axes[-1].get_xlim()[1] < 0.1


LONG = "difference in the change of pupil size in US$: use = 1, age = 40 minus use = 0, age = 25"


@pytest.mark.parametrize(
    "make",
    [
        lambda curve, names: curve,
        lambda curve, names: names,
        lambda curve, names: curve + p9.theme(figure_size=(4, 2.5)),
        lambda curve, names: curve + p9.theme_minimal(base_size=18),
        lambda curve, names: (curve / curve) & p9.theme(figure_size=(6, 6)),
    ],
)
def test_a_long_title_is_whole_and_inside_the_figure(make):
    curve = band_over(product(x=X), WAVE, 1, LONG).plot([2])
    names = band_over(product(g=list("ab")), [1, 2], 1, LONG).plot([2])
    (title,) = (t for words, t in texts(make(curve, names)).items() if words.startswith("differ"))
    assert title.get_text().split() == LONG.replace("$", r"\$").split()
    box, figure = title.get_window_extent(), title.figure.bbox
    assert figure.contains(*box.min) and figure.contains(*box.max)


def test_a_composition_has_room_for_each_picture():
    p = PLAIN.plot()
    one, own = np.array(p.own_size), p9.ggplot(pd.DataFrame({"x": X}), p9.aes("x", "x"))
    for whole, shape in (
        (p | p, (2, 1)),
        (p / p / p, (1, 3)),
        ((p | p) / p, (2, 2)),
        (p | (p / p) | p, (3, 2)),
        ((p | p) & p9.theme_minimal(), (2, 1)),
    ):
        assert_allclose(whole.size, one * shape)
    assert_allclose(inches(p / p / p), one * (1, 3), atol=0.06)
    assert_allclose((own | p).size, (one[0] + 6.4, 4.8))
    assert (p | p)._repr_mimebundle_()[1]["image/png"]["width"] == 200 * one[0]


def test_a_composition_takes_the_users_size():
    pair = PLAIN.plot() | PLAIN.plot()
    assert_allclose(inches(pair, width=254, height=127, units="mm"), (10, 5))
    assert_allclose(inches(pair, width=10), (10, 3))
    assert_allclose(inches(pair & p9.theme(figure_size=(9, 4))), (9, 4))
    assert_allclose(pair.size, (15, 4.5))
    for options, message in (({"width": 800}, "not in pixels"), ({"height": -1}, "positive")):
        with pytest.raises(ScoresError, match=message):
            inches(pair, **options)


@pytest.mark.parametrize(("x", "geom"), [(X[:3], p9.geom_ribbon), (list("abc"), p9.geom_linerange)])
def test_pointwise_intervals_are_drawn_inside_the_band_and_named(x, geom):
    band = sf.scb_from_model(estimate=[1, 2, 3], covariance=np.eye(3), x=x, alpha=0.1, seed=1)
    picture = band.plot([2], pointwise=True)
    tops = sorted(list(part.ymax) for _, part in layers(picture, geom).groupby("layer"))
    assert_allclose(np.sort(tops), [band.estimate + 1.644854, band.upper], rtol=1e-6)
    assert {"90% band", "90% pointwise"} <= set(texts(picture))
    assert "90% pointwise" not in texts(band.plot([2]))
