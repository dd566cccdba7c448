"""Turning a pose's readouts into those that the resting body would have given.

With x a first image of the resting body, A its encoding, and A′ the encoding through the motion:

    corrected = A·x + R·(measured − A′·x)

All that x already knows is thus moved exactly. R carries back only what is new in the readout, and
needs to be right only in the heart, where the motion is nearly a shift.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.sparse

from emore.methods.plus.motion.registration import Alignment, register
from emore.methods.plus.motion.rigid import Rigid, moved, positions
from emore.methods.plus.motion.shading import Shading, smoothed
from emore.trajectories.cartesian.prepared import PreparedLines
from emore.utils.arrays import to_image, to_kspace

# The bins are mixtures of this many volumes, which is all that is moved.
_VOLUMES = 16
# The first few of those, which hold the mean and breathing, are enough to fit the coil maps.
_VOLUMES_FOR_MAPS = 4
# Updates of the maps in a pose. Each predicts all of the pose's readouts once.
_MAP_ROUNDS = 3
# The Gaussian σ of those updates. Coil sensitivities are smooth; finer updates would fit anatomy.
_MAP_SMOOTHNESS_MM = 10.0
# Of the mean power of the image. In darker voxels, the maps are taken from their neighbours.
_DARK = 0.03
# Rounds of shrinking the mean misfit's image and filling in the locations that were not visited.
_STATIC_ROUNDS = 8
# A voxel's static difference is half removed where its power is so many times this quantile of its
# plane's. Weaker differences are mostly what the first image did not know, and are to be kept.
_BACKGROUND_RATIO, _BACKGROUND_QUANTILE = 6.0, 0.3
# A tilt brings tissue this far from the axis across the ends of the readout.
_BODY_RADIUS_MM = 60.0


@dataclass(frozen=True, eq=False)
class Transported:
    """A pose's readouts, brought to rest.

    Attributes:
        readouts: complex64 (x, readout, coil).
        misfit: The median squared distance per sample between them and the moved image, in σ².
    """

    readouts: np.ndarray
    misfit: float


class Transport:
    """Brings poses to rest.

    Args:
        prepared: With the readouts as they were acquired, and the coil maps of the resting pose.
        image: (respiratory, cardiac, x, y, z), fitted to resting readouts.
        assignment: (readout, K) shares of the bins that each readout is in.
        threads: CPU threads to use.
    """

    def __init__(
        self, prepared: PreparedLines, image: np.ndarray, assignment: np.ndarray, threads: int
    ) -> None:
        self._prepared, self._threads = prepared, threads
        self._shape = prepared.average.shape
        self._spacing = np.array(prepared.geometry.voxel_mm or _assumed_voxel(self._shape))
        self._maps = np.ascontiguousarray(np.moveaxis(prepared.maps, -1, 0))
        flat = image.reshape(assignment.shape[1], -1)
        courses = np.linalg.eigh(flat @ flat.conj().T)[1][:, ::-1][:, :_VOLUMES]
        self._volumes = (courses.conj().T @ flat).reshape(-1, *self._shape)
        # (readout, volume): what each readout sees of each volume.
        self._mixtures = (assignment @ courses).astype(np.complex64)
        # The heart is what beats.
        beating = sum(np.var(cycle, axis=0) for cycle in image) ** 2 + 1e-30
        axes = positions(self._shape, self._spacing)
        self._heart = np.array([(axis * beating).sum() / beating.sum() for axis in axes])

    def align(self, readouts: np.ndarray) -> Alignment:
        """How the body lay during the readouts with these indices."""
        visits = _Visits(self._prepared.locations[readouts], self._shape)
        mean = visits.mean_spectrum(self._prepared.data[:, readouts])
        # A single visit shows one moment of breath and beat, not their mean.
        trust = visits.counts / (visits.counts + 1)
        return register(self._maps * self._mean_image(readouts), mean, trust, self._spacing)

    def planes_through_heart(self, most: int, millimetres: float) -> slice:
        """Neighbouring x-planes around the heart: at `most` so many, and over so many mm."""
        nx, count = self._shape[0], int(np.clip(round(millimetres / self._spacing[0]), 1, most))
        middle = nx // 2 + round(self._heart[0] / self._spacing[0])
        first = int(np.clip(middle - count // 2, 0, max(0, nx - count)))
        return slice(first, first + count)

    def misfit_at_rest(self, readouts: np.ndarray) -> float:
        """`Transported.misfit` of resting readouts that the image was not fitted to."""
        predicted = self._predicted(self._volumes, self._maps, readouts)
        return _median_misfit(self._prepared.data[:, readouts] - predicted)

    def at_rest(self, readouts: np.ndarray, motion: Rigid) -> Transported:
        """The readouts with these indices, as if the body had not made this `motion`."""
        prepared = self._prepared
        visits = _Visits(prepared.locations[readouts], self._shape)
        volumes = self._moved(self._volumes, motion)
        maps = self._maps_in_pose(readouts, visits, volumes[:_VOLUMES_FOR_MAPS], motion)
        new = prepared.data[:, readouts] - self._predicted(volumes, maps, readouts)
        shown = self._planes_shown_at_rest(motion)
        misfit = _median_misfit(new[shown] if shown.any() else new)
        new -= _static_difference(new, visits)
        new[~shown] = 0
        new = self._measured_part(self._shifted_back(new, visits.locations, motion))
        return Transported(self._predicted(self._volumes, self._maps, readouts) + new, misfit)

    def _mean_image(self, readouts: np.ndarray) -> np.ndarray:
        """(x, y, z): the resting body, averaged over the bins of these readouts."""
        return np.tensordot(self._mixtures[readouts].mean(axis=0), self._volumes, 1)

    def _moved(self, volumes: np.ndarray, motion: Rigid) -> np.ndarray:
        return moved(volumes, motion, self._spacing, self._threads, open_ends=True)

    def _predicted(self, volumes: np.ndarray, maps: np.ndarray, readouts: np.ndarray) -> np.ndarray:
        """(x, readout, coil) of the bins that these `volumes` make, seen with these `maps`."""
        locations, (nx, ny, nz) = self._prepared.locations[readouts], self._shape
        mixtures = self._mixtures[readouts, : len(volumes)]
        predicted = np.empty((nx, len(readouts), len(maps)), np.complex64)
        for x in range(nx):
            spectra = to_kspace(volumes[:, None, x] * maps[:, x], (2, 3))
            spectra = spectra.reshape(len(volumes), -1, ny * nz).transpose(2, 0, 1)
            predicted[x] = (mixtures[:, None] @ np.ascontiguousarray(spectra)[locations])[:, 0]
        return self._measured_part(predicted)

    def _maps_in_pose(
        self, readouts: np.ndarray, visits: "_Visits", volumes: np.ndarray, motion: Rigid
    ) -> np.ndarray:
        """(coil, x, y, z): the resting maps, moved with the body and then shaded to fit the pose.

        The maps cannot simply stay, since at rest they are unknown where there is air.
        """
        mean = self._mean_image(readouts)
        image, coil_images = self._moved(mean, motion), self._moved(self._maps * mean, motion)
        power = np.abs(image) ** 2
        dark = _DARK * power.mean() + 1e-30
        nearby = Shading(image, 1.0).fields(coil_images)
        maps = (coil_images * image.conj() + dark * nearby) / (power + dark)
        shading = Shading(image, max(1.0, _MAP_SMOOTHNESS_MM / self._spacing.mean()))
        # Locations with few visits count less.
        trust = (visits.counts / (visits.counts + 1)).astype(np.float32)
        for _ in range(_MAP_ROUNDS):
            misfit = self._prepared.data[:, readouts] - self._predicted(volumes, maps, readouts)
            maps += shading.fields(to_image(trust * visits.mean_spectrum(misfit), (2, 3)))
        return maps

    def _planes_shown_at_rest(self, motion: Rigid) -> np.ndarray:
        """Per x-plane of a pose, whether its tissue lay within the field of view at rest."""
        x = positions(self._shape, self._spacing)[0].ravel()
        tilt = np.linalg.norm(motion.rotation.as_rotvec()[1:]) * _BODY_RADIUS_MM
        margin = tilt - self._spacing[0] / 2
        return (x - motion.shift[0] > x[0] + margin) & (x - motion.shift[0] < x[-1] - margin)

    def _shifted_back(self, values: np.ndarray, locations: np.ndarray, motion: Rigid) -> np.ndarray:
        """R: in each plane of (x, readout, coil) `values`, undo the heart's shift."""
        nx, ny, nz = self._shape
        line = np.tile(self._heart, (nx, 1))
        line[:, 0] = positions(self._shape, self._spacing)[0].ravel()
        planes = (motion.apply(self._heart) - self._heart)[0] / self._spacing[0]
        # Padded, so that what leaves one end does not enter at the other.
        length = scipy.fft.next_fast_len(nx + int(abs(planes)) + 2)
        ramp = np.exp(2j * np.pi * np.fft.fftfreq(length) * planes).astype(np.complex64)
        values = scipy.fft.ifft(scipy.fft.fft(values, length, 0) * ramp[:, None, None], axis=0)[:nx]
        _, along_y, along_z = ((motion.apply(line) - line) / self._spacing).T
        ky, kz = np.divmod(locations, nz)
        turns = np.outer(along_y, (ky - ny // 2) / ny) + np.outer(along_z, (kz - nz // 2) / nz)
        return values * np.exp(2j * np.pi * turns).astype(np.complex64)[..., None]

    def _measured_part(self, values: np.ndarray) -> np.ndarray:
        """(x, ...) `values` without what an asymmetric echo does not measure."""
        unmeasured = self._prepared.unmeasured
        if not len(unmeasured):
            return values
        return values - np.tensordot(unmeasured.conj().T, np.tensordot(unmeasured, values, 1), 1)


class _Visits:
    """Where the readouts of one pose lie in k-space.

    Attributes:
        locations: Per readout, `ky * nz + kz`.
        counts: (ky, kz) how many there are at each location.
    """

    def __init__(self, locations: np.ndarray, shape: tuple[int, ...]) -> None:
        counts = np.bincount(locations, minlength=shape[1] * shape[2])
        self.locations, self.counts = locations, counts.reshape(shape[1:])
        entries = (1 / counts[locations]).astype(np.float32), (locations, np.arange(len(locations)))
        self._averaging = scipy.sparse.csr_array(entries, shape=(len(counts), len(locations)))

    def mean_spectrum(self, values: np.ndarray) -> np.ndarray:
        """(coil, x, ky, kz): the mean of (x, readout, coil) `values` at each location, or 0."""
        means = np.stack([(self._averaging @ plane).T for plane in values], axis=1)
        return means.reshape(*means.shape[:2], *self.counts.shape)

    def readouts_of(self, spectrum: np.ndarray) -> np.ndarray:
        """(x, readout, coil) of a (coil, x, ky, kz) `spectrum`."""
        return spectrum.reshape(*spectrum.shape[:2], -1)[:, :, self.locations].transpose(1, 2, 0)


def _static_difference(misfit: np.ndarray, visits: _Visits) -> np.ndarray:
    """The part of (x, readout, coil) `misfit` that tissue causes which did not move rigidly.

    The chest wall and the back never quite do. They show as bright spots in the image of the mean
    misfit, while what the readouts know of the heartbeat spreads evenly over it.
    """
    measured = visits.mean_spectrum(misfit)
    spectrum = np.zeros_like(measured)
    for _ in range(_STATIC_ROUNDS):
        images = to_image(np.where(visits.counts > 0, measured, spectrum), (2, 3))
        # Smoothed over 0.7 voxels, so that single noisy voxels do not count as bright spots.
        power = smoothed(np.mean(np.abs(images) ** 2, axis=0), 0.7)
        background = np.quantile(power, _BACKGROUND_QUANTILE, axis=(1, 2), keepdims=True)
        shares = 1 / (1 + (_BACKGROUND_RATIO * background / (power + 1e-30)) ** 2)
        spectrum = to_kspace(images * shares.astype(np.float32), (2, 3))
    return visits.readouts_of(spectrum)


def _median_misfit(misfit: np.ndarray) -> float:
    """The median over the readouts of the mean square of (x, readout, coil) `misfit`."""
    return float(np.median(np.mean(np.abs(misfit) ** 2, axis=(0, 2))))


def _assumed_voxel(shape: tuple[int, ...]) -> tuple[float, ...]:
    """Cubic voxels in a field of view of 300 mm, the size of a chest."""
    return (300 / max(shape),) * 3
