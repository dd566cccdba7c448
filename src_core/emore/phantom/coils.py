"""Receive coils: loops in a plane before and a plane behind the body, fixed in the scanner."""

import numba
import numpy as np

from emore.phantom.scene import Scene
from emore.phantom.spec import PhantomSpec

# Straight pieces per loop in the Biot–Savart sum. More are rounder, and take longer.
_SEGMENTS = 16
# From the field of view to the loops, which keeps the field's singularity at the wire outside it.
_CLEARANCE_MM = 60.0
# The share of the readout, at each end, over which the sensitivities fall to zero.
_FADING_SHARE = 0.08


def sensitivities(scene: Scene, spec: PhantomSpec) -> np.ndarray:
    """complex64 (x, y, z, coil) on the fine grid, times `image_phase`.

    Their root sum of squares is 1 in the middle, and fades out at both ends of the readout.
    """
    return loop_sensitivities(scene.shape, scene.body.field_of_view, spec)


def loop_sensitivities(
    shape: tuple[int, ...], extent: tuple[float, float, float], spec: PhantomSpec
) -> np.ndarray:
    """`sensitivities` on any grid of this `shape`, over `extent` in mm.

    Args:
        shape: (x, y, z).
        extent: The field of view along each.
        spec: Gives the number of coils.
    """
    x, y, z = (length * offsets(size) for length, size in zip(extent, shape, strict=True))
    maps = biot_savart(_loops(spec.coils, extent), x, y, z)
    middle = np.linalg.norm(maps[len(x) // 2, len(y) // 2, len(z) // 2])
    fading = np.sin(np.pi / 2 * np.minimum((0.5 - np.abs(x) / extent[0]) / _FADING_SHARE, 1)) ** 2
    common = image_phase(shape, spec) * fading[:, None, None] / middle
    maps *= common.astype(np.complex64)[..., None]
    return maps


def image_phase(shape: tuple[int, ...], spec: PhantomSpec) -> np.ndarray:
    """(x, y, z) of unit magnitude: a smooth phase, as an imperfect shim leaves it."""
    x, y, z = np.ix_(*map(offsets, shape))
    weights = spec.random("phase").uniform(-1.5, 1.5, 6)
    terms = (x, y, z, 2 * x * y, 2 * (y * y - z * z), 2 * x * x)
    return np.exp(1j * sum(weight * term for weight, term in zip(weights, terms, strict=True)))


def offsets(size: int) -> np.ndarray:
    """Voxel positions along an axis, as shares of the field of view from its centre."""
    return (np.arange(size) - size // 2) / size


def _loops(count: int, extent: tuple[float, float, float]) -> np.ndarray:
    """(coil, corner, 3) closed polygons in the scan's axes."""
    angles = np.linspace(0, 2 * np.pi, _SEGMENTS + 1)
    circle = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
    loops = []
    for side, in_plane in ((1, count - count // 2), (-1, count // 2)):
        rows = max(1, int(np.sqrt(in_plane)))
        for row, members in enumerate(np.array_split(np.arange(in_plane), rows)):
            for column in range(len(members)):
                centre = (
                    ((row + 0.5) / rows - 0.5) * extent[0],
                    ((column + 0.5) / len(members) - 0.5) * extent[1],
                    side * (extent[2] / 2 + _CLEARANCE_MM),
                )
                loops.append(centre + circle * 0.6 * extent[1] / max(len(members), 2))
    return np.array(loops)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def biot_savart(loops: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """(x, y, z, coil): B_y − i·B_z of B = Σ dl × r / |r|³. The main field lies along x.

    Args:
        loops: (coil, point, 3) closed wire paths, in mm.
        x, y, z: The grid's coordinates along each axis, in mm.
    """
    maps = np.empty((len(x), len(y), len(z), len(loops)), np.complex64)
    along_y, along_z = np.empty(len(z)), np.empty(len(z))
    steps, middles = loops[:, 1:] - loops[:, :-1], (loops[:, 1:] + loops[:, :-1]) / 2
    for i in range(len(x)):
        for j in range(len(y)):
            for coil in range(len(loops)):
                along_y[:], along_z[:] = 0.0, 0.0
                for n in range(steps.shape[1]):
                    dx, dy, dz = steps[coil, n, 0], steps[coil, n, 1], steps[coil, n, 2]
                    rx, ry = x[i] - middles[coil, n, 0], y[j] - middles[coil, n, 1]
                    height = middles[coil, n, 2]
                    for k in range(len(z)):
                        rz = z[k] - height
                        squared = rx * rx + ry * ry + rz * rz
                        falloff = 1 / (squared * np.sqrt(squared))
                        along_y[k] += (dz * rx - dx * rz) * falloff
                        along_z[k] += (dx * ry - dy * rx) * falloff
                for k in range(len(z)):
                    maps[i, j, k, coil] = complex(along_y[k], -along_z[k])
    return maps
