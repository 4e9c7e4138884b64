"""Every kind of fit that a release pickled is recovered, in its band or alone."""

import lzma
import pickle
import shutil
import subprocess
import sys
from functools import cache
from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from packaging.version import Version
from release_cases import rows
from stored_cases import fields, makers, path_of, versions

import scores_formula as sf
from scores_formula.data.domain import setting_in_words
from scores_formula.errors import quietly
from scores_formula.migration.released import INERT

MAKERS = makers()
FILES = {v: pickle.loads(lzma.decompress(path_of(v).read_bytes())) for v in ("0.1.0", "0.2.0")}
STORED = {f"{v} {name}": case for v, (_, cases) in FILES.items() for name, case in cases.items()}
pytestmark = pytest.mark.skipif(
    any(Version(now) < Version(FILES["0.2.0"][0][name]) for name, now in versions().items()),
    reason="later libraries wrote these pickles",
)


@cache
def fresh(name):
    with quietly():
        return MAKERS[name]()


def opened(name, monkeypatch):
    """The band, fit and model, loaded while none of the released classes exists."""
    for module in INERT:
        import_module(f"scores_formula.{module}")
    import_module("scores_formula.migration.fits")
    import_module("scores_formula.migration.bands")
    with monkeypatch.context() as patch:
        for module, names in INERT.items():
            for each in names.split():
                patch.delitem(vars(sys.modules[f"scores_formula.{module}"]), each, raising=False)
        return [pickle.loads(part) for part in STORED[name]["pickles"]]


def test_a_fit_that_cannot_be_recovered_leaves_the_band_its_numbers(monkeypatch):
    stored = STORED["0.2.0 context"]
    with monkeypatch.context() as patch:
        patch.setattr(np, "cbrt", np.sqrt)
        with pytest.warns(sf.ScoresWarning, match="no longer gives the same columns"):
            band, fit = map(pickle.loads, stored["pickles"][:2])
    assert band.fit is None and "could not be opened" in repr(band)
    assert_array_equal([band.lower, band.upper], stored["limits"])
    with pytest.raises(sf.ScoresError, match="Fit it again"):
        fit.summary()
    mended = pickle.loads(pickle.dumps(band))
    assert repr(mended) == stored["printout"]
    assert_allclose(mended.fit.coef, fresh("context").fit.coef, atol=1e-7)


def test_released_names_are_served_wherever_their_modules_have_gone(tmp_path):
    package = tmp_path / "scores_formula"
    shutil.copytree(sf.__path__[0], package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.rmtree(package / "solvers")
    (package / "solvers").mkdir()
    for name in ("__init__", "multilevel", "reml"):  # a folder becomes a file, and a file empties
        (package / "solvers" / f"{name}.py").touch()
    names = ("multilevel.solution\nSolution", "reml\nPenalties", "scores.reml\nScoreFit")
    pickles = [f"cscores_formula.solvers.{name}\n.".encode() for name in names]
    code = f"import pickle; print(*(pickle.loads(each).__name__ for each in {pickles}))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["Inert"] * 3


@pytest.mark.parametrize("name", ["learned", "nested", "groups", "statsmodels"])
def test_a_released_band_finds_its_pointwise_intervals(name):
    band, now = pickle.loads(STORED[f"0.2.0 {name}"]["pickles"][0]), fresh(name)
    assert_allclose(band._pointwise(), now._pointwise(), rtol=1e-5)


@pytest.mark.parametrize("name", ["0.1.0 context", "0.2.0 context", "0.2.0 learned"])
def test_a_released_model_predicts(name, monkeypatch):
    model, now = opened(name, monkeypatch)[2], fresh(name.split()[1]).model
    new = rows().assign(k=2)[:3] if name.startswith("0.2.0") else np.full((1, 2), 0.5)
    assert_allclose(model.predict(new), now.predict(new), rtol=1e-4)


@pytest.mark.parametrize("name", STORED)
def test_a_released_fit_is_that_of_the_original_data(name, monkeypatch):
    (band, fit, model), stored = opened(name, monkeypatch), STORED[name]
    version, case = name.split(" ", 1)
    now = fresh(case)
    assert repr(band) == stored["printout"]
    assert_array_equal([band.lower, band.upper], stored["limits"])
    assert type(band.model) is type(now.model) and isinstance(model, type(now.model))
    if band.fit is None:  # 0.1.0 had no such thing for a regression
        assert version == "0.1.0" and not isinstance(now.model, sf.Fit)
        return
    with_todays_classes = pickle.loads(stored["pickles"][1])
    for each in (band.fit, fit, pickle.loads(pickle.dumps(with_todays_classes))):
        assert isinstance(each, type(now.fit))
        assert_allclose(each.coef, now.fit.coef, rtol=1e-5, atol=1e-7)
    if version == "0.1.0" and case in fields():  # it kept no formula
        assert_allclose(fit.to_frame(), now.fit.to_frame(), rtol=1e-6)
        assert_allclose(fit.band("future", n_boot=200, seed=1).upper, now.upper, rtol=1e-6)
        with pytest.raises(sf.ScoresError, match="future"):
            fit.band(grid="future")
        return
    assert fit.coef.index.equals(now.fit.coef.index)
    assert str(fit.summary()) == str(now.fit.summary())
    request, _ = now._recipe.unpacked()
    with quietly():
        again = fit.band(request.target, grid=request.grid, method=now.method, n_boot=200, seed=1)
    assert setting_in_words(again.at) == setting_in_words(now.at)
    assert_allclose([again.lower, again.upper], [now.lower, now.upper], rtol=1e-5, atol=1e-7)
