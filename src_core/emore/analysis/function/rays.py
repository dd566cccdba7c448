"""Rays from the middle of a blood pool, and closed borders across them.

Brightness is a share of the blood's throughout. The constants were tuned on every other patient of
the Sunnybrook set, and on one phantom.
"""

import numba
import numpy as np
from scipy import ndimage

RAYS = 48
ANGLES = np.linspace(0, 2 * np.pi, RAYS, endpoint=False)
DIRECTIONS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
STEP_MM = 0.75
RADII = np.arange(0, 45, STEP_MM)

_SMOOTHING_MM = 1.5
_CORE_MM, _CORE_QUANTILE = 5.0, 0.92
_BEND_COST = 0.004
_LEAK_COST = 0.02
_DARK = 0.6
_OUTLIER_MM = 4.0


def ray_points(centres: np.ndarray) -> np.ndarray:
    """(slice, ray, radius, 2) positions in mm around (slice, 2) centres."""
    return centres[:, None, None] + DIRECTIONS[:, None] * RADII[:, None]


def relative_to_blood(rays: np.ndarray) -> np.ndarray:
    """(slice, ray, radius) brightness, smoothed a little, with the pool's middle at 1."""
    rays = ndimage.gaussian_filter1d(rays, _SMOOTHING_MM / STEP_MM, axis=2, mode="nearest")
    core = rays[..., RADII <= _CORE_MM].reshape(len(rays), -1)
    return rays / np.maximum(np.quantile(core, _CORE_QUANTILE, axis=1), 1e-30)[:, None, None]


def steepest_fall(rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(slice, ray) radii in mm of the bright pool's edge, and the fall per mm there."""
    falls = -np.gradient(np.minimum(rays, 1.1), STEP_MM, axis=2)
    # To reach the bright fat or the right ventricle, a border would have to take in the wall.
    darkness = np.cumsum(np.maximum(_DARK - rays, 0), axis=2) * STEP_MM
    path = cheapest_loop(_LEAK_COST * darkness - falls)
    return _at_the_peak(falls, path), np.take_along_axis(falls, path[..., None], axis=2)[..., 0]


@numba.njit(cache=True, nogil=True)
def cheapest_loop(costs: np.ndarray) -> np.ndarray:
    """(slice, ray) index of the radius on the cheapest path around, by dynamic programming."""
    slices, rays, radii = costs.shape
    # Round more than once, so that the middle turn closes on itself.
    lead = rays // 4
    paths = np.empty((slices, rays + 2 * lead), np.int64)
    came_from = np.empty((rays + 2 * lead, radii), np.int64)
    for index in range(slices):
        total = np.zeros(radii)
        for step in range(rays + 2 * lead):
            before, total = total, np.full(radii, np.inf)
            for radius in range(radii):
                for last in range(max(0, radius - 2), min(radii, radius + 3)):
                    cost = before[last] + _BEND_COST * (radius - last) ** 2
                    if cost < total[radius] or last == max(0, radius - 2):
                        total[radius], came_from[step, radius] = cost, last
            total += costs[index, (step - lead) % rays]
        radius = int(total.argmin())
        for step in range(rays + 2 * lead - 1, -1, -1):
            paths[index, step] = radius
            radius = came_from[step, radius]
    return paths[:, lead : lead + rays]


def _at_the_peak(falls: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The radii of `path` in mm, moved to the top of a parabola through the falls around it."""
    path = path.clip(1, len(RADII) - 2)
    inner, middle, outer = (
        np.take_along_axis(falls, path[..., None] + offset, axis=2)[..., 0] for offset in (-1, 0, 1)
    )
    bend = np.minimum(inner - 2 * middle + outer, -1e-6)
    return RADII[path] + STEP_MM * np.clip((inner - outer) / (2 * bend), -0.5, 0.5)


def outer_envelope(radii: np.ndarray, harmonics: int = 2, inner_weight: float = 0.15) -> np.ndarray:
    """A smooth curve that passes behind the papillary muscles.

    Args:
        radii: (slice, ray) in mm.
        harmonics: Of the curve's Fourier series.
        inner_weight: How much a point inside the curve counts, against one outside.
    """
    orders = np.outer(ANGLES, np.arange(1, harmonics + 1))
    basis = np.column_stack([np.ones(RAYS), np.cos(orders), np.sin(orders)])
    weights = np.ones_like(radii)
    for _ in range(8):
        weighted = weights[:, None, :] * basis.T
        terms = np.linalg.solve(weighted @ basis, weighted @ radii[..., None])
        fitted = (basis @ terms)[..., 0]
        beyond = radii - fitted
        weights = np.where(beyond < 0, inner_weight, 1) / (1 + (beyond / _OUTLIER_MM) ** 2)
    return np.maximum(fitted, 0)
