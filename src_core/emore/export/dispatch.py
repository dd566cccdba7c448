"""Exporting a result in any format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from emore.data.method_table import METHOD_LABELS
from emore.data.result import Result
from emore.export.formats import EXPORT_FORMATS, ExportFormat
from emore.utils.errors import InputError
from emore.view.cine import USUAL_RR, Cine
from emore.view.framing import Framing
from emore.view.planes import Plane

if TYPE_CHECKING:
    from emore.export.video import Clip


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to export.

    Attributes:
        methods: All by default; the first for formats that hold one image.
        plane: For pictures. By default they show the view saved with the result, if there is one.
        respiratory: The bin for a video, or the only one for NIfTI.
        identity: Patient identifiers, for DICOM only.
    """

    methods: Sequence[str] = ()
    plane: Plane | None = None
    respiratory: int | None = None
    identity: Mapping[str, str] = field(default_factory=dict, repr=False)
    overwrite: bool = False


def export(result: Result, path: Path, kind: ExportFormat, request: Request) -> Sequence[str]:
    """Write `result` to `path`, and return the methods written.

    Args:
        result: With its images.
        path: A file, or a new folder for DICOM.
        kind: The format.
        request: Which images, and in which view.
    """
    methods, overwrite = request.methods or result.methods, request.overwrite
    if EXPORT_FORMATS[kind].one_image:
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
            IMAGE_VARIABLES.get(m, f"x_{m}"): image.transpose(2, 3, 4, 1, 0)
            for m, image in images.items()
        }
        write_mat(path, variables, overwrite=overwrite)
    else:
        _export_magnitudes(result, {m: Cine.of(result, m) for m in methods}, path, kind, request)
    return methods


def _export_magnitudes(
    result: Result, cines: Mapping[str, Cine], path: Path, kind: ExportFormat, request: Request
) -> None:
    lead, overwrite = next(iter(cines.values())), request.overwrite
    states, phases = lead.magnitude.shape[:2]
    if not 0 <= (request.respiratory or 0) < states:
        raise InputError(f"there is no such respiratory bin. Choose from 0 to {states - 1}.")
    if kind is ExportFormat.NIFTI:
        from emore.export.nifti import write_nifti

        method = next(iter(cines))
        write_nifti(path, lead, method=method, respiratory=request.respiratory, overwrite=overwrite)
        return
    if kind is ExportFormat.DICOM:
        from emore.export.dicom import write_dicom

        write_dicom(path, cines, request.identity)
        return

    framing = _framing(result, lead, request)
    if kind is ExportFormat.FIGURE:
        from emore.export.figure import paper_figure, write_figure

        captioned = {METHOD_LABELS[method]: cine for method, cine in cines.items()}
        write_figure(path, paper_figure(result, captioned, framing), overwrite=overwrite)
    else:
        from emore.export.video import render, write_video

        clips = [_clip(result, method, cine, framing) for method, cine in cines.items()]
        fps = phases / (lead.mean_rr or USUAL_RR)
        write_video(path, render([clips]), fps, gif=kind is ExportFormat.GIF, overwrite=overwrite)


def _clip(result: Result, method: str, cine: Cine, framing: Framing) -> "Clip":
    """One heartbeat of one image, with the contours and measurements that the result holds."""
    from emore.export.video import Clip
    from emore.view.measurements import stored_measurements
    from emore.view.strokes import contour_strokes, measurement_strokes

    states, phases = cine.magnitude.shape[:2]
    section, state = framing.section(cine), min(framing.respiratory, states - 1)
    ventricle, measurements = result.ventricles.get(method), stored_measurements(result.view)
    strokes = []
    for at in ((state, phase) for phase in range(phases)):
        contours = contour_strokes(ventricle, section, at) if ventricle else []
        strokes.append([*contours, *measurement_strokes(measurements, cine, section, at)])
    frames = cine.frames(section, state)
    clip = Clip.of(METHOD_LABELS[method], frames, framing.window, cine, section)
    return replace(clip, strokes=strokes)


def _framing(result: Result, lead: Cine, request: Request) -> Framing:
    if request.plane is None and "framing" in result.view:
        framing = Framing.from_json(result.view["framing"])
    else:
        framing = Framing.of(lead, request.plane)
    if request.respiratory is None:
        return framing
    return replace(framing, respiratory=request.respiratory)
