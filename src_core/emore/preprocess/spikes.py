"""Spikes that are plain before any image exists, and must stay out of σ and the coil maps."""

import numpy as np
from scipy.ndimage import median_filter

_TIMES_USUAL = 10.0
_TIMES_USUAL_CHANGE = 30.0


def without_spikes(repeats: np.ndarray) -> np.ndarray:
    """The (time, coil, sample) repeats in which no sample leaps far beyond its usual change."""
    change = (np.abs(repeats - repeats.mean(axis=0)) ** 2).sum(axis=1)
    calm = (change <= _TIMES_USUAL_CHANGE * np.quantile(change, 0.9, axis=0)).all(axis=1)
    return repeats[calm] if calm.mean() > 0.5 else repeats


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
    # A location that was visited once cannot vouch for itself, so its neighbours do.
    around = median_filter(weakest.reshape(plane), 3).ravel()
    repeated = np.bincount(locations, minlength=len(weakest)) > 1
    usual = np.maximum(around, np.where(repeated, weakest, 0))
    return energy > _TIMES_USUAL * usual[locations]
