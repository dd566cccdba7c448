"""`emore info`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emore.cli.options import CineChoice, Overwrite
from emore.cli.reading import with_reading

if TYPE_CHECKING:
    from emore.preprocess.survey import Survey


@with_reading
def command(
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="A scan, a result or a DICOM folder.")
    ],
    reading: dict[str, Any],
    still: Annotated[
        bool, typer.Option("--still", help="Judge the scan for one still image.")
    ] = False,
    picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw a radial scan's trajectory and quick image."),
    ] = None,
    cine: CineChoice = None,
    overwrite: Overwrite = False,
) -> None:
    """Describe a scan or a result, and say whether a scan can be reconstructed.

    Of a DICOM study, it lists the cines.

    The exit status is 0 for a result or a usable scan. Otherwise it is 2, and the reason follows
    what could be read. No patient identifiers are shown.
    """
    from emore.io.read import checked_kind
    from emore.utils.errors import InputError, StillOnlyError, about

    if cine is not None or checked_kind(path) == "result":
        _describe_result(path, cine)
        return
    try:
        with about(path):
            survey = _describe_scan(path, reading, still)
        _draw(survey, picture, overwrite)
        with about(path):
            survey.check.check_match()
    except InputError as error:
        if isinstance(error, StillOnlyError):
            _show([("Still image", "can be made")])
        _show([("Verdict", "cannot be reconstructed")])
        raise
    _show([("Verdict", "can be reconstructed")])


def _describe_result(path: Path, cine: str | None) -> None:
    from emore.export.describe import result_facts
    from emore.io.formats import Format, identify
    from emore.io.read_result import read_result

    found = identify(path)
    if found is Format.DICOM and cine is None:
        from emore.io.images.dicom.listing import list_cines

        cines = list_cines(path)
        if len(cines) > 1:
            _show([("Format", found.value), *((f"Cine {one.number}", str(one)) for one in cines)])
            typer.echo("Choose one with --cine N.")
            return
    result = read_result(path, cine)
    _show([("Format", found.value), *result_facts(result)])
    _warn(result.warnings)
    for made in result.reconstructions.values():
        _warn(made.warnings)


def _describe_scan(path: Path, reading: dict[str, Any], still: bool) -> "Survey":
    """Each part is shown as soon as it is known, since the next may be declined."""
    from emore.data.overrides import FILE_KEYS, Overrides
    from emore.data.params import Params
    from emore.export.describe import gating_facts, measurement_facts, scan_facts, survey_facts
    from emore.io.raw.model import Measurement
    from emore.io.read import completed_scan, parse_scan
    from emore.utils.errors import InputError
    from emore.workflows.steps import survey_scan

    group = reading.pop("group", None)
    files = {name: reading.pop(name, None) for name in ("noise", *FILE_KEYS)}
    overrides, params = Overrides(**reading), Params(still=still)
    parsed = parse_scan(path, group, tr_ms=overrides.tr_ms, still=still)
    _show([("Format", parsed.file_format)])
    if isinstance(parsed, Measurement):
        _show(measurement_facts(parsed))
    scan = completed_scan(parsed, overrides, **files, still=still)
    _show(scan_facts(scan))
    _warn(scan.warnings)
    survey = survey_scan(scan, params)
    _show(survey_facts(survey))
    _warn((*survey.noise.warnings, *survey.warnings))
    try:
        gating = survey.gate(params)
    except InputError as error:
        # Other bands, bins or sensors may yet gate it.
        _show([("Default gating", str(error).removeprefix(f"{path}: "))])
    else:
        _show(gating_facts(gating))
        _show(("Default gating", doubt) for doubt in gating.warnings)
    return survey


def _draw(survey: "Survey", picture: Path | None, overwrite: bool) -> None:
    if survey.trajectory.on_a_grid:
        if picture is not None:
            _warn(["Only a radial scan has a trajectory to draw, so no picture is written."])
        return
    from emore.export.spokes_plot import text_picture, write_picture

    _warn(survey.check.warnings)
    _show([("Gridded image", "--picture FILE.png draws it, and the trajectory")])
    typer.echo("\n".join(text_picture(survey)))
    if picture is not None:
        write_picture(picture, survey, overwrite=overwrite)


def _show(facts: Iterable[tuple[str, str]]) -> None:
    for label, value in facts:
        typer.echo(f"{label + ':':<18}{value}")


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)
