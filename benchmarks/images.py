"""Measure the peak memory and CPU time of reading and fitting brain images, and of `from_mne`.

    python benchmarks/images.py [--images 200] [--dtype float64] [--suffix .nii.gz] [--lazy]
    python benchmarks/images.py --mne

The images are noise in a 91 x 109 x 91 box, in a temporary folder. About 200,000 voxels are fitted.
"""

import argparse
import tempfile
import time
from pathlib import Path

import mne
import nibabel
import numpy as np
from out_of_core import peak_memory

import scores_formula as sf

SHAPE = (91, 109, 91)


def report(step: str, since: float) -> float:
    now = time.process_time()
    print(f"{step}: {now - since:.1f} s of CPU, peak {peak_memory() / 1e9:.2f} GB")
    return now


def fit_images(options: argparse.Namespace, folder: Path) -> None:
    radii = np.meshgrid(*(np.linspace(-1, 1, n) for n in SHAPE), indexing="ij", sparse=True)
    mask = sum(radius**2 for radius in radii) < 0.761**2
    rng, paths = np.random.default_rng(0), []
    for at in range(options.images):
        volume = np.zeros(SHAPE, options.dtype)
        volume[mask] = rng.standard_normal(mask.sum())
        paths.append(folder / f"{at}{options.suffix}")
        nibabel.Nifti1Image(volume, np.diag([2.0, 2, 2, 1])).to_filename(paths[-1])
    design = {"g": np.arange(options.images) % 2}

    clock = time.process_time()
    scans = sf.from_images(paths, design, mask=mask, lazy=options.lazy)
    clock = report(f"reading {len(paths)} images of {mask.sum():,} voxels", clock)
    band = sf.fit_scb(
        "value ~ g", scans, "g", domain=["i", "j", "k"], replicate="image", n_boot=options.draws,
        seed=1,
    )  # fmt: skip
    band.to_image("p")
    report(f"fit and band, critical value {band.critical:.9f}", clock)


def read_epochs() -> None:
    info = mne.create_info(64, 500.0, "eeg")
    subjects = {
        name: mne.EpochsArray(np.ones((200, 64, 500)), info, verbose="error") for name in range(30)
    }
    clock = report("MNE's own objects", 0)
    eeg = sf.from_mne(subjects, units="uV")
    report(f"from_mne, {eeg.value.nbytes / 1e9:.2f} GB of values", clock)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--images", type=int, default=200)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--dtype", choices=["float32", "float64"], default="float32")
    parser.add_argument("--suffix", choices=[".nii", ".nii.gz"], default=".nii")
    parser.add_argument("--lazy", action="store_true")
    parser.add_argument("--mne", action="store_true")
    options = parser.parse_args()
    if options.mne:
        return read_epochs()
    with tempfile.TemporaryDirectory() as folder:
        fit_images(options, Path(folder))


if __name__ == "__main__":
    main()
