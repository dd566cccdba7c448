"""The data of a Cartesian scan as the solver sees them."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from emore.backends.cuda.gpu import Gpu
from emore.backends.device import Device
from emore.data.geometry import Geometry
from emore.engine.encoding import Encoding
from emore.preprocess.planes import sampled_planes
from emore.preprocess.prepared import Prepared
from emore.trajectories.cartesian.averaging import calibrate
from emore.trajectories.cartesian.spikes import spikes
from emore.utils.arrays import aligned_zeros


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedLines(Prepared):
    """A prepared Cartesian scan.

    Its `data` are (x, n, coil), after the inverse FFT along x. Its `locations` are `ky * nz + kz`.

    Attributes:
        unmeasured: (m, x) orthonormal rows that span what an asymmetric echo left out.
    """

    unmeasured: np.ndarray = field(repr=False)

    @property
    def readout_length(self) -> int:
        return (len(self.data) - len(self.unmeasured)) * self.data.shape[2]

    @property
    def radii(self) -> np.ndarray:
        _, ny, nz = self.average.shape
        ky, kz = np.divmod(self.locations, nz)
        return np.hypot(ky - ny // 2, kz - nz // 2)

    @property
    def has_unvisited_lines(self) -> bool:
        return len(np.unique(self.locations)) < self.average[0].size

    def spiked(self) -> np.ndarray:
        return spikes(self.data, self.locations, self.average.shape[1:])

    def encoding(self, device: Device) -> Encoding:
        # Only now, because Numba is slow to load.
        if isinstance(device, Gpu):
            from emore.trajectories.cartesian.cuda_encoding import CudaCartesian

            return CudaCartesian(self, device)
        from emore.trajectories.cartesian.cpu_encoding import CpuCartesian

        return CpuCartesian(self, device)

    def proxy(self, threads: int) -> Self:
        """A few evenly spaced x-planes.

        Every plane is a problem of its own, and a readout's residual is a mean over the planes, so
        a sample of them estimates it without bias. A coarser grid would not: it keeps the strong
        centre of k-space, and drops samples that are mostly noise.
        """
        planes = sampled_planes(len(self.data))
        geometry, stride = self.proxy_grid()
        few = self.with_planes(planes, self.data[planes])
        return replace(few, geometry=geometry, plane_stride=stride)

    def proxy_grid(self) -> tuple[Geometry, int]:
        stride = sampled_planes(len(self.data)).step
        return self.geometry.resampled((stride, 1, 1), (1, 1, 1)), stride

    def with_planes(self, planes: slice, data: np.ndarray) -> Self:
        """A copy that is cut to these x-planes, with their (x, readout, coil) `data`."""
        size = len(self.data)
        # What an asymmetric echo left out couples the planes, so here it counts as measured zeros.
        # This factor restores the noise of the planes to σ = 1.
        factor = np.float32(np.sqrt(size / (size - len(self.unmeasured))))
        return replace(
            self,
            data=np.multiply(data, factor, out=aligned_zeros(data.shape, np.complex64)),
            unmeasured=np.empty((0, len(data)), np.complex64),
            maps=self.maps[planes].copy(),
            average=factor * self.average[planes],
            unmixing=self.unmixing / factor,
        )

    def _calibrated(
        self, calibration_weights: np.ndarray, threads: int, known_maps: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        return calibrate(
            self.data, self.locations, self.average.shape, calibration_weights, threads, known_maps
        )
