"""A stack of short-axis slices through the left ventricle, as a scanner would acquire it."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from emore.data.geometry import Geometry, triple
from emore.view.cine import Cine, Section
from emore.view.planes import cardiac_planes

# Slices from the valve to the apex, as in a clinical stack, and their side over that length.
_SLICES_ON_AXIS = 10
_SIDE_PER_LENGTH = 1.7


def short_axis_sections(cine: Cine, apex: ArrayLike, valve: ArrayLike) -> list[Section]:
    """Where the slices of `short_axis_stack` lie."""
    plane, axis = cardiac_planes(apex, valve)["short-axis"], np.subtract(apex, valve)
    pixel = cine.voxel / 2
    size = 2 * round(_SIDE_PER_LENGTH * float(np.linalg.norm(axis)) / pixel / 2)
    shares = np.arange(-1, _SLICES_ON_AXIS + 1) / _SLICES_ON_AXIS
    centres = np.asarray(valve) + shares[:, None] * axis
    corners = centres - pixel * (size // 2) * plane.axes[:2].sum(axis=0)
    return [Section(plane, triple(corner), (size, size), pixel) for corner in corners]


def short_axis_stack(cine: Cine, apex: ArrayLike, valve: ArrayLike) -> Cine:
    """`cine` as (respiratory, cardiac, row, column, slice), from the atrium to beyond the apex.

    Args:
        cine: The image.
        apex, valve: Positions. The slices stay where they are while the heart moves.
    """
    sections, axis = short_axis_sections(cine, apex, valve), np.subtract(apex, valve)
    middle, length = sections[len(sections) // 2], float(np.linalg.norm(axis))
    plane, pixel, size = middle.plane, middle.pixel, middle.shape[0]
    magnitude = np.empty((*cine.magnitude.shape[:2], size, size, len(sections)), np.float32)
    for state in range(len(magnitude)):
        for index, section in enumerate(sections):
            magnitude[state, ..., index] = cine.frames(section, state)

    known, geometry = cine.geometry, Geometry(patient_position=cine.geometry.patient_position)
    if known.voxel_mm:
        geometry = replace(geometry, voxel_mm=(pixel, pixel, length / _SLICES_ON_AXIS))
    if known.directions:
        directions = (plane.down, plane.right, triple(axis / length))
        centre = triple(middle.position((size // 2, size // 2)))
        geometry = replace(geometry, directions=directions, centre_mm=centre)
    return Cine(magnitude, geometry, cine.mean_rr)
