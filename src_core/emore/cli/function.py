"""`emore function`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emore.cli.options import Overwrite
from emore.data.method_table import METHOD_LABELS, checked_methods
from emore.utils.errors import InputError, about

if TYPE_CHECKING:
    from emore.data.result import Result

_Voxel = tuple[float, float, float] | None


def _landmark(what: str) -> Any:
    return typer.Option(metavar="X Y Z", help=f"{what}  [default: as marked, or found]")


def _option(metavar: str, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text)


def command(
    result_path: Annotated[Path, typer.Argument(metavar="RESULT", help="Ours, NIfTI or DICOM.")],
    apex: Annotated[_Voxel, _landmark("The voxel at the ventricle's tip, from 0.")] = None,
    valve: Annotated[_Voxel, _landmark("That in the middle of the mitral valve.")] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Take the two as they are, instead of refining them.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.csv", help="Also write the table."),
    ] = None,
    methods: Annotated[
        list[str] | None, typer.Option("--method", help="Repeatable.  [default: all]")
    ] = None,
    report: Annotated[Path | None, _option("FILE.pdf", "Write a case report.")] = None,
    subject: Annotated[
        str, _option("TEXT", "Whom the report is about.  [default: the file's name]")
    ] = "",
    reader: Annotated[str, _option("TEXT", "Who is to sign the report.")] = "",
    height: Annotated[float | None, _option("CM", "For the report's indexed volumes.")] = None,
    weight: Annotated[float | None, _option("KG", "Goes with --height.")] = None,
    stack: Annotated[Path | None, _option("FOLDER", "Write the short-axis stack as DICOM.")] = None,
    masks_out: Annotated[Path | None, _option("FILE.nii.gz", "Write one method's masks.")] = None,
    masks: Annotated[Path | None, _option("FILE.nii.gz", "Use these masks for one method.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure the left ventricle's volumes in every respiratory state. Prints CSV.

    The landmarks are those at end-diastole and end-expiration. Rough ones will do.
    """
    from emore.analysis.function.case_report import write_report
    from emore.analysis.function.editing import write_masks
    from emore.analysis.function.measure import COLUMNS, function_rows
    from emore.analysis.function.subject import Subject
    from emore.export.dicom import write_dicom
    from emore.export.tables import print_csv, write_csv
    from emore.io.read_result import read_result
    from emore.view.cine import Cine
    from emore.view.short_axis import short_axis_stack

    _check_outputs([output, report, masks_out], [result_path, masks], overwrite)
    if not report and (subject or reader or height is not None or weight is not None):
        raise InputError(
            "--subject, --reader, --height and --weight are for a report. Add --report."
        )
    person = Subject(subject, height, weight)
    result = read_result(result_path)
    with about(result_path):
        result = _chosen(result, methods, only_one=bool(masks or masks_out))
        cines = {method: Cine.of(result, method) for method in result}
        lead = cines[result.methods[0]]
    result = _measured(result, result_path, apex, valve, exact, masks)
    rows = list(function_rows(result.ventricles))
    print_csv(sys.stdout, rows, columns=COLUMNS, line_end="\n")
    if output:
        write_csv(output, rows, columns=COLUMNS, overwrite=overwrite)
    if report:
        case = result_path.absolute().name
        write_report(report, result, case=case, subject=person, reader=reader, overwrite=overwrite)
    if masks_out:
        write_masks(masks_out, result.ventricles[result.methods[0]], lead, overwrite=overwrite)
    if stack:
        ends = result.ventricles[result.methods[0]].ends()
        write_dicom(stack, {name: short_axis_stack(cine, *ends) for name, cine in cines.items()})


def _check_outputs(outputs: list[Path | None], inputs: list[Path | None], overwrite: bool) -> None:
    from emore.io.atomic import check_destination

    for path in filter(None, outputs):
        if path.exists() and any(one and one.exists() and path.samefile(one) for one in inputs):
            raise InputError(f"{path}: this is also an input. Choose another name.")
        check_destination(path, overwrite=overwrite)


def _chosen(result: "Result", methods: list[str] | None, only_one: bool) -> "Result":
    from dataclasses import replace

    names = checked_methods(methods, imported=True) if methods else result.methods
    if only_one and len(names) > 1:
        raise InputError(f"masks belong to one image. Give --method {' or '.join(names)}.")
    return replace(result, reconstructions={name: result[name] for name in names})


def _measured(
    result: "Result", path: Path, apex: _Voxel, valve: _Voxel, exact: bool, masks: Path | None
) -> "Result":
    from dataclasses import replace

    from emore.analysis.function.editing import read_masks
    from emore.analysis.function.measure import doubts, landmarks, measure_function
    from emore.analysis.function.segmentation import blank_ventricle
    from emore.view.cine import Cine

    if masks is None:
        with about(path):
            result = measure_function(result, apex, valve, exact=exact)
    else:
        cine = Cine.of(result, result.methods[0])
        with about(path):
            blank = blank_ventricle(cine, landmarks(result, cine, apex, valve))
        result = replace(result, ventricles={result.methods[0]: read_masks(masks, blank, cine)})
    if result.geometry.voxel_mm is None:
        typer.echo("Warning: the voxel size is unknown, so there are no millilitres.", err=True)
    for method, ventricle in result.ventricles.items():
        if text := doubts(ventricle):
            typer.echo(
                f"Warning: {METHOD_LABELS[method]}: {text}. Check them in the viewer.", err=True
            )
    return result
