"""Exporting a result in any format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from emore.errors import InputError
from emore.export.formats import ExportFormat
from emore.geometry import Triple
from emore.methods import METHOD_LABELS
from emore.result import Result
from emore.view.cine import USUAL_RR, Cine
from emore.view.planes import STANDARD_PLANES, Plane


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to export. Plane, position and window matter to pictures only.

    Attributes:
        methods: All by default; the first for formats that hold one image.
        plane: By default sagittal, or a 2D image's own.
        respiratory: The bin for a video, 0 by default, or for NIfTI, all by default.
        crosshair, window: On the heart and automatic by default.
        identity: Patient identifiers, for DICOM only.
    """

    methods: Sequence[str] = ()
    plane: Plane | None = None
    crosshair: Triple | None = None
    window: tuple[float, float] | None = None
    respiratory: int | None = None
    identity: Mapping[str, str] = field(default_factory=dict, repr=False)
    overwrite: bool = False


def export(result: Result, path: Path, kind: ExportFormat, request: Request) -> Sequence[str]:
    """Write `result` to `path`, and return the methods written."""
    methods, overwrite = request.methods or result.methods, request.overwrite
    if kind in (ExportFormat.NIFTI, ExportFormat.CFL):
        if len(request.methods) > 1:
            raise InputError(f"{path}: {kind} holds one image. Export one method at a time.")
        methods = methods[:1]
    images = {method: result[method].image for method in methods}
    if kind is ExportFormat.CFL:
        from emore.export.cfl import write_cfl

        write_cfl(path, images[methods[0]], overwrite=overwrite)
    elif kind is ExportFormat.MAT:
        from emore.io.mat.result import IMAGE_VARIABLES
        from emore.io.mat.write import write_mat

        variables = {
            IMAGE_VARIABLES[m]: image.transpose(2, 3, 4, 1, 0) for m, image in images.items()
        }
        write_mat(path, variables, overwrite=overwrite)
    else:
        _export_magnitudes(result, {m: Cine.of(result, m) for m in methods}, path, kind, request)
    return methods


def _export_magnitudes(
    result: Result, cines: Mapping[str, Cine], path: Path, kind: ExportFormat, request: Request
) -> None:
    lead, overwrite = next(iter(cines.values())), request.overwrite
    crosshair, window = request.crosshair or lead.heart(), request.window or lead.window()
    plane = request.plane or lead.flat_plane() or STANDARD_PLANES["sagittal"]
    (states, phases), state = lead.magnitude.shape[:2], request.respiratory or 0
    if not 0 <= state < states:
        raise InputError(f"there is no such respiratory bin. Choose from 0 to {states - 1}.")
    if kind is ExportFormat.NIFTI:
        from emore.export.nifti import write_nifti

        write_nifti(path, lead, respiratory=request.respiratory, overwrite=overwrite)
    elif kind is ExportFormat.DICOM:
        from emore.export.dicom import write_dicom

        write_dicom(path, cines, request.identity)
    elif kind is ExportFormat.FIGURE:
        from emore.export.figure import paper_figure, write_figure

        figure = paper_figure(result, cines, plane, crosshair, window)
        write_figure(path, figure, overwrite=overwrite)
    else:
        from emore.export.video import Clip, render, write_video

        section = lead.section(plane, crosshair)
        letters = plane.letters() if lead.geometry.directions else ()
        clips = [
            Clip(METHOD_LABELS[method], cine.frames(section, state), window, letters)
            for method, cine in cines.items()
        ]
        fps = phases / (lead.mean_rr or USUAL_RR)
        write_video(path, render([clips]), fps, gif=kind is ExportFormat.GIF, overwrite=overwrite)
