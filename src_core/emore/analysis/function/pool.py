"""The border of a bright blood pool in short-axis slices, papillary muscles included."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage.draw import polygon2mask

from emore.analysis.function.rays import (
    DIRECTIONS,
    outer_envelope,
    ray_points,
    relative_to_blood,
    steepest_fall,
)
from emore.analysis.function.wall import compact_wall
from emore.utils import checked
from emore.utils.errors import InputError

# Gives the brightness at (slice, ..., 2) points in mm.
Slices = Callable[[np.ndarray], np.ndarray]

_WEAK_EDGE = 0.015
# Fine voxels show a grey zone of trabeculae beyond the steepest fall, which cardiologists count to
# the cavity. With coarse ones that zone is only blur.
_FINE_AND_COARSE_MM = (2.4, 3.0)


def segment_pool(image: ArrayLike, point: ArrayLike, pixel_mm: float = 1.4) -> np.ndarray:
    """The left ventricle's cavity in one bright-blood short-axis image, as a boolean mask.

    Args:
        image: (row, column) magnitudes.
        point: The row and column of any point in the blood pool.
        pixel_mm: The side of a pixel; a rough value will do.
    """
    picture = checked.with_shape("image", checked.numbers("image", image), (None, None))
    start = checked.with_shape("point", checked.numbers("point", point), (2,))
    if not ((start >= 0) & (start < picture.shape)).all():
        raise InputError(f"The point {start.tolist()} is outside the image. Give row and column.")

    def brightness(points: np.ndarray) -> np.ndarray:
        pixels = np.moveaxis(points / pixel_mm, -1, 0)
        return ndimage.map_coordinates(picture, pixels, float, order=1, mode="nearest")

    # A point near the wall sees it at a slant, so the search starts again from the middle.
    borders, _ = trace_borders(brightness, pixel_mm * start[None], pixel_mm, passes=5)
    return polygon2mask(picture.shape, borders[0] / pixel_mm)


def trace_borders(
    slices: Slices, centres: np.ndarray, voxel_mm: float, passes: int
) -> tuple[np.ndarray, np.ndarray]:
    """The border in each of many slices at once.

    Args:
        slices: The brightness.
        centres: (slice, 2) a point in each pool, in mm.
        voxel_mm: The resolution of the image.
        passes: How often to trace, each time from the middle of the last border.

    Returns:
        (slice, ray, 2) points in mm, and per slice the share of rays that found no clear edge.
    """
    fineness = float(np.interp(voxel_mm, _FINE_AND_COARSE_MM, (1, 0)))
    for _ in range(passes):
        rays = relative_to_blood(slices(ray_points(centres)))
        edge, strength = steepest_fall(rays)
        radii = outer_envelope(edge)
        if fineness > 0:
            radii += fineness * (compact_wall(rays, edge, radii) - radii)
        borders = centres[:, None] + DIRECTIONS * radii[..., None]
        # The mean of a circle's points, seen from off its centre, lies halfway to the centre.
        centres = 2 * borders.mean(axis=1) - centres
    return borders, (strength < _WEAK_EDGE).mean(axis=1)
