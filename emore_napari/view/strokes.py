"""The contours and measurements that lie on a panel, for the screen and for videos."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from emore.analysis.function.measure import outlines
from emore.data.ventricle import Ventricle
from emore.view.strokes import CONTOUR_COLOUR, DOUBTFUL_COLOUR, Stroke, measurement_strokes
from emore_napari.view.stack import PlaneStack
from emore_napari.view.view import View

# Enough for a heartbeat in every panel, so that a playing cine finds each outline once.
_outlines = lru_cache(maxsize=240)(outlines)


def strokes_on(
    stack: PlaneStack, view: View, ventricles: Mapping[str, Ventricle], at: tuple[int, int]
) -> list[Stroke]:
    """Those in one frame of a panel. A doubtful frame's contour is amber.

    Args:
        stack: The panel's image and slice.
        view: Holds the measurements, and says what is hidden.
        ventricles: The contours, by the key of their image.
        at: The (respiratory, cardiac) bin of `stack`.
    """
    if not view.annotations:
        return []
    cine, section, strokes = stack.cine, stack.section, []
    own_bin = cine.nearest_bin(stack.shape[:2], *at)
    ventricle = ventricles.get(stack.panel.key)
    if ventricle is not None and view.contours and not stack.panel.minus:
        # Only the distance along the normal matters, so a move within the slice costs nothing.
        normal = section.plane.axes[2]
        through = tuple(np.round(normal @ view.crosshair, 3) * normal)
        colour = DOUBTFUL_COLOUR if ventricle.doubtful[own_bin] else CONTOUR_COLOUR
        for line in _outlines(ventricle, own_bin, section.plane, through):
            strokes.append(Stroke(line[::3], colour, closed=True))
    drawn = [*view.measurements, view.drawing] if view.drawing else view.measurements
    return [*strokes, *measurement_strokes(drawn, cine, section, own_bin)]
