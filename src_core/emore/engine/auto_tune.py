"""Choosing τ and the three λ by the held-out misfit, on the proxy."""

from collections.abc import Generator, Mapping, Sequence

import numpy as np

from emore.data.params import LAMBDAS, Params
from emore.data.result import Trial, Tuning
from emore.engine.e_step import evenly_rejected
from emore.engine.em import EmLoop
from emore.engine.starter import Settled, Starter
from emore.utils.errors import InputError

Values = Mapping[str, float]
# Yields after every short piece of work.
Search = Generator[object, None, None]

# The range that is searched, in each parameter's own unit.
_LIMITS = {"tau": (1.0, 1000.0), **dict.fromkeys(LAMBDAS, (1e-4, 100.0))}
# Trials in one direction, which at a factor of 2 change a value at most 128-fold.
_MOST_STEPS = 7
# The share by which a trial must lower the cost, so that the search stops on a plateau.
_LEAST_GAIN = 5e-4
# EM iterations on the proxy per trial. More give better converged weights, but a longer wait.
_SETTLING_ITERATIONS = 15


class AutoTuner:
    """A coordinate search in multiplicative steps, for as long as the score improves.

    A method whose weights settle slowly tries other λ with a warm start. Such a trial depends on
    those before it, so the final choice is only among trials with a cold start.

    Attributes:
        stop_requested: Set it to end the search after the trial under way.
    """

    def __init__(self, starter: Starter, params: Params) -> None:
        self.stop_requested = False
        self._starter, self._params = starter, params
        self._trials: list[Trial] = []
        self._costs: list[float] = []
        self._lead = 0
        self._settled: Settled | None = None

    @property
    def tuning(self) -> Tuning | None:
        """The trials so far; `None` before the first."""
        if not self._trials:
            return None
        whole = [index for index, trial in enumerate(self._trials) if not trial.warm]
        return Tuning(tuple(self._trials), min(whole, key=self._costs.__getitem__))

    def searching(self) -> Search:
        """Do the whole search."""
        method, start = self._starter.method, self._params
        yield from self._trying({name: getattr(start, name) for name in ("tau", *LAMBDAS)})
        if method.reweights:
            yield from self._line_search(["tau"], 2.0)
        yield from self._line_search(LAMBDAS, 2.0, warm=method.settles_slowly)
        for name in LAMBDAS:
            yield from self._line_search([name], 2.0, warm=method.settles_slowly)
        if method.settles_slowly and not self.stop_requested:
            if self._trials[self._lead].warm:
                yield from self._trying(self._trials[self._lead].values, lead=True)
            yield from self._line_search(["tau"], 2**0.5)

    def _line_search(self, names: Sequence[str], factor: float, *, warm: bool = False) -> Search:
        """Multiply these values by `factor` while that helps; if it does not at once, divide."""
        for step in (factor, 1 / factor):
            origin = self._lead
            for _ in range(_MOST_STEPS):
                before = self._lead
                values = _stepped(self._trials[before].values, names, step)
                if self.stop_requested or any(trial.values == values for trial in self._trials):
                    break
                yield from self._trying(values, warm=warm)
                if self._lead == before:
                    break
            if self._lead != origin:
                return

    def _trying(self, values: Values, *, warm: bool = False, lead: bool = False) -> Search:
        """Make one trial. It takes the lead if it is clearly better, or if `lead` says so."""
        params = self._params.updated(**values)
        settled = self._settled
        if not warm:
            iterations = min(params.max_iterations, _SETTLING_ITERATIONS)
            settled = yield from self._starter.settling(params.updated(max_iterations=iterations))
        loop = self._starter.preview(params, settled, scores_every_iteration=False)
        try:
            while not loop.finished:
                loop.advance()
                yield None
            trial = self._assessed(loop, values, warm)
        finally:
            loop.close()
        cost = trial.cost
        if lead or not self._trials or cost < (1 - _LEAST_GAIN) * self._costs[self._lead]:
            self._lead, self._settled = len(self._trials), settled
        self._trials.append(trial)
        self._costs.append(cost)

    def _assessed(self, loop: EmLoop, values: Values, warm: bool) -> Trial:
        fit, held_out = loop.fit, loop.score()
        if held_out is None or fit.holdout is None:
            raise InputError(
                "Auto-tune has no readouts to score with, since gating placed none. Check the "
                "gating, or run without auto-tune."
            )
        # Those that are held out miss the image by more, and would be overcounted.
        fitted, at_rest = ~fit.holdout.held, fit.holdout.at_rest
        rejected = fit.device.to_host(fit.weights)[fitted, -1]
        if at_rest is None:
            clean = evenly_rejected(fit.prepared.gating.times[fit.prepared.rows][fitted], rejected)
        else:
            clean = float(np.mean(rejected[at_rest[fitted]]))
        return Trial(dict(values), held_out, float(rejected.mean()), clean, warm)


def _stepped(values: Values, names: Sequence[str], factor: float) -> Values:
    """`values` with those named multiplied, to three digits. A λ of 0 stays off."""
    stepped = dict(values)
    for name in names:
        if values[name] > 0:
            stepped[name] = float(f"{np.clip(values[name] * factor, *_LIMITS[name]):.3g}")
    return stepped
