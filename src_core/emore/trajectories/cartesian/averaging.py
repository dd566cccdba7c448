"""Coil images from all lines of a Cartesian scan together, and the coil maps that follow."""

import numpy as np
import scipy.sparse

from emore.preprocess.coils.sensitivities import maps_and_image
from emore.utils.arrays import to_image
from emore.utils.threads import map_threads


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
        threads, known_maps: As for `maps_and_image`.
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
