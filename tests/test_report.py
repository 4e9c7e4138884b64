"""`report()` says what this call did, and keeps users' labels as text."""

import gzip
import html
import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import FIXTURES

import scores_formula as sf
from scores_formula.errors import warn
from scores_formula.models.curves.estimation import estimate
from scores_formula.results.markup import escaped

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": RNG.normal(size=90), "g": list("abc") * 30, "id": np.arange(90) // 3})
ROWS["y"] = (ROWS.x + (ROWS.g == "c") + RNG.normal(size=90)).where(ROWS.index > 1)
CURVES = sf.simulate.curves(1, n=25, times=40).data


def words(result, *levels, **options):
    return " ".join(result.report(*levels, **options).split())


def test_it_gives_the_call_and_survives_storage(tmp_path, monkeypatch):
    band = sf.fit_scb("y ~ x + g", ROWS, sf.pairwise("g"), id="id", n_boot=300, seed=0, alpha=0.1)
    text = words(band)
    for part in ("90% simultaneous", "y ~ x + g", "88 rows, and 2 were dropped", "method pairs"):
        assert part in text
    assert "30 clusters (id)" in text and "300 draws, with seed 0." in text
    assert f"b - a {band.estimate[0, 0]:.4g} {band.lower[0, 0]:.4g}" in text
    assert "Ren, Telschow" in text and "Crainiceanu" not in text and "Mammen" not in text
    band.save(tmp_path / "band")
    made_by = f"scores_formula {sf.__version__}"
    monkeypatch.setattr(sf, "__version__", "99")
    for stored in (sf.load_band(tmp_path / "band"), pickle.loads(pickle.dumps(band))):
        assert words(stored) == text and made_by in text


def test_no_seed_is_invented():
    fit = sf.fit_model("y ~ x", ROWS)
    assert "with no seed" in words(fit.band("x", method="cma"))
    assert "Generator" in words(fit.band("x", method="cma", seed=np.random.default_rng(5)))
    assert "seed 7." in words(fit.band("x", method="cma", seed=np.int64(7)))


def test_a_curve_lists_its_regions_and_how_it_was_smoothed():
    fit = sf.fit_model("y ~ x", CURVES, domain="t", id="id")
    band = fit.band("x", smooth=False, multipliers="mammen", n_boot=200, seed=1)
    text = words(band, 0.1)
    assert "25 subjects" in text and "not smoothed" in text and "Mammen (1993)" in text
    pieces = band.regions(0.1).intervals().query("set == 'outer'")
    assert len(pieces) and all(
        f"possibly ≥ 0.1 {a:.6g} {b:.6g}" in text for a, b in pieces[["from", "to"]].to_numpy()
    )
    assert "part of a larger band" in words(band.sel(t=0.5)) and "larger" not in text


def test_a_map_is_summarised():
    values = np.arange(48.0).reshape(6, 8)
    text = words(sf.Band.from_bounds(values - 2, values + 2), 40)
    assert "surely ≥ 40 6 48" in text and "possibly ≥ 40 10 48" in text
    assert "limits given by the user" in text and "seed" not in text


def test_hidden_warnings_reach_only_their_own_reports():
    def band(at):
        fit = sf.fit_model("I(abs(y)) ~ x", ROWS, family="poisson" if at % 2 else "gaussian")
        fit.band(grid={"x": [50]}, method="cma", n_boot=200)
        fit = pickle.loads(pickle.dumps(fit)) if at == 3 else fit
        return fit.band("x", method="cma", n_boot=200), fit.anova(method="cma")

    with warnings.catch_warnings(), ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("ignore")
        found = list(pool.map(band, range(4)))
    for at, results in enumerate(found):
        for text in map(words, results):
            assert ("whole counts" in text) == bool(at % 2)
            assert ("None were raised" in text) != bool(at % 2)


def test_it_lists_just_the_warnings_that_were_raised():
    with pytest.warns(sf.ScoresWarning) as caught:
        band = sf.fit_scb("y ~ x", ROWS, grid={"x": [50]}, method="cma", n_boot=25)
    assert band._provenance.record["warnings"] == [str(each.message) for each in caught]


