"""The radial encoding on compiled kernels that grid eight coils at once, a bin per thread."""

import numpy as np
import scipy.sparse

from emore.backends.cpu.gridding import Gridder
from emore.backends.cpu.lanes import whole_groups
from emore.backends.device import Device
from emore.engine.sampling import Sampling
from emore.trajectories.radial.encoding import RadialEncoding
from emore.trajectories.radial.prepared import PreparedSpokes


class CpuRadial(RadialEncoding):
    """Accurate to `gridding.ACCURACY`, and exactly its own adjoint."""

    def __init__(self, prepared: PreparedSpokes, device: Device) -> None:
        super().__init__(prepared, device)
        self._gridder = Gridder(prepared.spokes.shape, prepared.spokes.scale)
        self._maps = whole_groups(self._maps)
        self._few_points = np.ascontiguousarray(self._points[self._few])
        self._few_values = whole_groups(self._data[self._few])
        self._few_weights = np.ascontiguousarray(self._strictness[self._few])

    def adjoint(self, values: np.ndarray, readouts: np.ndarray | None = None) -> np.ndarray:
        values = values.astype(np.complex64, copy=False)
        return self._gridder.combined(values, self._points_of(readouts), self._maps)

    def collapse(self, sampling: Sampling) -> np.ndarray:
        shape = (len(sampling.keys), self._data.shape[1])
        mean = scipy.sparse.csr_array((sampling.shares, sampling.members, sampling.starts), shape)
        means = self.entry_zeros(shape[0])

        def collapse_sample(sample: int) -> None:
            means[sample].view(np.float32)[...] = mean @ self._data[sample].view(np.float32)

        self.device.each(collapse_sample, range(len(means)))
        return means

    def gather(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        gathered, kept = self.entry_zeros(len(positions)), np.flatnonzero(positions >= 0)

        def gather_sample(sample: int) -> None:
            gathered[sample, kept] = values[sample].take(positions[kept], axis=0)

        self.device.each(gather_sample, range(len(values)))
        return gathered

    def _compared(self, volume: np.ndarray) -> np.ndarray:
        return self._gridder.misfits(
            self._maps, self._few_points, volume, self._few_values, self._few_weights
        )

    def _predicted(self, volume: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._gridder.forward(self._maps, points, volume)[..., : self.coils]
