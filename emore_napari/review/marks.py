"""The measurements and the ventricle's contours, as lines on a panel."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF

from emore.function.measure import outlines
from emore_napari.review.stack import PlaneStack

_MEASUREMENT, _CONTOUR, _DOUBTFUL = "#7dff7d", "#ff5d5d", "#ffb000"

ToScreen = Callable[[Any], QPointF]


def draw_measurements(painter: QPainter, stack: PlaneStack, to_screen: ToScreen) -> None:
    """Those that lie in this panel's slice, each with its number and value in this image."""
    view, cine = stack.state.view, stack.cine
    drawn = [*view.measurements, view.drawing] if view.drawing else view.measurements
    for number, one in enumerate(drawn, start=1):
        if not one.lies_in(stack.section.plane, view.crosshair, cine.voxel / 2):
            continue
        points = [to_screen(point) for point in one.points]
        painter.setPen(QPen(QColor(_MEASUREMENT), 1.5))
        if one.kind == "region":
            painter.drawPolygon(QPolygonF(points))
        else:
            painter.drawPolyline(QPolygonF(points))
            for point in points:
                painter.drawEllipse(point, 2.5, 2.5)
        if one.is_complete:
            text = f"{number}: {one.text(cine, stack.state.bin_of(cine))}"
            below = QPointF(min(p.x() for p in points), max(p.y() for p in points) + 15)
            for colour, shift in (("black", 1), (_MEASUREMENT, 0)):
                painter.setPen(QColor(colour))
                painter.drawText(below + QPointF(shift, shift), text)


def draw_contours(painter: QPainter, stack: PlaneStack, to_screen: ToScreen) -> None:
    """The cavity's border in this panel's slice; amber in a doubtful frame."""
    state = stack.state
    ventricle = state.ventricles.get(stack.panel.key)
    if ventricle is None or stack.panel.minus or not state.view.contours:
        return
    at, plane = state.bin_of(stack.cine), stack.section.plane
    # Only the distance along the normal matters, so a move within the slice costs nothing.
    through = tuple(np.round(plane.axes[2] @ state.view.crosshair, 3) * plane.axes[2])
    painter.setPen(QPen(QColor(_DOUBTFUL if ventricle.doubtful[at] else _CONTOUR), 1.5))
    for line in _outlines(ventricle, at, plane, through):
        painter.drawPolygon(QPolygonF([to_screen(point) for point in line[::3]]))


_outlines = lru_cache(maxsize=240)(outlines)
