"""The contours and measurements that lie on a panel, for the screen and for videos."""

from collections.abc import Mapping

from emore.data.ventricle import Ventricle
from emore.view.strokes import Stroke, contour_strokes, measurement_strokes
from emore_napari.view.stack import PlaneStack
from emore_napari.view.view import View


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
        strokes = contour_strokes(ventricle, section, own_bin)
    drawn = [*view.measurements, view.drawing] if view.drawing else view.measurements
    return [*strokes, *measurement_strokes(drawn, cine, section, own_bin)]
