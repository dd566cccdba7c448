"""What the image formats share: from magnitudes and an affine to a `Result`."""

from collections.abc import Mapping

import numpy as np

from emore.data.geometry import Geometry, orthonormal, triple
from emore.data.result import Reconstruction, Result
from emore.utils.errors import InputError

_SKEW = 0.01
_PLAUSIBLE_BEAT = (0.25, 2.5)


def geometry_of(affine: np.ndarray, shape: tuple[int, ...]) -> Geometry:
    """From the 4×4 map from the index of an (x, y, z) grid of this `shape` to LPS mm."""
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    if not (np.isfinite(affine).all() and spacing.all()):
        raise InputError("the image's voxel size or position is missing. Export it again.")
    axes = (affine[:3, :3] / spacing).T
    if np.abs(axes @ axes.T - np.eye(3)).max() > _SKEW:
        raise InputError("the image's axes are not at right angles. Resample it to a plain grid.")
    centre = affine[:3] @ (*(np.array(shape) // 2), 1)
    return Geometry(triple(spacing), orthonormal(axes), triple(centre))


def imported_result(
    images: Mapping[str, np.ndarray], geometry: Geometry, heartbeat: float
) -> Result:
    """A result of (respiratory, cardiac, x, y, z) `images` by method; `heartbeat` is in seconds.

    Args:
        images: Real or complex.
        geometry: Shared by all of them.
        heartbeat: `None` if the files do not record it.
    """
    made, warnings = {}, []
    for method, values in images.items():
        if values.dtype.kind != "c" and (values < 0).any():
            warnings.append("The image has negative values, which are shown as their magnitude.")
        if not np.isfinite(values).all():
            warnings.append("The image has values that are not numbers, which are shown as 0.")
            values = np.where(np.isfinite(values), values, 0)
        image = np.ascontiguousarray(values, np.complex64)
        made[method] = Reconstruction(image=image, outlier_weight=np.empty(0, np.float32))
    if geometry.directions is None:
        warnings.append("The image records no orientation, so left and right are unknown.")
    plausible = _PLAUSIBLE_BEAT[0] <= heartbeat <= _PLAUSIBLE_BEAT[1]
    return Result(
        reconstructions=made,
        geometry=geometry,
        heartbeat=float(heartbeat) if plausible else None,
        warnings=tuple(dict.fromkeys(warnings)),
    )
