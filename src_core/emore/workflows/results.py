"""Measuring and exporting a result, for scripts."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from emore.analysis.metrics.sharpness import Sharpness, sharpness_at
from emore.data.method_table import checked_methods
from emore.data.result import Result
from emore.export.dispatch import Request, export
from emore.export.formats import format_for
from emore.view.cine import Cine
from emore.view.planes import standard_plane


def edge_sharpness(
    result: Result,
    voxel: ArrayLike,
    *,
    plane: str = "sagittal",
    respiratory: int = 0,
    cardiac: int = 0,
) -> dict[str, Sharpness]:
    """The sharpness of the blood–myocardium edge in each image of `result`, by method.

    Args:
        result: All of its images are measured at the same places.
        voxel: (x, y, z) index of a point in the left ventricle's blood pool.
        plane: "axial", "coronal" or "sagittal".
        respiratory, cardiac: The bin in which `voxel` was chosen.
    """
    cines = {method: Cine.of(result, method) for method in result}
    position = cines[result.methods[0]].position(voxel)
    return sharpness_at(
        cines, position, standard_plane(plane), respiratory=respiratory, cardiac=cardiac
    )


def export_result(
    result: Result,
    path: str | PathLike[str],
    *,
    file_format: str | None = None,
    methods: str | Iterable[str] | None = None,
    plane: str | None = None,
    respiratory: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write `result` for other programs, as `emore export` does. No identifiers are written.

    Args:
        result: What to write.
        path: A file, or a new folder for DICOM.
        file_format: "nifti", "dicom", "mp4", "gif", "figure", "mat" or "cfl". By default the
            extension decides.
        methods: All by default; the first for formats that hold one image.
        plane: Of pictures: "axial", "coronal" or "sagittal". By default the saved view.
        respiratory: The bin for a video, or the only one for NIfTI; 0 is end-expiration.
        overwrite: Replace an existing file.
    """
    request = Request(
        methods=() if methods is None else checked_methods(methods, imported=True),
        plane=None if plane is None else standard_plane(plane),
        respiratory=respiratory,
        overwrite=overwrite,
    )
    export(result, Path(path), format_for(Path(path), file_format), request)
