"""The border of a bright blood pool in short-axis slices, papillary muscles included."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage.draw import polygon2mask

from emore import checked
from emore.errors import InputError

# Gives the brightness at (slice, ..., 2) points in mm.
Slices = Callable[[np.ndarray], np.ndarray]

RAYS = 48
ANGLES = np.linspace(0, 2 * np.pi, RAYS, endpoint=False)
DIRECTIONS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])

# Brightness is a share of the blood's throughout. The values were tuned on every other patient of
# the Sunnybrook set, and on one phantom.
_STEP_MM = 0.75
_RADII = np.arange(0, 45, _STEP_MM)
_SMOOTHING_MM = 1.5
_CORE_MM, _CORE_QUANTILE = 5.0, 0.92

# The steepest fall.
_BEND_COST = 0.004
_LEAK_COST = 0.02
_DARK = 0.6
_WEAK_EDGE = 0.015

# The trabeculae behind it, in images whose voxels are fine enough to show them.
_FINE_AND_COARSE_MM = (1.6, 3.0)
_WALL_MM, _WALL_RAYS = 10.0, 1.5
_NO_WALL_ABOVE = 0.5
_LAST_GREY, _MOST_GAIN, _WALL_REACHED = 0.13, 0.2, 0.05
_GREY_WEIGHT = 0.015
_SOFT_MM = 3.0

# The smooth curve through either.
_HARMONICS = 2
_INNER_WEIGHT = 0.15
_OUTLIER_MM = 4.0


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
        rays = _relative_to_blood(
            slices(centres[:, None, None] + DIRECTIONS[:, None] * _RADII[:, None])
        )
        falls = -np.gradient(np.minimum(rays, 1.1), _STEP_MM, axis=2)
        # To reach the bright fat or the right ventricle, a border would have to take in the wall.
        darkness = np.cumsum(np.maximum(_DARK - rays, 0), axis=2) * _STEP_MM
        path = _cheapest_loop(_LEAK_COST * darkness - falls)
        radii = _at_the_peak(falls, path)
        strength = np.take_along_axis(falls, path[..., None], axis=2)[..., 0]
        if fineness:
            wall = _behind_trabeculae(rays, _outer_envelope(radii), strength)
            radii += fineness * (wall - radii)
        borders = centres[:, None] + DIRECTIONS * _outer_envelope(radii)[..., None]
        # The mean of a circle's points, seen from off its centre, lies halfway to the centre.
        centres = 2 * borders.mean(axis=1) - centres
    return borders, (strength < _WEAK_EDGE).mean(axis=1)


def _relative_to_blood(rays: np.ndarray) -> np.ndarray:
    """(slice, ray, radius) brightness, smoothed a little, with the pool's middle at 1."""
    rays = ndimage.gaussian_filter1d(rays, _SMOOTHING_MM / _STEP_MM, axis=2, mode="nearest")
    core = rays[..., _RADII <= _CORE_MM].reshape(len(rays), -1)
    return rays / np.maximum(np.quantile(core, _CORE_QUANTILE, axis=1), 1e-30)[:, None, None]


def _behind_trabeculae(rays: np.ndarray, edge: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """(slice, ray) radii of the compact wall, where the brightness has all but stopped falling.

    A fine image shows a grey zone of trabeculae and blood beyond the steepest fall, which
    cardiologists count to the cavity. In a coarse image that zone is only blur.
    """
    beyond = _RADII - edge[..., None]
    in_wall = (beyond > 0) & (beyond < _WALL_MM)
    # Ray by ray, since the septum is nearer to the coils than the free wall.
    wall = np.where(in_wall, rays, 1).min(axis=2)
    wall = ndimage.gaussian_filter1d(wall, _WALL_RAYS, axis=1, mode="wrap")[..., None]
    greyness = (rays - wall) / np.maximum(1 - wall, 0.05)
    gain = np.clip(greyness - _LAST_GREY, -_LAST_GREY, _MOST_GAIN)
    # What is bright again beyond the darkest part of the wall is not the cavity.
    passed = np.minimum.accumulate(np.where(beyond > 0, greyness, 1), axis=2) < _WALL_REACHED
    gain[beyond < 0] = _MOST_GAIN
    gain[passed | (beyond > _WALL_MM)] = -_LAST_GREY
    radii = _RADII[_cheapest_loop(-_GREY_WEIGHT * np.cumsum(gain, axis=2))]
    # Where the edge is softer than elsewhere, trabeculae lie against the wall and look like it.
    firmest = np.maximum(np.quantile(strength, 0.85, axis=1, keepdims=True), 1e-6)
    softness = np.clip(1 - strength / firmest, 0, 1) * (wall[..., 0] < _NO_WALL_ABOVE)
    return radii + _SOFT_MM * softness


def _cheapest_loop(costs: np.ndarray) -> np.ndarray:
    """(slice, ray) index of the radius on the cheapest path around, by dynamic programming."""
    count, jumps = len(costs), np.arange(-2, 3)
    # Round more than once, so that the middle turn closes on itself.
    order = np.arange(-RAYS // 4, RAYS + RAYS // 4) % RAYS
    total, came_from = np.zeros_like(costs[:, 0]), []
    for ray in order:
        padded = np.pad(total, ((0, 0), (2, 2)), constant_values=np.inf)
        options = (
            np.lib.stride_tricks.sliding_window_view(padded, 5, axis=1) + _BEND_COST * jumps**2
        )
        came_from.append(jumps[options.argmin(axis=2)])
        total = options.min(axis=2) + costs[:, ray]
    at, path = total.argmin(axis=1), []
    for jump in reversed(came_from):
        path.append(at)
        at = at + jump[np.arange(count), at]
    return np.array(path[::-1][RAYS // 4 : RAYS // 4 + RAYS]).T


def _at_the_peak(falls: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The radii of `path` in mm, moved to the top of a parabola through the falls around it."""
    path = path.clip(1, len(_RADII) - 2)
    inner, middle, outer = (
        np.take_along_axis(falls, path[..., None] + offset, axis=2)[..., 0] for offset in (-1, 0, 1)
    )
    bend = np.minimum(inner - 2 * middle + outer, -1e-6)
    return _RADII[path] + _STEP_MM * np.clip((inner - outer) / (2 * bend), -0.5, 0.5)


def _outer_envelope(radii: np.ndarray) -> np.ndarray:
    """A smooth curve through (slice, ray) radii that passes behind the papillary muscles."""
    orders = np.outer(ANGLES, np.arange(1, _HARMONICS + 1))
    basis = np.column_stack([np.ones(RAYS), np.cos(orders), np.sin(orders)])
    weights = np.ones_like(radii)
    for _ in range(8):
        weighted = weights[:, None, :] * basis.T
        terms = np.linalg.solve(weighted @ basis, weighted @ radii[..., None])
        fitted = (basis @ terms)[..., 0]
        beyond = radii - fitted
        weights = np.where(beyond < 0, _INNER_WEIGHT, 1) / (1 + (beyond / _OUTLIER_MM) ** 2)
    return np.maximum(fitted, 0)
