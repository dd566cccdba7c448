"""One method's expectation-maximisation loop, a bounded piece at a time."""

import math
import time
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from emore.data.params import Params
from emore.data.result import Iteration, Setting
from emore.engine.fallback import with_fallback
from emore.engine.fit import Fit

# An image that starts from settled weights is at its best after about this many iterations.
_USUAL_ITERATIONS = 4
# The held-out misfit has stopped falling when an iteration takes off less than this share of it.
_LEAST_GAIN = 1e-3
# The held-out misfit is blind to lines that no readout visits. So it ends a run only once the
# squared relative change is below both this multiple of η and this limit, which is 1% r.m.s.
_TOLERANCE_FACTOR, _NEARLY_STILL = 10, 1e-4
_STOPPING = frozenset({"max_iterations", "tolerance", "initial_iterations"})
_E_STEP_ONLY = frozenset({"tau", "alpha_g", "alpha_o"})


def changes_outcome(old: Params, new: Params, *, reweights: bool) -> bool:
    """Whether going from `old` to `new` gives a method something new to converge to."""
    changed = new.differences(old).keys() - _STOPPING
    if not reweights:
        changed -= _E_STEP_ONLY
    return bool(changed)


def expected_steps(params: Params) -> int:
    """About how many solver steps and E-steps a method takes from its start."""
    iterations = _expected_iterations(params, scored=params.proxy)
    return params.initial_iterations + iterations * (params.inner_iterations + 1)


def _expected_iterations(params: Params, *, scored: bool) -> int:
    if scored and _TOLERANCE_FACTOR * params.tolerance >= _NEARLY_STILL:
        return min(_USUAL_ITERATIONS, params.max_iterations)
    return params.max_iterations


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
        settled: Whether the loop began with nearly converged weights, and still has its first
            parameters.
    """

    settings: list[Setting]
    steps_left: int
    steps: int = 0
    solver_steps: int = 0
    budget_start: int = 0
    seconds: float = 0.0
    history: list[Iteration] = field(default_factory=list)
    settled: bool = False

    @property
    def iteration(self) -> int:
        """The number of the iteration under way, or else of the one that has just ended."""
        return len(self.history) if self.steps_left else len(self.history) - 1

    @property
    def since_retuning(self) -> int:
        """Iterations ended since the start or the last change, that at the time included."""
        return len(self.history) - self.budget_start


class EmLoop:
    """Alternates a fit's E-step with a few solver steps, and knows when to stop.

    Args:
        fit: What is reconstructed.
        params: The parameters at the start.
        proxy: The same on a few planes or a coarse grid, and with readouts held out. It takes
            every step too, and gives the score.
        settled: As in `Counters`.

    Attributes:
        scores_every_iteration: Whether the history gets the score, which costs an E-step's work.
    """

    def __init__(
        self, fit: Fit, params: Params, proxy: Fit | None = None, *, settled: bool = False
    ) -> None:
        self.fit, self.proxy = fit, proxy
        self.scores_every_iteration = True
        self.counters = Counters([Setting(0, params)], params.initial_iterations, settled=settled)

    @property
    def fits(self) -> list[Fit]:
        """The fit, and its proxy if it has one."""
        return [self.fit] if self.proxy is None else [self.fit, self.proxy]

    @property
    def params(self) -> Params:
        """The parameters now in force."""
        return self.counters.settings[-1].params

    @property
    def finished(self) -> bool:
        """Whether J iterations are done, or the image has stopped changing or improving."""
        counters = self.counters
        if counters.steps_left:
            return False
        done = counters.iteration - counters.budget_start
        converged = done > 0 and counters.history[-1].change < self.params.tolerance
        return converged or self._stopped_improving() or done >= self.params.max_iterations

    def _stopped_improving(self) -> bool:
        """Whether the held-out misfit has levelled off, with the weights settled from the start."""
        if not self.counters.settled or len(self.counters.history) < 2:
            return False
        before, now = self.counters.history[-2:]
        if now.change >= min(_TOLERANCE_FACTOR * self.params.tolerance, _NEARLY_STILL):
            return False
        if before.held_out is None or now.held_out is None:
            # Auto-tune scores only at the end. Its trials stop about where a run would.
            return not self.scores_every_iteration
        return now.held_out > (1 - _LEAST_GAIN) * before.held_out

    def steps_to_go(self) -> int:
        """About how many solver steps and E-steps are left."""
        if self.finished:
            return 0
        counters = self.counters
        per_iteration = self.params.inner_iterations
        if self.fit.method.reweights:
            per_iteration += 1
        return max(1, counters.steps_left + self._iterations_to_go() * per_iteration)

    def _iterations_to_go(self) -> int:
        """About how many have yet to begin."""
        counters, params = self.counters, self.params
        begun = counters.iteration - counters.budget_start
        expected = _expected_iterations(params, scored=counters.settled)
        if begun < expected or len(counters.history) < 2:
            return max(0, expected - begun)
        # The run is longer than usual. Its change falls by about the same factor each time.
        allowed = max(0, params.max_iterations - begun)
        before, now = (iteration.change for iteration in counters.history[-2:])
        if not 0 < params.tolerance < now < before:
            return allowed
        needed = math.ceil(math.log(params.tolerance / now) / math.log(now / before))
        under_way = 1 if counters.steps_left else 0
        return min(allowed, needed - under_way)

    def retune(self, params: Params) -> None:
        """Continue with other parameters, with a fresh budget if they change the outcome."""
        if changes_outcome(self.params, params, reweights=self.fit.method.reweights):
            self.extend()
        self.counters.settings.append(Setting(self.counters.steps, params))

    def extend(self) -> None:
        """Allow J more iterations after the current one."""
        self.counters.budget_start = self.counters.iteration
        self.counters.settled = False

    def advance(self) -> None:
        """Take one E-step or one solver step."""
        params, counters = self.params, self.counters
        began = time.perf_counter()
        if counters.steps_left == 0 and self.fit.method.reweights:
            for fit in self.fits:
                with_fallback(fit, partial(fit.expect, params))
            counters.steps_left = params.inner_iterations
        else:
            for fit in self.fits:
                with_fallback(fit, partial(fit.maximise, params, counters.solver_steps))
            if counters.steps_left == 0:
                counters.steps_left = params.inner_iterations
            counters.solver_steps += 1
            counters.steps_left -= 1
        counters.steps += 1
        if counters.steps_left:
            counters.seconds += time.perf_counter() - began
            return
        # Before the clock is read, because a GPU has only queued its work until it is asked.
        change, rejected = with_fallback(self.fit, self.fit.measure)
        held_out = self.score() if self.scores_every_iteration else None
        seconds = counters.seconds + time.perf_counter() - began
        counters.history.append(
            Iteration(len(counters.history), change, rejected, seconds, held_out)
        )
        counters.seconds = 0.0

    def score(self) -> float | None:
        """The held-out misfit now, in units of σ; `None` if no readouts are held out."""
        holdout = (self.proxy or self.fit).holdout
        return None if holdout is None else holdout.misfit(self.held_out_residuals())

    def held_out_residuals(self) -> np.ndarray:
        """What the `score` is made of: a residual for each held-out readout."""
        scored = self.proxy or self.fit
        return with_fallback(scored, scored.held_out_residuals)

    def close(self) -> None:
        """Free the fits."""
        for fit in self.fits:
            fit.close()
