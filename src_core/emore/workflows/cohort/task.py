"""The work of one cluster task: paths and parameters in, small summaries out."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from emore.data.method_table import methods_for
from emore.data.overrides import stored_overrides
from emore.data.params import Params, stored_params
from emore.data.result import Result
from emore.data.scan import Scan, file_checksum
from emore.io.atomic import check_destination
from emore.io.hdf5 import open_hdf5
from emore.io.read import read_result, read_scan
from emore.io.scan_file import read_motion_intervals, read_truth
from emore.preprocess.prepared import Prepared
from emore.utils.errors import InputError
from emore.workflows.cohort.outcome import Outcome, Status, summarise, with_function
from emore.workflows.progress import Progress
from emore.workflows.rescue import result_bytes, save_or_rescue
from emore.workflows.run import Run, completed

SUPERSEDED = ".superseded"


@dataclass(frozen=True)
class Cell:
    """One result to make."""

    params: Params
    output: Path


@dataclass(frozen=True)
class Task:
    """Results of one scan that share a preparation, so they may differ only in live parameters."""

    scan: Path
    cells: Sequence[Cell]
    methods: tuple[str, ...]
    device: str = "auto"
    threads: int | None = None
    # Arguments of `read_scan`.
    reading: Mapping[str, Any] = field(default_factory=dict)

    def reading_with(self, reading: Mapping[str, Any]) -> "Task":
        """This task with these arguments of `read_scan`. A worker may run in another folder."""
        absolute = {n: v.resolve() if isinstance(v, Path) else v for n, v in reading.items()}
        return replace(self, reading=absolute)

    def failed(self, error: BaseException, cells: Sequence[Cell] | None = None) -> list[Outcome]:
        """The outcomes of cells that `error` prevented."""
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return [Outcome(self.scan, cell.output, "failed", cause) for cell in cells or self.cells]


def run_task(task: Task) -> list[Outcome]:
    """Make the results that are missing. A failure is an outcome, not an exception."""
    outcomes: list[Outcome] = []
    try:
        for outcome in work_through(
            task, read_scan(task.scan, still=task.cells[0].params.still, **task.reading)
        ):
            outcomes.append(outcome)
    except Exception as error:
        outcomes += task.failed(error, task.cells[len(outcomes) :])
    return outcomes


def work_through(
    task: Task, scan: Scan, on_progress: Callable[[Progress], object] | None = None
) -> Iterator[Outcome]:
    """`run_task` for a scan that is already open, a cell at a time.

    Args:
        task: The cells share one preparation.
        scan: The task's scan.
        on_progress: Called after every piece of work.
    """
    prepared: Prepared | None = None
    truth = read_truth(task.scan)

    def outcome_of(cell: Cell, status: Status, result: Result) -> Outcome:
        outcome = summarise(task.scan, cell.output, status, result, truth)
        # A sweep compares settings, and would only be slowed down.
        return with_function(outcome, result, truth) if len(task.cells) == 1 else outcome

    for cell in task.cells:
        if _is_finished(cell, task.methods, scan):
            yield outcome_of(cell, "kept", read_result(cell.output))
            continue
        size = result_bytes(scan, cell.params, task.methods)
        check_destination(cell.output, overwrite=True, size=size)
        run = Run(
            prepared or scan, cell.params, task.methods, device=task.device, threads=task.threads
        )
        result = replace(
            completed(run, on_progress), motion_intervals=read_motion_intervals(task.scan)
        )
        prepared = run.prepared
        _set_aside(cell.output)
        save_or_rescue(result, cell.output, overwrite=True)
        yield outcome_of(cell, "made", result)


def _is_finished(cell: Cell, methods: Sequence[str], scan: Scan) -> bool:
    try:
        with open_hdf5(cell.output) as file:
            header = file.attrs
            return bool(
                header["scan_checksum"] == scan.checksum
                and set(json.loads(header["methods"])) == set(methods_for(cell.params, methods))
                and stored_params(json.loads(header["params"])) == cell.params
                and stored_overrides(json.loads(header.get("overrides", "{}"))) == scan.overrides
            )
    except InputError:
        return False


def _set_aside(output: Path) -> None:
    """A result of other data or parameters is moved out of the way, never overwritten."""
    if output.exists():
        folder = output.parent / SUPERSEDED
        folder.mkdir(exist_ok=True)
        output.replace(folder / f"{output.stem}-{file_checksum(output)[:8]}{output.suffix}")
