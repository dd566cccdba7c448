"""Placing the slices of a stack on an evenly spaced grid."""

from dataclasses import dataclass

import numpy as np

from emore.data.geometry import Geometry
from emore.io.images.dicom.slices import Slice
from emore.io.images.dicom.stacks import Stack, heights
from emore.io.images.model import geometry_of

# A slice may be shown this share of its thickness from where it lies: it still covers that place.
_FURTHEST_SHARE = 0.5
# A gap this many times the usual one has room for a slice that is missing.
_MISSING_SLICE_GAP = 1.75
# Offsets under this share of a pixel, or of the slice spacing, are the rounding of the positions.
_ROUNDING_PIXELS = 0.1
_ROUNDING_SPACING = 0.05


@dataclass(frozen=True, eq=False)
class Grid:
    """Where a stack's slices go.

    Attributes:
        shifts: (slice, 2) rows and columns by which each must be moved to lie on the grid.
        warnings: Say which slices were not on it.
    """

    geometry: Geometry
    shifts: np.ndarray
    warnings: tuple[str, ...]


def even_parts(stack: Stack) -> list[Stack]:
    """The stack, cut wherever slices are missing or too unevenly spaced for one grid."""
    height = heights(stack.slices)
    if len(height) < 3:
        return [stack]
    gaps, even = np.diff(height), _evenly_spaced(height)
    spacing, thickness = even[1] - even[0], stack.slices[0].first.spacing[2]
    near_enough = np.abs(height - even).max() <= _FURTHEST_SHARE * min(thickness, spacing)
    # Of only two gaps, one with a missing slice would raise the median.
    usual_gap = np.median(gaps) if len(gaps) > 2 else max(gaps.min(), thickness)
    if near_enough and gaps.max() < _MISSING_SLICE_GAP * usual_gap:
        return [stack]
    cut = int(np.abs(gaps - np.quantile(gaps, 0.5, method="lower")).argmax()) + 1
    return [*even_parts(Stack(stack.places[:cut])), *even_parts(Stack(stack.places[cut:]))]


def grid_of(slices: list[Slice]) -> Grid:
    """The grid that most of these evenly spaced slices lie on."""
    first, height = slices[0].first, heights(slices)
    even = _evenly_spaced(height)
    spacing = even[1] - even[0] if len(slices) > 1 else first.spacing[2]
    pixel_steps = first.directions * np.array(first.spacing[:2])[:, None]
    axes = np.column_stack([*pixel_steps, first.normal])
    in_plane = np.linalg.solve(axes, np.transpose([one.first.position for one in slices]))[:2].T
    corner = np.quantile(in_plane, 0.5, axis=0, method="lower")
    shifts = in_plane - corner
    shifts[np.abs(shifts) < _ROUNDING_PIXELS] = 0

    affine = np.eye(4)
    affine[:3] = np.column_stack([*pixel_steps, spacing * first.normal, axes @ (*corner, even[0])])
    warnings = []
    for number, (shift, offset) in enumerate(zip(shifts, height - even, strict=True), start=1):
        if shift.any():
            warnings.append(
                f"Slice {number} was planned {np.linalg.norm(shift @ pixel_steps):.1f} mm to the "
                "side of the others, and is shifted into line with them."
            )
        if abs(offset) > _ROUNDING_SPACING * spacing:
            warnings.append(
                f"Slice {number} lies {abs(offset):.1f} mm off the even spacing of {spacing:.3g} "
                "mm, at which it is shown and measured."
            )
    return Grid(geometry_of(affine, (*first.shape, len(slices))), shifts, tuple(warnings))


def _evenly_spaced(height: np.ndarray) -> np.ndarray:
    """The even heights nearest to these. Medians keep one stray slice from moving the others."""
    if len(height) == 1:
        return height
    lower, upper = np.triu_indices(len(height), 1)
    steps = np.median((height[upper] - height[lower]) / (upper - lower)) * np.arange(len(height))
    return steps + np.median(height - steps)
