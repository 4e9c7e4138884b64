import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import scores_formula as sf
from scores_formula import simulate
from scores_formula.inference.cma import normal_draws
from scores_formula.options import read_sampling
from scores_formula.targets import Request


def test_the_draws_of_a_band_also_give_an_f_test():
    draws = normal_draws(np.eye(3), np.eye(3), read_sampling(n_boot=100_000, seed=1), df=7)
    root = draws.simulate(lambda _, block: np.sqrt(np.mean(block.t**2, axis=1, keepdims=True)))
    assert_allclose(np.quantile(root**2, [0.5, 0.95]), stats.f.ppf([0.5, 0.95], 3, 7), rtol=0.02)


@pytest.mark.parametrize(
    "generator", [simulate.cubic, simulate.smooth, simulate.curves, simulate.series]
)
def test_every_statistic_gets_the_same_draws_in_the_targets_units(generator):
    study = generator(np.random.default_rng(1))
    band = study.fit(n_boot=200)
    request = Request(study.arguments.get("target", "mean"), study.arguments.get("grid"))
    errors = band.fit._answer(request, read_sampling(n_boot=2000, seed=1))[0].errors

    def in_units(stream, block):
        return block.errors[:, stream.column] * stream.unit

    first = errors.draws.simulate(in_units)
    assert_array_equal(errors.draws.simulate(in_units), first)
    assert_allclose(first.std(axis=0), band.se.ravel(), rtol=0.3)


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2])
def test_the_rule_for_ties_never_narrows_a_bound(side, alpha, monkeypatch):
    data = {"g": np.repeat(["a", "b"], 40), "y": np.append([0] * 37 + [1, 1, 4], np.arange(40) % 5)}
    options = {"at": {"g": "a"}, "side": side, "alpha": alpha, "seed": 1}
    band = sf.fit_scb("y ~ g", data, **options)
    monkeypatch.setattr("scores_formula.models.regression.tie_step", lambda _: 0.0)
    plain = sf.fit_scb("y ~ g", data, **options)
    assert band.lower <= plain.lower and band.upper >= plain.upper
    assert ("widened" in str(band)) == (band.critical * band.se > plain.critical * plain.se)
