"""The steps of a reconstruction one at a time, and what is made from a result, for scripts."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from emore.analysis.metrics.sharpness import Sharpness, sharpness_at
from emore.backends.device import Device
from emore.data.gating import Gating
from emore.data.method_table import DEFAULT_METHODS, checked_methods
from emore.data.params import Params
from emore.data.result import Result
from emore.data.scan import Scan
from emore.engine.encoding import Encoding
from emore.engine.regularisers.selection import encoding_for
from emore.export.dispatch import Request, export
from emore.export.formats import format_for
from emore.preprocess.pipeline import prepare
from emore.preprocess.prepared import Prepared
from emore.preprocess.survey import survey_scan
from emore.utils.errors import InputError
from emore.utils.threads import available_threads
from emore.view.cine import Cine
from emore.view.planes import standard_plane
from emore.workflows.run import reconstruct


def gate_scan(scan: Scan, params: Params | None = None) -> Gating:
    """The motion signals of `scan` and the bin of every readout, without reconstructing."""
    params = params or Params()
    return survey_scan(scan, params).gate(params)


def prepare_scan(scan: Scan, params: Params | None = None) -> Prepared:
    """Correct, gate, whiten and compress `scan`, and estimate its coil maps."""
    return prepare(scan, params or Params())


def auto_tune(
    scan: Scan | Prepared,
    params: Params | None = None,
    methods: str | Iterable[str] = DEFAULT_METHODS,
    **options: Any,
) -> Result:
    """Reconstruct with each method at the τ and λ that give it the lowest held-out misfit.

    `Result.tunings` holds the trials, and each reconstruction's `params` what was chosen.

    Args:
        scan, methods: As for `Run`.
        params: Their τ and λ are where the search begins.
        options: As for `reconstruct`.
    """
    if params is None:
        params = scan.params if isinstance(scan, Prepared) else Params()
    return reconstruct(scan, params.updated(auto_tune=True), methods, **options)


def encoding_of(prepared: Prepared) -> Encoding:
    """The operator A and the data y that the methods fit, with NumPy arrays."""
    if not isinstance(prepared, Prepared):
        raise InputError("encoding_of takes a prepared scan. Call prepare_scan first.")
    return encoding_for(prepared, Device(available_threads()))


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
