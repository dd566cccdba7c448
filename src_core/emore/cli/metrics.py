"""`emore metrics`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emore.cli.options import Overwrite
from emore.utils.errors import InputError, about

if TYPE_CHECKING:
    import numpy as np

    from emore.analysis.metrics.sharpness import Sharpness
    from emore.data.result import Result
    from emore.view.cine import Cine
    from emore.view.planes import Plane


def command(
    result: Annotated[Path, typer.Argument(help="A result file.")],
    truth: Annotated[
        Path | None, typer.Option(metavar="SCAN.h5", help="The simulated scan, for PSNR and more.")
    ] = None,
    point: Annotated[
        tuple[float, float, float] | None,
        typer.Option(
            metavar="X Y Z", help="A voxel in the blood pool, from 0.  [default: the truth's]"
        ),
    ] = None,
    contour: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Voxels x, y, z along the border.")
    ] = None,
    plane: Annotated[str, typer.Option(help="sagittal, coronal or axial.")] = "sagittal",
    phase: Annotated[int, typer.Option(min=0, help="The cardiac bin, from 0.")] = 0,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help=".csv, or .html to see the fits."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure edge sharpness, and the error against a phantom's truth. Prints CSV."""
    from emore.analysis.metrics.page import metrics_page
    from emore.analysis.metrics.summary import sharpness_row, truth_for, truth_row
    from emore.export.tables import print_csv, write_csv
    from emore.io.atomic import check_destination
    from emore.io.read_result import read_result
    from emore.view.cine import Cine
    from emore.view.planes import standard_plane

    cut = standard_plane(plane)
    if (point and contour) or not (point or contour or truth):
        raise InputError("Give either --point or --contour for sharpness, or --truth, or both.")
    if output:
        check_destination(output, overwrite=overwrite)
    made = read_result(result)
    known = truth_for(made, truth) if truth else None
    voxels = _voxels(point, contour)
    cines = {method: Cine.of(made, method) for method in made.methods}
    rows: dict[str, dict[str, Any]] = {method: {"method": method} for method in made.methods}
    with about(result):
        if known:
            rows = {name: row | truth_row(made, name, known) for name, row in rows.items()}
        if point and made.ventricles:
            voxels = _along_the_ventricle(made, cines, point, cut, phase)
        if voxels is not None:
            found = _sharpness(cines, voxels, cut, phase)
        else:
            found = _at_landmark(cines, known.blood_pool if known else None, cut, phase)
    for method, sharpness in found.items():
        rows[method] |= sharpness_row(sharpness)
    if output and output.suffix.lower() in (".html", ".htm"):
        metrics_page(rows, cines, found, cut, phase).write(output, overwrite=overwrite)
    elif output:
        write_csv(output, rows.values(), overwrite=overwrite)
    print_csv(sys.stdout, rows.values(), line_end="\n")


def _voxels(point: Any, contour: Path | None) -> "np.ndarray | None":
    from emore.io.table import read_table

    if contour is None:
        return point
    table = read_table(contour, 3)
    named = [column for axis in "xyz" if (column := table.find(rf"^{axis}\b")) is not None]
    if len(named) < 3 and table.values.shape[1] != 3:
        raise InputError(f"{contour}: there are more than three columns. Head them x, y and z.")
    return table.values if len(named) < 3 else table.values[:, named]


def _along_the_ventricle(
    result: "Result", cines: "dict[str, Cine]", point: Any, plane: "Plane", phase: int
) -> Any:
    """The voxels of the saved contour around `point`; the point itself if it is not within one."""
    from emore.view.outlines import border_around

    method, ventricle = next(iter(result.ventricles.items()))
    if phase >= ventricle.masks.shape[1]:
        return point
    border = border_around(ventricle, (0, phase), plane, cines[method].position(point))
    return point if border is None else cines[method].index(border)


def _sharpness(
    cines: "dict[str, Cine]", voxels: Any, plane: "Plane", phase: int
) -> "dict[str, Sharpness]":
    from emore.analysis.metrics.sharpness import sharpness_along, sharpness_at

    positions = next(iter(cines.values())).position(voxels)
    measure = sharpness_at if positions.ndim == 1 else sharpness_along
    return measure(cines, positions, plane, cardiac=phase)


def _at_landmark(
    cines: "dict[str, Cine]", voxel: Any, plane: "Plane", phase: int
) -> "dict[str, Sharpness]":
    """Sharpness was not asked for, so failing to find the wall must not cost the other scores."""
    try:
        return _sharpness(cines, voxel, plane, phase) if voxel else {}
    except InputError:
        typer.echo("Warning: the heart's wall was not found. Give --point or --contour.", err=True)
        return {}
