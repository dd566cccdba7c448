"""Where the base of the ventricle lies in each frame."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from emore.analysis.function.cavity import Cavity

# What is followed: the valve, its ring and the groove around it. Radius and half height in mm.
_RING_RADIUS_MM, _RING_REACH_MM = 40.0, 8.0
# The base descends by up to 20 mm in systole, and rises a little as the atrium contracts.
_DESCENTS_MM = np.arange(-6, 22, 0.5)
# Blur within a slice, in pixels, so that the ring still matches itself when it has narrowed.
_BLUR_PIXELS = 1.5
# Below this correlation the ring is not recognised, and the network's own base is taken.
_LEAST_MATCH = 0.4


def base_levels(beat: Sequence[Cavity], shift: float = 0.0) -> np.ndarray:
    """The level of the base in each frame of one heartbeat.

    The network judges each frame alone, and where systole blurs the valve it stays too near the
    atrium. So in a 3D image the base of the fullest frame is followed through the beat. Thick
    slices are too far apart for that.

    Args:
        beat: The frames.
        shift: How much nearer to the apex than the network's the base has been marked.
    """
    levels = shift + np.array([cavity.base for cavity in beat])
    full = max(beat, key=lambda cavity: cavity.volume)
    grid, start = full.grid, shift + full.base
    heights = start + grid.mm * np.linspace(-_RING_REACH_MM, _RING_REACH_MM, 9)
    # An image that ends at the base shows no ring, and its own edge would seem one that is still.
    shown = grid.levels[full.coverage[:, grid.side // 2, grid.side // 2] > 0]
    if grid.is_acquired or len(shown) == 0 or shown[0] > heights[0]:
        return levels
    taper = np.hanning(len(heights) + 2)[1:-1, None]
    ring = (taper * _edges(full)(heights)).ravel()
    descents = grid.mm * _DESCENTS_MM
    for phase, cavity in enumerate(beat):
        tried = _edges(cavity)(np.add.outer(descents, heights))
        moved = (taper * tried).reshape(len(descents), -1)
        matches = moved @ ring / (np.linalg.norm(moved, axis=1) * np.linalg.norm(ring) + 1e-9)
        if matches.max() >= _LEAST_MATCH:
            levels[phase] = start + descents[matches.argmax()]
    return levels


def _edges(cavity: Cavity) -> CubicSpline:
    """From a level to the change of brightness along the axis, in each pixel near the axis.

    That change shows what lies across the axis, and hardly the walls, which move inwards.
    """
    grid = cavity.grid
    near = np.linalg.norm(grid.offsets, axis=-1) < _RING_RADIUS_MM * grid.mm
    blurred = ndimage.gaussian_filter(cavity.slices, (0, _BLUR_PIXELS, _BLUR_PIXELS))
    in_image = (cavity.coverage[1:] > 0) & (cavity.coverage[:-1] > 0)
    return CubicSpline(grid.faces[1:-1], (np.diff(blurred, axis=0) * in_image)[:, near])
