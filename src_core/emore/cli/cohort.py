"""`emore cohort`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emore.cli.options import Device, Methods, with_params
from emore.cli.reading import with_reading
from emore.data.method_table import DEFAULT_METHODS, checked_methods
from emore.data.params import Params
from emore.utils.errors import InputError

if TYPE_CHECKING:
    from emore.workflows.cohort.outcome import Outcome
    from emore.workflows.cohort.task import Task

Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler.  [default: a local cluster]"),
]


@with_params
@with_reading
def command(
    scans: Annotated[list[Path], typer.Argument(metavar="SCAN...")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER")],
    params: Params,
    reading: dict[str, Any],
    methods: Methods = None,
    device: Device = "auto",
    scheduler: Scheduler = None,
) -> None:
    """Reconstruct many scans. Running it again skips what is finished.

    A scan that fails is reported and the rest go on; the exit status is then 2.
    """
    from emore.workflows.cohort.plans import cohort_tasks, make_folder

    chosen = checked_methods(methods or DEFAULT_METHODS)
    folder = make_folder(output)
    tasks = cohort_tasks(scans, folder, params, chosen, device)
    tasks = [task.reading_with(reading) for task in tasks]
    conclude(folder, compute(tasks, folder, "Cohort", scheduler))


def compute(
    tasks: Sequence["Task"], folder: Path, title: str, scheduler: str | None
) -> list["Outcome"]:
    """Run `tasks` with a progress bar, and write the summary."""
    from emore.cli.driving import progress_bar
    from emore.workflows.cohort.cluster import run_tasks
    from emore.workflows.cohort.summary import write_summary

    with progress_bar(title) as report:
        outcomes = run_tasks(tasks, scheduler, report)
    write_summary(folder, title, outcomes)
    return outcomes


def conclude(folder: Path, outcomes: Sequence["Outcome"]) -> None:
    """Say what was done, and fail if anything did."""
    statuses = [outcome.status for outcome in outcomes]
    counts = ", ".join(f"{statuses.count(name)} {name}" for name in ("made", "kept", "failed"))
    typer.echo(f"{counts}. See {folder / 'summary.html'}", err=True)
    if errors := dict.fromkeys(outcome.error for outcome in outcomes if outcome.error):
        raise InputError("\n".join(errors))
