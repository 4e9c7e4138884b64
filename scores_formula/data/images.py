"""Brain images and their design as one Dataset of voxels by images."""

import math
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..errors import ScoresError, import_extra, require_within
from ..progress import tracked
from .bounds import read_array
from .tables import as_frame, as_variables
from .voxels import VOXEL_AXES, Space, read_space

if TYPE_CHECKING:
    import xarray

MAX_BYTES = 8_000_000_000
SLAB_BYTES = 64_000_000
# In voxels. Headers hold an affine in single precision, and programs round it differently.
_SAME_PLACE = 1e-3


@dataclass(frozen=True, eq=False)
class _Source:
    """An image of one volume or several, whose values may still be on disk."""

    name: str
    image: Any

    @property
    def count(self) -> int:
        return math.prod(self.image.shape[3:])

    @property
    def dtype(self) -> Any:
        """Single precision if that loses nothing."""
        stored = self.image.dataobj
        is_scaled = (getattr(stored, "slope", 1), getattr(stored, "inter", 0)) != (1, 0)
        return np.result_type(stored.dtype, np.float64 if is_scaled else np.float32)

    def volumes(self, slab: slice = slice(None)) -> Iterator[Floats]:
        """Each volume's slices along k. Unlike `get_fdata`, this leaves no cache in the image."""
        from nibabel.arrayproxy import ArrayProxy

        stored = self.image.dataobj
        if self.count > 1 and type(stored) is ArrayProxy:  # or each would unzip all before it
            layout = (stored.shape, stored.dtype, stored.offset, stored.slope, stored.inter)
            stored = ArrayProxy(stored.file_like, layout, order=stored.order, keep_file_open=True)
        for volume in np.ndindex(self.image.shape[3:]):
            with _reading(self.name):
                yield np.asarray(stored[:, :, slab, *volume])


