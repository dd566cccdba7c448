"""Turning a pose's readouts into those that the resting body would have given.

A readout is a large part that depends only on its location and on breathing, plus a small part
that changes with the heartbeat. The first is replaced: its coil images are moved exactly. The
second comes from the heart, where the motion is nearly a shift, so a phase ramp takes it back.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.ndimage import gaussian_filter

from emore.arrays import to_image, to_kspace
from emore.motion.registration import Alignment, bright_part, combination, register, reshaded
from emore.motion.rigid import Rigid, moved, positions
from emore.prepare.model import Prepared

# In readouts: how much data it takes to believe half of a location's slope.
_SLOPE_DOUBT = 4.0
_HEART_MM = 50.0
_MIXING_RIDGE = 0.01
_RINGS = 12


@dataclass(frozen=True, eq=False)
class SlowPart:
    """What readouts hold whatever the heart does: mean + slope · depth of breathing.

    Attributes:
        values: complex64 (2, x, location, coil), the mean and the slope.
    """

    values: np.ndarray

    @classmethod
    def fitted(
        cls, data: np.ndarray, locations: np.ndarray, depth: np.ndarray, count: int
    ) -> "SlowPart":
        """By least squares at each location; zero where there are no readouts.

        Args:
            data: (x, readout, coil).
            locations: Per readout, below `count`.
            depth: Per readout, with a mean of about 0 and a deviation of about 1.
            count: The locations of a plane.
        """
        visits = np.maximum(np.bincount(locations, minlength=count), 1)
        mean_depth = np.bincount(locations, depth, count) / visits
        centred = depth - mean_depth[locations]
        spread = np.bincount(locations, centred**2, count) + _SLOPE_DOUBT
        for_slope = centred / spread[locations]
        for_mean = 1 / visits[locations] - mean_depth[locations] * for_slope
        return cls(np.stack([_summed(data, locations, w, count) for w in (for_mean, for_slope)]))

    @classmethod
    def of_images(cls, images: np.ndarray) -> "SlowPart":
        """The inverse of `images`."""
        kspace = np.moveaxis(to_kspace(images, (3, 4)), 1, -1)
        return cls(kspace.reshape(2, kspace.shape[1], -1, kspace.shape[-1]))

    def images(self, shape: tuple[int, ...]) -> np.ndarray:
        """complex64 (2, coil, x, y, z) coil images, for this (x, y, z) `shape`."""
        return to_image(np.moveaxis(self.values, -1, 1).reshape(2, -1, *shape), (3, 4))

    def at(self, locations: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """(x, readout, coil) for readouts at these locations and depths."""
        mean, slope = self.values[:, :, locations]
        return mean + slope * depth.astype(np.float32)[:, None]


class Transport:
    """Brings poses to the rest that some readouts define.

    Args:
        prepared: With the readouts as they were acquired.
        depth: Per readout, as for `SlowPart.fitted`.
        data: The readouts as far as they have been corrected.
        trusted: Per readout, whether it shows the resting pose in `data`.
        threads: CPU threads to use.
    """

    def __init__(
        self,
        prepared: Prepared,
        depth: np.ndarray,
        data: np.ndarray,
        trusted: np.ndarray,
        threads: int,
    ) -> None:
        self._prepared, self._depth, self._threads = prepared, depth, threads
        self._shape = prepared.average.shape
        self._spacing = np.array(prepared.geometry.voxel_mm or _assumed_voxel(self._shape))
        self._count = self._shape[1] * self._shape[2]
        data, locations = data[:, trusted], prepared.locations[trusted]
        self._rest = SlowPart.fitted(data, locations, depth[trusted], self._count)
        self._images = self._rest.images(self._shape)
        self._known = np.bincount(locations, minlength=self._count) > 0
        self._heart = self._find_heart(data - self._rest.at(locations, depth[trusted]), trusted)

    def align(self, readouts: np.ndarray) -> Alignment:
        """How the body lay during the readouts with these indices."""
        locations, (nx, ny, nz) = self._prepared.locations[readouts], self._shape
        visits = np.bincount(locations, minlength=self._count)
        mean = _summed(
            self._prepared.data[:, readouts], locations, 1 / visits[locations], self._count
        )
        # A single visit shows one moment of breath and beat, not their mean.
        trust = np.where(self._known, visits / (visits + 1), 0).reshape(ny, nz)
        mean = np.moveaxis(mean, -1, 0).reshape(-1, nx, ny, nz)
        return register(self._images, mean, trust, self._spacing)

    def at_rest(self, readouts: np.ndarray, alignment: Alignment) -> np.ndarray:
        """(x, readout, coil): the readouts with these indices, as if the body had not moved."""
        prepared, motion = self._prepared, alignment.motion
        locations, depth = prepared.locations[readouts], self._depth[readouts]
        images = moved(self._images, motion, self._spacing, self._threads)
        weights = combination(images[0])
        seen = np.stack([reshaded(one, (weights * one).sum(0), alignment.gains) for one in images])
        seen[0] += alignment.contrast * bright_part(images[0])
        predicted, measured = (
            SlowPart.of_images(seen).at(locations, depth),
            prepared.data[:, readouts],
        )
        # The coils fade quickly at the ends of the readout, which no polynomial follows.
        overlap = np.einsum("xnc,xnc->x", predicted.conj(), measured)
        energy = np.einsum("xnc,xnc->x", predicted.conj(), predicted).real
        gains = overlap / np.maximum(energy, 1e-12)
        beating = measured - gains[:, None, None] * predicted
        beating -= self._lasting_error(beating, readouts)
        beating = beating @ self._coil_mixing(seen[0], images[0], motion)
        corrected = self._rest.at(locations, depth) + self._shifted_back(beating, locations, motion)
        return self._measured_part(corrected)

    def blood(self) -> np.ndarray:
        """(x, location, coil): the readouts of the `bright_part` of the resting body."""
        kspace = np.moveaxis(to_kspace(bright_part(self._images[0]), (2, 3)), 0, -1)
        return self._measured_part(kspace.reshape(len(kspace), self._count, -1))

    def _measured_part(self, values: np.ndarray) -> np.ndarray:
        """(x, ...) `values` without what an asymmetric echo does not measure."""
        unmeasured = self._prepared.unmeasured
        return values - np.tensordot(unmeasured.conj().T, np.tensordot(unmeasured, values, 1), 1)

    def _squared_distances(self, centre: np.ndarray) -> np.ndarray:
        """(x, y, z) in mm²."""
        x, y, z = positions(self._shape, self._spacing)
        return (x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2

    def _find_heart(self, beating: np.ndarray, trusted: np.ndarray) -> np.ndarray:
        """The centre, in mm, of what varies at the heart rate in the `trusted` readouts."""
        prepared, (nx, ny, nz) = self._prepared, self._shape
        locations = prepared.locations[trusted]
        phase = prepared.gating.cardiac_bin[prepared.rows][trusted] / prepared.gating.shape[1]
        weights = np.exp(2j * np.pi * phase) / (np.bincount(locations)[locations] + _SLOPE_DOUBT)
        harmonic = _summed(beating, locations, weights, self._count).reshape(nx, ny, nz, -1)
        power = (np.abs(to_image(harmonic, (1, 2))) ** 2).sum(axis=-1)
        power = gaussian_filter(power, _HEART_MM / 3 / self._spacing)
        strong = np.where(power >= 0.4 * power.max(), power, 0) + 1e-30
        axes = positions(self._shape, self._spacing)
        return np.array([(axis * strong).sum() / strong.sum() for axis in axes])

    def _lasting_error(self, residual: np.ndarray, readouts: np.ndarray) -> np.ndarray:
        """The part of (x, readout, coil) `residual` that all visits to a location share.

        Near the centre of k-space, a percent of error in the model outweighs the heartbeat. So
        each location's mean is removed, as far as it stands out from the scatter in its ring.
        """
        locations, radii = self._prepared.locations[readouts], self._prepared.radii[readouts]
        visits = np.bincount(locations)[locations]
        means = _summed(residual, locations, 1 / visits, self._count)[:, locations]
        of_mean, of_scatter = (
            (np.abs(part) ** 2).sum(axis=2) for part in (means, residual - means)
        )
        rings = np.searchsorted(np.quantile(radii, np.arange(1, _RINGS) / _RINGS), radii)
        shares = np.zeros(of_mean.shape, np.float32)
        for ring in np.unique(rings):
            inside = rings == ring
            freedom = (1 - 1 / visits[inside]).sum()
            if freedom < 1:
                continue
            scatter = of_scatter[:, inside].sum(axis=1, keepdims=True) / freedom
            of_chance = scatter / visits[inside]
            lasting = np.maximum((of_mean[:, inside] - of_chance).mean(axis=1, keepdims=True), 0)
            shares[:, inside] = lasting / (lasting + of_chance + 1e-30)
        # Where rest has no readouts, the mean is no error but the only knowledge there is.
        return means * np.where(self._known[locations], shares, 0)[..., None]

    def _coil_mixing(self, seen: np.ndarray, images: np.ndarray, motion: Rigid) -> np.ndarray:
        """(coil, coil): from how the coils see the moved heart to how they saw it at rest."""
        near = self._squared_distances(motion.apply(self._heart)) < _HEART_MM**2
        source, target = seen[:, near].T.astype(complex), images[:, near].T
        gram = source.conj().T @ source
        ridge = (_MIXING_RIDGE * np.trace(gram).real / len(gram) + 1e-30) * np.eye(len(gram))
        return np.linalg.solve(gram + ridge, source.conj().T @ target + ridge).astype(np.complex64)

    def _shifted_back(self, values: np.ndarray, locations: np.ndarray, motion: Rigid) -> np.ndarray:
        """Undo, in each plane of (x, readout, coil) `values`, the shift at the heart's y and z."""
        nx, ny, nz = self._shape
        line = np.tile(self._heart, (nx, 1))
        line[:, 0] = positions(self._shape, self._spacing)[0].ravel()
        planes = (motion.apply(self._heart) - self._heart)[0] / self._spacing[0]
        spectrum = scipy.fft.fft(values, axis=0)
        spectrum *= np.exp(2j * np.pi * np.fft.fftfreq(nx) * planes)[:, None, None]
        values = scipy.fft.ifft(spectrum, axis=0)
        sources = np.arange(nx) + planes
        values[(sources < -0.5) | (sources > nx - 0.5)] = 0
        _, along_y, along_z = ((motion.apply(line) - line) / self._spacing).T
        ky, kz = np.divmod(locations, nz)
        turns = np.outer(along_y, (ky - ny // 2) / ny) + np.outer(along_z, (kz - nz // 2) / nz)
        return values * np.exp(2j * np.pi * turns).astype(np.complex64)[..., None]


def _assumed_voxel(shape: tuple[int, ...]) -> tuple[float, ...]:
    """Cubic voxels in a field of view the size of a chest."""
    return (300 / max(shape),) * 3


def _summed(data: np.ndarray, locations: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """(x, location, coil): the weighted sum of (x, readout, coil) `data` at each location."""
    entries = weights.astype(np.complex64), (locations, np.arange(len(locations)))
    matrix = scipy.sparse.csr_array(entries, shape=(count, len(locations)))
    return np.stack([matrix @ plane for plane in data])
