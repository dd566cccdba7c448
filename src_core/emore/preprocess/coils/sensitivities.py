"""Coil sensitivities and the time-averaged image."""

from typing import Literal

import numpy as np
import scipy.sparse

from emore.utils.arrays import aligned_zeros, to_image
from emore.utils.threads import map_threads

# Of a voxel's next neighbour along each axis. A wider window biases the maps at edges, and EMORe
# then takes the misfit at the centre of k-space for motion.
_NEIGHBOUR_WEIGHT = 0.3
_POWER_ITERATIONS = 3

_Ends = Literal["wrap", "clip"]


def calibrate(
    data: np.ndarray,
    locations: np.ndarray,
    shape: tuple[int, ...],
    weights: np.ndarray | None = None,
    threads: int = 1,
    known_maps: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Walsh maps (x, y, z, coil) and the image (x, y, z) of the weighted mean k-space.

    Args:
        data: (x, readout, coil).
        locations: `ky * nz + kz` of each readout.
        shape: (x, y, z).
        weights: How much each readout counts; equally by default.
        threads: For the transforms and the maps.
        known_maps: To combine the coils with, in place of an estimate.
    """
    _, ny, nz = shape
    weights = np.ones(len(locations)) if weights is None else weights
    totals = np.bincount(locations, weights, minlength=ny * nz)
    shares = (weights / np.maximum(totals[locations], 1e-12)).astype(np.float32)
    mean = scipy.sparse.csr_array(
        (shares, (locations, np.arange(len(locations)))), shape=(ny * nz, len(locations))
    )
    coil_images = np.stack(
        map_threads(
            lambda plane: to_image((mean @ plane).T.reshape(-1, ny, nz), (1, 2)), data, threads
        )
    )
    return maps_and_image(coil_images, threads, known_maps)


def maps_and_image(
    coil_images: np.ndarray,
    threads: int,
    known_maps: np.ndarray | None = None,
    *,
    periodic: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """`calibrate`, from the coils' images.

    Args:
        coil_images: complex64 (x, coil, y, z).
        threads, known_maps: As for `calibrate`.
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
