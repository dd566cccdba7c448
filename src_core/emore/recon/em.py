"""One method's expectation-maximisation loop, a bounded piece at a time."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from emore.arrays import Array
from emore.params import Params
from emore.prepare.model import Prepared
from emore.recon.backend import ArrayBackend, DeviceFullError
from emore.recon.solver import Solver
from emore.recon.steps import penalties_for, steps_for
from emore.recon.strategy import Strategy
from emore.result import Iteration, Reconstruction, Setting

_STOPPING = frozenset({"max_iterations", "tolerance", "initial_iterations"})
_E_STEP_ONLY = frozenset({"tau", "alpha_g", "alpha_o"})
_DISPLACED = (
    "The GPU ran out of memory, so this method went on with the CPU; nothing was lost. To stay "
    "on the GPU, crop the readout, lower the resolution or close other programs that use it."
)

_Value = TypeVar("_Value")


def changes_outcome(old: Params, new: Params, *, reweights: bool) -> bool:
    """Whether going from `old` to `new` gives a method something new to converge to."""
    return bool(new.differences(old).keys() - _STOPPING - (set() if reweights else _E_STEP_ONLY))


def full_course(params: Params) -> int:
    """The most steps that a method takes from its start."""
    return params.initial_iterations + params.max_iterations * (params.inner_iterations + 1)


@dataclass
class Course:
    """How far a loop has come.

    Attributes:
        steps: Solver steps and E-steps taken.
        solver_steps: Solver steps taken.
        steps_left: Solver steps until the current iteration ends.
        budget_start: The iteration from which J is counted.
        min_weight: The smallest weight that the solver was last given.
        seconds: Spent in the current iteration.
    """

    settings: list[Setting]
    steps_left: int
    min_weight: float
    steps: int = 0
    solver_steps: int = 0
    budget_start: int = 0
    seconds: float = 0.0
    history: list[Iteration] = field(default_factory=list)

    @property
    def since_retuning(self) -> int:
        """Iterations ended since the start or the last change, that at the time included."""
        return len(self.history) - self.budget_start


class EmLoop:
    """Alternates the strategy's E-step with a few solver steps, keeping the solver's state.

    Attributes:
        fallback: Makes the CPU back end to go on with if the device runs out of memory.
        displaced: Whether that has happened.
    """

    def __init__(self, strategy: Strategy, backend: ArrayBackend, params: Params) -> None:
        self.strategy = strategy
        self.backend = backend
        self.fallback: Callable[[Prepared], ArrayBackend] | None = None
        self.displaced = False
        self.course = Course([Setting(0, params)], params.initial_iterations, params.min_weight)
        self._initial = backend.from_host(strategy.initial_weights())
        self.weights: Array = self._initial
        self.residuals: Array | None = None
        self._gain = strategy.prepared.gain()
        with backend.active():
            self.solver = Solver(
                backend, strategy.prepared.average, self.weights[:, :-1], params.min_weight
            )

    @property
    def params(self) -> Params:
        """The parameters now in force."""
        return self.course.settings[-1].params

    @property
    def finished(self) -> bool:
        """Whether J iterations are done or the last changed less than η."""
        course = self.course
        if course.steps_left:
            return False
        last = course.history[-1]
        done = last.number - course.budget_start
        return done >= self.params.max_iterations or (
            done > 0 and last.change < self.params.tolerance
        )

    def steps_to_go(self) -> int:
        """The most steps that are left."""
        if self.finished:
            return 0
        course = self.course
        begun = course.since_retuning - (course.steps_left == 0)
        per_iteration = self.params.inner_iterations + self.strategy.reweights
        return course.steps_left + max(0, self.params.max_iterations - begun) * per_iteration

    def retune(self, params: Params) -> None:
        """Continue with other parameters, with a fresh budget if they change the outcome."""
        if changes_outcome(self.params, params, reweights=self.strategy.reweights):
            self.extend()
        self.course.settings.append(Setting(self.course.steps, params))

    def extend(self) -> None:
        """Allow J more iterations after the current one."""
        self.course.budget_start = len(self.course.history) - (self.course.steps_left == 0)

    def advance(self) -> bool:
        """Take one E-step or solver step; true if that ended an iteration."""
        course, began = self.course, time.perf_counter()
        if course.steps_left == 0 and self.strategy.reweights:
            self._on_device(self._expect)
            course.steps_left = self.params.inner_iterations
        else:
            penalties = penalties_for(self.params, self.strategy.prepared)
            steps = steps_for(penalties, course.solver_steps)
            self._on_device(lambda: self.solver.step(steps))
            course.solver_steps += 1
            course.steps_left = (course.steps_left or self.params.inner_iterations) - 1
        course.steps += 1
        # Before the clock is read, because a GPU has only queued its work until it is asked.
        measured = None if course.steps_left else self._on_device(self._measure)
        course.seconds += time.perf_counter() - began
        if measured is None:
            return False
        course.history.append(Iteration(len(course.history), *measured, course.seconds))
        course.seconds = 0.0
        return True

    def adopt(self, weights: np.ndarray, residuals: np.ndarray, min_weight: float) -> None:
        """Make a stored E-step's outcome the current one."""
        self._on_device(
            lambda: self._take(
                self.backend.from_host(weights), self.backend.from_host(residuals), min_weight
            )
        )

    def magnitude(self) -> np.ndarray:
        """A new float32 copy of the image's magnitude, in the units of the input."""
        return self._on_device(lambda: self.backend.magnitude(self.solver.image, self._gain))

    def image(self, *, in_place: bool = False) -> np.ndarray:
        """The image in the units of the input. `in_place` saves a copy but ends the loop's use."""
        return self.backend.scaled(self.solver.image, self._gain, in_place=in_place)

    def snapshot(self, image: np.ndarray) -> Reconstruction:
        """`image` with a copy of the current weights and history."""
        to_host, strategy = self.backend.to_host, self.strategy
        weights = to_host(self.weights)
        return Reconstruction(
            image=image,
            outlier_weight=self._per_scan_readout(weights[:, -1], np.nan),
            weights=self._per_scan_readout(weights[:, :-1], 0) if strategy.reweights else None,
            residuals=(
                None
                if self.residuals is None
                else self._per_scan_readout(to_host(self.residuals), 0)
            ),
            gating=strategy.prepared.gating,
            episodes=strategy.episodes(weights),
            history=tuple(self.course.history),
            settings=tuple(self.course.settings),
            steps=self.course.steps,
            warnings=(*strategy.warnings(weights), *[_DISPLACED] * self.displaced),
        )

    def close(self) -> None:
        """Free the solver's state and the device."""
        del self.solver, self.weights, self.residuals, self._initial
        self.backend.close()

    def _on_device(self, work: Callable[[], _Value]) -> _Value:
        """Do repeatable `work`; if memory runs out, in smaller batches and at last on the CPU."""
        while True:
            try:
                with self.backend.active():
                    return work()
            except DeviceFullError:
                if self.fallback is None:
                    raise
            # Out here the traceback is gone, and with it the arrays of the failed attempt.
            if self.solver.midway or not self.backend.shrink():
                self._move_to(self.fallback(self.strategy.prepared))

    def _move_to(self, backend: ArrayBackend) -> None:
        left = self.backend
        self.solver, self._initial, self.weights, self.residuals = (
            self.solver.moved_to(backend),
            left.to_host(self._initial),
            left.to_host(self.weights),
            None if self.residuals is None else left.to_host(self.residuals),
        )
        self.backend, self.displaced = backend, True
        left.close()

    def _measure(self) -> tuple[float, float]:
        """The iteration's change and rejected share. The change can be asked for only once."""
        rejected = float(self.backend.to_host(self.weights[:, -1].mean()))
        return self.solver.change(), rejected

    def _take(self, weights: Array, residuals: Array, min_weight: float) -> None:
        self.solver.reweight(weights[:, :-1], min_weight)
        self.weights, self.residuals, self.course.min_weight = weights, residuals, min_weight

    def _expect(self) -> None:
        residuals = self.backend.residuals(self.solver.image)
        weights = self.strategy.weights(residuals, self._initial, self.params, self.backend.xp)
        self._take(self.backend.xp.ascontiguousarray(weights), residuals, self.params.min_weight)

    def _per_scan_readout(self, values: np.ndarray, fill: float) -> np.ndarray:
        prepared = self.strategy.prepared
        spread = np.full((len(prepared.gating.times), *values.shape[1:]), fill, np.float32)
        spread[prepared.rows] = values
        return spread
