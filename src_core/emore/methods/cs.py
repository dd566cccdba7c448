"""Compressed sensing, the paper's baseline: the M-step alone."""

from emore.backends.device import Device
from emore.data.params import Params
from emore.engine.method import Method
from emore.utils.arrays import Array


class CompressedSensing(Method):
    """Gating's bins are final."""

    name = "cs"

    def weights(self, residuals: Array, initial: Array, params: Params, device: Device) -> Array:
        return initial
