"""Coil sensitivities and the time-averaged image."""

from typing import Literal

import numpy as np

from emore.utils.arrays import aligned_zeros
from emore.utils.threads import map_threads

# The weight of a voxel's neighbours along each axis, relative to its own. A wider window biases the
# maps at edges, and EMORe then takes the misfit at the centre of k-space for motion.
_NEIGHBOUR_WEIGHT = 0.3
# Few are needed, because the local mean that they start from is already near the eigenvector.
_POWER_ITERATIONS = 3

_Ends = Literal["wrap", "clip"]


def maps_and_image(
    coil_images: np.ndarray,
    threads: int,
    known_maps: np.ndarray | None = None,
    *,
    periodic: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Walsh's maps (x, y, z, coil), and the (x, y, z) image that they combine the coils to.

    Args:
        coil_images: complex64 (x, coil, y, z).
        threads: CPU threads to use.
        known_maps: To combine the coils with, in place of an estimate.
        periodic: Whether the ends of y, and those of z, are neighbours. In a Cartesian scan they
            fold into each other; in a radial one they are a field of view apart.
    """
    nx, coils, ny, nz = coil_images.shape
    maps = aligned_zeros((nx, ny, nz, coils), np.complex64)
    average = np.empty((nx, ny, nz), np.complex64)

    def estimate(x: int) -> None:
        if known_maps is None:
            slab = coil_images[np.clip([x - 1, x, x + 1], 0, nx - 1)]
            vectors = _dominant_vectors(slab, "wrap" if periodic else "clip")
        else:
            vectors = np.moveaxis(known_maps[x], -1, 0)
        maps[x] = np.moveaxis(vectors, 0, -1)
        average[x] = (vectors.conj() * coil_images[x]).sum(axis=0)

    map_threads(estimate, range(nx), threads)
    return maps, average


def _dominant_vectors(slab: np.ndarray, ends: _Ends) -> np.ndarray:
    """(coil, y, z) leading eigenvectors of the local covariance of three (coil, y, z) planes.

    Power iteration from the local mean keeps that mean's phase, so the maps take up the smooth
    phase of the image and leave total variation less to penalise.
    """
    covariance = _neighbourhood_sum([plane[:, None] * plane.conj() for plane in slab], ends)
    vectors = _normalised(_neighbourhood_sum(list(slab), ends))
    for _ in range(_POWER_ITERATIONS):
        vectors = _normalised((covariance * vectors).sum(axis=1))
    return vectors


def _neighbourhood_sum(planes: list[np.ndarray], ends: _Ends) -> np.ndarray:
    total = planes[1] + _NEIGHBOUR_WEIGHT * (planes[0] + planes[2])
    for axis in (-1, -2):
        places = np.arange(total.shape[axis])
        before, after = (total.take(places + step, axis, mode=ends) for step in (-1, 1))
        total = total + _NEIGHBOUR_WEIGHT * (before + after)
    return total


def _normalised(vectors: np.ndarray) -> np.ndarray:
    vectors = vectors / np.maximum(np.abs(vectors).max(axis=0), 1e-30)
    return vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-30)
