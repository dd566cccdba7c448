"""One method's expectation-maximisation loop, a bounded piece at a time."""

import time
from dataclasses import dataclass, field

from emore.params import Params
from emore.recon.fallback import with_fallback
from emore.recon.fit import Fit
from emore.result import Iteration, Setting

_STOPPING = frozenset({"max_iterations", "tolerance", "initial_iterations"})
_E_STEP_ONLY = frozenset({"tau", "alpha_g", "alpha_o"})


def changes_outcome(old: Params, new: Params, *, reweights: bool) -> bool:
    """Whether going from `old` to `new` gives a method something new to converge to."""
    changed = new.differences(old).keys() - _STOPPING
    if not reweights:
        changed -= _E_STEP_ONLY
    return bool(changed)


def most_steps(params: Params) -> int:
    """The most solver steps and E-steps that a method takes from its start."""
    return params.initial_iterations + params.max_iterations * (params.inner_iterations + 1)


@dataclass
class Counters:
    """How far a loop has come. Checkpoints store these fields by name.

    Attributes:
        settings: The first parameters and every later change.
        steps_left: Solver steps until the current iteration ends; 0 between iterations.
        steps: Solver steps and E-steps taken.
        solver_steps: Solver steps taken.
        budget_start: The number of the iteration from which J is counted.
        seconds: Spent in the current iteration.
        history: The iterations that have ended.
    """

    settings: list[Setting]
    steps_left: int
    steps: int = 0
    solver_steps: int = 0
    budget_start: int = 0
    seconds: float = 0.0
    history: list[Iteration] = field(default_factory=list)

    @property
    def iteration(self) -> int:
        """The number of the iteration under way, or else of the one that has just ended."""
        return len(self.history) if self.steps_left else len(self.history) - 1

    @property
    def since_retuning(self) -> int:
        """Iterations ended since the start or the last change, that at the time included."""
        return len(self.history) - self.budget_start


class EmLoop:
    """Alternates a fit's E-step with a few solver steps, and knows when to stop."""

    def __init__(self, fit: Fit, params: Params) -> None:
        self.fit = fit
        self.counters = Counters([Setting(0, params)], steps_left=params.initial_iterations)

    @property
    def params(self) -> Params:
        """The parameters now in force."""
        return self.counters.settings[-1].params

    @property
    def finished(self) -> bool:
        """Whether J iterations are done or the last changed less than η."""
        counters = self.counters
        if counters.steps_left:
            return False
        done = counters.iteration - counters.budget_start
        converged = done > 0 and counters.history[-1].change < self.params.tolerance
        return converged or done >= self.params.max_iterations

    def steps_to_go(self) -> int:
        """The most solver steps and E-steps that are left."""
        if self.finished:
            return 0
        counters = self.counters
        per_iteration = self.params.inner_iterations
        if self.fit.method.reweights:
            per_iteration += 1
        begun = counters.iteration - counters.budget_start
        return counters.steps_left + max(0, self.params.max_iterations - begun) * per_iteration

    def retune(self, params: Params) -> None:
        """Continue with other parameters, with a fresh budget if they change the outcome."""
        if changes_outcome(self.params, params, reweights=self.fit.method.reweights):
            self.extend()
        self.counters.settings.append(Setting(self.counters.steps, params))

    def extend(self) -> None:
        """Allow J more iterations after the current one."""
        self.counters.budget_start = self.counters.iteration

    def advance(self) -> None:
        """Take one E-step or one solver step."""
        fit, params, counters = self.fit, self.params, self.counters
        began = time.perf_counter()
        if counters.steps_left == 0 and fit.method.reweights:
            with_fallback(fit, lambda: fit.expect(params))
            counters.steps_left = params.inner_iterations
        else:
            with_fallback(fit, lambda: fit.maximise(params, counters.solver_steps))
            if counters.steps_left == 0:
                counters.steps_left = params.inner_iterations
            counters.solver_steps += 1
            counters.steps_left -= 1
        counters.steps += 1
        if counters.steps_left:
            counters.seconds += time.perf_counter() - began
            return
        # Before the clock is read, because a GPU has only queued its work until it is asked.
        change, rejected = with_fallback(fit, fit.measure)
        seconds = counters.seconds + time.perf_counter() - began
        counters.history.append(Iteration(len(counters.history), change, rejected, seconds))
        counters.seconds = 0.0
