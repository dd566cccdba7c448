"""The methods of one run: which one goes next, and what each has made."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emore.methods import method_class
from emore.params import Params
from emore.prepare.model import Prepared
from emore.recon.device import Device
from emore.recon.em import EmLoop, changes_outcome, most_steps
from emore.recon.fallback import start_with_fallback
from emore.recon.fit import Fit
from emore.recon.regulariser import Regulariser
from emore.recon.snapshot import image_of, magnitude_of, reconstruction_of
from emore.result import Reconstruction


class Schedule:
    """Runs methods one after another, or side by side at the price of a solver state each.

    Args:
        prepared, params, methods, device, side_by_side, regulariser: As for `Run`.

    Attributes:
        loops: The methods that hold a solver state.
        done: The methods whose state was given up.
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

    def start(self, method: str) -> EmLoop:
        """Give `method` a solver state, making room for it first."""
        if not self.side_by_side:
            self.release()
        chosen = method_class(method)(self.prepared, self.params, self._device.threads)
        fit = start_with_fallback(
            lambda device: Fit(chosen, device, self.params, self.regulariser), self._device
        )
        self.loops[method] = EmLoop(fit, self.params)
        return self.loops[method]

    def release(self) -> None:
        """Keep what the methods made and free their solver states."""
        for method, loop in list(self.loops.items()):
            self.done[method] = reconstruction_of(loop, image_of(loop.fit, in_place=True))
            del self.loops[method]
            loop.fit.close()

    def retune(self, params: Params) -> None:
        """Go on with `params`. A method that they affect starts again if its state is gone."""
        for loop in self.loops.values():
            loop.retune(params)
        for method, made in list(self.done.items()):
            if changes_outcome(self.params, params, reweights=made.weights is not None):
                del self.done[method]
        self.params = params

    def steps_to_go(self) -> int:
        """The most steps that are left, over all methods."""
        waiting = len(self.methods) - len(self.started)
        return waiting * most_steps(self.params) + sum(
            loop.steps_to_go() for loop in self.loops.values()
        )

    def magnitude(self, method: str) -> np.ndarray:
        """A new float32 copy of the magnitude of `method`'s image."""
        if method in self.loops:
            return magnitude_of(self.loops[method].fit)
        return np.abs(self.done[method].image)

    def reconstruction(self, method: str, *, image: bool) -> Reconstruction:
        """What `method` has made so far, with or without its image."""
        blank = np.empty((0,) * 5, np.complex64)
        if method in self.loops:
            loop = self.loops[method]
            made = reconstruction_of(loop, image_of(loop.fit) if image else blank)
        else:
            made = self.done[method] if image else replace(self.done[method], image=blank)
        return replace(made, gating=None) if made.gating is self.prepared.gating else made
