"""Neither the AR(1) short cut, nor skipping draws, nor the number of cores changes a band."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import scores_formula as sf
from scores_formula.inference import field_wild
from scores_formula.models.fields import autoregressive, execution, resampling
from scores_formula.simulate.fields import field
from scores_formula.threads import in_threads

MODEL = {"domain": ["lon", "lat"], "replicate": "year", "correlation": "corAR1"}


def untidy(rho=0.4, n=58, shape=(6, 5)):
    data, rng = field(1, n=n, rho=rho, shape=shape).data, np.random.default_rng(0)
    return data.assign(
        gappy=data.temp.mask(rng.random(len(data)) < 0.02),
        own=rng.normal(size=len(data)),
        weight=rng.uniform(0.2, 3, len(data)),
        block=data.year // 4,
    )


def band(data, formula="temp ~ future + t_current", target="future", **options):
    return sf.fit_scb(formula, data, target, **MODEL | {"n_boot": 200, "seed": 1} | options)


@pytest.mark.parametrize(
    ("rho", "options"),
    [
        (-0.8, {}),
        (0.0, {"side": "lower"}),
        (0.9, {}),
        (0.4, {"target": "coef", "side": "upper"}),
        (0.4, {"groups": "block"}),
        (0.4, {"multipliers": "gaussian", "n_boot": 1100}),
        (0.4, {"weights": "weight"}),
        (0.4, {"formula": "temp ~ future + own"}),
        (0.4, {"formula": "gappy ~ future"}),
        (0.4, {"correlation": "corCAR1", "groups": "future"}),
    ],
)
@pytest.mark.filterwarnings("ignore:Too few replicates")  # true of a correlation of 0.9
def test_the_short_cut_gives_the_maxima_of_fitting_every_draw(rho, options, monkeypatch):
    # Double precision on the long way, which cells with gaps take in both bands.
    monkeypatch.setattr(field_wild.Candidates, "astype", lambda fits, _: fits)
    used, fits = [], autoregressive.Autoregressive.fits
    monkeypatch.setattr(
        autoregressive.Autoregressive, "fits", lambda *args: used.append(1) or fits(*args)
    )
    quick = band(untidy(rho), **options)
    assert used
    monkeypatch.setattr(resampling, "has_short_cut", lambda _, __, free: np.zeros(len(free), bool))
    monkeypatch.setattr(field_wild, "may_exceed", lambda squares, *_: squares[:, 0] > 0)
    assert_allclose(quick._maxima, band(untidy(rho), **options)._maxima, rtol=1e-9)


@pytest.mark.parametrize("correlation", ["corGaus", "corRatio", "corLin", "corARMA(p=0, q=1)"])
def test_other_correlations_on_equal_steps_go_the_long_way(correlation, monkeypatch):
    monkeypatch.delattr(autoregressive.Autoregressive, "fits")
    assert 2 < band(untidy(shape=(2, 2)), correlation=correlation, groups="future").critical < 5


def test_a_first_look_at_some_cells_changes_nothing(monkeypatch):
    plain = band(untidy())
    monkeypatch.setattr(resampling, "FIRST_CELLS", 3)
    assert_allclose(band(untidy())._maxima, plain._maxima, rtol=1e-12)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "multiplier"}, {"correlation": None}, {"formula": "log(gappy) ~ future"}],
)
def test_a_seed_gives_one_band_on_any_number_of_cores(options, monkeypatch):
    monkeypatch.setattr(execution, "MOST_CELLS_AT_ONCE", 4)
    monkeypatch.setattr(resampling, "FIRST_CELLS", 5)
    one, *others = (band(untidy(0.0), workers=count, **options) for count in (1, 3, None))
    for other in others:
        assert_array_equal(other._maxima, one._maxima)
        assert_array_equal([other.lower, other.upper], [one.lower, one.upper])


def test_workers_reach_both_passes_and_later_bands(monkeypatch):
    asked = []

    def spy(function, items, workers):
        asked.append(workers)
        return in_threads(function, items, workers)

    monkeypatch.setattr(execution, "in_threads", spy)
    fit = band(untidy(), workers=3).fit
    fit.band("future", n_boot=200)
    fit.band("future", n_boot=200, workers=2)
    assert asked == [3, 3, 3, 2]


def test_workers_run_at_once_and_one_means_this_thread():
    together = threading.Barrier(3, timeout=60)
    assert list(in_threads(lambda x: (together.wait(), x)[1], range(9), 3)) == list(range(9))
    assert set(in_threads(lambda _: threading.get_ident(), range(4), 1)) == {threading.get_ident()}


def test_an_error_stops_the_remaining_work():
    begun = []
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda x: begun.append(x) or 1 / x, range(1000), 2))
    assert len(begun) <= 5


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, "all"])
def test_bad_workers_are_refused(workers):
    with pytest.raises(sf.ScoresError, match="workers must be a whole number"):
        band(untidy(), workers=workers)
