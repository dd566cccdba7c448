"""`emore info`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emore.cli.options import Overwrite
from emore.cli.reading import with_reading

if TYPE_CHECKING:
    from emore.preprocess.survey import Survey


@with_reading
def command(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A scan or a result.")],
    reading: dict[str, Any],
    still: Annotated[
        bool, typer.Option("--still", help="Judge the scan for one still image.")
    ] = False,
    picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw a radial scan's trajectory and quick image."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Describe a scan or a result, and say whether a scan can be reconstructed.

    The exit status is 0 for a result or a usable scan. Otherwise it is 2, and the reason follows
    what could be read. No patient identifiers are shown.
    """
    from emore.io.formats import identify
    from emore.io.read import checked_kind, read_result
    from emore.utils.errors import InputError, StillOnlyError, about
    from emore.workflows.describe import result_facts

    if checked_kind(path) == "result":
        result = read_result(path)
        _show([("Format", identify(path).value), *result_facts(result)])
        _warn(result.warnings)
        for made in result.reconstructions.values():
            _warn(made.warnings)
        return
    try:
        with about(path):
            survey = _describe_scan(path, reading, still)
        _draw(survey, picture, overwrite)
        with about(path):
            if survey.glance is not None:
                survey.glance.check_match()
    except InputError as error:
        if isinstance(error, StillOnlyError):
            _show([("Still image", "can be made")])
        _show([("Verdict", "cannot be reconstructed")])
        raise
    _show([("Verdict", "can be reconstructed")])


def _describe_scan(path: Path, reading: dict[str, Any], still: bool) -> "Survey":
    """Each part is shown as soon as it is known, since the next may be declined."""
    from emore.data.overrides import FILE_KEYS, Overrides
    from emore.data.params import Params
    from emore.io.raw.model import Measurement
    from emore.io.read import completed_scan, parse_scan
    from emore.preprocess.survey import survey_scan
    from emore.utils.errors import InputError
    from emore.workflows.describe import gating_facts, measurement_facts, scan_facts, survey_facts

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
    if survey.glance is None:
        if picture is not None:
            _warn(["Only a radial scan has a trajectory to draw, so no picture is written."])
        return
    from emore.export.spokes_plot import text_picture, write_picture

    _warn(survey.glance.warnings)
    _show([("Gridded image", "--picture FILE.png draws it, and the trajectory")])
    typer.echo("\n".join(text_picture(survey.glance)))
    if picture is not None:
        write_picture(picture, survey.scan, survey.glance, overwrite=overwrite)


def _show(facts: Iterable[tuple[str, str]]) -> None:
    for label, value in facts:
        typer.echo(f"{label + ':':<18}{value}")


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)
