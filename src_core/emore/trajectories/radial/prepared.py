"""The data of a radial scan as the solver sees them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.fft

from emore.data.spokes import Spokes
from emore.preprocess.coils.sensitivities import maps_and_image
from emore.preprocess.prepared import Prepared
from emore.utils.work import Work, finish

_ITERATIONS = 4
_TAPER_ENDS = 1.2


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedSpokes(Prepared):
    """A prepared radial scan. Its `data` are (sample, n, coil) in k-space.

    Attributes:
        spokes: Where the samples lie, once the delays are corrected.
        strictness: float32 (sample, n): σ² over the variance that a sound sample is expected to
            miss its image by. The E-step's residuals are weighted with it.
        spikes: (n,) whether a spoke is plainly hit by a spike.
    """

    spokes: Spokes = field(repr=False)
    strictness: np.ndarray = field(repr=False)
    spikes: np.ndarray = field(repr=False)

    @property
    def radii(self) -> np.ndarray:
        # Whole steps, so that delays do not set spokes through the centre apart.
        return np.rint(self.spokes.distances * max(self.spokes.shape))

    @property
    def has_unvisited_lines(self) -> bool:
        # What the spokes do not reach is cut off by `band_limited`.
        return False

    def band_limited(self, volume: np.ndarray) -> np.ndarray:
        """An (x, y, z) volume without the corners of k-space, which no spoke reaches.

        The fit would otherwise show there whatever it could not explain elsewhere.
        """
        return scipy.fft.ifftn(scipy.fft.fftn(volume) * self._passband, overwrite_x=True)

    @cached_property
    def _passband(self) -> np.ndarray:
        spokes = self.spokes
        axes = np.ix_(*(scipy.fft.fftfreq(size) for size in spokes.shape))
        radii = np.sqrt(sum(axes[axis] ** 2 for axis in np.flatnonzero(spokes.radial_axes)))
        reach = np.abs(spokes.along).max()
        return np.interp(radii, (reach, _TAPER_ENDS * reach), (1, 0)).astype(np.float32)

    def spiked(self) -> np.ndarray:
        return self.spikes

    def _calibrated(
        self, sound: np.ndarray, threads: int, known_maps: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        return finish(calibrating(self.data, self.spokes, sound, threads, known_maps))


def calibrating(
    data: np.ndarray,
    spokes: Spokes,
    weights: np.ndarray,
    threads: int,
    known_maps: np.ndarray | None = None,
) -> Work[tuple[np.ndarray, np.ndarray]]:
    """The coil maps and the time-averaged image.

    Args:
        data: complex64 (sample, spoke, coil).
        spokes: Where they lie.
        weights, threads, known_maps: As for `sensitivities.calibrate`.
    """
    # Only now, because Numba is slow to load.
    from emore.trajectories.radial.averaging import Averager

    images = yield from Averager(spokes, weights, threads).fitting(data, _ITERATIONS)
    coil_images = np.ascontiguousarray(np.moveaxis(images, 3, 1))
    return maps_and_image(coil_images, threads, known_maps, periodic=False)
