"""A reconstruction as an iterator, which the command line, the viewer and clusters all drive."""

import time
from collections.abc import Callable, Generator, Iterable
from typing import Any, Self

import numpy as np

from emore.backends.selection import choose_device
from emore.data.method_table import DEFAULT_METHODS, METHOD_LABELS, methods_for
from emore.data.params import AFTER_PREPARATION, LIVE, Params
from emore.data.result import Result
from emore.data.scan import Scan
from emore.engine.regularisers.base import Regulariser
from emore.engine.schedule import TUNING, Schedule
from emore.preprocess.pipeline import preparing
from emore.preprocess.prepared import Prepared
from emore.trajectories import trajectory_of
from emore.utils.errors import InputError, about
from emore.utils.work import Work
from emore.workflows.memory import require_memory
from emore.workflows.progress import Progress

# The share of the progress bar that the preparation gets.
_PREPARATION_SHARE = 0.05


class Run:
    """Each `next` does a short piece of work on the caller's thread and returns a `Progress`.

    To pause or stop, do not call `next`; to continue, call it again. The methods of one `Run`
    must not be called from two threads at once. As a context manager, it closes itself.

    Args:
        scan: What to reconstruct: a scan, or its preparation from `prepare_scan`.
        params: The defaults if omitted, or those of the preparation.
        methods: Any of "emore", "cs" and "emore-plus".
        device: "auto", "cpu" or "cuda".
        threads: CPU threads; all cores if omitted.
        side_by_side: Alternate between the methods and keep every solver state, so that all can
            be watched and retuned. Otherwise only the last method started keeps its state.
        regulariser: One's own penalty or denoiser, in place of total variation and its three λ.

    Raises:
        InputError: At once if the run cannot fit in memory, and from `next` for unusable data.
    """

    def __init__(
        self,
        scan: Scan | Prepared,
        params: Params | None = None,
        methods: str | Iterable[str] = DEFAULT_METHODS,
        *,
        device: str = "auto",
        threads: int | None = None,
        side_by_side: bool = False,
        regulariser: Regulariser | None = None,
    ) -> None:
        prepared = None
        if isinstance(scan, Prepared):
            prepared, params = scan, params or scan.params
            scan = _scan_behind(prepared, params)
        if regulariser is not None and not isinstance(regulariser, Regulariser):
            raise InputError("regulariser should be a Regulariser. Wrap a function in Denoiser.")
        self._scan = scan
        self._regulariser = regulariser
        self._params = params or Params()
        if regulariser is not None and self._params.auto_tune:
            raise InputError("Auto-tune sets the λ of total variation, not your own regulariser.")
        self._methods = methods_for(self._params, methods)
        self._side_by_side = side_by_side
        with about(scan.path):
            require_memory(scan, self._params, self._methods, side_by_side)
        self._trajectory = trajectory_of(scan)
        self._device = choose_device(device, threads, nufft=not self._trajectory.on_a_grid)
        self._preparation: Work[Prepared] | None = None
        self._schedule: Schedule | None = None
        self._starting: tuple[str, Generator[str, None, None]] | None = None
        self._closed = False
        self._fraction = 0.0
        self._steps = 0
        self._step_seconds: float | None = None
        if prepared is not None:
            self._start_schedule(prepared)

    @classmethod
    def from_prepared(cls, prepared: Prepared, *arguments: Any, **options: Any) -> Self:
        """Internal: the same as `Run(prepared, ...)`."""
        return cls(prepared, *arguments, **options)

    @property
    def scan(self) -> Scan:
        """What is reconstructed."""
        return self._scan

    @property
    def params(self) -> Params:
        """The parameters now in force."""
        return self._params

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods, in the order in which they start."""
        return self._methods

    @property
    def started(self) -> tuple[str, ...]:
        """The methods that have an image."""
        return self._schedule.started if self._schedule else ()

    @property
    def device_label(self) -> str:
        """What the run computes on."""
        return (self._schedule.device if self._schedule else self._device).label

    @property
    def prepared(self) -> Prepared | None:
        """Internal: the preparation, once it is done."""
        return self._schedule.prepared if self._schedule else None

    @property
    def schedule(self) -> Schedule:
        """Internal: the methods' states, for checkpoints and replay."""
        if self._schedule is None:
            raise InputError("The run has not made an image yet.")
        return self._schedule

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Progress:
        if self._closed:
            raise StopIteration
        if self._schedule is None:
            return self._prepare()
        method = self._starting[0] if self._starting else self._schedule.next_method()
        if method is None:
            raise StopIteration
        if method not in self._schedule.loops:
            return self._start(method)
        loop, began = self._schedule.loops[method], time.perf_counter()
        loop.advance()
        self._clock(time.perf_counter() - began)
        if loop.finished:
            return self._progress("finished", method, loop.counters.iteration)
        stage = "step" if loop.counters.steps_left else "iteration"
        return self._progress(stage, method, loop.counters.iteration)

    def retune(self, params: Params) -> None:
        """Continue from the current state with other τ, α, λ or solver settings."""
        fixed = sorted(params.differences(self._params).keys() - LIVE)
        if fixed:
            raise InputError(f"{', '.join(fixed)} cannot change during a run. Start a new one.")
        if self._schedule and params != self._params and not self._closed:
            # A method that has no image yet starts afresh, so that a replay can repeat it.
            self._starting = None
            self._schedule.retune(params)
        self._params = params

    def add_method(self, method: str) -> None:
        """Reconstruct with one more method, from the same preparation."""
        methods = methods_for(self._params, (*self._methods, method))
        if methods == self._methods:
            return
        with about(self._scan.path):
            require_memory(self._scan, self._params, methods[-1:], side_by_side=False)
        self._methods = methods
        if self._schedule:
            self._schedule.methods = methods

    def finish_tuning(self) -> None:
        """End the auto-tuning of the method at hand after its current trial, with the best."""
        if self._schedule:
            self._schedule.stop_tuning()

    def extend(self) -> None:
        """Allow J more iterations for every method that still has its state."""
        if self._schedule:
            for loop in self._schedule.loops.values():
                loop.extend()

    def magnitude(self, method: str) -> np.ndarray:
        """A new float32 (respiratory, cardiac, x, y, z) copy of a started method's magnitude."""
        return self.schedule.magnitude(method)

    def result(self, images: bool = True) -> Result:
        """A snapshot of the started methods. Without `images` it is cheap, for live plots."""
        schedule = self.schedule
        prepared = schedule.prepared
        made = {name: schedule.reconstruction(name, image=images) for name in schedule.started}
        supplied = []
        if prepared.maps_given:
            supplied.append("coil maps")
        if self._regulariser is not None:
            supplied.append("regulariser")
        geometry, stride = prepared.geometry, 1
        if schedule.params.preview:
            geometry, stride = prepared.proxy_grid()
        return Result(
            reconstructions=made,
            geometry=geometry,
            plane_stride=stride,
            tunings=dict(schedule.tunings),
            gating=prepared.gating,
            params=schedule.params,
            sigma=prepared.sigma,
            scan_checksum=prepared.scan_checksum,
            corrections=prepared.corrections,
            evidence=prepared.evidence,
            overrides=self._scan.overrides,
            supplied=tuple(supplied),
            warnings=(*schedule.device.warnings, *prepared.warnings),
        )

    def close(self) -> None:
        """End the run and free its solver states. `result` still works, and copies no image."""
        self._closed = True
        self._starting = None
        if self._schedule:
            self._schedule.release()

    def _start_schedule(self, prepared: Prepared) -> None:
        self._schedule = Schedule(
            prepared,
            self._params,
            self._methods,
            self._device,
            side_by_side=self._side_by_side,
            regulariser=self._regulariser,
        )

    def _prepare(self) -> Progress:
        # Forgotten while it runs, so that a preparation that raised starts afresh next time.
        work, self._preparation = self._preparation, None
        work = work or preparing(self._trajectory, self._params, self._device.threads)
        try:
            share = next(work)
            self._preparation = work
        except StopIteration as done:
            self._start_schedule(done.value)
            share = 1.0
        return Progress("preparing", "", 0, share * _PREPARATION_SHARE, None, "Preparing the scan")

    def _start(self, method: str) -> Progress:
        # Forgotten while it runs, as the preparation is.
        starting, self._starting = self._starting, None
        work = starting[1] if starting else self.schedule.starting(method)
        activity = next(work, None)
        if activity is None:
            return self._progress("started", method, 0)
        self._starting = method, work
        label, fraction = METHOD_LABELS[method], max(self._fraction, _PREPARATION_SHARE)
        if activity == TUNING:
            tuning = self.schedule.tunings.get(method)
            message = f"{label}: auto-tuning, trial {len(tuning.trials) + 1 if tuning else 1}"
            return Progress("tuning", "", 0, fraction, None, message)
        return Progress("preparing", "", 0, fraction, None, f"{label}: sorting the readouts")

    def _clock(self, seconds: float) -> None:
        self._steps += 1
        # A running mean that soon forgets the first steps, which may have compiled kernels.
        mean = self._step_seconds if self._step_seconds and self._steps > 2 else seconds
        self._step_seconds = mean + (seconds - mean) / min(self._steps, 8)

    def _progress(self, stage: Any, method: str, iteration: int) -> Progress:
        to_go = self.schedule.steps_to_go()
        done = self._steps / max(1, self._steps + to_go) if to_go else 1.0
        seconds = self._step_seconds * to_go if self._step_seconds and self._steps > 1 else None
        doing = f"iteration {iteration}" if iteration else "first image"
        message = f"{METHOD_LABELS[method]}: {'finished' if stage == 'finished' else doing}"
        # The estimate may grow, but only a finished run that is retuned goes back.
        earlier = self._fraction if self._fraction < 1 else 0.0
        self._fraction = max(earlier, _PREPARATION_SHARE + (1 - _PREPARATION_SHARE) * done)
        return Progress(stage, method, iteration, self._fraction, seconds, message)


