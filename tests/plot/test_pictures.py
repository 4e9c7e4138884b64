"""Pictures of bands, checked through the data that plotnine builds for their layers."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import plotnine as p9
import pytest
from drawing import layers, product, texts
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from matplotlib.path import Path

from scores_formula import Band, ScoresError
from scores_formula.data.domain import Domain
from scores_formula.plot import plot_cs
from scores_formula.plot.geoms import geom_area_of_color, geom_cells
from scores_formula.plot.layout import arrange
from scores_formula.plot.style import BLUE, RED, YELLOW
from scores_formula.results.band import Provenance

TYPES = {
    "upper": [-0.5, 0.5],
    "lower": [0, 1],
    "interval": [(-1, 0.5), (1, 3)],
    "two-sided": [0, 1],
}
T = np.linspace(0, 1, 12)
DAYS = pd.date_range("2021-03-01", periods=12, freq="MS")
RANDOM = pd.DataFrame(np.random.default_rng(1).random((12, 3)), columns=list("abc"))
LATTICE = Domain.product({"a": T[:6], "b": T[:5]}).to_frame()


def rough_band(domain, masked=0.15, label="mean of y"):
    """Noise in steps of a half, so that limits tie with levels, with some of them infinite."""
    rng = np.random.default_rng(0)
    estimate = rng.integers(-4, 5, domain.shape) / 2
    estimate[rng.random(domain.shape) < masked] = np.nan
    below, above = rng.choice([0, 0.5, 0.5, 1, np.inf], (2, *domain.shape))
    return Band(
        estimate, below, estimate - below, estimate + above, label, domain, Provenance("test")
    )


def sets_by_color(regions):
    if regions.type == "two-sided":
        return {RED: regions.above.inner, YELLOW: regions.outer, BLUE: regions.below.inner}
    return {RED: regions.inner, YELLOW: regions.estimate, BLUE: regions.outer}


def covered(areas, points):
    paths = [Path(area[["x", "y"]].to_numpy()) for _, area in areas.groupby("group")]
    return np.any(
        [np.zeros(len(points), bool), *(p.contains_points(points) for p in paths)], axis=0
    )


@pytest.mark.parametrize(
    ("domain", "x", "expected"),
    [
        (product(t=T), None, ("curve", "t", [])),
        (product(a=[3.0], t=DAYS, g=["u"]), None, ("curve", "t", [])),
        (product(term=["a", "b"], t=T), None, ("curve", "t", ["term"])),
        (product(use=[0, 1], t=T), None, ("curve", "t", ["use"])),
        (product(use=[0, 1], t=T), "use", ("grid", "use", [])),
        (Domain.rows(product(use=[0, 1], t=T).to_frame()), None, ("curve", "t", ["use"])),
        (Domain.rows(product(t=T, g=["u", "v"], h=[True, False]).to_frame()), None,
         ("curve", "t", ["g", "h"])),
        (Domain.rows(pd.DataFrame({"a": T, "b": -T, "c": T**2})), None, ("curve", "a", [])),
        (Domain.rows(pd.DataFrame({"a": T, "b": -T, "c": T**2})), "c", ("curve", "c", [])),
        (product(term=["a"]), None, ("names", "term", [])),
        (product(t=[2.5]), None, ("names", "t", [])),
        (product(g=list("abc"), h=list("uv")), None, ("names", "g", ["h"])),
        (product(g=list("abc"), h=list("uv")), "h", ("names", "h", ["g"])),
        (product(g=list("abc"), use=[0, 1]), "g", ("names", "g", ["use"])),
        (product(a=T[:4], b=T[:5]), None, ("grid", "a", [])),
        (product(g=list("uv"), a=T, b=DAYS), "b", ("grid", "b", ["g"])),
        (product(use=[0, 1], a=T, b=T), None, ("grid", "a", ["use"])),
        (Domain.rows(LATTICE[3:]), None, ("grid", "a", [])),
        (Domain.rows(product(g=list("uv"), a=T, b=T).to_frame()), None, ("grid", "a", ["g"])),
        (Domain.rows(RANDOM[["a", "b"]]), None, ("stations", "a", [])),
        (product(term=list("uv")).times(Domain.rows(RANDOM[["a", "b"]])), None,
         ("stations", "a", ["term"])),
        (Domain.rows(RANDOM), None, ("rows", "Rows, ranked by estimate", [])),
        (Domain.rows(RANDOM.assign(c=list("uv") * 6)), None,
         ("rows", "Rows, ranked by estimate", [])),
        (Domain.rows(RANDOM), "b", ("rows", "b", [])),
    ],
)  # fmt: skip
def test_the_domain_decides_the_picture(domain, x, expected):
    band = rough_band(domain, masked=0)
    layout = arrange(domain, band.estimate, x)
    assert (layout.kind, layout.x.name, list(layout.facets.values())) == expected


@pytest.mark.parametrize("type", TYPES)
def test_a_curve_shows_exactly_its_sets(type):
    x = np.random.default_rng(2).permutation(40).astype(float)
    band = rough_band(product(term=["a", "b"], t=x))
    marks = layers(band.plot(TYPES[type], type, together=False), p9.geom_path, p9.geom_point)
    for color, sets in sets_by_color(band.regions(TYPES[type], type)).items():
        for term, level in np.ndindex(2, 2):
            drawn = marks[(marks.color == color) & (2 * term + level + 1 == marks.PANEL)]
            ends = drawn.groupby(["layer", "group"]).x.agg(["min", "max"]).to_numpy()
            under_a_mark = ((ends[:, :1] <= x) & (x <= ends[:, 1:])).any(axis=0)
            np.testing.assert_array_equal(under_a_mark, sets[level, term])
            assert set(drawn.y) <= {np.mean(TYPES[type][level])}


def test_the_ribbon_follows_sorted_x_and_breaks_at_a_gap():
    lower = np.array([5, 0, np.nan, 4, 1, np.nan, 7])
    picture = Band.from_bounds(lower, lower + 1, x=[5, 0, 2, 4, 1, 6, 7]).plot()
    ribbon = layers(picture, p9.geom_ribbon)
    assert [list(part.ymin) for _, part in ribbon.groupby("group")] == [[0, 1], [4, 5]]
    assert layers(picture, p9.geom_linerange)[["x", "ymin", "ymax"]].values.tolist() == [[7, 7, 8]]


def test_a_set_of_one_point_is_a_dot():
    dots = layers(Band.from_bounds([0, 3, 0], [4, 4, 4]).plot([2]), p9.geom_point)
    assert dots[["x", "y", "color"]].values.tolist() == [[1, 2, RED]]


def test_sets_follow_a_threshold_that_varies():
    picture = Band.from_bounds(0 * T + 0.5, 0 * T + 2, x=T).plot({"reference": lambda x: x})
    inner = layers(picture, p9.geom_path).query("color == @RED")
    np.testing.assert_array_equal(inner.y, T[T <= 0.5])
    assert "reference" in texts(picture)


def test_truth_takes_the_estimates_place():
    picture = Band.from_bounds(0 * T, 0 * T + 1, x=T).plot([0.4], truth=T)
    paths = layers(picture, p9.geom_path)
    np.testing.assert_array_equal(paths[paths.color == YELLOW].x, T[T >= 0.4])
    np.testing.assert_array_equal(paths[paths.color == "black"].y, T)
    assert {"truth", "true set"} <= set(texts(picture))


@pytest.mark.parametrize("type", TYPES)
def test_names_show_exactly_their_sets(type):
    band = rough_band(product(term=[f"term {k}" for k in range(15)]))
    marks = layers(band.plot(TYPES[type], type), p9.geom_point)
    for color, sets in sets_by_color(band.regions(TYPES[type], type)).items():
        for level, inside in zip(TYPES[type], sets, strict=True):
            drawn = marks[(marks.color == color) & (marks.y == np.mean(level))]
            assert list(15 - drawn.x)[::-1] == list(np.flatnonzero(inside))


def test_rows_are_ranked_with_their_own_limits_and_sets():
    estimate = RANDOM.a.to_numpy()
    band = Band(
        estimate, 0 * T, estimate - T, estimate + T, "y", Domain.rows(RANDOM), Provenance("")
    )
    order = np.argsort(estimate)
    np.testing.assert_array_equal(layers(band.plot(), p9.geom_linerange).ymin, band.lower[order])
    outer = layers(band.plot([0.9]), p9.geom_point).query("color == @BLUE")
    np.testing.assert_array_equal(outer.x - 1, np.flatnonzero(band.upper[order] >= 0.9))


@pytest.mark.parametrize("type", TYPES)
@pytest.mark.parametrize("as_rows", [False, True])
def test_a_map_tints_exactly_its_sets(type, as_rows):
    domain = product(a=[0, 1, 2, 4, 8, 9, 9.5, 14], b=np.linspace(3, 0, 7))
    if as_rows:
        domain = Domain.rows(domain.to_frame().sample(45, random_state=0))
    band, points = rough_band(domain), domain.to_frame().to_numpy()
    levels = TYPES[type] if type == "interval" else [0.5, lambda a, b: b - a / 4]
    by_level = layers(band.plot(levels, type, together=False), geom_area_of_color)
    by_set = layers(band.plot(levels[:1], type), geom_area_of_color)
    for at, (color, sets) in enumerate(sets_by_color(band.regions(levels, type)).items()):
        np.testing.assert_array_equal(
            covered(by_set[3 - at == by_set.PANEL], points), sets[0].ravel()
        )
        for level, inside in enumerate(sets, 1):
            areas = by_level[(by_level.color == color) & (level == by_level.PANEL)]
            np.testing.assert_array_equal(covered(areas, points), inside.ravel())


def test_a_contour_lies_where_the_limit_crosses_the_level():
    x = np.array([9, 5, 4, 1, 0.0])
    plane = np.add.outer(x, np.zeros(5))
    lines = layers(
        Band.from_bounds(plane - 1, plane + 1, x=x).plot(3.2, together=False), p9.geom_path
    )
    for color, crossing in ((RED, 4.2), (YELLOW, 3.2), (BLUE, 2.2)):
        np.testing.assert_allclose(lines[lines.color == color].x, crossing)


def test_a_strip_narrower_than_a_cell_stays_in_one_piece():
    plane = np.add.outer(T, 0.37 * T)
    picture = Band.from_bounds(plane - 0.01, plane + 0.01).plot(0.6, "two-sided", together=False)
    assert layers(picture, geom_area_of_color).query("color == @YELLOW").group.nunique() == 1


def test_a_map_is_painted_as_its_data_says():
    values = np.zeros((5, 5))
    values[1:4, 1:4], values[2, 2], values[0, 4] = 9, 0, np.nan
    figure = Band.from_bounds(values, values).plot([5], together=False).draw()
    picture = io.BytesIO()
    figure.savefig(picture, format="rgba", dpi=figure.dpi)
    width, height = figure.canvas.get_width_height(physical=True)
    pixels = np.frombuffer(picture.getvalue(), np.uint8).reshape(height, width, 4)[::-1] / 255

    def color_at(*point):
        column, row = figure.axes[0].transData.transform(point).astype(int)
        return pixels[row, column, :3]

    np.testing.assert_allclose(color_at(0, 4), 1)
    np.testing.assert_allclose(color_at(2, 2), 0.95, atol=0.01)
    np.testing.assert_allclose(color_at(1, 2), 0.6 * 0.5 + 0.4 * np.array(to_rgb(RED)), atol=0.01)


def test_cells_do_not_stretch_over_the_gap_in_a_partial_grid():
    rows = product(a=[0, 1, 2, 7, 8], b=range(5)).to_frame()[1:]
    cells = layers(rough_band(Domain.rows(rows)).plot([0]), geom_cells)
    np.testing.assert_allclose(cells.xmax - cells.xmin, 1)


@pytest.mark.parametrize("type", TYPES)
def test_stations_are_ringed_by_exactly_their_sets(type):
    band = rough_band(Domain.rows(RANDOM[["a", "b"]]))
    marks = layers(band.plot(TYPES[type], type, together=False), p9.geom_point)
    for color, sets in sets_by_color(band.regions(TYPES[type], type)).items():
        for level, inside in enumerate(sets, 1):
            assert set(marks[(marks.color == color) & (level == marks.PANEL)].x) == set(
                RANDOM.a[inside]
            )


def test_a_map_says_which_sets_are_empty_or_everywhere():
    band = Band.from_bounds(np.zeros((3, 3)), np.full((3, 3), 4))
    shown = set(texts(band.plot([1], together=False)))
    assert "everywhere: possibly (outer), estimated\nempty: surely (inner)" in shown
    assert {"surely (inner)", "estimated", "possibly (outer)"} <= shown


def test_short_contours_go_unlabelled():
    peak = np.pad([[1.0]], 3)
    band = Band.from_bounds(peak, peak)
    assert set(layers(band.plot([0.5], min_size=2), p9.geom_label).label) == {"0.5"}
    for options in ({"min_size": 20}, {"min_size": 2, "level_label": False}):
        assert not any(type(k.geom) is p9.geom_label for k in band.plot([0.5], **options).layers)


def test_a_map_without_levels_shows_the_finite_limits():
    cells = layers(Band.from_bounds(np.eye(3), np.full((3, 3), np.inf)).plot(), geom_cells)
    assert cells.groupby("PANEL", observed=True).size().tolist() == [9, 9]


@pytest.mark.parametrize("x", [T, list("abcdefghijkl")])
def test_close_level_labels_do_not_collide(x):
    levels = [-18.5, -18.25, -19.5, -20.5]
    shown = texts(Band.from_bounds(-40 * T, 2 - 40 * T, x=x).plot(levels))
    boxes = [shown[str(level)].get_window_extent() for level in levels]
    panel = shown["-18.5"].axes.get_window_extent()
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(panel.contains(*box.min) and panel.contains(*box.max) for box in boxes)


def test_dates_are_labelled_in_their_own_time_zone():
    hours = pd.date_range("2021-06-01 09:00", periods=12, freq="20min", tz="Asia/Tokyo")
    assert "10:00\n01 Jun" in texts(Band.from_bounds(T, T + 1, x=hours).plot([1]))


@pytest.mark.parametrize("name", ["cost ($) in $", "np.exit()", "{x} x\\y", "estimate", "_x"])
def test_a_users_text_stays_text(name):
    domain = Domain.product({name: [name, r"$\frac$"], "t": T})
    shown = texts(rough_band(domain, label=name).plot({name: 0}))
    plain = name.replace("$", r"\$")
    assert {plain, f"{plain} = {plain}", rf"{plain} = \$\frac\$"} <= set(shown)


@pytest.mark.parametrize(
    "coordinates", [{r"$\a$": [r"$\b$", "c"]}, {r"$\a$": T[:3], r"$\b$": DAYS[:3]}]
)
def test_names_and_maps_keep_text_as_text(coordinates):
    band = rough_band(Domain.product(coordinates), label=r"$\c$")
    shown = texts(band.plot({r"$\d$": 0}, min_size=1))
    assert {r"\$\a\$", r"\$\b\$", r"\$\c\$", r"\$\d\$"} <= set(shown)


@pytest.mark.parametrize("x", [T, list("abcdefghijkl")])
def test_empty_sets_keep_their_legend(x):
    shown = texts(Band.from_bounds(T, T, x=x).plot([5]))
    assert {"surely (inner)", "estimated", "possibly (outer)"} <= set(shown)


def test_a_users_layer_finds_its_panel_and_gets_colours():
    raw = pd.DataFrame({"t": 0.5, "y": [10.0, 20.0], "use": [1, 0], "sex": ["f", "m"]})
    picture = rough_band(product(use=[0, 1], t=T)).plot([0])
    dots = layers(picture + p9.geom_jitter(p9.aes("t", "y", color="sex"), raw), p9.geom_jitter)
    assert dots.sort_values("y").PANEL.tolist() == [2, 1]
    assert len(set(dots.color) - {RED, YELLOW, BLUE}) == 2


def test_a_users_scales_replace_ours():
    picture = rough_band(product(a=T[:5], b=T[:5])).plot([0], together=False)
    picture += [p9.scale_color_manual(["red", "green", "blue"]), p9.scale_fill_cmap("magma")]
    assert set(layers(picture, geom_area_of_color).color) == {"red", "green", "blue"}
    assert "possibly (outer)" in texts(picture + p9.scale_y_reverse() + p9.theme_bw())


def test_odds_ratios_take_a_log_scale():
    picture = Band.from_bounds([0.1, 1], [10, 100], x=["a", "b"]).plot([1]) + p9.scale_y_log10()
    assert layers(picture, p9.geom_linerange).ymax.tolist() == [2, 1]


def test_pictures_save_and_compose(tmp_path):
    curve = rough_band(product(t=DAYS)).plot([0]) + p9.geom_line(p9.aes("t", "upper"), na_rm=True)
    surface = rough_band(product(a=T[:5], b=T[:5])).plot([0], together=False, palette="Spectral")
    curve.save(tmp_path / "curve.png", width=5, dpi=40)
    assert imread(tmp_path / "curve.png").shape[:2] == (120, 200)
    (surface / curve).save(tmp_path / "both.png", dpi=40)
    height, width, _ = imread(tmp_path / "both.png").shape
    assert height > width


@pytest.mark.parametrize(
    ("domain", "options", "message"),
    [
        (product(a=T[:3], b=T[:4], c=T[:5], d=T[:5]), {}, r"band\.sel\(\{'d': 0\.181818\}\)"),
        (product(term=[str(k) for k in range(70)], t=T), {}, r"Too many panels.*band\.sel"),
        (product(time=T), {"x": "tmie"}, "Did you mean 'time'"),
        (product(t=T), {"palette": "spectral"}, "Did you mean 'Spectral'"),
        (product(t=T), {"label_color": "blak"}, "label_color must be a colour"),
        (product(t=T), {"truth": [1, 2]}, r"truth must have shape \(12,\)"),
        (product(t=T), {"type": "above"}, "type must be one of"),
        (product(t=T), {"together": "no"}, "together must be True or False"),
        (product(t=T), {"min_size": -1}, "min_size must be"),
    ],
)
def test_errors_name_the_fix(domain, options, message):
    with pytest.raises(ScoresError, match=message):
        rough_band(domain).plot([0], **options)


def test_only_a_band_with_points_is_drawn():
    with pytest.raises(ScoresError, match="takes a Band, not Regions"):
        plot_cs(Band.from_bounds(T, T).regions(0))
    with pytest.raises(ScoresError, match="masked"):
        plot_cs(rough_band(product(t=T), masked=1))


def test_importing_the_plots_does_not_load_plotnine():
    code = "import sys, scores_formula.plot; print({'plotnine', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_very_small_numbers_keep_their_tick_labels():
    x = np.linspace(1, 2, 20)
    axes = Band.from_bounds((x - 0.3) * 1e-8, (x + 0.3) * 1e-8, x=x).plot([1.5e-8]).draw().axes[0]
    assert [float(label.get_text()) for label in axes.get_yticklabels()] == pytest.approx(
        [1e-8, 1.5e-8, 2e-8], rel=1e-6, abs=0
    )
