"""The data of a radial scan as the solver sees them.

The modules that grid spokes are imported only when they are needed, because Numba is slow to load.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.fft

from emore.backends.cuda.gpu import Gpu
from emore.backends.device import Device
from emore.data.geometry import Geometry
from emore.data.spokes import Spokes
from emore.engine.encoding import Encoding
from emore.preprocess.prepared import Prepared, of_unit_norm
from emore.utils.arrays import Array
from emore.utils.work import finish

# The image fades out between the spokes' reach in k-space and this many times that.
_TAPER_ENDS = 1.2
# The proxy has half of the voxels along each side, but at least and at most so many.
_PROXY_SIZES = (16, 28)
# The share of the proxy's k-space that its samples fill. At the edge of a coarse grid's k-space
# the signal is still strong, and the grid cannot follow it.
_FILLED = 0.75
# In voxels. Tissue is cut off at the edge of the field of view, which takes a few more to show.
_MARGIN = 2


def proxy_share(size: int) -> float:
    """What the proxy keeps of each side of a grid whose longest has this `size`."""
    return min(1.0, float(np.clip(size / 2, *_PROXY_SIZES)) / size)


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedSpokes(Prepared):
    """A prepared radial scan. Its `data` are (sample, n, coil) in k-space.

    Attributes:
        spokes: Where the samples lie, once the delays are corrected.
        inverse_variance: float32 (sample, n): σ² over the variance that a clean sample is
            expected to miss its image by. The E-step's residuals are weighted with it.
        spikes: (n,) whether a spoke is plainly hit by a spike.
    """

    # Spokes all share the centre, so their weights rest long before the image does.
    settling_tolerance = 2e-4

    spokes: Spokes = field(repr=False)
    inverse_variance: np.ndarray = field(repr=False)
    spikes: np.ndarray = field(repr=False)

    @property
    def radii(self) -> np.ndarray:
        # Whole steps, so that delays do not set spokes through the centre apart.
        return np.rint(self.spokes.distances * max(self.spokes.shape))

    @property
    def has_unvisited_lines(self) -> bool:
        # What the spokes do not reach is cut off by `finished`.
        return False

    def finished(self, volume: np.ndarray) -> np.ndarray:
        """An (x, y, z) volume without the corners of k-space, which no spoke reaches.

        The fit would otherwise show there whatever it could not explain elsewhere.
        """
        return scipy.fft.ifftn(scipy.fft.fftn(volume) * self._passband, overwrite_x=True)

    def finished_magnitude(self, volume: Array, device: Device) -> np.ndarray:
        return np.abs(self.finished(device.to_host(volume)))

    @cached_property
    def _passband(self) -> np.ndarray:
        spokes = self.spokes
        axes = np.ix_(*(scipy.fft.fftfreq(size) for size in spokes.shape))
        radii = np.sqrt(sum(axes[axis] ** 2 for axis in np.flatnonzero(spokes.radial_axes)))
        reach = np.abs(spokes.along).max()
        return np.interp(radii, (reach, _TAPER_ENDS * reach), (1, 0)).astype(np.float32)

    def spiked(self) -> np.ndarray:
        return self.spikes

    def encoding(self, device: Device) -> Encoding:
        from emore.trajectories.radial.cpu_encoding import CpuRadial
        from emore.trajectories.radial.cuda_encoding import CudaRadial

        if isinstance(device, Gpu):
            return CudaRadial(self, device)
        return CpuRadial(self, device)

    def proxy(self, threads: int) -> Self:
        """The middle of every spoke, on a coarser grid. Spokes couple all planes."""
        fine = self.spokes
        samples, coarse = fine.coarsened(proxy_share(fine.size), _FILLED)
        nx, ny, nz = np.add(coarse.shape, 2 * _MARGIN * fine.radial_axes).tolist()
        spokes, strides = Spokes(coarse.points, (nx, ny, nz)), np.divide(fine.shape, coarse.shape)
        proxy = replace(
            self,
            data=self.data[samples],
            spokes=spokes,
            inverse_variance=self.inverse_variance[samples],
            # Maps from the coarse data would be biased at every edge.
            maps=_coarse_maps(self.maps, spokes.shape, strides),
            unmixing=self.unmixing * spokes.scale / (fine.scale * strides.prod()),
            geometry=self.proxy_grid()[0],
        )
        return proxy.recalibrated(1.0, threads, keep_maps=True)

    def proxy_grid(self) -> tuple[Geometry, int]:
        shape = self.spokes.coarse_shape(proxy_share(self.spokes.size))
        return self.geometry.resampled(self.spokes.shape, shape), 1

    def _calibrated(
        self, calibration_weights: np.ndarray, threads: int, known_maps: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        from emore.trajectories.radial.averaging import calibrating

        return finish(calibrating(self.data, self.spokes, calibration_weights, threads, known_maps))


def _coarse_maps(maps: np.ndarray, shape: tuple[int, ...], strides: np.ndarray) -> np.ndarray:
    """(x, y, z, coil) `maps` on a grid of this `shape`, whose voxels are `strides` times longer."""
    for axis, (new, stride) in enumerate(zip(shape, strides, strict=True)):
        old = maps.shape[axis]
        places = ((np.arange(new) - new // 2) * stride + old // 2).clip(0, old - 1)
        # A mean over the coarse voxel, since the maps of single fine voxels are noisy.
        shares = np.maximum(1 - np.abs(places[:, None] - np.arange(old)) / stride, 0)
        maps = np.moveaxis(np.tensordot(shares.astype(np.float32), maps, (1, axis)), 0, axis)
    return np.ascontiguousarray(of_unit_norm(maps))
