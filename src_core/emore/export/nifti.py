"""Magnitudes as NIfTI-1."""

import gzip
from pathlib import Path

import nibabel
import numpy as np

from emore.io.atomic import atomic_file
from emore.view.cine import Cine

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def write_nifti(
    path: Path,
    cine: Cine,
    *,
    method: str = "",
    respiratory: int | None = None,
    overwrite: bool = False,
) -> None:
    """float32 (x, y, z, cardiac, respiratory). What is unknown is marked so, not assumed.

    One `respiratory` bin, or an image that has only one, is written as (x, y, z, cardiac): most
    programs take a fifth axis for the components of a vector.

    Args:
        path: Ends in .nii or .nii.gz.
        cine: The image.
        method: Named in the header.
        respiratory: The only bin to write; all by default.
        overwrite: Whether an existing file may be replaced.
    """
    geometry, (states, phases) = cine.geometry, cine.magnitude.shape[:2]
    values = cine.magnitude.transpose(2, 3, 4, 1, 0)
    if respiratory is not None or states == 1:
        values = values[..., respiratory or 0]
    image = nibabel.Nifti1Image(values, None)
    if geometry.directions and geometry.voxel_mm:
        image.set_qform(_LPS_TO_RAS @ cine.affine, "scanner")
        image.set_sform(_LPS_TO_RAS @ cine.affine, "scanner")
    header = image.header
    steps = (*geometry.spacing, cine.mean_rr / phases if cine.mean_rr else 1, 1)
    header.set_zooms(steps[: values.ndim])
    header.set_xyzt_units("mm" if geometry.voxel_mm else None, "sec" if cine.mean_rr else None)
    header["descrip"] = f"emore-napari {method}; research use only; any dim 5 is respiration"
    # Opened here, since nibabel leaves its own file open when a write fails.
    with atomic_file(path, overwrite=overwrite) as partial, partial.open("wb") as file:
        if path.name.lower().endswith(".gz"):
            with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file) as packed:
                image.to_stream(packed)
        else:
            image.to_stream(file)
