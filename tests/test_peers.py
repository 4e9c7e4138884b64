"""What docs/from-python.md says of spm1d, MNE and nilearn, checked by running both sides."""

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
import spm1d
import statsmodels.api as sm
from nilearn.glm.second_level import SecondLevelModel, non_parametric_inference
from nilearn.mass_univariate import permuted_ols
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import scores_formula as sf

N, DRAWS = 30, 2000
JACKKNIFE = np.sqrt(N / (N - 1))
CURVES = {"domain": "t", "id": "id"}
DRAWN = {"n_boot": 4 * DRAWS, "seed": 1}
# Three standard errors of the difference between their tail probability of 5% and ours.
MONTE_CARLO = 3 * np.sqrt(0.05 * 0.95 * (1 / DRAWS + 1 / DRAWN["n_boot"]))


@pytest.fixture(autouse=True)
def seeded_spm1d():
    """spm1d permutes with numpy's global generator."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(1)  # noqa: NPY002
    yield
    np.random.set_state(state)  # noqa: NPY002


def smooth_curves(count):
    noise = np.random.default_rng(1).normal(size=(count, 101))
    return 4 * gaussian_filter1d(noise, 5, mode="wrap")


def assert_same_threshold(band, threshold):
    """Their 5% threshold cuts off 5% of our draws."""
    tail = np.nanmin(band.pvalues(band.estimate - threshold * band.se))
    assert abs(tail - 0.05) < MONTE_CARLO


def assert_same_f_threshold(fit, threshold):
    """Their 5% threshold lies between ours for a slightly larger and a slightly smaller tail."""
    low, high = (fit.anova(alpha=0.05 + d, **DRAWN) for d in (MONTE_CARLO, -MONTE_CARLO))
    assert low.thresholds.item() < threshold < high.thresholds.item()


@pytest.mark.parametrize("test", ["ttest", "ttest_paired", "ttest2"])
def test_spm1d_t_tests(test):
    y, a = smooth_curves(2 * N), np.repeat([0, 1], N)
    arrays, formula, target, options = (y[N:], y[:N]), "y ~ A", "A", {}
    if test == "ttest":
        arrays, formula, target, data = (y[:N],), "y ~ 1", "mean", sf.from_wide(y[:N])
    elif test == "ttest_paired":
        formula, options = "y ~ A + (1 | id)", {"visit": "A"}
        data = sf.from_wide(y, covariates={"A": a, "id": np.tile(range(N), 2)})
    else:
        data = sf.from_wide(y, covariates={"A": a})
    band = sf.fit_scb(formula, data, target, smooth=False, **options, **CURVES, **DRAWN)
    parametric = getattr(spm1d.stats, test)(*arrays)
    permuted = getattr(spm1d.stats.nonparam, test)(*arrays)
    assert_allclose(JACKKNIFE * band.estimate / band.se, parametric.z)
    assert_allclose(JACKKNIFE * band.estimate / band.se, permuted.z)
    assert_same_threshold(band, parametric.inference(0.05, two_tailed=True).zstar)
    assert_same_threshold(band, permuted.inference(0.05, two_tailed=True, iterations=DRAWS).zstar)


def test_spm1d_regression_has_our_slope_and_a_lower_threshold():
    y, x = smooth_curves(N), np.random.default_rng(2).normal(size=N)
    data = sf.from_wide(y, covariates={"x": x})
    band = sf.fit_scb("y ~ x", data, "x", smooth=False, **CURVES, **DRAWN)
    theirs = spm1d.stats.regress(y, x)
    assert_allclose(band.estimate, theirs.beta[0])
    assert_allclose(band.se, [sm.OLS(at, sm.add_constant(x)).fit().HC3_se[1] for at in y.T])
    permuted = spm1d.stats.nonparam.regress(y, x).inference(0.05, two_tailed=True, iterations=DRAWS)
    assert band.critical > max(theirs.inference(0.05, two_tailed=True).zstar, permuted.zstar)


def test_spm1d_one_way_anova():
    y, a = smooth_curves(3 * N), np.repeat([0, 1, 2], N)
    fit = sf.fit_model("y ~ factor(A)", sf.from_wide(y, covariates={"A": a}), **CURVES)
    theirs = spm1d.stats.anova1(y, a, equal_var=True)
    assert_allclose(fit.anova(seed=1).points()["F"], theirs.z)
    assert_same_f_threshold(fit, theirs.inference(0.05).zstar)
    permuted = spm1d.stats.nonparam.anova1(y, a).inference(0.05, iterations=DRAWS)
    assert_same_f_threshold(fit, permuted.zstar)


def test_spm1d_repeated_measures_anova():
    subject, a, trial = np.indices((N, 3, 2)).reshape(3, -1)
    y = smooth_curves(6 * N)
    data = sf.from_wide(y, covariates={"id": subject, "A": a, "trial": trial})
    fit = sf.fit_model("y ~ factor(A) + (1 | id)", data, visit=["A", "trial"], **CURVES)
    theirs = spm1d.stats.anova1rm(y, a, subject, equal_var=True)
    assert_allclose(fit.anova(seed=1).points()["F"], theirs.z)
    assert_same_f_threshold(fit, theirs.inference(0.05).zstar)


def as_eeg(x):
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], 100.0, "eeg")
    return sf.from_mne(
        {n: mne.EvokedArray(1e-6 * one, info) for n, one in enumerate(x)}, units="uV"
    )


def test_mne_one_sample_tests():
    x = smooth_curves(4 * N).reshape(N, 4, -1)
    where = {"domain": ["channel", "time"], "id": "id"}
    band = sf.fit_scb("value ~ 1", as_eeg(x), smooth=False, **where, **DRAWN)
    ours = JACKKNIFE * band.estimate / band.se
    t, _, maxima = mne.stats.permutation_t_test(x.reshape(N, -1), DRAWS, seed=1, verbose=False)
    assert_allclose(ours.ravel(), t)
    assert_same_threshold(band, np.quantile(maxima, 0.95))
    clustered = mne.stats.permutation_cluster_1samp_test(
        x, n_permutations=10, seed=1, verbose=False
    )
    assert_allclose(ours, clustered[0])


def test_mne_cluster_test_of_groups_has_our_f():
    x = smooth_curves(8 * N).reshape(2 * N, 4, -1)
    eeg = as_eeg(x).assign(group=("epoch", np.repeat(["a", "b"], N)))
    tests = sf.fit_model("value ~ group", eeg, domain=["channel", "time"], id="id").anova(seed=1)
    f, *_ = mne.stats.permutation_cluster_test([x[:N], x[N:]], 4, 10, seed=1, verbose=False)
    assert_allclose(tests.points()["F"], f.ravel())


@pytest.fixture(scope="module")
def study():
    """Images, their mask and design, and our fit."""
    rng = np.random.default_rng(1)
    design = pd.DataFrame({"group": np.repeat([0, 1], N), "age": rng.normal(size=2 * N)})
    distance = np.linalg.norm(np.indices((7, 7, 7)) - 3, axis=0)
    mask = nibabel.Nifti1Image((distance < 3.5).astype("uint8"), np.eye(4))
    images = [nibabel.Nifti1Image(rng.normal(g * (distance < 2)), np.eye(4)) for g in design.group]
    scans = sf.from_images(images, design, mask=mask)
    fit = sf.fit_model("value ~ group + age", scans, domain=["i", "j", "k"], replicate="image")
    return images, mask, design, fit


def test_nilearn_second_level_model(study):
    images, mask, design, fit = study
    band, inside = fit.band("group", seed=1), mask.get_fdata() == 1
    model = SecondLevelModel(mask_img=mask).fit(images, design_matrix=design.assign(intercept=1))
    theirs = model.compute_contrast("group", output_type="all")
    ours = {
        "effect_size": band.to_image("estimate").get_fdata(),
        "effect_variance": band.se**2,
        "stat": band.estimate / band.se,
    }
    for name, values in ours.items():
        assert_allclose(values[inside], theirs[name].get_fdata()[inside], rtol=1e-6)


def test_nilearn_permuted_ols(study):
    images, mask, design, fit = study
    band, inside = fit.band("group", **DRAWN), mask.get_fdata() == 1
    values = np.array([image.get_fdata()[inside] for image in images])
    tested, other = design[["group"]].to_numpy(float), design[["age"]].to_numpy()
    theirs = permuted_ols(tested, values, other, n_perm=DRAWS, random_state=1, output_type="dict")
    assert_allclose((band.estimate / band.se)[inside], theirs["t"][0])
    assert_same_threshold(band, np.quantile(theirs["h0_max_t"], 0.95))


@pytest.mark.parametrize("options", [{}, {"side": "lower"}], ids=["two sides", "one side"])
def test_nilearn_non_parametric_inference(study, options):
    images, mask, design, fit = study
    inside = mask.get_fdata() == 1
    ours = fit.band("group", **options, **DRAWN).to_image("p").get_fdata()[inside]
    theirs = non_parametric_inference(
        images, design_matrix=design.assign(intercept=1), second_level_contrast="group", mask=mask,
        n_perm=DRAWS, two_sided_test=not options, random_state=1,
    )  # fmt: skip
    theirs = 10 ** -theirs.get_fdata()[inside]
    assert (theirs < 0.05).any()
    # The distance between two empirical distributions, at Kolmogorov and Smirnov's 0.1% level.
    assert abs(ours - theirs).max() < 1.95 * np.sqrt(1 / DRAWS + 1 / DRAWN["n_boot"])
