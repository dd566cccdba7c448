"""Drives a run on its own thread. No Qt: the window collects updates when it has time."""

import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from emore import InputError, Params, Result, Run
from emore.checkpoint import save_checkpoint
from emore.progress import Progress

Status = Literal["running", "paused", "stopped", "finished", "ended"]
Command = Literal["continue", "step", "pause", "stop", "end"]

CHECKPOINT_SECONDS = 120.0
_NICENESS = 10


@dataclass(frozen=True)
class AddMethod:
    """A message: reconstruct with this method too."""

    name: str


Message = Command | Params | AddMethod


@dataclass
class Update:
    """What happened since the last look. Newer values replace older ones, so nothing piles up.

    Attributes:
        outline: The result so far, without images.
        result: The whole result, whenever the run comes to rest.
    """

    status: Status | None = None
    progress: Progress | None = None
    device: str = ""
    magnitudes: dict[str, np.ndarray] = field(default_factory=dict)
    outline: Result | None = None
    result: Result | None = None
    error: BaseException | None = None


class Worker:
    """The only thread that touches the run, and so the only one that touches a GPU."""

    def __init__(self, make_run: Callable[[], Run], checkpoint: Path) -> None:
        self._checkpoint = checkpoint
        self._saved_at = time.monotonic()
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._update = Update()
        self._status: Status = "running"
        self._stepping = False
        threading.Thread(target=self._work, args=(make_run,), name="emore-run", daemon=True).start()

    def send(self, message: Message) -> None:
        """Give a command, new parameters or a method to add; it acts after the current step."""
        self._inbox.put(message)

    def take_update(self) -> Update:
        """Hand over what has happened since the last call."""
        with self._lock:
            update, self._update = self._update, Update()
        return update

    def _tell(self, **values: object) -> None:
        with self._lock:
            vars(self._update).update(values)

    def _work(self, make_run: Callable[[], Run]) -> None:
        if sys.platform == "linux":
            # Here this holds for one thread and those it starts, so the window goes first.
            os.nice(_NICENESS)
        run = None
        try:
            run = make_run()
            while self._status != "ended":
                if self._status == "running" and self._inbox.empty():
                    self._advance(run)
                else:
                    self._handle(run, self._inbox.get())
        except Exception as error:
            # Without its traceback, which would keep the failed step's arrays alive.
            self._tell(error=error.with_traceback(None))
        try:
            if run is not None:
                run.close()
            if run is not None and run.started:
                self._tell(result=run.result())
        except Exception as error:
            self._tell(error=error)
        self._tell(status="ended")

    def _handle(self, run: Run, message: Message) -> None:
        if isinstance(message, Params):
            run.retune(message)
            if self._status != "paused":
                self._become(run, "running")
        elif isinstance(message, AddMethod):
            try:
                run.add_method(message.name)
            except InputError as error:
                self._tell(error=error)
            if self._status == "finished":
                self._become(run, "running")
        elif message == "end":
            self._checkpoint.unlink(missing_ok=True)
            self._status = "ended"
        elif message in ("pause", "stop"):
            self._become(run, "paused" if message == "pause" else "stopped")
        else:
            if self._status == "finished":
                run.extend()
            self._stepping = message == "step"
            self._become(run, "running")

    def _become(self, run: Run, status: Status) -> None:
        if status != "running" and self._status == "running" and run.started:
            self._publish(run, *run.started)
            self._tell(result=run.result())
        self._status = status
        self._tell(status=status)

    def _advance(self, run: Run) -> None:
        progress = next(run, None)
        if progress is None:
            self._checkpoint.unlink(missing_ok=True)
            self._become(run, "finished")
            return
        self._tell(progress=progress, device=run.device_label)
        if progress.stage in ("started", "iteration", "finished"):
            self._publish(run, progress.method)
            if self._stepping and progress.stage != "started":
                self._become(run, "paused")
        if run.started and time.monotonic() - self._saved_at >= CHECKPOINT_SECONDS:
            # A full cache folder is no reason to end a run.
            with suppress(InputError, OSError):
                self._checkpoint.parent.mkdir(parents=True, exist_ok=True)
                save_checkpoint(run, self._checkpoint)
            self._saved_at = time.monotonic()

    def _publish(self, run: Run, *methods: str) -> None:
        magnitudes = {method: run.magnitude(method) for method in methods}
        outline = run.result(images=False)
        with self._lock:
            self._update.magnitudes.update(magnitudes)
            self._update.outline = outline
