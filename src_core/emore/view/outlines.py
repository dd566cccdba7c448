"""Where a plane cuts the left ventricle's cavity."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage.measure import find_contours

from emore.data.ventricle import Ventricle
from emore.view.cine import Section
from emore.view.planes import Plane

# The side of the picture in which an outline is traced. A pixel is then about a millimetre.
_OUTLINE_PIXELS = 100


def outlines(
    ventricle: Ventricle, at: tuple[int, int], plane: Plane, through: ArrayLike
) -> list[np.ndarray]:
    """Where a plane cuts the cavity: closed lines of (n, 3) positions, the longest first.

    Args:
        ventricle: The cavity.
        at: The (respiratory, cardiac) bin.
        plane, through: The plane, and a position in it.
    """
    middle = ventricle.valves[at] + ventricle.lengths[at] / 2 * ventricle.axes[0]
    down, right, normal = plane.axes
    middle = middle + normal * (np.subtract(through, middle) @ normal)
    pixel = 1.5 * ventricle.lengths.max() / _OUTLINE_PIXELS
    corner = middle - pixel * _OUTLINE_PIXELS / 2 * (down + right)
    section = Section(plane, tuple(corner), (_OUTLINE_PIXELS, _OUTLINE_PIXELS), pixel)
    shares = ventricle.share_inside(
        at, section.position(np.moveaxis(np.indices(section.shape), 0, -1))
    )
    # Smoothed, or the slices would show as steps in a long-axis view.
    lines = find_contours(ndimage.gaussian_filter(shares, 1.5), 0.5)
    return [section.position(line) for line in sorted(lines, key=len, reverse=True)]


def border_around(
    ventricle: Ventricle, at: tuple[int, int], plane: Plane, point: ArrayLike
) -> np.ndarray | None:
    """The outline through a `point` in the cavity, or else `None`; see `outlines`."""
    if ventricle.share_inside(at, np.array([point]))[0] < 0.5:
        return None
    lines = outlines(ventricle, at, plane, point)
    return lines[0] if lines else None
