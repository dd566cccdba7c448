"""`emore export`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from emore.cli.imported import warn_of_import
from emore.cli.options import CineChoice, Overwrite
from emore.data.method_table import checked_methods
from emore.data.params import Params
from emore.export.formats import ExportFormat, format_for
from emore.utils.errors import InputError


def command(
    result_path: Annotated[
        Path, typer.Argument(metavar="RESULT", help="Ours, the authors', NIfTI or DICOM.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PATH", help="A new folder for DICOM.")
    ],
    file_format: Annotated[
        ExportFormat | None, typer.Option("--format", help="[default: by the extension]")
    ] = None,
    methods: Annotated[
        list[str] | None,
        typer.Option("--method", help="Repeatable.  [default: all; the first for nifti and cfl]"),
    ] = None,
    plane: Annotated[
        str | None,
        typer.Option(
            help="Axial, coronal or sagittal.  [default: as saved, as sliced, or sagittal]"
        ),
    ] = None,
    respiratory_bin: Annotated[
        int | None,
        typer.Option(help="Of videos, or the only one for NIfTI; 0 is end-expiration."),
    ] = None,
    voxel_mm: Annotated[
        tuple[float, float, float] | None,
        typer.Option(help="If the result has none, or a wrong one."),
    ] = None,
    identifiers_from: Annotated[
        Path | None, typer.Option(metavar="SCAN", help="Copy the patient's identifiers into DICOM.")
    ] = None,
    cine: CineChoice = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a result as NIfTI, DICOM, video, figure, MAT or BART files."""
    from emore.data.scan import file_checksum
    from emore.export.dispatch import Request, export
    from emore.io.read import read_identity
    from emore.io.read_result import read_result
    from emore.view.planes import standard_plane

    kind = format_for(output, file_format)
    chosen_plane = None if plane is None else standard_plane(plane)
    result = read_result(result_path, cine)
    if output.exists() and output.samefile(result_path):
        raise InputError(f"{output}: this is the input. Choose another name.")
    if voxel_mm:
        geometry = replace(result.geometry, voxel_mm=Params(voxel_mm=voxel_mm).voxel_mm)
        # A saved view is in the old positions.
        result = replace(result, geometry=geometry, view={})
    request = Request(
        methods=checked_methods(methods, imported=True) if methods else (),
        plane=chosen_plane,
        respiratory=respiratory_bin,
        overwrite=overwrite,
    )
    if absent := [method for method in request.methods if method not in result.methods]:
        raise InputError(
            f"{result_path}: there is no {absent[0]} image. Choose {' or '.join(result.methods)}."
        )
    if identifiers_from:
        identity = read_identity(identifiers_from)
        if result.scan_checksum not in ("", file_checksum(identifiers_from)):
            raise InputError(f"{identifiers_from}: the result was not made from this scan.")
        request = replace(request, identity=identity)
    written = export(result, output, kind, request)
    warn_of_import(result)
    said = result.params is None and any("orientation" in text for text in result.warnings)
    if result.geometry.directions is None and not said:
        typer.echo("Warning: the orientation is unknown, so left and right are too.", err=True)
    typer.echo(f"Wrote {' and '.join(written)} to {output}", err=True)
