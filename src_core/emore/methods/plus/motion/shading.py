"""Smooth changes in how each coil sees the body."""

import numpy as np
from scipy.ndimage import gaussian_filter

# Of the image's mean power. Where the image is far darker, its shading stays as it is.
_DARK = 0.01


class Shading:
    """Explains coil images as a smooth field for each coil, times one sharp image.

    Args:
        image: (x, y, z), real or complex.
        voxels: The width over which the fields are smooth.
    """

    def __init__(self, image: np.ndarray, voxels: float) -> None:
        self._image, self._voxels = image, voxels
        power = smoothed(np.abs(image) ** 2, voxels)
        self._power = power + _DARK * power.mean() + 1e-30

    def fields(self, coil_images: np.ndarray) -> np.ndarray:
        """(coil, x, y, z): the fields that fit these images best around each voxel."""
        return smoothed(coil_images * self._image.conj(), self._voxels) / self._power

    def part_of(self, coil_images: np.ndarray) -> np.ndarray:
        """What the `fields` explain of these (coil, x, y, z) images."""
        return self.fields(coil_images) * self._image


def smoothed(volumes: np.ndarray, voxels: float) -> np.ndarray:
    """(..., x, y, z) volumes blurred by a Gaussian of this deviation. y and z fold; x does not."""
    return gaussian_filter(
        volumes, voxels, mode=("nearest", "wrap", "wrap"), axes=(-3, -2, -1), truncate=3
    )
