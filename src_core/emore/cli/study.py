"""`emore study`."""

import subprocess
import sys
from pathlib import Path
from typing import Annotated

import typer

from emore.cli.options import Methods, Overwrite
from emore.data.method_table import DEFAULT_METHODS, checked_methods
from emore.utils.errors import InputError

command = typer.Typer(help="Blinded reader studies.", no_args_is_help=True, rich_markup_mode=None)


def _warn(text: str) -> None:
    typer.echo(f"Warning: {text}", err=True)


@command.command()
def new(
    results: Annotated[list[Path], typer.Argument(help="Result files, or folders of them.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="A new folder.")],
    key: Annotated[
        Path | None,
        typer.Option(metavar="KEY.json", help="Where the key goes.  [default: FOLDER-key.json]"),
    ] = None,
    method: Methods = None,
    reader: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Repeat for each reader.  [default: two readers]"),
    ] = None,
    practice: Annotated[int, typer.Option(min=0, help="So many first cases are practice.")] = 0,
    repeats: Annotated[int, typer.Option(min=0, help="Pairs shown twice, unannounced.")] = 0,
    design: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Questions, planes and subjects.")
    ] = None,
) -> None:
    """Make a package for each reader, and the key."""
    from emore.cli.driving import progress_bar
    from emore.workflows.study.cases import find_cases, with_practice
    from emore.workflows.study.create import create_study
    from emore.workflows.study.design import Design, Form
    from emore.workflows.study.design_file import apply_design_file
    from emore.workflows.study.key import key_beside
    from emore.workflows.study.stored import checked

    methods = checked_methods(method or DEFAULT_METHODS, imported=True)
    if len(methods) != 2:
        raise InputError("A study compares two methods. Give --method twice, or not at all.")
    form, cases = Form(), with_practice(find_cases(results, methods, _warn), practice)
    if design:
        form, cases = apply_design_file(design, cases)
    readers = reader or Design().readers
    plan = checked(Design, methods=methods, readers=readers, form=form, repeats=repeats)
    with progress_bar("Cutting cines") as report:
        packages = create_study(
            plan, cases, output, key_path=key, on_case=lambda n: report(n / len(cases))
        )
    for case in cases:
        typer.echo(f"{'Practice' if case.practice else 'Case'}: {case.name}")
    for name, package in zip(plan.readers, packages, strict=True):
        typer.echo(f"Send to {name}: {package}")
    typer.echo(f"Keep to yourself: {key or key_beside(output)}")


@command.command()
def read(
    package: Annotated[
        Path, typer.Argument(help="Your .reading file, or a folder with only yours.")
    ],
    scripted: Annotated[
        bool, typer.Option("--scripted", help="A program gives the answers: mark them so.")
    ] = False,
) -> None:
    """Score the pairs in a package, or go on doing so."""
    from emore.workflows.study.package import Package, only_package

    package = Package.open(only_package(package) if package.is_dir() else package).path
    window = [sys.executable, "-m", "emore_napari.study", str(package.absolute())]
    if scripted:
        window.append("--scripted")
    raise typer.Exit(subprocess.call(window))


@command.command()
def report(
    key: Annotated[Path, typer.Argument(help="The key, or the study's folder.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="REPORT.html")],
    scores: Annotated[
        list[Path] | None,
        typer.Argument(help="Score files, or folders of them.  [default: the study's folder]"),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Unblind the scores, and write the HTML report with two CSV files."""
    from emore.workflows.study.merge import merge
    from emore.workflows.study.report import caveats, write_report

    merged = merge(key, scores or ())
    files = write_report(merged, output, overwrite=overwrite)
    for text in caveats(merged):
        _warn(text)
    for file in files:
        typer.echo(file)
