"""Gradient delays, from the fact that spokes must agree where they meet.

A delay moves a spoke by D·direction, with D a symmetric 3×3 matrix in samples; on the gradient's
ramp it moves less. Around the centre, k-space is a smooth function with few degrees of freedom,
and hundreds of spokes sample it. D is the matrix at which such a function fits them best. Like
RING, this needs no opposed spokes.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import median_filter

from emore.data.spokes import Shape, Spokes

# Spokes that are fitted: enough for the six delays within a second, and the fewest that will do.
_MOST_SPOKES = 400
_FEWEST_SPOKES = 24
# The function is the spectrum of a round image with this many voxels across. It is fitted to at
# most so many samples of each spoke, out to so many cycles across that image.
_LATTICE = 7
_MOST_SAMPLES = 7
_REACH = 2.6
# The penalty on that image's energy in each round, per sample. With a weak one from the start, a
# steep function explains the central samples at a false minimum on the wrong side of zero.
_RIDGES = (1e-1, 1e-2, *[1e-3] * 8)
# In samples: the longest delay that is sought, the change at which the search has converged, and
# the delay below which the image does not change visibly.
_LONGEST_DELAY = 8
_CONVERGED = 0.01
_SMALLEST_DELAY = 0.04
# The signal's strength is followed over this many of the spokes, so that its decay does not count.
_GAIN_SPOKES = 15


@dataclass(frozen=True, eq=False)
class Crossing:
    """What the centre of k-space shows.

    Attributes:
        delays: D, in samples; zero if they are too small to matter, or are not `settled`.
        settled: Whether the search came to rest.
        whole: Whether the spokes pass through the centre, and do not begin there.
        unexplained: The share of the differences between spokes that the trajectory does not
            account for. Motion leaves a few percent, and a wrong trajectory nearly all.
    """

    delays: np.ndarray
    settled: bool
    whole: bool
    unexplained: float


def delayed(spokes: Spokes, delays: np.ndarray) -> Spokes:
    """`spokes` where they really lie, given the (3, 3) `delays` in samples."""
    if not delays.any():
        return spokes
    return Spokes(_moved(spokes, delays, slice(None), slice(None))[0], spokes.shape)


def _moved(
    spokes: Spokes, delays: np.ndarray, samples: np.ndarray | slice, chosen: np.ndarray | slice
) -> tuple[np.ndarray, np.ndarray]:
    """Where these `samples` of the `chosen` spokes lie, and how fast the gradients move them.

    Returns:
        float32 (sample, spoke, 3) in cycles per voxel, and (sample, 3) in those per sample.
    """
    # Beyond either end, the gradient goes on as it was.
    padded = np.pad(spokes.along, _LONGEST_DELAY, "reflect", reflect_type="odd")
    course = PchipInterpolator(np.arange(len(padded)) - _LONGEST_DELAY, padded)
    # Each gradient plays the same waveform, at a time of its own.
    own = np.diag(delays).clip(-_LONGEST_DELAY, _LONGEST_DELAY)
    moments = np.arange(len(spokes.along))[samples, None] + own
    ahead = (course(moments) - spokes.along[samples, None]).astype(np.float32)
    speeds = course(moments, 1).astype(np.float32)
    directions = spokes.directions[chosen].astype(np.float32)
    cross_talk = directions @ (delays - np.diag(np.diag(delays))).astype(np.float32)
    points = spokes.points[samples][:, chosen] + ahead[:, None] * directions
    points += speeds[:, None] * cross_talk
    return points, speeds


def find_crossing(data: np.ndarray, spokes: Spokes, body: Shape) -> Crossing | None:
    """The delays; `None` if too few spokes meet at the centre.

    Args:
        data: (sample, spoke, coil), with the spokes in order of time.
        spokes: Their nominal places.
        body: A grid that holds all tissue.
    """
    crossing = np.flatnonzero(spokes.distances < spokes.step / 2)
    chosen = np.sort(np.random.default_rng(0).permutation(crossing)[:_MOST_SPOKES])
    if len(chosen) < _FEWEST_SPOKES:
        return None
    echo = meeting_point(data[:, chosen], spokes)
    # Whole spokes cross, which settles the delays whatever the image. Half spokes only touch. A
    # delay then looks like a halo around the body, so the image must have no room for one.
    whole = min(echo - spokes.along[0], spokes.along[-1] - echo) > 1.5 * spokes.step
    extent = np.full(3, 1 / spokes.step) if whole else np.array(body)
    near = np.flatnonzero(np.abs(spokes.along - echo) * extent[spokes.radial_axes].max() <= _REACH)
    if len(near) < 3:
        return None
    near = near[np.unique(np.linspace(0, len(near) - 1, _MOST_SAMPLES).round().astype(int))]
    fit = _CentreFit(data, spokes, near, chosen, extent)
    delays = -np.diag(spokes.radial_axes * echo / spokes.step)
    for ridge in _RIDGES:
        change = fit.improvement(delays, ridge)
        delays += change
        settled = ridge == _RIDGES[-1] and bool(np.abs(change).max() < _CONVERGED)
        if settled:
            break
    if not settled or np.abs(delays).max() < _SMALLEST_DELAY:
        delays[:] = 0
    return Crossing(delays, settled, bool(whole), fit.unexplained)


def meeting_point(data: np.ndarray, spokes: Spokes) -> float:
    """Where along the spokes their (sample, spoke, coil) `data` agree best, in cycles per voxel.

    The strongest sample will not do. Where a coil's phase turns across the body, the signal has a
    dip at the centre of k-space, and the fit has a false minimum at the peak beside it.
    """
    near = np.flatnonzero(np.abs(spokes.along) <= _LONGEST_DELAY * spokes.step)
    nominal = np.abs(spokes.along[near]).argmin()
    change = np.median(np.linalg.norm(np.diff(data[near], axis=1), axis=2), axis=1)
    strength = np.median(np.linalg.norm(data[near], axis=2), axis=1)
    # Further out, spokes agree only because they have no signal.
    strong = np.append(np.flatnonzero(strength >= strength.max() / 2), nominal)
    best = strong.min() + change[strong.min() : strong.max() + 1].argmin()
    if change[best] > strength.max() / 2:
        # Half spokes that begin beyond the centre agree nowhere.
        best = nominal
    return float(spokes.along[near[best]])


class _Spectrum:
    """The least-squares image of every coil, for samples at given places.

    Args:
        points: (sample, spoke, 3) in cycles per voxel.
        voxels: (voxel, 3) places in the image.
        trust: Per spoke, the factor on its misfit.
        ridge: The penalty on the image's energy, per sample.
    """

    def __init__(
        self, points: np.ndarray, voxels: np.ndarray, trust: np.ndarray, ridge: float
    ) -> None:
        phases = (-2 * np.pi * points @ voxels.T).astype(np.float32)
        self.waves = (np.cos(phases) + 1j * np.sin(phases)).astype(complex)
        self._trust = trust[:, None]
        self._adjoint = (self.waves * self._trust).reshape(-1, len(voxels)).conj().T
        gram = scipy.linalg.blas.zherk(1.0, self._adjoint)
        gram[np.diag_indices_from(gram)] += ridge * self._adjoint.shape[1]
        self._factor = scipy.linalg.cho_factor(gram)

    def images(self, values: np.ndarray) -> np.ndarray:
        """(voxel, coil) that fit (sample, spoke, coil) `values`."""
        weighted = (values * self._trust).reshape(-1, values.shape[2])
        return scipy.linalg.cho_solve(self._factor, self._adjoint @ weighted)

    def left_over(self, values: np.ndarray) -> np.ndarray:
        """What those images do not explain of `values`."""
        return values - self.waves @ self.images(values)


class _CentreFit:
    """Gauss–Newton on the delays, with a coarse image of every coil projected out.

    Args:
        data, spokes: As for `find_crossing`.
        samples, chosen: The indices of the samples and the spokes that are fitted.
        extent: (3,) the size of the image, in voxels of the grid.
    """

    def __init__(
        self,
        data: np.ndarray,
        spokes: Spokes,
        samples: np.ndarray,
        chosen: np.ndarray,
        extent: np.ndarray,
    ) -> None:
        self._spokes, self._samples, self._chosen = spokes, samples, chosen
        self._values = data[samples][:, chosen].astype(complex)
        self._trust = np.ones(len(chosen))
        side = (np.arange(_LATTICE) - (_LATTICE - 1) / 2) / _LATTICE
        voxels = np.stack(np.meshgrid(side, side, side), axis=-1).reshape(-1, 3)
        self._voxels = voxels[np.linalg.norm(voxels, axis=1) < 0.55] * extent
        self.unexplained = 1.0

    def improvement(self, delays: np.ndarray, ridge: float) -> np.ndarray:
        """The (3, 3) change of `delays` that makes the spokes fit best."""
        points, speeds = _moved(self._spokes, delays, self._samples, self._chosen)
        spectrum, trust = _Spectrum(points, self._voxels, self._trust, ridge), self._trust[:, None]
        self._even_out(spectrum)
        images, misfit = spectrum.images(self._values), spectrum.left_over(self._values)
        # Per axis, how the values change as its gradient moves on by one sample.
        slopes = [
            speed[:, None, None] * (spectrum.waves @ (-2j * np.pi * place[:, None] * images))
            for place, speed in zip(self._voxels.T, speeds.T, strict=True)
        ]
        directions = self._spokes.directions[self._chosen]
        pairs = list(combinations_with_replacement(range(3), 2))
        # How they change with each entry of D and its mirror image.
        columns = [
            slopes[i] * directions[:, j, None] + slopes[j] * directions[:, i, None]
            for i, j in pairs
        ]
        design = np.array([(spectrum.left_over(column) * trust).ravel() for column in columns])
        steps = np.linalg.lstsq(
            (design.conj() @ design.T).real, (design.conj() @ (misfit * trust).ravel()).real, 1e-6
        )
        change = np.zeros((3, 3))
        change[tuple(np.transpose(pairs))] = steps[0]
        self._assess(misfit)
        return (change + change.T).clip(-0.5, 0.5)

    def _even_out(self, spectrum: _Spectrum) -> None:
        """Divide out slow changes of the signal's strength, such as its decay."""
        fitted = spectrum.waves @ spectrum.images(self._values)
        overlap = np.einsum("snc,snc->n", fitted.conj(), self._values).real
        gains = overlap / np.maximum(np.linalg.norm(fitted, axis=(0, 2)) ** 2, 1e-300)
        self._values /= median_filter(gains, _GAIN_SPOKES, mode="nearest").clip(0.1)[:, None]

    def _assess(self, misfit: np.ndarray) -> None:
        """Trust a spoke less the worse it fits, as when the body was displaced."""
        sizes = np.linalg.norm(misfit, axis=(0, 2))
        self._trust = 1 / np.hypot(1, sizes / max(np.median(sizes), 1e-30))
        spread = np.linalg.norm(
            self._values - self._values.mean(axis=1, keepdims=True), axis=(0, 2)
        )
        self.unexplained = float(np.median(sizes) / max(np.median(spread), 1e-30)) ** 2
