"""A `Geometry` from header values that may be missing or senseless."""

import re
from collections.abc import Sequence

import numpy as np

from emore.data.geometry import Geometry, orthonormal, triple

_PATIENT_POSITION = re.compile(r"[HF]F(S|P|DR|DL)|[LR]F[SP]|[AP]FD[RL]")
# No field of view is larger than the first, and one below the second must be in metres.
_LARGEST_MM = 1e4
_LARGEST_IN_METRES = 2.0
_PLAUSIBLE_VOXEL_MM = (0.3, 50.0)


def scan_geometry(
    field_of_view: Sequence[float],
    shape: Sequence[int],
    axes: np.ndarray,
    centre: np.ndarray,
    patient_position: str,
) -> tuple[Geometry, list[str]]:
    """The geometry of an encoded grid, and a warning for each part that is unknown.

    Args:
        field_of_view: In mm along x, y and z, oversampling included.
        axes: (3, 3) LPS direction of x, y and z in rows.
        centre: LPS position in mm of the middle of the field of view.
    """
    warnings = []
    if 0 < max(field_of_view) < _LARGEST_IN_METRES:
        stated = " × ".join(f"{length:.3g}" for length in field_of_view)
        field_of_view = [1e3 * length for length in field_of_view]
        warnings.append(
            f"A field of view of {stated} mm is implausible, so it is taken to be in metres. "
            "Set voxel_mm (--voxel-mm) if that is wrong."
        )
    sized = all(0 < length < _LARGEST_MM for length in field_of_view)
    placed = (
        bool((np.abs(axes) < 2).all() and (np.abs(centre) < _LARGEST_MM).all())
        and np.abs(axes @ axes.T - np.eye(3)).max() < 0.01
    )
    code = patient_position.strip().upper()
    geometry = Geometry(
        voxel_mm=triple(np.divide(field_of_view, shape)) if sized else None,
        directions=orthonormal(axes) if placed else None,
        centre_mm=triple(centre if placed else np.zeros(3)),
        patient_position=code if _PATIENT_POSITION.fullmatch(code) else "",
    )
    if sized and not _PLAUSIBLE_VOXEL_MM[0] < min(geometry.spacing) < _PLAUSIBLE_VOXEL_MM[1]:
        warnings.append(
            f"Voxels of {min(geometry.spacing):.3g} mm are implausible. Check the field of view's "
            "unit, and set voxel_mm (--voxel-mm)."
        )
    if not sized:
        warnings.append(
            "The file gives no complete field of view, so the voxel size is unknown. "
            "Set voxel_mm (--voxel-mm) to give it."
        )
    if not placed:
        warnings.append("The file gives no orientation, so left and right are unknown.")
    return geometry, warnings
