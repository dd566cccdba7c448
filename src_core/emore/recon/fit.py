"""One method's image and weights, on the device that computes them."""

import numpy as np

from emore.arrays import Array
from emore.params import Params
from emore.recon.device import Device
from emore.recon.method import Method
from emore.recon.operators import encoding_for, regulariser_for
from emore.recon.regulariser import Regulariser
from emore.recon.solver import Solver
from emore.recon.variation import penalties_for


class Fit:
    """The two halves of expectation-maximisation. They need the device to be `active`.

    Args:
        method: Decides the weights.
        device: Holds the arrays.
        params: The parameters at the start.
        regulariser: The user's own, in place of total variation.

    Attributes:
        weights: (readout, K + 1); the last bin takes the outliers.
        residuals: (readout, K) of the last E-step; `None` before the first.
        min_weight: The smallest weight that the solver was last given.
        fell_back: Whether the fit is on the CPU because a GPU ran out of memory.
    """

    def __init__(
        self, method: Method, device: Device, params: Params, regulariser: Regulariser | None
    ) -> None:
        self.method = method
        self.device = device
        self.fell_back = False
        self._own_regulariser = regulariser
        self._initial = device.from_host(method.initial_weights())
        self.weights: Array = self._initial
        self.residuals: Array | None = None
        self.min_weight = params.min_weight
        with device.active():
            self.solver = Solver(
                encoding_for(method.prepared, device),
                regulariser_for(device, regulariser),
                start=method.prepared.average,
                weights=self.weights[:, :-1],
                min_weight=params.min_weight,
            )

    def expect(self, params: Params) -> None:
        """The E-step: new weights from the image."""
        residuals = self.solver.encoding.residuals(self.solver.image)
        weights = self.method.weights(residuals, self._initial, params, self.device)
        self._take(self.device.xp.ascontiguousarray(weights), residuals, params.min_weight)

    def maximise(self, params: Params, age: int) -> None:
        """One solver step of the M-step, after `age` earlier ones."""
        self.solver.regulariser.set_penalties(penalties_for(params, self.method.prepared))
        self.solver.step(age)

    def measure(self) -> tuple[float, float]:
        """The image's squared relative change since the last call, and the rejected share."""
        # The change comes last: asking resets it, so nothing may fail afterwards.
        rejected = float(self.device.to_host(self.weights[:, -1].mean()))
        return self.solver.change(), rejected

    def adopt(self, weights: np.ndarray, residuals: np.ndarray, min_weight: float) -> None:
        """Make a stored E-step's outcome the current one; the arguments are as the attributes."""
        self._take(self.device.from_host(weights), self.device.from_host(residuals), min_weight)

    def move_to_cpu(self) -> None:
        """Go on from the same state on the CPU, and free the GPU."""
        gpu, cpu = self.device, self.device.cpu()
        self.solver = self.solver.moved_to(
            encoding_for(self.method.prepared, cpu), regulariser_for(cpu, self._own_regulariser)
        )
        self._initial = gpu.to_host(self._initial)
        self.weights = gpu.to_host(self.weights)
        if self.residuals is not None:
            self.residuals = gpu.to_host(self.residuals)
        self.device, self.fell_back = cpu, True
        gpu.release()

    def close(self) -> None:
        """Free the arrays and the device."""
        del self.solver, self.weights, self.residuals, self._initial
        self.device.release()

    def _take(self, weights: Array, residuals: Array, min_weight: float) -> None:
        self.solver.reweight(weights[:, :-1], min_weight)
        self.weights, self.residuals, self.min_weight = weights, residuals, min_weight
