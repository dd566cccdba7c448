"""Driving a run in a terminal: progress bar, warnings, checkpoints and Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from emore.data.method_table import METHOD_LABELS
from emore.export.describe import ecg_facts, evidence_facts
from emore.utils.errors import InputError
from emore.workflows.checkpoint import save_checkpoint
from emore.workflows.run import Run

# The exit status that shells give for Ctrl-C.
_INTERRUPTED = 130


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, or lines in a log, and the function that sets its share done."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(description, total=1)
        tenths = 0

        def report(share: float) -> None:
            nonlocal tenths
            bar.update(task, completed=share)
            if not console.is_terminal and int(10 * share) > tenths:
                tenths = int(10 * share)
                console.print(f"{description}: {share:.0%}")

        yield report


def drive(run: Run, checkpoint: Path, seconds_between: float) -> None:
    """Run to the end, or to Ctrl-C, which saves a checkpoint and exits."""
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True, emoji=False)
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[left]}"),
    )
    saved_at, announced, said = time.monotonic(), False, ""
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    with _deferred_interrupt() as interrupted, bar:
        task = bar.add_task("", total=1, left="")
        for progress in run:
            left = _time_left(progress.seconds_left)
            bar.update(task, completed=progress.fraction, description=progress.message, left=left)
            if run.prepared is not None and not announced:
                _announce(run, console)
                announced = True
            if progress.stage == "started":
                _announce_method(run, progress.method, console)
            is_news = progress.message != said and progress.stage in ("tuning", "iteration")
            if is_news and not console.is_terminal:
                said = progress.message
                console.print(f"{progress.fraction:4.0%} {progress.message} {left}")
            if interrupted.is_set():
                _stop(run, checkpoint, console)
            if run.started and time.monotonic() - saved_at >= seconds_between:
                _try_saving(run, checkpoint, console)
                saved_at = time.monotonic()


def _announce(run: Run, console: Console) -> None:
    result = run.result(images=False)
    console.print(f"Noise level σ = {result.sigma:.3g}; computing on {run.device_label}")
    for label, value in evidence_facts(result.evidence):
        console.print(f"{label}: {value}")
    for label, value in ecg_facts(result.gating) if result.gating else ():
        console.print(f"{label}: {value}")
    for warning in result.warnings:
        console.print(f"Warning: {warning}")


def _announce_method(run: Run, method: str, console: Console) -> None:
    """What a method has decided before its long run, while there is time to stop it."""
    made = run.result(images=False)[method]
    for label, value in evidence_facts(made.evidence):
        console.print(f"{METHOD_LABELS[method]}: {label.lower()}: {value}")
    for warning in made.warnings:
        console.print(f"Warning: {warning}")


def _time_left(seconds: float | None) -> str:
    if seconds is None:
        return ""
    minutes, rest = divmod(round(seconds), 60)
    return f"(about {minutes}:{rest:02} left)"


def _try_saving(run: Run, checkpoint: Path, console: Console) -> bool:
    try:
        save_checkpoint(run, checkpoint)
    except InputError as error:
        console.print(f"Warning: no checkpoint was saved. {error}")
        return False
    return True


def _stop(run: Run, checkpoint: Path, console: Console) -> None:
    if run.started and _try_saving(run, checkpoint, console):
        console.print("Stopped. Repeat the command with --resume to continue.")
    raise typer.Exit(_INTERRUPTED)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Let the step under way finish, so that the state is whole. A second signal acts at once."""
    interrupted = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM)
    in_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.getsignal(number) for number in numbers if in_main}

    def restore() -> None:
        for number, handler in earlier.items():
            signal.signal(number, handler)

    def note(*_: object) -> None:
        interrupted.set()
        restore()

    for number in earlier:
        signal.signal(number, note)
    try:
        yield interrupted
    finally:
        restore()
