"""The scratch memory of the transforms, sized to what the device has free."""

import math

import numpy as np

from emore.backends.cuda.gpu import Gpu
from emore.utils.arrays import Array

# cuFFT's work area can be several times the planes, and E-steps need room too.
_SHARE_OF_FREE_MEMORY = 1 / 8
# Launches this large are long against their overhead, so more would only take memory.
_MOST_BYTES = 2**29
# Columns per launch when an asymmetric echo is projected out, which bounds its scratch array.
_ECHO_COLUMNS = 2**17


def batch_size(bin_count: int, bin_bytes: int, free_bytes: int, most: int) -> int:
    """Bins per batch, at least one. It divides `bin_count`, so one plan serves every batch.

    Args:
        bin_count: K.
        bin_bytes: The size of one bin's coil images.
        free_bytes: What the device has free.
        most: A limit on the answer.
    """
    fitting = min(_MOST_BYTES, int(free_bytes * _SHARE_OF_FREE_MEMORY)) // bin_bytes
    sizes = range(1, min(most, fitting) + 1)
    return max((size for size in sizes if bin_count % size == 0), default=1)


class Workspace:
    """The coil planes of a batch of bins, with their cuFFT plan.

    Attributes:
        bins: Bins per batch.
        planes: complex64 (x, bin, coil, y, z).
        shape: The shape of `planes`, on the device.
        missing: complex64 (unmeasured rows, columns), for an asymmetric echo.
    """

    def __init__(self, gpu: Gpu, shape: tuple[int, ...], unmeasured: int) -> None:
        self.bins = shape[1]
        self.planes: Array = gpu.xp.zeros(shape, np.complex64)
        self.shape = gpu.from_host(np.array(shape, np.int64))
        columns = min(_ECHO_COLUMNS, math.prod(shape[1:]))
        self.missing: Array = gpu.xp.empty((unmeasured, columns), np.complex64)
        self.plan = gpu.plan(self.planes)
        # CUDA loads cuFFT's code on first use, which takes memory too.
        for inverse in (False, True):
            gpu.transform(self.plan, self.planes, inverse=inverse)
