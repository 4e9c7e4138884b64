"""The default band for curves, as users meet it."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import scores_formula as sf
from scores_formula.smooths.bases import cubic_regression

COLUMNS = {"domain": "t", "id": "id"}
DRAWS = {"seed": 1, "n_boot": 400}


def long(t, y, **covariates):
    t, subject = np.broadcast_to(t, y.shape), np.repeat(np.arange(len(y)), y.shape[1])
    columns = {name: values[subject] for name, values in covariates.items()}
    return pd.DataFrame({"id": subject, "t": t.ravel(), "y": y.ravel(), **columns})


def notes(band):
    return " ".join(repr(band).split())


@pytest.mark.parametrize("weights", [None, "w"])
def test_with_no_penalty_it_is_dense_gls_with_a_jackknife(weights):
    rng = np.random.default_rng(0)
    data = sf.simulate.curves(2, n=16, times=9, missing=0.25, effect=np.cos).data
    data = data.assign(w=rng.uniform(0.5, 2, len(data)), o=rng.normal(size=len(data)))
    formula = 'y ~ s(t, bs="cr", k=4, fx=TRUE) + x + offset(o) + fpca(id, npc=2)'
    fit = sf.fit_model(formula, data, weights=weights, **COLUMNS)
    band = fit.band("x", **DRAWS)

    t, y, id = data.t.to_numpy(), (data.y - data.o).to_numpy(), data.id.to_numpy()
    x = np.column_stack([cubic_regression(t, 4)(t[:, None]), data.x])
    phi, w = fit.eigenfunctions.loc[t].to_numpy(), data.w.to_numpy() if weights else np.ones(len(t))
    scores = phi * fit.variances.to_numpy()[:2] @ phi.T * (id[:, None] == id)
    noise = fit.variances["noise"] + (8 / 16) ** 2 * np.mean(w * np.diag(scores))
    precision = np.linalg.inv(scores + np.diag(noise / w))

    def effect(rows):
        weighted = x[rows].T @ precision[np.ix_(rows, rows)]
        return np.linalg.solve(weighted @ x[rows], weighted @ y[rows])[-1]

    changes = [effect(id != left) - effect(id >= 0) for left in range(16)]
    assert band.method == "robust"
    np.testing.assert_allclose(band.estimate, effect(id >= 0))
    np.testing.assert_allclose(band.se, np.linalg.norm(changes))


def test_dropout_that_follows_earlier_values_does_not_bias_it():
    study = sf.simulate.informative_dropout(1, n=1500)
    band = study.fit(**DRAWS)
    wild = band.fit.band("x", method="wild", **DRAWS)
    assert np.abs((band.estimate - study.truth) / band.se).max() < band.critical
    assert np.abs((wild.estimate - study.truth) / wild.se).max() > 2 * wild.critical
    assert "missing by chance or because of earlier values." in notes(band)
    plain = sf.fit_scb("y ~ s(t) + s(t, by=x)", study.data, "x", **COLUMNS, **DRAWS)
    assert "missing by chance." in notes(plain)


def test_visits_let_each_subject_be_its_own_control():
    study = sf.simulate.repeated_visits(1)
    band = study.fit(**DRAWS)
    wild = band.fit.band("x", method="wild", **DRAWS)
    assert np.all((band.lower < study.truth) & (study.truth < band.upper))
    assert band.se.mean() < 0.5 * wild.se.mean()


def test_batches_on_different_days_give_no_sawtooth():
    rng, batch = np.random.default_rng(0), np.arange(48) % 3
    t = 7.0 * np.arange(9) + 2 * batch[:, None]
    size = np.array([0.8, 1.2, 1.0])[batch, None] + rng.normal(0, 0.1, (48, 1))
    data = long(t, 20 * size * expit((t - 35) / 10) * rng.normal(1, 0.05, t.shape))
    fit = sf.fit_model("y ~ 1", data, **COLUMNS)
    band = fit.band(**DRAWS)
    assert np.diff(band.estimate[:-3]).min() > 0 > np.diff(fit.band(method="wild").estimate).min()
    assert "belong to different subjects" in notes(band)
    alike = data.assign(y=data.y / np.array([0.8, 1.2, 1.0])[data.id % 3])
    assert "different subjects" not in notes(sf.fit_scb("y ~ 1", alike, **COLUMNS, **DRAWS))


def test_a_slope_that_the_data_cannot_resolve_gets_a_note():
    rng, t = np.random.default_rng(0), np.arange(10.0)
    errors = (
        rng.normal(0, 25, (18, 1)) + rng.normal(0, 6, (18, 1)) * t + rng.normal(0, 25, (18, 10))
    )
    line, hump = (
        sf.fit_scb("y ~ 1", long(t, mean + errors), sf.slope("t"), **COLUMNS, **DRAWS)
        for mean in (5 * t, -10 * (t - 5) ** 2)
    )
    assert "cannot resolve" in notes(line) and "make t a plain term" in notes(line)
    assert "cannot resolve" not in notes(hump)
    assert np.all((hump.lower < -20 * (t - 5)) & (-20 * (t - 5) < hump.upper))


def test_a_cyclic_slope_joins_up():
    rng, t = np.random.default_rng(0), np.arange(24.0)
    data = long(t, np.sin(t * np.pi / 12) + rng.normal(size=(40, 1)) + rng.normal(0, 0.3, (40, 24)))
    grid = np.arange(25.0)
    band = sf.fit_scb("y ~ 1", data, sf.slope("t"), grid=grid, period=24, **COLUMNS, **DRAWS)
    truth = np.cos(grid * np.pi / 12) * np.pi / 12
    assert band.upper[0] == pytest.approx(band.upper[-1])
    assert np.all((band.lower < truth) & (truth < band.upper)) and np.all(band.lower[:3] > 0)


def test_the_band_follows_the_units_of_the_outcome_and_the_domain():
    data = sf.simulate.curves(1, n=25, times=10, effect=np.cos).data
    rescaled = data.assign(y=1e9 * data.y + 1e11, t=1e-3 * data.t + 5)
    one, other = (sf.fit_scb("y ~ x", d, "x", **COLUMNS, **DRAWS) for d in (data, rescaled))
    np.testing.assert_allclose(other.upper / 1e9, one.upper, rtol=1e-4)
