"""One method's image and weights, on the device that computes them."""

import numpy as np

from emore.backends.device import Device
from emore.data.params import Params
from emore.engine.first_image import regularised_average
from emore.engine.holdout import Holdout
from emore.engine.method import Method
from emore.engine.regularisers.base import Regulariser
from emore.engine.regularisers.selection import regulariser_for
from emore.engine.regularisers.variation import penalties_for
from emore.engine.solver import Solver
from emore.preprocess.planes import sampled_planes
from emore.preprocess.prepared import Prepared
from emore.utils.arrays import Array


class Fit:
    """The two halves of expectation-maximisation. They need the device to be `active`.

    Args:
        method: Decides the weights.
        prepared: The method's own, or its proxy. Its average is the first image.
        device: Holds the arrays.
        params: The parameters at the start.
        regulariser: The user's own, in place of total variation.
        holdout: Readouts that get weights like any other, but that the image is not fitted to.

    Attributes:
        weights: (readout, K + 1); the last bin takes the outliers.
        residuals: (readout, K) of the last E-step; `None` before the first.
        lambda_scale: What the method would multiply λ by, given these weights.
        min_weight: The smallest weight that the solver was last given.
        fell_back: Whether the fit is on the CPU because a GPU ran out of memory.
    """

    def __init__(
        self,
        method: Method,
        prepared: Prepared,
        device: Device,
        params: Params,
        regulariser: Regulariser | None = None,
        holdout: Holdout | None = None,
    ) -> None:
        self.method = method
        self.prepared = prepared
        self.device = device
        self.fell_back = False
        self._regulariser = regulariser or method.regulariser(params)
        self.holdout = holdout
        self._initial = device.from_host(method.initial_weights)
        self.weights: Array = self._initial
        self.residuals: Array | None = None
        self.min_weight = params.min_weight
        self.lambda_scale = method.lambda_scale(None, device)
        start = prepared.average
        if params.regularised_start and regulariser is None and prepared.has_unvisited_lines:
            # `calibration_weights` leaves out what is known to be rejected, and what is held out.
            trust = np.reshape(prepared.calibration_weights, (-1, 1))
            trusted = (method.initial_weights[:, :-1] * trust).astype(np.float32)
            scaled = method.scaled_lambdas(params, self.lambda_scale)
            start = regularised_average(prepared, trusted, scaled, device.cpu())
        with device.active():
            self.solver = Solver(
                prepared.encoding(device),
                self._new_regulariser(device),
                start=start,
                weights=self._fitted(self.weights),
                min_weight=params.min_weight,
                watched=sampled_planes(len(prepared.average)) if params.proxy else slice(None),
            )

    def expect(self, params: Params) -> None:
        """The E-step: new weights from the image."""
        residuals = self.solver.encoding.residuals(self.solver.image)
        weights = self.method.weights(residuals, self._initial, params, self.device)
        self._take(self.device.xp.ascontiguousarray(weights), residuals, params.min_weight)

    def maximise(self, params: Params, age: int) -> None:
        """One solver step of the M-step, after `age` earlier ones."""
        scaled = self.method.scaled_lambdas(params, self.lambda_scale)
        self.solver.regulariser.set_penalties(penalties_for(scaled, self.prepared))
        # A cleaner scan needs a larger λ in units of σ, which must not shorten its steps.
        brightness = self.method.prepared.brightness if params.proxy else 1.0
        self.solver.step(age, brightness)

    def measure(self) -> tuple[float, float]:
        """The image's squared relative change since the last call, and the rejected share."""
        # The change comes last: asking resets it, so nothing may fail afterwards.
        rejected = float(self.device.to_host(self.weights[:, -1].mean()))
        return self.solver.change(), rejected

    def held_out_residuals(self) -> np.ndarray:
        """‖Ax − y‖² / (Lσ²) of the holdout's scored readouts; empty if none are held out."""
        device, holdout = self.device, self.holdout
        if holdout is None:
            return np.empty(0, np.float32)
        readouts, bins = device.from_host(holdout.scored), device.from_host(holdout.bins)
        return device.to_host(self.solver.encoding.residuals_in(self.solver.image, readouts, bins))

    def adopt(self, weights: np.ndarray, residuals: np.ndarray, min_weight: float) -> None:
        """Make another E-step's outcome the current one; the arguments are as the attributes."""
        self._take(self.device.from_host(weights), self.device.from_host(residuals), min_weight)

    def move_to_cpu(self) -> None:
        """Go on from the same state on the CPU, and free the GPU."""
        gpu, cpu = self.device, self.device.cpu()
        self.solver = self.solver.moved_to(self.prepared.encoding(cpu), self._new_regulariser(cpu))
        self._initial = self.method.initial_weights
        self.weights = gpu.to_host(self.weights)
        if self.residuals is not None:
            self.residuals = gpu.to_host(self.residuals)
        self.device, self.fell_back = cpu, True
        gpu.release()

    def close(self) -> None:
        """Free the arrays and the device."""
        del self.solver, self.weights, self.residuals, self._initial
        self.device.release()

    def _new_regulariser(self, device: Device) -> Regulariser:
        signal = self.method.prepared.signal
        return regulariser_for(self.prepared, device, self._regulariser, signal)

    def _take(self, weights: Array, residuals: Array, min_weight: float) -> None:
        self.lambda_scale = self.method.lambda_scale(weights, self.device)
        self.solver.reweight(self._fitted(weights), min_weight)
        self.weights, self.residuals, self.min_weight = weights, residuals, min_weight

    def _fitted(self, weights: Array) -> Array:
        """The (readout, K) weights that the image is fitted with."""
        fitted = weights[:, :-1]
        if self.method.precision is not None:
            fitted = fitted * self.device.from_host(self.method.precision)[:, None]
        if self.holdout is None:
            return fitted
        held = self.device.from_host(self.holdout.held)
        return self.device.xp.where(held[:, None], np.float32(0), fitted)
