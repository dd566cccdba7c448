"""NIfTI cines: (x, y, z, cardiac), with respiration as an optional fifth axis."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from emore.data.geometry import Geometry, triple
from emore.data.method_table import METHOD_LABELS, method_named_in
from emore.data.result import Result
from emore.io.images.model import geometry_of, imported_result
from emore.io.limits import check_image_size
from emore.io.source import damaged
from emore.utils.errors import InputError

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}
_SECONDS_PER_UNIT = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


def nifti_method(path: Path) -> str:
    """The method that our own export names in its header, or else that the file's name does."""
    with _opened(path) as image:
        description = image.header["descrip"].item().decode("latin-1")
    named = re.match(r"emore-napari ([\w-]+);", description)
    return named[1] if named and named[1] in METHOD_LABELS else method_named_in(path.name)


def read_nifti(path: Path) -> Result:
    """The image in `path` as a result of one method."""
    with _opened(path) as image:
        if not 2 <= len(image.shape) <= 5 or image.get_data_dtype().names:
            raise InputError(
                f"this image has shape {image.shape} or is in colour. Give a grey cine: x, y, z, "
                "cardiac phase and optionally respiratory state."
            )
        shape = (*image.shape, 1, 1, 1)[:5]
        check_image_size((shape[4], shape[3], *shape[:3]))
        values = np.asarray(image.dataobj).reshape(shape).transpose(4, 3, 0, 1, 2)
        header = image.header
        space, time = header.get_xyzt_units()
        to_mm = _MM_PER_UNIT.get(space, 1.0)
        if header["sform_code"] or header["qform_code"]:
            affine = RAS_TO_LPS @ image.affine
            affine[:3] *= to_mm
            geometry = geometry_of(affine, shape[:3])
        else:
            voxel = to_mm * np.abs(header["pixdim"][1:4].astype(float))
            known = voxel.all() and (space != "unknown" or (voxel != 1).any())
            geometry = Geometry(voxel_mm=triple(voxel) if known else None)
        heartbeat = shape[3] * float(header["pixdim"][4]) * _SECONDS_PER_UNIT.get(time, 0.0)
    return imported_result({nifti_method(path): values}, geometry, heartbeat)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        raise InputError("this is a NIfTI image. End its name in .nii, or .nii.gz if compressed.")
    try:
        yield nibabel.load(path, mmap=False)
    except InputError:
        raise
    except Exception as error:  # nibabel, gzip and zlib share no base class
        raise damaged(error) from error
