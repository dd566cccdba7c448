"""`emore sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emore.cli.cohort import Scheduler, compute, conclude
from emore.cli.options import Device, with_params
from emore.cli.reading import with_reading
from emore.data.method_table import checked_methods
from emore.data.params import DECLARED, Params

_Values = Annotated[str | None, typer.Option(metavar="A,B,...", help="Values to try.")]


@with_params(without=[name for name, item in DECLARED.items() if item.group == "main"])
@with_reading
def command(
    scan: Annotated[Path, typer.Argument(metavar="SCAN")],
    params: Params,
    reading: dict[str, Any],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FOLDER", help="[default: SCAN_sweep]")
    ] = None,
    tau: _Values = None,
    alpha_g: _Values = None,
    alpha_o: _Values = None,
    lambda_s: _Values = None,
    lambda_c: _Values = None,
    lambda_r: _Values = None,
    methods: Annotated[
        list[str] | None, typer.Option("--method", help="Repeatable.  [default: emore]")
    ] = None,
    device: Device = "auto",
    scheduler: Scheduler = None,
) -> None:
    """Reconstruct one scan for every combination of the values given.

    Open the folder with emore-view to see the gallery.
    """
    given = dict(locals())
    from emore.workflows.cohort.plans import (
        SWEPT,
        make_folder,
        parse_values,
        sweep_task,
        write_sweep,
    )

    grid = {name: values for name in SWEPT if (values := parse_values(name, given[name] or ""))}
    folder = (output or Path(f"{scan.stem}_sweep")).resolve()
    task = sweep_task(scan, folder, params, grid, checked_methods(methods or "emore"), device)
    outcomes = compute([task.reading_with(reading)], make_folder(folder), "Sweep", scheduler)
    write_sweep(folder, grid, outcomes)
    conclude(folder, outcomes)
