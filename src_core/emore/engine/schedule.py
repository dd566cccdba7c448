"""The methods of one run: which one goes next, and what each has made."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from emore.backends.device import Device
from emore.data.evidence import Evidence
from emore.data.method_table import method_class, reweights
from emore.data.params import Params
from emore.data.result import Reconstruction, Tuning
from emore.engine.adapt_tau import RAISED, adapting_tau, may_adapt
from emore.engine.auto_tune import AutoTuner
from emore.engine.em import EmLoop, changes_outcome, expected_steps
from emore.engine.regularisers.base import Regulariser
from emore.engine.snapshot import image_of, magnitude_of, reconstruction_of
from emore.engine.starter import Starter
from emore.preprocess.prepared import Prepared
from emore.utils.work import finish, labelled

TUNING, SETTLING = "tuning", "settling"


class Schedule:
    """Runs methods one after another, or side by side at the price of a solver state each.

    Args:
        prepared, params, methods, device, side_by_side, regulariser: As for `Run`.

    Attributes:
        loops: The methods that hold a solver state.
        done: The methods whose state was given up.
        tunings: What auto-tune has tried, by method.
        tuned_values: By method, what it chose and the user has not changed since.
        adaptations: By method, the test of a higher τ, where the default rejected too much.
    """

    def __init__(
        self,
        prepared: Prepared,
        params: Params,
        methods: Sequence[str],
        device: Device,
        *,
        side_by_side: bool,
        regulariser: Regulariser | None = None,
    ) -> None:
        self.prepared = prepared
        self.params = params
        self.methods = methods
        self._device = device
        self.side_by_side = side_by_side
        self.regulariser = regulariser
        self.loops: dict[str, EmLoop] = {}
        self.done: dict[str, Reconstruction] = {}
        self.tunings: dict[str, Tuning] = {}
        self.tuned_values: dict[str, dict[str, float]] = {}
        self.adaptations: dict[str, Evidence] = {}
        self._tuner: AutoTuner | None = None

    @property
    def device(self) -> Device:
        """The device that was chosen, or the CPU while a method does not fit on it."""
        if any(loop.fit.fell_back for loop in self.loops.values()):
            return self._device.cpu()
        return self._device

    @property
    def started(self) -> tuple[str, ...]:
        """The methods that have an image."""
        return tuple(name for name in self.methods if name in self.loops or name in self.done)

    def next_method(self) -> str | None:
        """The method whose turn it is; `None` when all have finished."""
        waiting = [name for name in self.methods if name not in self.started]
        running = [name for name, loop in self.loops.items() if not loop.finished]
        if waiting and (self.side_by_side or not running):
            return waiting[0]
        if not running:
            return None
        return min(running, key=lambda name: self.loops[name].counters.since_retuning)

    def params_of(self, method: str) -> Params:
        """The parameters now in force for `method`."""
        return self.params.updated(**self.tuned_values.get(method, {}))

    def starting(self, method: str) -> Generator[str, None, None]:
        """Give `method` a solver state, a short piece at a time. It yields what it is doing."""
        starter = self._starter(method)
        yield from labelled(SETTLING, starter.method.preparing())
        if self.params.auto_tune and method not in self.tuned_values:
            self._tuner = tuner = AutoTuner(starter, self.params)
            for _ in tuner.searching():
                if tuner.tuning is not None:
                    self.tunings[method] = tuner.tuning
                yield TUNING
            assert tuner.tuning is not None
            self.tunings[method], self._tuner = tuner.tuning, None
            self.tuned_values[method] = dict(tuner.tuning.values)
        params, settled = self.params_of(method), None
        if starter.settles_first(params):
            settled = yield from labelled(SETTLING, starter.settling(params))
        if settled is not None and method not in self.tuned_values and may_adapt(params):
            adapted = yield from labelled(SETTLING, adapting_tau(starter, params, settled))
            if adapted is not None:
                values, self.adaptations[method] = adapted
                if self.adaptations[method].applied:
                    self.tuned_values[method] = dict(values)
                    params = self.params_of(method)
                    settled = yield from labelled(SETTLING, starter.settling(params))
        self.loops[method] = starter.loop(params, settled)

    def start(self, method: str) -> EmLoop:
        """`starting`, all at once."""
        finish(self.starting(method))
        return self.loops[method]

    def start_blank(self, method: str) -> EmLoop:
        """Give `method` a solver state for a checkpoint to fill."""
        starter = self._starter(method)
        finish(starter.method.preparing())
        self.loops[method] = starter.loop(self.params_of(method), None)
        return self.loops[method]

    def stop_tuning(self) -> None:
        """End the auto-tuning that is under way, with the best values so far."""
        if self._tuner is not None:
            self._tuner.stop_requested = True

    def release(self) -> None:
        """Keep what the methods made and free their solver states."""
        for method, loop in list(self.loops.items()):
            self.done[method] = self._made(method, image_of(loop.fit, in_place=True))
            del self.loops[method]
            loop.close()

    def retune(self, params: Params) -> None:
        """Go on with `params`. A method that they affect starts again if its state is gone."""
        before = {method: self.params_of(method) for method in self.methods}
        # What the user sets by hand holds for every method, tuned or not.
        for name in params.differences(self.params):
            for values in self.tuned_values.values():
                values.pop(name, None)
        self.params = params
        for method, loop in self.loops.items():
            loop.retune(self.params_of(method))
        for method in list(self.done):
            if changes_outcome(before[method], self.params_of(method), reweights=reweights(method)):
                del self.done[method]

    def retune_method(self, method: str, values: Mapping[str, float]) -> None:
        """Go on with other values of τ, α or λ in one method only."""
        before = self.params_of(method)
        self.tuned_values.setdefault(method, {}).update(values)
        if method in self.loops:
            self.loops[method].retune(self.params_of(method))
        elif changes_outcome(before, self.params_of(method), reweights=reweights(method)):
            self.done.pop(method, None)

    def steps_to_go(self) -> int:
        """About how many steps are left, over all methods."""
        waiting = len(self.methods) - len(self.started)
        running = sum(loop.steps_to_go() for loop in self.loops.values())
        return waiting * expected_steps(self.params) + running

    def magnitude(self, method: str) -> np.ndarray:
        """A new float32 copy of the magnitude of `method`'s image."""
        if method in self.loops:
            return magnitude_of(self.loops[method].fit)
        return np.abs(self.done[method].image)

    def reconstruction(self, method: str, *, image: bool) -> Reconstruction:
        """What `method` has made so far, with or without its image."""
        blank = np.empty((0,) * 5, np.complex64)
        if method in self.loops:
            made = self._made(method, image_of(self.loops[method].fit) if image else blank)
        else:
            made = self.done[method] if image else replace(self.done[method], image=blank)
        return replace(made, gating=None) if made.gating is self.prepared.gating else made

    def _made(self, method: str, image: np.ndarray) -> Reconstruction:
        """`image` with the state of `method`'s loop, and with what was decided before it began."""
        made = reconstruction_of(self.loops[method], image)
        adaptation = self.adaptations.get(method)
        if adaptation is None:
            return made
        notice = (RAISED,) if adaptation.applied else ()
        return replace(
            made, evidence=(*made.evidence, adaptation), warnings=(*notice, *made.warnings)
        )

    def _starter(self, method: str) -> Starter:
        """Makes room for `method` first."""
        if not self.side_by_side:
            self.release()
        chosen = method_class(method)(self.prepared, self.params, self._device.threads)
        return Starter(chosen, self._device, self.prepared, self.regulariser)