def from_images(
    images: Any,
    design: Any = None,
    *,
    mask: Any = None,
    lazy: bool = False,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Gather NIfTI images and their covariates into a Dataset for `fit_scb`.

    Fit it with ``domain=["i", "j", "k"], replicate="image"``. The results have `to_image`.

    Parameters
    ----------
    images : list of paths or nibabel images, or one with four dimensions
        All must have the same shape and affine.
    design : frame or dict of columns
        A row for each image, in the same order.
    mask : path, nibabel image or array
        The voxels to fit. 0, False and NaN leave one out.
    lazy : bool
        True leaves the values in their files, for Dask to read a few slices at a time.
    progress : bool
        As in `fit_scb`.

    Returns
    -------
    xarray.Dataset
        `value` has the dimensions `i`, `j`, `k` and `image`, and is NaN outside the mask. It is
        read-only, so that a fit needs no copy of it. The design's columns lie along `image`.
    """
    import xarray

    sources = _open_all(images)
    first, count = sources[0], sum(source.count for source in sources)
    shape, dims = first.image.shape[:3], (*VOXEL_AXES, "image")
    frame = pd.DataFrame(index=range(count)) if design is None else as_frame(design, "design")
    _check_design(frame, sources, count)
    variables = as_variables(frame, "image", taken=("value", "mask", *dims))
    inside = np.ones(shape, bool) if mask is None else _read_mask(mask, first)
    dtype = np.result_type(*{source.dtype for source in sources})
    if lazy:
        values = _lazily(sources, inside, count, dtype)
    else:
        size = inside.size * count * dtype.itemsize
        require_within(size, MAX_BYTES, "bytes of images to hold in memory", "Pass lazy=True.")
        values = _read(sources, inside, count, dtype, slice(None), progress)
        values.flags.writeable = False
    coords: dict[str, Any] = {dim: range(n) for dim, n in zip(dims, values.shape, strict=True)}
    coords["i"] = ("i", np.arange(shape[0]), _space(first.image))
    if mask is not None:
        coords["mask"] = (VOXEL_AXES, inside)
    return xarray.Dataset({"value": (dims, values), **variables}, coords)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    from nibabel.filebasedimages import ImageFileError
    from nibabel.spatialimages import HeaderDataError

    try:
        yield
    except (OSError, EOFError, ValueError, zlib.error, ImageFileError, HeaderDataError) as error:
        raise ScoresError(
            f"Cannot read {name} as an image ({error}). Check the path, and that the file is whole."
        ) from error


def _open(given: Any, name: str) -> _Source:
    nibabel = import_extra("nibabel", "from_images")
    if isinstance(given, str | os.PathLike):
        with _reading(name := os.path.expanduser(given)):
            given = nibabel.load(name)
    if not isinstance(given, nibabel.spatialimages.SpatialImage) or given.affine is None:
        raise ScoresError(
            f"{name} must be a path or a volume with an affine, and is a {type(given).__name__}. "
            "For an array, write nibabel.Nifti1Image(array, affine)."
        )
    name = given.get_filename() or name
    if given.ndim not in (3, 4) or given.dataobj.dtype.kind not in "biuf":
        raise ScoresError(
            f"{name} holds {given.dataobj.dtype} values of shape {given.shape}. Give real numbers "
            "in three dimensions, or in four for a series of volumes."
        )
    return _Source(name, given)


def _open_all(images: Any) -> list[_Source]:
    if isinstance(images, Set | Mapping):
        raise ScoresError("images must be a list, in the order of the design's rows.")
    is_one = isinstance(images, str) or not isinstance(images, Iterable)
    sources = [_open(one, f"images[{at}]") for at, one in enumerate([images] if is_one else images)]
    if not sources:
        raise ScoresError("images is empty. Check the folder and the pattern that made the list.")
    for source in sources:
        _require_same_grid(source, sources[0])
    return sources


def _require_same_grid(source: _Source, first: _Source) -> None:
    own, wanted = source.image, first.image
    fix = "Resample it to that image's grid, as with nilearn.image.resample_to_img."
    if own.shape[:3] != wanted.shape[:3]:
        raise ScoresError(
            f"{source.name} has shape {own.shape[:3]}, and {first.name} has {wanted.shape[:3]}. "
            + fix
        )
    apart = np.abs(own.affine - wanted.affine) @ [*own.shape[:3], 1]
    if not apart.max() <= _SAME_PLACE * np.linalg.norm(wanted.affine[:3, :3], axis=0).min():
        raise ScoresError(
            f"The affine of {source.name} differs from that of {first.name}, so the same voxel "
            f"lies in different places. {fix}"
        )


def _check_design(frame: pd.DataFrame, sources: list[_Source], count: int) -> None:
    names = [source.name for source in sources]
    if len(frame) != count:
        files = names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"
        raise ScoresError(
            f"design has {len(frame):,} rows, and there are {count:,} images ({files}). Give one "
            "row for each, in the same order."
        )
    for column, cells in frame.items():
        listed = [Path(str(cell)) for cell in cells]
        depth = min(len(path.parts) for path in [*listed, *map(Path, names)])
        theirs, ours = ([Path(path).parts[-depth:] for path in own] for own in (listed, names))
        if theirs != ours and sorted(theirs) == sorted(ours):
            at = next(at for at in range(count) if theirs[at] != ours[at])
            raise ScoresError(
                f"The design's column {column!r} lists the files in another order: row {at} has "
                f"{listed[at]}, and image {at} is {names[at]}. Give images in the design's order."
            )


def _read_mask(mask: Any, first: _Source) -> Bools:
    if isinstance(mask, str | os.PathLike) or hasattr(mask, "dataobj"):
        source = _open(mask, "mask")
        _require_same_grid(source, first)
        if source.count > 1:
            raise ScoresError(f"The mask {source.name} has {source.count} volumes. Give one.")
        (mask,) = source.volumes()
    values = read_array(mask, "mask", first.image.shape[:3])
    if not (inside := (values != 0) & ~np.isnan(values)).any():
        raise ScoresError("mask leaves out every voxel. It keeps those that are not 0 or NaN.")
    return np.ascontiguousarray(inside)


def _space(image: Any) -> Space:
    header, system, unit = image.header, 0, 0
    if "sform_code" in getattr(header, "keys", list)():  # NIfTI's, in nibabel's order of trust
        system, unit = header["sform_code"] or header["qform_code"], header["xyzt_units"] % 8
    shape = image.shape[:3]
    return read_space({"affine": image.affine, "shape": shape, "system": system, "unit": unit})


def _read(
    sources: list[_Source], inside: Bools, count: int, dtype: Any, slab: slice,
    progress: bool | None,
) -> Floats:  # fmt: skip
    """The slices `slab`, whose mask is `inside`, with each voxel's series in one piece."""
    values = np.full((*inside.shape, count), np.nan, dtype)
    volumes = (volume for source in sources for volume in source.volumes(slab))
    steps = tracked((slice(at, at + 1) for at in range(count)), count, "reading images", progress)
    voxels = np.nonzero(inside)
    for step, volume in zip(steps, volumes, strict=True):
        values[*voxels, step.start] = volume[voxels]
    return values


def _lazily(sources: list[_Source], inside: Bools, count: int, dtype: Any) -> Any:
    """Chunks of whole slices along k, since a file holds each of those in one piece."""
    dask = import_extra("dask", "lazy=True")
    from dask.array import concatenate, from_delayed

    step = max(1, SLAB_BYTES // (inside[..., 0].size * count * dtype.itemsize))
    chunks = []
    for start in range(0, inside.shape[2], step):
        own = inside[..., (slab := slice(start, start + step))]
        read = dask.delayed(partial(_read, sources, own, count, dtype, slab, False))
        chunks.append(from_delayed(read(), (*own.shape, count), dtype))
    return concatenate(chunks, axis=2)
