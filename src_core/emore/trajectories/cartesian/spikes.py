"""Spikes that are plain before any image exists, and must stay out of the coil maps."""

import numpy as np
from scipy.ndimage import median_filter

# A ratio of energies. Breathing and bulk motion change a line's energy by far less.
_SPIKE_RATIO = 10.0


def spikes(data: np.ndarray, locations: np.ndarray, plane: tuple[int, ...]) -> np.ndarray:
    """Per readout of (x, readout, coil) `data`, whether it is far stronger than those around it.

    Args:
        data: complex64.
        locations: Per readout, `ky * nz + kz`.
        plane: (ny, nz).
    """
    energy = sum(np.einsum("nc,nc->n", part, part) for part in data.view(np.float32))
    weakest = np.full(np.prod(plane), np.inf)
    np.minimum.at(weakest, locations, energy)
    # A location with one visit has no repeat to compare with, so its neighbours' median is used.
    around = median_filter(weakest.reshape(plane), 3).ravel()
    repeated = np.bincount(locations, minlength=len(weakest)) > 1
    reference = np.maximum(around, np.where(repeated, weakest, 0))
    return energy > _SPIKE_RATIO * reference[locations]
