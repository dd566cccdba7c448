"""`emore info`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer


def command(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A scan or a result.")],
    group: Annotated[str | None, typer.Option(help="The ISMRMRD group, if several.")] = None,
) -> None:
    """Describe a scan or a result, and say whether a scan can be reconstructed.

    The exit status is 0 for a result or a usable scan. Otherwise it is 2, and the reason follows
    what could be read. No patient identifiers are shown.
    """
    from emore.errors import InputError, about
    from emore.io.describe import result_facts
    from emore.io.formats import identify
    from emore.io.read import checked_kind, read_result

    if checked_kind(path) == "result":
        result = read_result(path)
        _show([("Format", identify(path).value), *result_facts(result)])
        _warn(result.warnings)
        for made in result.reconstructions.values():
            _warn(made.warnings)
        return
    try:
        with about(path):
            _describe_scan(path, group)
    except InputError:
        _show([("Verdict", "cannot be reconstructed")])
        raise
    _show([("Verdict", "can be reconstructed")])


def _describe_scan(path: Path, group: str | None) -> None:
    """Each part is shown as soon as it is known, since the next may be declined."""
    from emore.io.describe import measurement_facts, scan_facts, survey_facts
    from emore.io.raw.assemble import assemble_scan
    from emore.io.raw.model import Measurement
    from emore.io.read import parse_scan
    from emore.prepare.survey import survey_scan

    scan = parse_scan(path, group)
    _show([("Format", scan.file_format)])
    if isinstance(scan, Measurement):
        _show(measurement_facts(scan))
        scan = assemble_scan(scan)
    _show(scan_facts(scan))
    _warn(scan.warnings)
    survey = survey_scan(scan)
    _show(survey_facts(survey))
    _warn(survey.noise.warnings)


def _show(facts: Iterable[tuple[str, str]]) -> None:
    for label, value in facts:
        typer.echo(f"{label + ':':<18}{value}")


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)
