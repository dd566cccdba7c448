"""Gradient delays, from the fact that spokes must agree where they cross.

A delay moves a spoke by D·direction, with D a symmetric 3×3 matrix in samples. Around the centre,
k-space is a smooth function with few degrees of freedom, and hundreds of spokes sample it. D is
the matrix at which such a function fits them best. Like RING, this needs no opposed spokes.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg

from emore.spokes import Spokes

_MOST_SPOKES = 500
_FEWEST_SPOKES = 24
_REACH = 2
_LATTICE = 7
_RIDGE = 1e-5
_ROUNDS = 8
_CONVERGED = 5e-3
_SMALLEST_DELAY = 0.04


@dataclass(frozen=True, eq=False)
class Crossing:
    """What the centre of k-space shows.

    Attributes:
        delays: D, in samples; zero if they are too small to matter.
        unexplained: The share of the differences between spokes that the trajectory does not
            account for. Motion leaves a few percent, and a wrong trajectory nearly all.
    """

    delays: np.ndarray
    unexplained: float


def delayed(spokes: Spokes, delays: np.ndarray) -> Spokes:
    """`spokes` where they really lie, given the (3, 3) `delays` in samples."""
    shifts = spokes.step * spokes.directions @ delays
    return Spokes(spokes.points + shifts.astype(np.float32), spokes.shape)


def find_crossing(data: np.ndarray, spokes: Spokes) -> Crossing | None:
    """The delays of (sample, spoke, coil) `data`; `None` if too few spokes cross the centre."""
    crossing = np.flatnonzero(spokes.distances < spokes.step / 2)
    chosen = np.random.default_rng(0).permutation(crossing)[:_MOST_SPOKES]
    power = np.median((np.abs(data[:, chosen]) ** 2).sum(axis=2), axis=1) if len(chosen) else 0
    echo = int(np.argmax(power))
    if len(chosen) < _FEWEST_SPOKES or not _REACH <= echo < len(data) - _REACH:
        return None
    near = slice(echo - _REACH, echo + _REACH + 1)
    fit = _CentreFit(data[near, chosen], spokes.points[near, chosen] / spokes.step)
    # The echo's place is the first guess, the same along every axis that spokes run along.
    delays = -np.diag(spokes.radial_axes * spokes.along[echo] / spokes.step)
    for _ in range(_ROUNDS):
        change = fit.improvement(delays, spokes.directions[chosen])
        delays += change
        if np.abs(change).max() < _CONVERGED:
            break
    if np.abs(delays).max() < _SMALLEST_DELAY:
        delays[:] = 0
    return Crossing(delays, fit.unexplained)


class _CentreFit:
    """Gauss–Newton on the delays, with a coarse image of every coil projected out.

    Args:
        values: (sample, spoke, coil).
        points: Their nominal places, (sample, spoke, 3) in samples.
    """

    def __init__(self, values: np.ndarray, points: np.ndarray) -> None:
        self._values, self._points = values.astype(complex), points.astype(float)
        self._trust = np.ones(values.shape[1])
        side = (np.arange(_LATTICE) - _LATTICE // 2) / _LATTICE
        voxels = np.stack(np.meshgrid(side, side, side), axis=-1).reshape(-1, 3)
        self._voxels = voxels[np.linalg.norm(voxels, axis=1) < 0.55]
        self.unexplained = 1.0

    def improvement(self, delays: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The (3, 3) change of `delays` that fits spokes of these (spoke, 3) `directions` best."""
        waves = np.exp(-2j * np.pi * (self._points + directions @ delays) @ self._voxels.T)
        basis = (waves * self._trust[:, None]).reshape(-1, len(self._voxels))
        gram = basis.conj().T @ basis
        factor = scipy.linalg.cho_factor(gram + _RIDGE * len(basis) * np.eye(len(gram)))

        def images_of(values: np.ndarray) -> np.ndarray:
            weighted = (values * self._trust[:, None]).reshape(len(basis), -1)
            return scipy.linalg.cho_solve(factor, basis.conj().T @ weighted)

        def left_over(values: np.ndarray) -> np.ndarray:
            return values - waves @ images_of(values)

        images, misfit = images_of(self._values), left_over(self._values)
        slopes = [waves @ (-2j * np.pi * place[:, None] * images) for place in self._voxels.T]
        pairs = list(combinations_with_replacement(range(3), 2))
        # How the values change with each entry of D and its mirror image.
        columns = [
            left_over(slopes[i] * directions[:, j, None] + slopes[j] * directions[:, i, None])
            for i, j in pairs
        ]
        design = np.array([(column * self._trust[:, None]).ravel() for column in columns])
        target = (misfit * self._trust[:, None]).ravel()
        steps = np.linalg.lstsq(
            (design.conj() @ design.T).real, (design.conj() @ target).real, 1e-6
        )
        change = np.zeros((3, 3))
        change[tuple(np.transpose(pairs))] = steps[0]
        self._assess(misfit)
        return (change + change.T).clip(-0.5, 0.5)

    def _assess(self, misfit: np.ndarray) -> None:
        """Trust a spoke less the worse it fits, as when the body was displaced."""
        sizes = np.linalg.norm(misfit, axis=(0, 2))
        self._trust = 1 / np.hypot(1, sizes / max(np.median(sizes), 1e-30))
        spread = np.linalg.norm(
            self._values - self._values.mean(axis=1, keepdims=True), axis=(0, 2)
        )
        self.unexplained = float(np.median(sizes) / max(np.median(spread), 1e-30)) ** 2
