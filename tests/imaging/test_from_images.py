"""`from_images` and `to_image`, against nibabel's round trips and nilearn's model."""

import pickle

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from nilearn import plotting
from nilearn.glm.second_level import SecondLevelModel
from numpy.testing import assert_allclose, assert_array_equal

import scores_formula as sf
from scores_formula.data import images as reader

SHAPE, N = (6, 7, 5), 24
AFFINE = np.array([[-2.0, 0, 0, 9], [0, 3, 0, -12], [0, 0, 4, -7], [0, 0, 0, 1]])
MASK = np.random.default_rng(0).random(SHAPE) < 0.7
MASK[..., 0] = False
DESIGN = pd.DataFrame({"g": pd.Categorical(["well", "ill"] * (N // 2), ["well", "ill"])})
VALUES = np.random.default_rng(1).normal(size=(*SHAPE, N))
VALUES[1:3, 4:, 2:4, 1::2] += 4
FIELD = {"domain": ["i", "j", "k"], "replicate": "image", "seed": 1, "n_boot": 200}


def image(values, affine=AFFINE):
    made = nib.Nifti1Image(values, affine)
    made.header.set_sform(affine, "mni")
    return made


def volumes():
    return [image(VALUES[..., at]) for at in range(N)]


def fitted(scans, target="g", **options):
    return sf.fit_scb("value ~ g", scans, target, **FIELD | options)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    paths = [folder / f"s{at}.nii.gz" for at in range(N)]
    for own, path in zip(volumes(), paths, strict=True):
        own.to_filename(path)
    image(VALUES).to_filename(folder / "all.nii.gz")
    image(MASK.astype(np.uint8)).to_filename(folder / "mask.nii")
    return paths


@pytest.fixture(scope="module")
def scans(files):
    return sf.from_images(files, DESIGN, mask=files[0].with_name("mask.nii"))


@pytest.fixture(scope="module")
def band(scans):
    return fitted(scans)


@pytest.mark.filterwarnings("ignore:.*(mask|finite)")
def test_images_agree_with_nilearn_and_it_draws_them(band):
    matrix = pd.DataFrame({"one": 1.0, "ill": (DESIGN.g == "ill") * 1.0})
    model = SecondLevelModel(mask_img=image(MASK.astype(np.uint8)))
    theirs = model.fit(volumes(), design_matrix=matrix).compute_contrast("ill", output_type="all")
    estimate, se = (band.to_image(what, outside=0).get_fdata() for what in ("estimate", "se"))
    assert_allclose(estimate, theirs["effect_size"].get_fdata(), atol=1e-6)
    assert_allclose(se**2, theirs["effect_variance"].get_fdata(), atol=1e-6)
    f = band.fit.anova(seed=1, n_boot=200).to_image("g", outside=0).get_fdata()
    assert_allclose(f, theirs["stat"].get_fdata() ** 2, rtol=1e-4, atol=1e-6)
    shown = plotting.plot_stat_map(band.to_image(), None, cut_coords=[1], display_mode="z")
    shown.add_contours(band.regions(1).to_image("inner"), levels=[0.5])
    assert shown.axes[1].ax.images and shown.axes[1].ax.collections
    pyplot.close("all")
    assert band.n_dropped == 0 and band.n_obs == MASK.sum() * N


def test_images_survive_files_and_pickles(band, tmp_path):
    band.save(tmp_path / "band")
    unpickled = pickle.loads(pickle.dumps(band))
    refitted = unpickled.fit.band("g", seed=1, n_boot=200)
    for again in (band, sf.load_band(tmp_path / "band"), unpickled, refitted):
        regions = pickle.loads(pickle.dumps(again.regions(0, "two-sided").above))
        pairs = [(again.to_image(k), getattr(band, k)) for k in ("se", "lower", "upper")]
        pairs += [(again.to_image("p"), band.pvalues()), (regions.to_image(), band.lower >= 0)]
        for made, expected in pairs:
            made.to_filename(tmp_path / "out.nii.gz")
            read = nib.load(tmp_path / "out.nii.gz")
            assert_array_equal(read.get_fdata(), expected)
            assert_array_equal(read.affine, AFFINE)
            assert read.header["sform_code"] == 4
    assert_array_equal(np.isnan(band.to_image("p").get_fdata()), ~MASK)
    tests = pickle.loads(pickle.dumps(band.fit.anova(seed=1, n_boot=200)))
    assert_array_equal(tests.to_image("g", "p").get_fdata().ravel(), tests.points().p)


def test_every_form_of_input_gives_the_same_band(files, band, monkeypatch):
    monkeypatch.setattr(reader, "SLAB_BYTES", 20_000)
    whole = files[0].with_name("all.nii.gz")
    forms = [(files, MASK * 2.0), (str(whole), MASK), (nib.load(whole), image(MASK * 1.0))]
    for given, mask in [*forms, (volumes(), np.where(MASK, 1, np.nan)), (image(VALUES), MASK)]:
        for lazy in (False, True):
            scans = sf.from_images(given, DESIGN, mask=mask, lazy=lazy)
            assert scans.value.chunksizes.get("k") == ((2, 2, 1) if lazy else None)
            assert_array_equal(scans.value, np.where(MASK[..., None], VALUES, np.nan))
            assert_allclose(fitted(scans).to_image("lower").get_fdata(), band.lower)
    assert not forms[2][0].in_memory


def test_scaled_integers_keep_their_values(tmp_path):
    packed = image(VALUES * 100 + 5)
    packed.set_data_dtype(np.int16)
    packed.to_filename(path := tmp_path / "packed.nii")
    assert_array_equal(sf.from_images(path).value, nib.load(path).get_fdata())
    assert sf.from_images(image(VALUES.astype(np.float32))).value.dtype == np.float32


def test_voxels_return_to_their_places(scans, band):
    turned = fitted(scans.isel(i=slice(4, 0, -1)), domain=["k", "i", "j"])
    expected = np.full(SHAPE, np.nan)
    expected[1:5] = band.estimate[1:5]
    assert_allclose(turned.to_image().get_fdata(), expected)
    assert_array_equal(band.sel(i=slice(1, 4)).to_image().get_fdata(), expected)
    both = fitted(scans, "coef")
    assert_allclose(both.to_image().get_fdata()[..., 1], band.estimate)
    assert_array_equal(band.regions([0, 2]).to_image("outer").dataobj[..., 1], band.upper >= 2)


def test_the_mask_is_no_covariate_and_joins_another(scans, band):
    half = np.indices(SHAPE)[0] < 3
    found = sf.fit_scb("value ~ .", scans, "g", mask=half, **FIELD)
    assert_allclose(found.estimate, np.where(half, band.estimate, np.nan))


def test_a_fit_shares_only_values_that_cannot_change(scans, band):
    assert np.shares_memory(band.fit._runner.outcomes["value"], scans.value.data)
    own = scans.copy(deep=True)
    view = own.value.data.view()
    view.flags.writeable = False
    fit = fitted(own.assign(value=(own.value.dims, view))).fit
    own.value.data[:] = 0
    assert_array_equal(fit.band("g", seed=1, n_boot=200).lower, band.lower)


def test_errors_name_the_file(files, tmp_path):
    shifted = AFFINE.copy()
    shifted[0, 3] += 0.1
    image(VALUES[1:, ..., 0]).to_filename(small := tmp_path / "small.nii")
    image(VALUES[..., 0], shifted).to_filename(moved := tmp_path / "moved.nii")
    (cut := tmp_path / "cut.nii.gz").write_bytes(files[0].read_bytes()[:-300])
    listed = DESIGN.assign(file=[path.name for path in files])
    for given, options, message in [
        ([*files[1:], small], {}, r"small\.nii has shape \(5, 7, 5\)"),
        ([*files[1:], moved], {}, r"affine of .*moved\.nii differs"),
        ([*files[1:], cut], {}, r"Cannot read .*cut\.nii"),
        ([tmp_path / "absent.nii"], {}, r"Cannot read .*absent\.nii"),
        (files[1:], {}, r"24 rows, and there are 23 images \(.*s1\.nii"),
        (sorted(files), {"design": listed}, r"'file' lists the files in another order: row 2"),
        (files, {"mask": moved}, r"affine of .*moved\.nii differs"),
        (files, {"mask": MASK.T}, r"mask must have shape \(6, 7, 5\)"),
        (files, {"mask": image(VALUES)}, "has 24 volumes"),
        (files, {"mask": MASK & False}, "leaves out every voxel"),
        (set(files), {}, "must be a list"),
        ([], {}, "images is empty"),
        ([VALUES], {}, r"images\[0\] must be a path"),
        (image(VALUES + 1j), {}, "Give real numbers"),
    ]:
        with pytest.raises(sf.ScoresError, match=message):
            sf.from_images(given, **{"design": DESIGN} | options)


def test_only_a_volume_from_images_has_an_image(band):
    other = sf.Band.from_bounds(np.zeros(SHAPE), np.ones(SHAPE))
    for result in (other, other.regions(0)):
        with pytest.raises(sf.ScoresError, match="did not come from images"):
            result.to_image()
    with pytest.raises(sf.ScoresError, match=r"lacks 'k'.*k=\[10\]"):
        band.sel(k=2).to_image()
    with pytest.raises(sf.ScoresError, match="what must be one of"):
        band.to_image("inner")


def test_reading_shows_progress(files, capsys):
    sf.from_images(files, progress=True)
    assert "reading images" in capsys.readouterr().err


def test_a_fit_of_subjects_has_the_mask_and_the_affine(files):
    design = DESIGN.assign(id=np.arange(N) // 2)
    scans = sf.from_images(files, design, mask=MASK)
    fit = sf.fit_model("value ~ g", scans, domain=["i", "j", "k"], id="id", visit="image")
    made = fit.band("g", smooth=False, seed=1, n_boot=200).to_image()
    change = (VALUES[..., 1::2] - VALUES[..., ::2]).mean(axis=3)
    assert_allclose(made.get_fdata(), np.where(MASK, change, np.nan))
    assert_array_equal(made.affine, AFFINE)
    assert_array_equal(fit.anova(seed=1, n_boot=200).to_image("g").affine, AFFINE)
