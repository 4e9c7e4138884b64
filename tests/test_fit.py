"""The facade: which arguments go with which model, and what a call leaves alone."""

import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import scores_formula as sf
from scores_formula.__main__ import main

STUDIES = {
    "regression": sf.simulate.cubic(1),
    "additive": sf.simulate.smooth(1),
    "curves": sf.simulate.curves(1, n=30, times=20),
    "field": sf.simulate.field(1, shape=(4, 4)),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_seed_fixes_the_band_and_numpys_global_state_is_untouched(name):
    before = np.random.get_state()  # noqa: NPY002
    first, second, other = (
        STUDIES[name].fit(seed=seed, n_boot=200) for seed in (1, np.random.default_rng(1), 2)
    )
    assert first.critical == second.critical != other.critical
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("regression", {"domain": "x"}, "either id= or replicate="),
        ("curves", {"replicate": "x"}, "either id= or replicate="),
        ("curves", {"correlation": "corAR1"}, "correlation= does not apply"),
        ("regression", {"replicate": "x"}, "replicate= does not apply"),
        ("regression", {"period": 1}, "period= does not apply"),
        ("regression", {"multipliers": "mammen"}, "multipliers= does not apply"),
        ("regression", {"method": "multiplier"}, "does not apply"),
        ("regression", {"method": "boot"}, "method must be one of"),
        ("regression", {"alpha": 95}, "alpha must lie between"),
        ("regression", {"side": "both"}, "side must be one of"),
        ("regression", {"n_boot": 0.5}, "n_boot must be a whole number"),
        ("regression", {"n_boot": 1e10}, "limit is 10,000,000"),
        ("regression", {"seed": "a"}, "seed must be"),
        ("curves", {"mask": "x"}, "mask= does not apply"),
        ("curves", {"bootstrap_se": "t"}, "bootstrap_se= does not apply"),
        ("curves", {"domain": ["t", "x"]}, "leave the coordinates out"),
        ("curves", {"domain": "id"}, "both domain and id"),
        ("curves", {"id": [1, 2]}, "name of a column"),
        ("field", {"period": 1}, "period= does not apply"),
        ("field", {"family": "binomial"}, "is Gaussian"),
    ],
)
def test_an_argument_that_does_not_apply_is_an_error(name, options, message):
    with pytest.raises(sf.ScoresError, match=message):
        STUDIES[name].fit(**options)


def test_the_users_blas_threads_come_back_even_after_an_error():
    with threadpool_limits(2):
        before = threadpool_info()
        with pytest.raises(sf.ScoresError):
            STUDIES["regression"].fit(alpha=2)
        assert threadpool_info() == before


def test_warnings_point_at_the_users_line():
    with pytest.warns(sf.ScoresWarning) as caught:
        STUDIES["regression"].fit(n_boot=20)
    assert caught[0].filename == __file__


def test_curves_from_a_dataset():
    study = STUDIES["curves"]
    dataset = study.data.set_index(["id", "t"]).to_xarray()
    band = sf.fit_scb(study.formula, dataset, **study.arguments, seed=1)
    np.testing.assert_allclose(band.upper, study.fit(seed=1).upper)


def test_importing_loads_no_heavy_library():
    heavy = {"plotnine", "matplotlib", "pygam", "xarray", "dask", "pooch", "rdata", "joblib"}
    loaded = "print(sorted({!r} & set(sys.modules)))".format
    code = f"import sys, scores_formula as sf; {loaded({'scipy', 'statsmodels', 'formulaic'})}"
    code += f"; sf.fit_scb; {loaded(heavy)}"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["[]"] * 2


@pytest.mark.parametrize(("progress", "shown"), [(None, False), (False, False), (True, True)])
def test_progress_is_quiet_in_a_pipe(capsys, progress, shown):
    STUDIES["curves"].fit(progress=progress)
    assert ("robust draws" in capsys.readouterr().err) == shown


def test_the_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main([])
    assert "surely (inner)    January" in capsys.readouterr().out
    assert (tmp_path / "el_nino.png").read_bytes().startswith(b"\x89PNG")
