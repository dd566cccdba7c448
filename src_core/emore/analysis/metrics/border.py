"""Finding and following the border of a bright blood pool in one plane.

Points are (..., 2) in pixels; a `Picture` gives the brightness at any points.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from emore.utils.errors import InputError

Picture = Callable[[np.ndarray], np.ndarray]

# Points along a border, and so profiles per respiratory state.
POINTS = 48
# In pixels, between the samples of a ray or profile, so that an edge is placed within a pixel.
STEP = 0.25
_TURN = np.linspace(0, 2 * np.pi, POINTS, endpoint=False)
_RAYS = np.stack([np.cos(_TURN), np.sin(_TURN)], axis=1)
# The share by which the wall must be darker than the blood, so that texture is not taken for it.
_LEAST_FALL = 0.15


def trace(picture: Picture, click: np.ndarray, reach: float) -> np.ndarray:
    """The closed border around `click`, no further away than `reach`.

    Args:
        picture: The brightness at any points.
        click: (2,) a point in the blood pool, in pixels.
        reach: In pixels.
    """
    radii = np.arange(0, reach, STEP)
    centre = click
    # A click near the wall sees it at a slant; the later passes start from the middle.
    for _ in range(3):
        rays = picture(centre + radii[:, None] * _RAYS[:, None])
        found = radii[_first_fall(rays)]
        # The median over nine rays removes those that leak through a gap in the wall.
        found = ndimage.gaussian_filter1d(
            ndimage.median_filter(found, 9, mode="wrap"), 1, mode="wrap"
        )
        border = centre + np.maximum(found, 1)[:, None] * _RAYS
        centre = border.mean(axis=0)
    return evenly_spaced(border, closed=True)


def evenly_spaced(points: np.ndarray, *, closed: bool) -> np.ndarray:
    """`POINTS` points along a polyline, with its corners rounded."""
    path = np.vstack([points, points[:1]]) if closed else points
    along = np.concatenate([[0], np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()])
    if along[-1] < 2:
        raise InputError("The contour is too short. Mark several points along the border.")
    at = np.linspace(0, along[-1], POINTS, endpoint=not closed)
    even = np.stack([np.interp(at, along, coordinate) for coordinate in path.T], axis=1)
    return ndimage.gaussian_filter1d(even, 1, axis=0, mode="wrap" if closed else "nearest")


def outward_normals(picture: Picture, border: np.ndarray) -> np.ndarray:
    """Unit vectors across the border, towards its darker side."""
    tangents = np.gradient(border, axis=0)
    normals = tangents[:, ::-1] * (1, -1)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
    return normals if _contrast(picture, border, normals) >= 0 else -normals


def follow(picture: Picture, border: np.ndarray, normals: np.ndarray, reach: float) -> np.ndarray:
    """The border, shifted by up to `reach` to where the brightness falls most across it.

    Args:
        picture: The brightness at any points.
        border: (point, 2) in pixels.
        normals: (point, 2) unit vectors towards the dark side.
        reach: In pixels.
    """
    steps = np.arange(-np.ceil(reach), np.ceil(reach) + 0.1, 0.5)
    shifts = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 1, 2)
    contrast = _contrast(picture, border[::2] + shifts, normals[::2])
    # A straight contour fits equally well anywhere along its edge: prefer to stay.
    return border + shifts[np.argmax(contrast * (1 - 0.1 * (shifts**2).sum((1, 2)) / reach**2))]


def smoothed(lines: np.ndarray) -> np.ndarray:
    """(line, sample) values with less noise, held level where they leave the image."""
    nearest = ndimage.distance_transform_edt(
        np.isnan(lines), sampling=(lines.shape[1], 1), return_distances=False, return_indices=True
    )
    return ndimage.gaussian_filter1d(lines[tuple(nearest)], 0.5 / STEP, axis=1, mode="nearest")


def _contrast(picture: Picture, border: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return np.nan_to_num(picture(border - normals) - picture(border + normals)).mean(axis=-1)


def _first_fall(rays: np.ndarray) -> np.ndarray:
    """Per ray, the steepest sample of the first fall to well below the blood's brightness."""
    rays = smoothed(rays)
    blood = rays[:, : round(1 / STEP)].mean()
    wall = np.median(rays.min(axis=1))
    # A ray has left the blood once it has fallen 30% of the way to the wall's brightness.
    dark = rays < blood - max(0.3 * (blood - wall), _LEAST_FALL * blood)
    if dark.any(axis=1).mean() < 0.5:
        raise InputError(
            "There is no dark wall around this point. Click in the middle of the bright blood "
            "pool, or draw the contour."
        )
    first = np.where(dark.any(axis=1), dark.argmax(axis=1), rays.shape[1] - 1)
    near = np.abs(np.arange(rays.shape[1]) - first[:, None]) <= 2 / STEP
    return np.where(near, np.gradient(rays, axis=1), np.inf).argmin(axis=1)
