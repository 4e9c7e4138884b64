"""Where a field's voxels lie in their images, and the way back from a result to an image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import ScoresError, import_extra, listing
from .domain import Domain
from .packed import is_xarray

VOXEL_AXES = ("i", "j", "k")
# Plain values, so that any file can hold them: "affine" (16, by rows), "shape" (3), and NIfTI's
# codes for the "system" of coordinates and for their "unit".
Space = dict[str, Any]
_DIRECTIONS = (("left", "right"), ("back", "front"), ("bottom", "top"))


def read_space(stored: Any) -> Space:
    """From attributes or a file's record. It raises if they are damaged."""
    return {
        "affine": np.asarray(stored["affine"], float).reshape(16).tolist(),
        "shape": np.asarray(stored["shape"], int).reshape(3).tolist(),
        "system": int(stored["system"]),
        "unit": int(stored["unit"]),
    }


def space_of(data: Any) -> Space | None:
    """That of a Dataset from `from_images`. It is on a coordinate, which most operations keep."""
    if is_xarray(data, "Dataset") and "i" in data.coords and "system" in data["i"].attrs:
        return read_space(data["i"].attrs) if "affine" in data["i"].attrs else None
    return None


def own_masks(data: Any) -> list[str]:
    """The name of the coordinate in which `from_images` put its mask, if there is one."""
    return ["mask"] if space_of(data) and "mask" in data.coords else []


def voxel_step(space: Space, name: str) -> tuple[float, str]:
    """The length of a step along a voxel axis, and the axis's title with its nearest direction."""
    step = np.reshape(space["affine"], (4, 4))[:3, VOXEL_AXES.index(name)]
    nearest = np.abs(step).argmax()
    start, end = _DIRECTIONS[nearest][:: 1 if step[nearest] > 0 else -1]
    return float(np.linalg.norm(step)), f"{name} ({start} to {end})" if space["system"] else name


def as_image(values: NDArray[Any], domain: Domain, space: Space | None, outside: float) -> Any:
    """`(..., *domain.shape)` values as a NIfTI image. All other axes ravel to a fourth one."""
    if space is None:
        raise ScoresError(
            "This result did not come from images, so it has no affine. Fit the Dataset that "
            "sf.from_images returns, and not a frame made from it; or use to_frame()."
        )
    places = {name: at for at, axis in enumerate(domain.axes) for name in axis if axis.shape[1] < 2}
    voxels = {name: domain.axes[places[name]][name] for name in VOXEL_AXES if name in places}
    if lacking := [
        name
        for name, size in zip(VOXEL_AXES, space["shape"], strict=True)
        if name not in voxels or not voxels[name].isin(range(size)).all()
    ]:
        raise ScoresError(
            f"An image needs the voxels' indices i, j and k, and this result lacks "
            f"{listing(lacking)}. Fit with domain=['i', 'j', 'k'], and select with a list or a "
            "slice, as in band.sel(k=[10]), which keeps the axis."
        )
    nibabel = import_extra("nibabel", "to_image")
    values = np.moveaxis(values, [places[name] - len(domain.axes) for name in voxels], range(3))
    values = values.reshape(*values.shape[:3], -1)
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), outside, values)
    whole = np.full((*space["shape"], values.shape[3]), outside, values.dtype)
    whole[np.ix_(*(index.to_numpy(int) for index in voxels.values()))] = values
    affine = np.reshape(space["affine"], (4, 4))
    image = nibabel.Nifti1Image(whole[..., 0] if whole.shape[3] == 1 else whole, affine)
    image.header.set_sform(affine, space["system"] or "aligned")
    image.header.set_xyzt_units(space["unit"])
    return image
