"""The methods of one run: which one goes next, and what each has made."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from emore.params import Params
from emore.prepare.model import Prepared
from emore.recon.backend import DeviceFullError
from emore.recon.devices import Device
from emore.recon.em import EmLoop, changes_outcome, full_course
from emore.recon.strategy import Emore, Strategy
from emore.result import Reconstruction


class Lineup:
    """Runs methods one after another, or side by side at the price of a solver state each.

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
    ) -> None:
        self.prepared = prepared
        self.params = params
        self.methods = methods
        self._device = device
        self.side_by_side = side_by_side
        self.loops: dict[str, EmLoop] = {}
        self.done: dict[str, Reconstruction] = {}

    @property
    def device(self) -> Device:
        """The device that was chosen, or the CPU while a method does not fit on it."""
        displaced = any(loop.displaced for loop in self.loops.values())
        return self._device.cpu() if displaced else self._device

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
        return min(running, key=lambda name: self.loops[name].course.since_retuning, default=None)

    def start(self, method: str) -> EmLoop:
        """Give `method` a solver state, making room for it first."""
        if not self.side_by_side:
            self.release()
        self.loops[method] = self._new_loop(self._strategy(method))
        return self.loops[method]

    def release(self) -> None:
        """Keep what the methods made and free their solver states."""
        for method, loop in list(self.loops.items()):
            self.done[method] = loop.snapshot(loop.image(in_place=True))
            del self.loops[method]
            loop.close()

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
        return waiting * full_course(self.params) + sum(
            loop.steps_to_go() for loop in self.loops.values()
        )

    def magnitude(self, method: str) -> np.ndarray:
        """A new float32 copy of the magnitude of `method`'s image."""
        if method in self.loops:
            return self.loops[method].magnitude()
        return np.abs(self.done[method].image)

    def reconstruction(self, method: str, *, image: bool) -> Reconstruction:
        """What `method` has made so far, with or without its image."""
        blank = np.empty((0,) * 5, np.complex64)
        if method in self.loops:
            loop = self.loops[method]
            made = loop.snapshot(loop.image() if image else blank)
        else:
            made = self.done[method] if image else replace(self.done[method], image=blank)
        return replace(made, gating=None) if made.gating is self.prepared.gating else made

    def _new_loop(self, strategy: Strategy) -> EmLoop:
        device, fallback = self._device, self._device.cpu().backend
        with suppress(DeviceFullError):
            loop = EmLoop(strategy, device.backend(strategy.prepared), self.params)
            loop.fallback = fallback
            return loop
        device.release()
        loop = EmLoop(strategy, fallback(strategy.prepared), self.params)
        loop.displaced = True
        return loop

    def _strategy(self, method: str) -> Strategy:
        if method == "emore-plus":
            from emore.plus.strategy import EmorePlus

            return EmorePlus(self.prepared, self.params, self.device.threads)
        return Emore(self.prepared) if method == "emore" else Strategy(self.prepared)
