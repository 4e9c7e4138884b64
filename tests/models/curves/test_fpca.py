"""FPCA recovers the components that the data were made from."""

import numpy as np
import pytest

import scores_formula as sf
from scores_formula.simulate.functional import SCORE_VARIANCES, eigenfunctions

COLUMNS = {"domain": "t", "id": "id"}


def overlaps(functions, truth):
    """|∫ estimate * truth| for each component."""
    return np.abs(np.mean(functions.to_numpy() * truth, axis=0))


@pytest.mark.parametrize(
    "design",
    [{"n": 1500}, {"n": 1500, "dropout": 0.3, "missing": 0.1}, {"n": 4000, "points": (4, 10)}],
    ids=["dense", "dropout", "sparse"],
)
def test_one_level(design):
    data = sf.simulate.curves(1, effect=np.zeros_like, baseline=np.exp, **design).data
    fit = sf.fpca(data, "y", npc=5, **COLUMNS)
    t = fit.eigenfunctions.index.to_numpy()
    assert overlaps(fit.eigenfunctions, eigenfunctions(t)).min() > 0.95
    np.testing.assert_allclose(fit.eigenvalues[:4], SCORE_VARIANCES[:4], rtol=0.2)
    np.testing.assert_allclose(fit.variances, [*SCORE_VARIANCES, 0.25], rtol=0.2)
    assert np.abs(fit.coefficients.iloc[:, 0] - np.exp(t)).max() < 0.2


@pytest.mark.parametrize("kept", [1.0, 0.3], ids=["dense", "sparse"])
def test_two_levels(kept):
    rng, t = np.random.default_rng(2), np.linspace(0, 1, 30)
    between = eigenfunctions(t)[:, :2]
    within = np.column_stack([np.ones(30), eigenfunctions(t)[:, 2]])
    subject = np.repeat(np.arange(800), rng.integers(1, 5, 800))
    scores = rng.normal(size=(800, 2)) * np.sqrt([2, 0.7])
    visit_scores = rng.normal(size=(len(subject), 2)) * np.sqrt([1, 0.3])
    y = (
        scores[subject] @ between.T
        + visit_scores @ within.T
        + rng.normal(0, 0.3, (len(subject), 30))
    )
    keys = {"id": subject, "visit": np.arange(len(subject))}
    data = sf.from_wide(np.where(rng.random(y.shape) < kept, y, np.nan), t, covariates=keys)
    fit = sf.fpca(data, "y", visit="visit", npc=2, **COLUMNS)
    assert overlaps(fit.eigenfunctions, between).min() > 0.95
    assert overlaps(fit.visit_eigenfunctions, within).min() > 0.95
    np.testing.assert_allclose(
        [*fit.eigenvalues, *fit.visit_eigenvalues], [2, 0.7, 1, 0.3], rtol=0.2
    )
    np.testing.assert_allclose(fit.variances, [2, 0.7, 1, 0.3, 0.09], rtol=0.2)
    assert abs(np.corrcoef(fit.scores.Phi1, scores[:, 0])[0, 1]) > 0.95


def test_a_matrix_and_a_long_frame_agree_and_pve_sets_the_count():
    data = sf.simulate.curves(1, n=300, effect=np.zeros_like, noise=0.1).data
    matrix = data.pivot(index="id", columns="t", values="y")
    fit = sf.fpca(matrix.to_numpy(), times=matrix.columns, pve=0.85)
    long = sf.fpca(data.rename(columns={"y": "if"}), "if", pve=0.85, **COLUMNS)
    # The true shares add up to 0.52, 0.77 and 0.90.
    assert len(fit.eigenvalues) == 3
    np.testing.assert_allclose(fit.scores, long.scores)


def test_curves_without_noise():
    t = np.linspace(0, 1, 20)
    scores = np.random.default_rng(0).normal(size=(40, 2))
    curves = scores @ np.array([np.ones(20), t**2])
    np.testing.assert_allclose(sf.fpca(curves, t, npc=2).fitted_curves, curves, atol=1e-3)
