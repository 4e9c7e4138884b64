import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from scores_formula import ScoresError
from scores_formula.plot.components import plot_curves, plot_eigenfunctions, plot_scores
from scores_formula.plot.style import GROUP_COLORS

SCORES = pd.DataFrame(
    np.arange(12.0).reshape(4, 3) ** 2, index=list("abcd"), columns=["PC1", "PC2", "PC3"]
)


def drawn(picture):
    """The figure's texts, and each layer's built rows."""
    texts = {text.get_text() for text in picture.draw().findobj(Text)}
    return texts, [layer.data for layer in picture._build_objs.layers]


def test_each_eigenfunction_has_a_panel_with_its_share():
    times = pd.Series(pd.date_range("2020-01-01", periods=5), index=range(5, 10), name="$day$")
    functions = np.arange(15.0).reshape(5, 3)
    subject = ({"one": functions[:, :2]}, np.array([0.7, 0.2]))
    levels = {"Phi": subject, "Psi": ({"one": functions[:, 2:]}, np.array([0.1]))}
    texts, (_, lines) = drawn(plot_eigenfunctions(times, levels))
    assert {"Phi2 (20.0%)", "Psi1 (10.0%)", r"\$day\$"} <= texts
    np.testing.assert_array_equal(lines.pivot(index="x", columns="PANEL", values="y"), functions)


def test_scores_are_paired_and_coloured_by_subject():
    color = pd.Series({"c": 1, "b": 0, "a": 1}, name="np.exit()")
    texts, (dots,) = drawn(plot_scores(SCORES, color))
    assert {"np.exit()", "missing"} <= texts
    pairs = [("PC1", "PC2"), ("PC1", "PC3"), ("PC2", "PC3")]
    for pair, (_, panel) in zip(pairs, dots.groupby("PANEL", observed=True), strict=True):
        np.testing.assert_array_equal(panel[["x", "y"]], SCORES[list(pair)])
        assert list(panel.color) == [*(GROUP_COLORS[k] for k in (1, 0, 1)), "#999999"]


def test_one_component_is_drawn_by_rank():
    _, (dots,) = drawn(plot_scores(-SCORES[["PC1"]], None))
    assert dots.sort_values("x").y.tolist() == [-81, -36, -9, 0]


@pytest.mark.parametrize("group", [None, "visit"])
def test_curves_keep_their_subjects_apart(group):
    curves = pd.DataFrame(
        {
            "a b": [7, 7, 7, 2],
            "x": [2, 0, 1, 1],
            "{y}": [5, np.nan, 4, 9],
            "fit": [2.0, 0.0, 1.0, 8.0],
            "visit": [1, 1, 1, 2],
        }
    )
    picture = plot_curves(curves, x="x", observed="{y}", fitted="fit", panel="a b", group=group)
    texts, (dots, lines, lone) = drawn(picture)
    assert {"a b = 7", "a b = 2", "{y}", "observed", "fitted"} <= texts
    assert dots[["PANEL", "y"]].values.tolist() == [[1, 5], [1, 4], [2, 9]]
    assert (lines.y.tolist(), lone.y.tolist()) == ([0, 1, 2], [8])


def test_a_model_without_components_is_an_error():
    with pytest.raises(ScoresError, match="npc=1"):
        plot_scores(SCORES[[]], None)
    with pytest.raises(ScoresError, match="npc=1"):
        plot_eigenfunctions(
            pd.Series([0, 1]), {"subject": ({"one": np.empty((2, 0))}, np.empty(0))}
        )
