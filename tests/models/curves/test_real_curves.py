"""The pupil analysis against SCoRES, and the DTI and CD4 data against their raw means."""

import numpy as np
import pandas as pd
import pytest

import scores_formula as sf

COLUMNS = {"domain": "seconds", "id": "id"}
MEAN = 'percent_change ~ s(seconds, k=30, bs="cr") + s(seconds, by=use, k=30, bs="cr")'
QUESTIONS = {"mean": {"at": {"use": 1}}, "coef": {"target": "use"}}


def assert_near(band, path, estimates, errors):
    expected = pd.read_csv(path)
    assert np.abs((band.estimate - expected.mu_hat) / expected.se_hat).max() < estimates
    np.testing.assert_allclose(band.se, expected.se_hat, rtol=errors)
    return ((expected.scb_up - expected.mu_hat) / expected.se_hat).mean()


@pytest.fixture(scope="module")
def phi(shared):
    return pd.read_csv(shared / "reference" / "pupil_eigenfunctions.csv")


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_papers_literal_formula(pupil, phi, shared, name):
    data = pd.merge_asof(pupil.sort_values("seconds"), phi, on="seconds", direction="nearest")
    formula = MEAN + "".join(f' + s(id, by=Phi{k}, bs="re")' for k in range(1, 5))
    band = sf.fit_scb(formula, data, method="cma", seed=1, **COLUMNS, **QUESTIONS[name])
    assert_near(band, shared / "reference" / f"pupil_{name}_cma.csv", 0.02, 0.01)
    assert "Phi1" not in band.at


@pytest.mark.parametrize("name", QUESTIONS)
def test_our_own_components(pupil, shared, name):
    formula = MEAN + " + fpca(id, npc=4)"
    band = sf.fit_scb(formula, pupil, method="cma", seed=1, **COLUMNS, **QUESTIONS[name])
    critical = assert_near(band, shared / "reference" / f"pupil_{name}_cma.csv", 0.25, 0.06)
    assert band.critical == pytest.approx(critical, abs=0.08)


def test_the_extended_model(pupil, shared):
    more = "".join(f' + s(seconds, by={name}, k=30, bs="cr")' for name in ("age", "gender"))
    at = {"use": 1, "age": 40, "gender": 0}
    formula = MEAN + more + " + fpca(id, npc=4)"
    band = sf.fit_scb(formula, pupil, at=at, method="cma", seed=1, **COLUMNS)
    critical = assert_near(band, shared / "reference" / "pupil_extended_mean_cma.csv", 0.25, 0.06)
    assert band.critical == pytest.approx(critical, abs=0.08)


def test_the_short_form_finds_the_eigenfunctions_of_face(pupil, phi, shared):
    band = sf.fit_scb(
        "percent_change ~ use", pupil, at={"use": 1}, method="multiplier", **COLUMNS, seed=1
    )
    ours = band.model.eigenfunctions
    cosines = (ours / np.linalg.norm(ours, axis=0) * phi[list(ours)].to_numpy()).sum()
    assert len(cosines) == 6
    np.testing.assert_allclose(cosines.abs(), 1, atol=1e-4)
    assert band.critical == pytest.approx(2.74, abs=0.08)


def test_dti_cases_against_controls(shared):
    wide = pd.read_csv(shared / "data" / "DTI.csv")
    data = sf.from_wide(wide, "cca_", id="ID")
    band = sf.fit_scb("cca ~ case", data, "case", domain="t", id="ID", visit="visit", seed=1)
    means = data.pivot_table("cca", "t", "case")
    wild = band.fit.band("case", method="wild", seed=1)
    assert np.abs((wild.estimate - (means[1] - means[0])) / wild.se).max() < 0.5
    # The default counts people, where the wild band counts scans.
    people = data.groupby(["t", "case", "ID"]).cca.mean().groupby(["t", "case"]).mean().unstack()
    assert np.abs((band.estimate - (people[1] - people[0])) / band.se).max() < 1.5
    assert band.regions(0, "lower").inner.mean() > 0.75
    assert (len(band.model.scores), len(band.model.visit_scores)) == (142, 382)


def test_cd4_falls_after_seroconversion(shared):
    data = pd.read_csv(shared / "data" / "cd4.csv")
    mean = sf.fit_scb("cd4 ~ 1", data, domain="month", id="id", seed=1)
    slope = sf.scb_from_model(mean.model, sf.slope("month"), seed=1)
    for month in (-9, 9, 21, 33):
        point = mean.sel(month=month)
        assert point.lower < data.cd4[data.month == month].mean() < point.upper
    assert slope.sel(month=2).upper < 0


def test_a_mixed_model_whose_mean_strays_says_so(shared, monkeypatch):
    monkeypatch.setenv("SCORES_FORMULA_DATA", str(shared / "data"))
    erp = sf.datasets.load_erp()
    erp = erp[erp.ms.isin(erp.ms.unique()[::3])]
    roles = {"domain": "ms", "id": "id", "visit": ["visibility", "emotion", "direction"]}
    fit = sf.fit_model("voltage ~ visibility", erp, **roles)
    raw = erp[erp.visibility == "16ms"].groupby("ms").voltage.mean()
    band = fit.band("coef", seed=1)
    assert np.abs(band.estimate[0] - raw).max() < 0.05
    with pytest.warns(sf.ScoresWarning, match="mean is far from the data's"):
        assert np.abs(fit.coef["(Intercept)"] - raw).max() > 2
    with pytest.warns(sf.ScoresWarning) as caught:
        fit.band(method="cma", seed=1)
    assert any("mean is far from the data's" in str(own.message) for own in caught)
