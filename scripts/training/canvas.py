"""Solids, textures and painting on a grid of points.

A solid is its depth at every point: mm inside its surface, and negative outside. So the union of
two is their maximum, their overlap is their minimum, and adding 2 makes one 2 mm larger.
"""

import numba
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage


class Canvas:
    """An image that is painted solid by solid.

    Args:
        points: float32 (3, slice, row, column) positions in mm.
        spacing: Between slices, rows and columns, in mm.
        random: For textures.
    """

    def __init__(
        self, points: np.ndarray, spacing: tuple[float, ...], random: np.random.Generator
    ) -> None:
        self.points, self.spacing, self.random = points, spacing, random
        self.image = np.zeros(points.shape[1:], np.float32)

    def share(self, solid: np.ndarray) -> np.ndarray:
        """From 0 to 1, how much of each voxel the solid fills."""
        return np.clip(0.5 + solid / self.spacing[1], 0, 1)

    def paint(self, solid: np.ndarray, brightness: float | np.ndarray) -> None:
        """Cover what lies in the solid."""
        self.image += self.share(solid) * (brightness - self.image)

    def ellipsoid(self, centre: ArrayLike, radii: ArrayLike) -> np.ndarray:
        """One whose axes are those of the points."""
        return _ellipsoid(*self.points, np.float32(centre), np.float32(radii))

    def rod(self, start: ArrayLike, end: ArrayLike, radius: float) -> np.ndarray:
        """A cylinder with round ends."""
        step = np.subtract(end, start)
        return _rod(*self.points, np.float32(start), np.float32(step), np.float32(radius))

    def depth_of(self, level: np.ndarray) -> np.ndarray:
        """The solid in which a smooth function is below 1."""
        slope = np.sqrt(sum(part**2 for part in np.gradient(level, *self.spacing)))
        return ((1 - level) / np.maximum(slope, 0.01)).astype(np.float32)

    def texture(self, grain_mm: ArrayLike) -> np.ndarray:
        """Smooth noise of unit variance, with one size of grain or one for each axis."""
        shape = self.image.shape
        counts = np.ceil(np.multiply(shape, self.spacing) / grain_mm).astype(int)
        return smooth_noise(shape, np.minimum(counts + 2, shape), self.random)


def smooth_noise(shape: ArrayLike, knots: ArrayLike, random: np.random.Generator) -> np.ndarray:
    """float32 noise of unit variance: a spline through so many random `knots` along each axis."""
    noise = random.standard_normal(tuple(knots), np.float32)
    for size, count in zip(shape, knots, strict=True):
        spline = ndimage.zoom(np.eye(count, dtype=np.float32), (1, size / count), mode="nearest")
        noise = np.tensordot(noise, spline, (0, 0))
    return noise / noise.std()


@numba.njit(fastmath=True, error_model="numpy")
def _ellipsoid(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, centre: np.ndarray, radii: np.ndarray
) -> np.ndarray:
    depth = np.empty_like(x)
    for index in range(x.size):
        u = (x.flat[index] - centre[0]) / radii[0]
        v = (y.flat[index] - centre[1]) / radii[1]
        w = (z.flat[index] - centre[2]) / radii[2]
        level = np.sqrt(u * u + v * v + w * w) + 1e-6
        slope = np.sqrt((u / radii[0]) ** 2 + (v / radii[1]) ** 2 + (w / radii[2]) ** 2) + 1e-8
        depth.flat[index] = (1 - level) * level / slope
    return depth


@numba.njit(fastmath=True, error_model="numpy")
def _rod(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, start: np.ndarray, step: np.ndarray, radius: float
) -> np.ndarray:
    depth, square = np.empty_like(x), (step**2).sum()
    for index in range(x.size):
        u, v, w = x.flat[index] - start[0], y.flat[index] - start[1], z.flat[index] - start[2]
        along = min(max((u * step[0] + v * step[1] + w * step[2]) / square, 0), 1)
        u, v, w = u - along * step[0], v - along * step[1], w - along * step[2]
        depth.flat[index] = radius - np.sqrt(u * u + v * v + w * w)
    return depth
