"""`emore recon`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emore.cli.options import Device, Methods, Overwrite, with_params
from emore.errors import InputError
from emore.methods import DEFAULT_METHODS, checked_methods
from emore.params import Params

if TYPE_CHECKING:
    from emore.result import Result
    from emore.run import Run


def _file(help_text: str) -> object:
    return typer.Option(metavar="FILE", help=help_text)


@with_params
def command(
    scan_path: Annotated[
        Path, typer.Argument(metavar="SCAN", help="Raw data in any known format.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="RESULT.h5")],
    params: Params,
    methods: Methods = None,
    device: Device = "auto",
    threads: Annotated[int | None, typer.Option(help="CPU threads.  [default: all]")] = None,
    overwrite: Overwrite = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue from the checkpoint, if there is one.")
    ] = False,
    checkpoint_every: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="Time between checkpoints.")
    ] = 120,
    replay: Annotated[Path | None, _file("Repeat the run that made this result.")] = None,
    triggers: Annotated[Path | None, _file("Cardiac trigger times, as CSV.")] = None,
    respiration: Annotated[Path | None, _file("A respiratory trace, as CSV.")] = None,
    bins: Annotated[Path | None, _file("Ready-made bins, as CSV.")] = None,
    noise: Annotated[Path | None, _file("A noise scan kept in its own file.")] = None,
    group: Annotated[str | None, typer.Option(help="The ISMRMRD group, if several.")] = None,
) -> None:
    """Reconstruct a scan."""
    from emore.checkpoint import checkpoint_path, load_checkpoint
    from emore.cli.driving import drive
    from emore.io.external_gating import read_external_gating
    from emore.io.read import read_result, read_scan
    from emore.replay import replay as replay_result
    from emore.run import Run

    checkpoint = checkpoint_path(output)
    chosen = checked_methods(methods or DEFAULT_METHODS)
    _check_output(output, [scan_path, triggers, respiration, bins, noise, replay], overwrite)
    if checkpoint.exists() and not (resume or overwrite):
        raise InputError(
            f"{checkpoint}: an interrupted run is saved here. Add --resume to continue it, or "
            "--overwrite to start afresh."
        )
    scan = read_scan(scan_path, group=group, noise=noise)
    if triggers or respiration or bins:
        scan = replace(scan, external=read_external_gating(triggers, respiration, bins))

    if replay is not None:
        result = replay_result(scan, read_result(replay), device=device, threads=threads)
        result.save(output, overwrite=overwrite)
        return
    if resume and checkpoint.exists():
        run = load_checkpoint(checkpoint, scan, device=device, threads=threads)
        _check_same_request(run, params, chosen if methods else run.methods, checkpoint)
    else:
        run = Run(scan, params, chosen, device=device, threads=threads)
    drive(run, checkpoint, checkpoint_every)
    run.close()
    _save(run.result(), scan_path, output, overwrite)
    checkpoint.unlink(missing_ok=True)


def _check_output(output: Path, inputs: list[Path | None], overwrite: bool) -> None:
    from emore.io.atomic import check_destination

    if output.exists() and any(path and path.exists() and path.samefile(output) for path in inputs):
        raise InputError(f"{output}: this is also an input. Choose another name for the result.")
    check_destination(output, overwrite=overwrite)


def _check_same_request(
    run: "Run", params: Params, methods: tuple[str, ...], checkpoint: Path
) -> None:
    differing = list(params.differences(run.params)) if params != Params() else []
    differing += ["methods"] * (methods != run.methods)
    if differing:
        raise InputError(
            f"{checkpoint}: the interrupted run had other values of {', '.join(differing)}. "
            "Repeat its command with --resume, or use --overwrite without --resume."
        )


def _save(result: "Result", scan_path: Path, output: Path, overwrite: bool) -> None:
    from emore.io.scan_file import read_motion_intervals
    from emore.methods import METHOD_LABELS

    result = replace(result, motion_intervals=read_motion_intervals(scan_path))
    result.save(output, overwrite=overwrite)
    for method, made in result.reconstructions.items():
        last = made.history[-1]
        typer.echo(
            f"{METHOD_LABELS[method]}: {last.number} iterations, {last.rejected:.1%} rejected",
            err=True,
        )
        for warning in made.warnings:
            typer.echo(f"Warning: {warning}", err=True)
