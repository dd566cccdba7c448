"""The tasks of a cohort or a sweep, and the file that describes a sweep."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from emore.data.params import DECLARED, Params
from emore.io.atomic import atomic_file, check_destination
from emore.io.source import damaged, open_bytes
from emore.utils.errors import InputError, about
from emore.workflows.cohort.outcome import Outcome
from emore.workflows.cohort.task import Cell, Task

SWEPT = tuple(name for name, item in DECLARED.items() if item.group == "main")
SWEEP_FILE, FORMAT, VERSION = "sweep.json", "emore-sweep", 1
# Each is a whole reconstruction, so a larger grid is taken for a slip.
_MOST_CELLS = 1000

Grid = Mapping[str, Sequence[float]]


def make_folder(folder: Path) -> Path:
    """The absolute path of a folder that can now be written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another.") from error
    check_destination(folder / "summary.csv", overwrite=True)
    return folder.resolve()


def cohort_tasks(
    scans: Sequence[Path], folder: Path, params: Params, methods: tuple[str, ...], device: str
) -> list[Task]:
    """A task per scan. The name holds a digest of the path, so equal file names do not collide.

    Args:
        scans: Paths of raw data.
        folder: Where the results go.
        params, methods, device: As for `Run`, the same for every scan.
    """
    return [
        Task(
            scan,
            [Cell(params, folder / f"{scan.stem[:80]}-{_digest(str(scan))}.h5")],
            methods,
            device,
        )
        for scan in dict.fromkeys(path.resolve() for path in scans)
    ]


def sweep_task(
    scan: Path, folder: Path, params: Params, grid: Grid, methods: tuple[str, ...], device: str
) -> Task:
    """A cell per combination of the grid's values; the last parameter changes fastest.

    Args:
        scan: The path of the raw data.
        folder: Where the results go.
        params: The values of whatever is not swept.
        grid: The values to try, by parameter.
        methods, device: As for `Run`.
    """
    if not grid:
        raise InputError("There is nothing to sweep. Give several values, as in tau 2,3,4.")
    if (count := math.prod(map(len, grid.values()))) > _MOST_CELLS:
        raise InputError(f"The grid has {count} cells. Keep it to {_MOST_CELLS}.")
    cells = []
    for values in itertools.product(*grid.values()):
        chosen = dict(zip(grid, values, strict=True))
        name = "_".join(f"{name}={value!r}" for name, value in chosen.items())
        cells.append(Cell(params.updated(**chosen), folder / f"{name}.h5"))
    return Task(scan.resolve(), cells, methods, device)


def parse_values(name: str, text: str) -> list[float]:
    """Distinct numbers separated by commas or spaces."""
    words = text.replace(",", " ").replace(";", " ").split()
    try:
        if any(len(word) > 1 and word[0] == "0" and word[1].isdigit() for word in words):
            raise ValueError("the remains of a decimal comma")
        return list(dict.fromkeys(map(float, words)))
    except ValueError:
        raise InputError(f"{name} is {text!r}. Give numbers with points, as in 0.5,1,2.") from None


@dataclass(frozen=True)
class Sweep:
    """A finished sweep: `results` and `metrics` follow the grid; a failed cell has no metrics."""

    grid: Grid
    results: Sequence[Path]
    metrics: Sequence[Mapping[str, Mapping[str, float | None]]]


def write_sweep(folder: Path, grid: Grid, outcomes: Sequence[Outcome]) -> None:
    """Describe the sweep in `folder`.

    Args:
        folder: Holds the results.
        grid: The values tried, by parameter.
        outcomes: One per combination, in order.
    """
    cells = [
        {
            "result": outcome.output.name,
            "metrics": {
                method: {
                    name: None if math.isnan(value) else value for name, value in values.items()
                }
                for method, values in outcome.metrics.items()
            },
        }
        for outcome in outcomes
    ]
    content = {"format": FORMAT, "format_version": VERSION, "grid": grid, "cells": cells}
    with atomic_file(folder / SWEEP_FILE, overwrite=True) as partial:
        partial.write_text(json.dumps(content, indent=1), encoding="utf-8")


def read_sweep(folder: Path) -> Sweep:
    """The sweep that `folder` holds."""
    path = folder / SWEEP_FILE
    with about(path), open_bytes(path) as file:
        try:
            content = json.load(file)
            known, grid, cells = (
                content["format_version"] <= VERSION,
                content["grid"],
                content["cells"],
            )
            if len(cells) != math.prod(map(len, grid.values())) or not set(grid) <= set(SWEPT):
                raise ValueError("its cells do not fit its grid")
            results = [folder / Path(cell["result"]).name for cell in cells]
            sweep = Sweep(grid, results, [cell["metrics"] for cell in cells])
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise damaged(error) from error
        if not known:
            raise InputError("this sweep has a newer format. Update emore-napari.")
        return sweep


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:6]
