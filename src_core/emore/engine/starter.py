"""Starting one method: on the whole image with a proxy beside it, or on the proxy alone.

The proxy is a small problem with the same readouts: a few x-planes, or a coarse grid.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emore.backends.device import Device
from emore.data.params import Params
from emore.engine.e_step import in_quiet_seconds
from emore.engine.em import EmLoop
from emore.engine.fallback import start_with_fallback, with_fallback
from emore.engine.fit import Fit
from emore.engine.holdout import Holdout
from emore.engine.method import Method
from emore.engine.regularisers.base import Regulariser
from emore.preprocess.prepared import Prepared
from emore.utils.work import Work

# A limit on the EM iterations on the proxy, so that a large J does not delay the first image.
_MOST_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class Settled:
    """The last E-step on the proxy, in main memory; the fields are as in `Fit`."""

    weights: np.ndarray
    residuals: np.ndarray


class Starter:
    """Makes the loops of one method.

    Args:
        method: Whose loops they are.
        device: Where they compute, if they fit there.
        shared: What all methods are made from.
        regulariser: The user's own, in place of total variation.
    """

    def __init__(
        self,
        method: Method,
        device: Device,
        shared: Prepared,
        regulariser: Regulariser | None,
    ) -> None:
        self.method = method
        self._device = device
        self._shared = shared
        self._regulariser = regulariser

    def settling(self, params: Params) -> Work[Settled | None]:
        """Run the method on the proxy until its weights converge; `None` if it need not."""
        if not (self.method.settles_slowly and params.max_iterations):
            return None
        params = params.updated(max_iterations=min(params.max_iterations, _MOST_ITERATIONS))
        if params.tolerance:
            params = params.updated(
                tolerance=max(params.tolerance, self._shared.settling_tolerance)
            )
        loop = EmLoop(self._fit(self._proxy, params), params)
        try:
            while not loop.finished:
                loop.advance()
                yield loop.counters.steps / (loop.counters.steps + loop.steps_to_go())
            fit = loop.fit
            return Settled(fit.device.to_host(fit.weights), fit.device.to_host(fit.residuals))
        finally:
            loop.close()

    def loop(self, params: Params, settled: Settled | None) -> EmLoop:
        """The loop that `params` ask for, from the `settled` weights if there are any."""
        if params.preview:
            return self.preview(params, settled)
        fit = self._fit(self.method.prepared, params, settled)
        if not self._has_proxy(params):
            return EmLoop(fit, params)
        proxy = self._fit(self._proxy, params, settled, self._holdout)
        return EmLoop(fit, params, proxy, settled=True)

    def preview(
        self, params: Params, settled: Settled | None, *, scores_every_iteration: bool = True
    ) -> EmLoop:
        """A loop on the proxy alone.

        Args:
            params: The parameters at the start.
            settled: The weights to begin with; gating's by default.
            scores_every_iteration: As in `EmLoop`.
        """
        fit = self._fit(self._proxy, params, settled, self._holdout)
        loop = EmLoop(fit, params, settled=settled is not None or not self.method.settles_slowly)
        loop.scores_every_iteration = scores_every_iteration
        return loop

    def settles_first(self, params: Params) -> bool:
        """Whether `loop` is to be given the outcome of `settling`. A preview shows that itself."""
        return self._has_proxy(params) and not params.preview

    def _has_proxy(self, params: Params) -> bool:
        # A still has no repeats to predict a held-out line from. A user's regulariser may know
        # only the whole image's shape.
        return params.proxy and not params.still and self._regulariser is None

    @cached_property
    def _holdout(self) -> Holdout:
        return Holdout.of(self.method.prepared, self._shared.at_rest)

    @cached_property
    def _proxy(self) -> Prepared:
        return self.method.prepared.proxy(self._device.threads)

    def _fit(
        self,
        prepared: Prepared,
        params: Params,
        settled: Settled | None = None,
        holdout: Holdout | None = None,
    ) -> Fit:
        # The first image must know nothing of the readouts that are held out, or rejected in an
        # episode. Those rejected at rest are the centre of k-space, which it cannot do without.
        trust = np.ones(len(prepared.rows))
        if settled is not None:
            rejected = settled.weights[:, -1]
            quiet = in_quiet_seconds(prepared.gating.times[prepared.rows], rejected)
            trust = np.where(quiet, 1.0, 1 - rejected.clip(max=1 - 1e-6))
        if holdout is not None:
            trust[holdout.held] = 0
        if trust.min() < 1:
            prepared = prepared.recalibrated(trust, self._device.threads, keep_maps=True)

        def make_fit(device: Device) -> Fit:
            return Fit(self.method, prepared, device, params, self._regulariser, holdout)

        fit = start_with_fallback(make_fit, self._device)
        if settled is not None:
            with_fallback(
                fit, lambda: fit.adopt(settled.weights, settled.residuals, params.min_weight)
            )
        return fit
