"""Bands that an earlier release pickled still open, and work.

`python tests/release/test_stored.py` writes the file of a format at its release. Run it with the
lowest versions of the dependencies, since newer ones can read their pickles, and never rewrite a
released file.
"""

import gzip
import pickle

import numpy as np
import pytest
from support import FIXTURES

import scores_formula as sf
from scores_formula.results.calls import FORMAT_VERSION

RELEASED_FORMATS = [1, 2, 3]
CURVES = {
    "curves": lambda: sf.simulate.curves(1, n=25, times=6),
    "levels": lambda: sf.simulate.crossed_trials(1, n=8, items=8, times=6),
    "events": lambda: sf.simulate.event_curves(1, n=30, times=6, typical=True),
}


def make_bands():
    simulate, options = sf.simulate, {"seed": 1, "n_boot": 200}
    return {
        "bounds": sf.Band.from_bounds([0, 2], [2, 4], x=["a", "b"]),
        "regression": simulate.cubic(1, n=80, family="binomial").fit(**options),
        "additive": simulate.smooth(1, n=40, function=np.sin).fit(**options),
        "curves": CURVES["curves"]().fit(**options),
        "field": simulate.field(1, n=20, shape=(3, 2)).fit(**options),
        "mixed": simulate.grouped(1, rows=5).fit(**options),
        "series": simulate.series(1, n=60).fit(**options),
        "levels": CURVES["levels"]().fit(**options),
        "events": CURVES["events"]().fit(**options),
    }


def load(version):
    return pickle.loads(
        gzip.decompress((FIXTURES / f"bands_format_{version}.pickle.gz").read_bytes())
    )


@pytest.mark.parametrize("version", RELEASED_FORMATS)
def test_stored_bands_open_whole(version):
    stored = load(version)
    for band, upper, printout in stored.values():
        np.testing.assert_array_equal(band.to_frame().upper, upper)
        assert band.regions(0).contains(band.estimate) and not band.upper.flags.writeable
        assert band.label in printout and band.label in repr(band)
    regression, additive, curves, field = (band for band, *_ in list(stored.values())[1:5])
    assert list(regression.model.params.index)[:2] == ["(Intercept)", "x"]
    assert (
        (regression.pvalues(0.5) <= 0.05) == (regression.regions(0.5, "two-sided").outer[0] == 0)
    ).all()
    assert np.isfinite(additive.model.predict([[0.5]])).all()
    # The default for curves has been corrected since, so the answer is that of the same data now.
    again, now = (fit.band("x", seed=1) for fit in (curves.fit, CURVES["curves"]().fit().fit))
    np.testing.assert_allclose([again.lower, again.upper], [now.lower, now.upper])
    assert curves.regions(0).contains(sf.scb_from_model(curves.model, "x").estimate)
    np.testing.assert_allclose(field.model.coefficients["future"], field.estimate)


@pytest.mark.parametrize("version", RELEASED_FORMATS[1:])
@pytest.mark.parametrize("name", ["additive", "mixed", "series"])
def test_a_stored_fit_gives_its_band_again(name, version):
    band = load(version)[name][0]
    again = band.fit.band(grid=band._domain.to_frame(), method=band.method, seed=1, n_boot=200)
    np.testing.assert_allclose(again.estimate, band.estimate, atol=1e-3 * band.se.mean())
    assert band.fit.summary().startswith("Formula")


@pytest.mark.parametrize("version", RELEASED_FORMATS[1:])
@pytest.mark.parametrize("name", CURVES)
def test_a_stored_fit_to_curves_gives_the_corrected_default(name, version):
    """The stored band keeps its numbers, and a new one is that of the same data now."""
    band = load(version)[name][0]
    again, now = band.fit.band("x", seed=1, n_boot=200), CURVES[name]().fit(seed=1, n_boot=200)
    np.testing.assert_allclose([again.lower, again.upper], [now.lower, now.upper])
    assert band.fit.summary() == now.fit.summary()
    lower, upper = band._pointwise()
    assert (band.lower <= lower).all() and (lower < upper).all() and (upper <= band.upper).all()


def test_a_later_format_is_refused():
    band = sf.Band.from_bounds([0], [1])
    with pytest.raises(sf.ScoresError, match="Upgrade"):
        band.__setstate__({**band.__getstate__(), "format": FORMAT_VERSION + 1})


if __name__ == "__main__":
    bands = {
        name: (band, band.upper.ravel().tolist(), repr(band)) for name, band in make_bands().items()
    }
    with (FIXTURES / f"bands_format_{FORMAT_VERSION}.pickle.gz").open("xb") as file:
        file.write(gzip.compress(pickle.dumps(bands, protocol=4), mtime=0))
