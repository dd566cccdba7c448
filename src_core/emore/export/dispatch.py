"""Exporting a result in any format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from emore.data.method_table import METHOD_LABELS
from emore.data.result import Result
from emore.export.formats import EXPORT_FORMATS, ExportFormat
from emore.utils.errors import InputError
from emore.view.cine import USUAL_RR, Cine
from emore.view.framing import Framing
from emore.view.planes import Plane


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
    captioned = {METHOD_LABELS[method]: cine for method, cine in cines.items()}
    if kind is ExportFormat.FIGURE:
        from emore.export.figure import paper_figure, write_figure

        write_figure(path, paper_figure(result, captioned, framing), overwrite=overwrite)
    else:
        from emore.export.video import Clip, render, write_video

        section, state = framing.section(lead), min(framing.respiratory, states - 1)
        clips = [
            Clip.of(caption, cine.frames(section, state), framing.window, cine, section)
            for caption, cine in captioned.items()
        ]
        fps = phases / (lead.mean_rr or USUAL_RR)
        write_video(path, render([clips]), fps, gif=kind is ExportFormat.GIF, overwrite=overwrite)


def _framing(result: Result, lead: Cine, request: Request) -> Framing:
    if request.plane is None and "framing" in result.view:
        framing = Framing.from_json(result.view["framing"])
    else:
        framing = Framing.of(lead, request.plane)
    if request.respiratory is None:
        return framing
    return replace(framing, respiratory=request.respiratory)