def _scan_behind(prepared: Prepared, params: Params) -> Scan:
    """The scan that was prepared, unless `params` ask for another preparation."""
    fixed = sorted(params.differences(prepared.params).keys() - AFTER_PREPARATION)
    if fixed:
        raise InputError(
            f"The scan was prepared with other values of {', '.join(fixed)}. Prepare it again."
        )
    if prepared.survey is None:
        raise InputError("This preparation was not made from a scan. Use prepare_scan.")
    return prepared.survey.scan


def reconstruct(
    scan: Scan | Prepared,
    params: Params | None = None,
    methods: str | Iterable[str] = DEFAULT_METHODS,
    *,
    device: str = "auto",
    threads: int | None = None,
    on_progress: Callable[[Progress], object] | None = None,
    regulariser: Regulariser | None = None,
) -> Result:
    """Reconstruct `scan` with each of `methods`. Any doubts are in `Result.warnings`.

    Args:
        scan, params, methods, device, threads, regulariser: As for `Run`.
        on_progress: Called after every piece of work.
    """
    run = Run(scan, params, methods, device=device, threads=threads, regulariser=regulariser)
    return completed(run, on_progress)


def completed(run: Run, on_progress: Callable[[Progress], object] | None = None) -> Result:
    """Drive `run` to its end and close it."""
    with run:
        for progress in run:
            if on_progress:
                on_progress(progress)
    return run.result()