def test_a_second_band_recalls_what_the_mixed_model_warned_of_for_the_first(monkeypatch):
    def doubtful(sample):
        warn("The model is in doubt.")
        return estimate(sample)

    monkeypatch.setattr("scores_formula.models.curves.fit.estimate", doubtful)
    fit = sf.fit_model("y ~ x", CURVES, domain="t", id="id")
    with pytest.warns(sf.ScoresWarning, match="in doubt"):
        first = fit.band("x", method="cma", n_boot=200)
    assert "in doubt" in words(first) and "in doubt" in words(fit.band(method="cma", n_boot=200))
    assert "in doubt" not in words(fit.band("x", n_boot=200))  # which does not use that model


def test_other_sources_of_a_band():
    text = words(sf.scb_from_model(smf.ols("y ~ x", ROWS).fit(cov_type="HC3"), "x", seed=2))
    assert "statsmodels OLS, HC3 covariance" in text and "seed 2" in text
    text = words(sf.scb_from_model(draws=RNG.normal(size=(500, 3))))
    assert "500 draws." in text and "seed" not in text and "References" not in text
    binary = sf.fit_scb("I(y > 0) ~ s(x, k=4)", ROWS, grid="x", family="binomial", n_boot=200)
    assert "family's own variance" in words(binary)


def test_f_tests_have_statsmodels_numbers():
    tests = sf.fit_model("y ~ x + g", ROWS).anova(method="cma", seed=1)
    theirs = smf.ols("y ~ x + g", ROWS).fit().f_test(np.eye(4)[1:3])
    text = words(pickle.loads(pickle.dumps(tests)))
    assert f"g 2 {theirs.fvalue:.4g} {theirs.pvalue:.3g}" in text
    assert "exact" in text and "seed" not in text


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_band_says_what_was_not_recorded(version):
    path = FIXTURES / f"bands_format_{version}.pickle.gz"
    for band, *_ in pickle.loads(gzip.decompress(path.read_bytes())).values():
        text = words(band)
        assert "were not recorded" in text and "Warnings: Not recorded" in text
        assert "made with" not in text and "no seed" not in text


def test_labels_stay_text():
    label = r"a|b *c* _d_ `e` [f](g) <i>&amp; $h$ ~~j~~ \k"
    band = sf.Band.from_bounds([0, 1], [2, 3], x=[label, "z"])
    row = next(line for line in band.report(format="markdown").splitlines() if "[f" in line)
    cells = re.split(r"(?<!\\)\|", row)
    assert len(cells) == 6 and not re.search(r"[*_`\[\]<>$~]", re.sub(r"\\.", "", row))
    assert html.unescape(re.sub(r"\\(.)", r"\1", cells[1])).strip() == label
    assert "<i>" not in band.report()._repr_html_()
    assert escaped(r"#$%&_{}~^\ ≥θΔ--[", "latex") == (
        r"\#\$\%\&\_\{\}\ensuremath{\sim}\textasciicircum{}\textbackslash{} "
        r"\ensuremath{\geq}\ensuremath{\theta}\ensuremath{\Delta}-{}-{[}"
    )
    assert band.report(1, format="latex").isascii()
    with pytest.raises(sf.ScoresError, match="format must be"):
        band.report(format="html")


def test_a_report_keeps_the_digits_that_tell_its_limits_apart():
    rows = CURVES[CURVES.t == 0]
    band = sf.fit_scb("y ~ x", rows.assign(y=rows.y / 100 + 20_000), grid="x", seed=1)
    line = next(line for line in band.report().splitlines() if line.startswith("0 "))
    true = band.estimate[0], band.lower[0], band.upper[0]
    np.testing.assert_allclose([*map(float, line.split()[1:])], true, atol=band.se[0] / 10, rtol=0)


def test_a_report_names_the_weights_and_the_period():
    data, roles = CURVES.assign(load=1 + CURVES.x), {"domain": "t", "id": "id"}
    fit = sf.fit_model("y ~ x", data, **roles, weights="load", period=1.5)
    for result in fit.band("x", seed=1), fit.anova(seed=1):
        words = " ".join(result.report().split())
        assert "weighted by load" in words and "cycle of length 1.5" in words
    assert "weighted" not in sf.fit_scb("y ~ x", data, **roles).report()
