"""`emore recon`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emore.cli.options import Device, Methods, Overwrite, with_params
from emore.cli.reading import with_reading
from emore.data.method_table import DEFAULT_METHODS, methods_for
from emore.data.overrides import FILE_KEYS
from emore.data.params import EARLIER_DEFAULTS, Params, described
from emore.utils.errors import InputError

if TYPE_CHECKING:
    from emore.data.result import Result
    from emore.workflows.run import Run


def _file(help_text: str) -> object:
    return typer.Option(metavar="FILE", help=help_text)


@with_params
@with_reading
def command(
    scan_path: Annotated[
        Path, typer.Argument(metavar="SCAN", help="Raw data in any known format.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="RESULT.h5")],
    params: Params,
    reading: dict[str, Any],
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
    triggers: Annotated[Path | None, _file("Cardiac trigger times, as CSV or .puls.")] = None,
    respiration: Annotated[Path | None, _file("A respiratory trace, as CSV or .resp.")] = None,
    bins: Annotated[Path | None, _file("Ready-made bins, as CSV.")] = None,
) -> None:
    """Reconstruct a scan."""
    from emore.cli.driving import drive
    from emore.io.atomic import check_destination
    from emore.io.external_gating import read_external_gating
    from emore.io.read import read_result, read_scan
    from emore.workflows.checkpoint import checkpoint_path, load_checkpoint
    from emore.workflows.replay import replay as replay_result
    from emore.workflows.rescue import result_bytes, save_or_rescue
    from emore.workflows.run import Run

    checkpoint = checkpoint_path(output)
    chosen = methods_for(params, methods or DEFAULT_METHODS)
    side_files = [triggers, respiration, bins, *map(reading.get, ("noise", *FILE_KEYS))]
    _check_output(output, [scan_path, replay, *side_files], overwrite)
    if checkpoint.exists() and not (resume or overwrite):
        raise InputError(
            f"{checkpoint}: an interrupted run is saved here. Add --resume to continue it, or "
            "--overwrite to start afresh."
        )
    recorded = None if replay is None else read_result(replay)
    if recorded is not None:
        params = recorded.params or params
        stored = {n: value for n, value in recorded.overrides.items() if n not in FILE_KEYS}
        reading = {**stored, **reading}
    scan = read_scan(scan_path, still=params.still, **reading)
    if triggers or respiration or bins:
        external = read_external_gating(triggers, respiration, bins, scan.start_clock)
        scan = replace(scan, external=external)

    size = result_bytes(scan, params, recorded.methods if recorded else chosen)
    check_destination(output, overwrite=overwrite, size=size)

    if recorded is not None:
        result = replay_result(scan, recorded, device=device, threads=threads)
        save_or_rescue(result, output, overwrite=overwrite)
        for warning in result.warnings[len(recorded.warnings) :]:
            typer.echo(f"Warning: {warning}", err=True)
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
    # A checkpoint of an earlier release has its defaults, though its command did not say so.
    left_alone = {
        name for name in EARLIER_DEFAULTS if getattr(params, name) == getattr(Params(), name)
    }
    differing = [name for name in differing if name not in left_alone]
    if methods != run.methods:
        differing.append("methods")
    if differing:
        raise InputError(
            f"{checkpoint}: the interrupted run had other values of {', '.join(differing)}. "
            "Repeat its command with --resume, or use --overwrite without --resume."
        )


def _save(result: "Result", scan_path: Path, output: Path, overwrite: bool) -> None:
    from emore.data.method_table import METHOD_LABELS
    from emore.io.scan_file import read_motion_intervals
    from emore.workflows.rescue import save_or_rescue

    result = replace(result, motion_intervals=read_motion_intervals(scan_path))
    save_or_rescue(result, output, overwrite=overwrite)
    for method, made in result.reconstructions.items():
        last = made.history[-1]
        label = METHOD_LABELS[method]
        if method in result.tunings:
            chosen = (described(*item) for item in result.tunings[method].values.items())
            typer.echo(f"{label}: auto-tune chose {', '.join(chosen)}", err=True)
        summary = f"{label}: {last.number} iterations, {last.rejected:.1%} rejected"
        if len(made.corrected):
            summary += f", {len(made.corrected)} stretches of motion corrected"
        if last.held_out is not None:
            summary += f", held-out misfit {last.held_out:.3f} σ"
        typer.echo(summary, err=True)
        for warning in made.warnings:
            typer.echo(f"Warning: {warning}", err=True)
