"""Drives a run on its own thread. No Qt: the window collects updates when it has time."""

import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from emore import InputError, Params, Prepared, Result, Run
from emore.workflows.checkpoint import save_checkpoint
from emore.workflows.progress import Progress

Status = Literal["running", "paused", "stopped", "finished", "ended"]
Command = Literal["continue", "step", "pause", "stop", "end", "finish tuning"]

CHECKPOINT_SECONDS = 120.0
# The run's thread yields the processor to the window by this much, on the scale of nice.
_NICENESS = 10
# An image is fetched at most this share of the time, since a GPU may iterate faster than that.
_FETCHING_SHARE = 0.2


@dataclass(frozen=True)
class AddMethod:
    """A message: reconstruct with this method too."""

    name: str


@dataclass(frozen=True)
class MethodValues:
    """A message: these values of τ, α or λ, for one method only."""

    method: str
    values: Mapping[str, float]


Message = Command | Params | MethodValues | AddMethod


@dataclass
class Update:
    """What happened since the last look. Newer values replace older ones, so nothing piles up.

    Attributes:
        outline: The result so far, without images.
        outline_is_current: Whether it was made with the newest parameters that were sent.
        result: The whole result, whenever the run comes to rest.
        finished: Whether the run had reached its end with that result.
        prepared: The preparation, once it is done.
    """

    status: Status | None = None
    progress: Progress | None = None
    device: str = ""
    magnitudes: dict[str, np.ndarray] = field(default_factory=dict)
    outline: Result | None = None
    outline_is_current: bool = False
    result: Result | None = None
    finished: bool = False
    prepared: Prepared | None = None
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
        self._stepping = self._finished = False
        self._unpublished: list[str] = []
        self._next_fetch = 0.0
        self._trials_told = 0
        # Counts of messages: sent, acted on, and acted on when the last update was taken.
        self._sent = self._handled = self._answered = 0
        # Parameters: the last that were sent, and that the run and the outline have had.
        self._params_sent: Message | None = None
        self._params_of_run: Message | None = None
        self._params_of_outline: Message | None = None
        threading.Thread(target=self._work, args=(make_run,), name="emore-run", daemon=True).start()

    @property
    def has_answered(self) -> bool:
        """Whether the updates taken so far show the effect of every message."""
        return self._answered >= self._sent

    def send(self, message: Message) -> None:
        """Give a command, new parameters or a method to add; it acts after the current step."""
        self._sent += 1
        if isinstance(message, Params | MethodValues):
            self._params_sent = message
        self._inbox.put(message)

    def take_update(self) -> Update | None:
        """Hand over what has happened since the last call, if anything has."""
        with self._lock:
            update, self._update = self._update, Update()
            self._answered = self._sent if update.status == "ended" else self._handled
            if update.outline is not None:
                update.outline_is_current = self._params_of_outline is self._params_sent
        return update if any(vars(update).values()) else None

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
                    self._handled += 1
        except Exception as error:
            # Without its traceback, which would keep the failed step's arrays alive.
            self._tell(error=error.with_traceback(None))
        try:
            if run is not None:
                run.close()
            if run is not None and run.started:
                self._tell(result=run.result(), finished=self._finished)
        except Exception as error:
            self._tell(error=error)
        self._tell(status="ended")

    def _handle(self, run: Run, message: Message) -> None:
        if isinstance(message, Params | MethodValues):
            self._retune(run, message)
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
        elif message == "finish tuning":
            run.finish_tuning()
        elif message in ("pause", "stop"):
            self._become(run, "paused" if message == "pause" else "stopped")
        else:
            if self._status == "finished":
                run.extend()
            self._stepping = message == "step"
            self._become(run, "running")

    def _retune(self, run: Run, message: Params | MethodValues) -> None:
        if isinstance(message, Params):
            run.retune(message)
        else:
            run.schedule.retune_method(message.method, message.values)
        self._params_of_run = message
        if self._status != "paused":
            self._become(run, "running")

    def _become(self, run: Run, status: Status) -> None:
        if status in ("running", "finished"):
            self._finished = status == "finished"
        elif self._status == "finished":
            # There is nothing to pause or stop.
            return
        if status != "running" and self._status == "running" and run.started:
            self._publish(run, list(self._unpublished))
            self._tell(result=run.result(), finished=self._finished)
        self._status = status
        self._tell(status=status)

    def _advance(self, run: Run) -> None:
        progress = next(run, None)
        if progress is None:
            self._checkpoint.unlink(missing_ok=True)
            self._become(run, "finished")
            return
        self._tell(progress=progress, device=run.device_label)
        if progress.method and progress.method not in self._unpublished:
            self._unpublished.append(progress.method)
        if progress.stage == "started":
            # Its image is still the static average, which must not pass for a cine.
            self._tell(prepared=run.prepared)
        elif progress.stage == "tuning":
            self._publish_trials(run)
        elif progress.stage in ("iteration", "finished"):
            if progress.stage == "finished" or self._may_fetch(progress.method):
                self._publish(run, [progress.method])
            if self._stepping:
                self._become(run, "paused")
        if run.started and time.monotonic() - self._saved_at >= CHECKPOINT_SECONDS:
            # A full cache folder is no reason to end a run.
            with suppress(InputError, OSError):
                self._checkpoint.parent.mkdir(parents=True, exist_ok=True)
                save_checkpoint(run, self._checkpoint)
            self._saved_at = time.monotonic()

    def _may_fetch(self, method: str) -> bool:
        """Whether the window has taken this method's last image, and the run has had its time."""
        with self._lock:
            return method not in self._update.magnitudes and time.monotonic() >= self._next_fetch

    def _publish(self, run: Run, methods: list[str]) -> None:
        began = time.monotonic()
        magnitudes = {method: run.magnitude(method) for method in methods if method in run.started}
        outline = run.result(images=False)
        with self._lock:
            self._update.magnitudes.update(magnitudes)
            self._update.outline, self._params_of_outline = outline, self._params_of_run
        self._unpublished = [method for method in self._unpublished if method not in methods]
        self._next_fetch = began + (time.monotonic() - began) / _FETCHING_SHARE

    def _publish_trials(self, run: Run) -> None:
        trials = sum(len(tuning.trials) for tuning in run.schedule.tunings.values())
        if trials != self._trials_told:
            self._trials_told = trials
            self._publish(run, [])
