"""A transparent sheet over napari's canvas, for the crosshair, contours and text of each tile."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QLineF, QObject, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QWidget

from emore.view.measurements import values_at
from emore_napari.images.display import Display
from emore_napari.images.tile import CROSSHAIR, LINE, TilePainter
from emore_napari.view.annotations import annotate
from emore_napari.view.handles import handles_in
from emore_napari.view.strokes import strokes_on
from emore_napari.view.view import Handle

_BAND = 26
# The corner of a tile that holds the value under the pointer, in pixels.
_VALUE_WIDTH, _VALUE_HEIGHT = 140, 60
# A mark that can be dragged is drawn with the first radius in pixels, and caught within the second.
_HANDLE_RADIUS, _HANDLE_REACH = 5, 11
_HANDLE_NAMES = {"apex": "apex", "mitral": "valve"}
_PROMPTS = {
    "apex": "Click the apex of the left ventricle. Scroll to change slice; Esc cancels.",
    "mitral": "Now click the centre of the mitral valve. Scroll to change slice.",
    "line": "Drag a line for its profile. Esc cancels.",
    "ruler": "Drag from one end to the other. Esc cancels.",
    "angle": "Click three points, the vertex second. Esc cancels.",
    "region": "Drag around the region, or straight across it for a circle. Esc cancels.",
    "pick": "Click to mark. Esc ends.",
}


class Overlay(QWidget):
    """Covers the canvas while that shows our planes, and maps between screen and patient.

    Attributes:
        case: The name of the case on screen.
        written: Where the last painting put text, for each tile.
    """

    def __init__(self, canvas: QWidget, display: Display) -> None:
        super().__init__(canvas)
        self.display, self.state = display, display.state
        self.setStyleSheet("background: transparent")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setGeometry(canvas.rect())
        self.setMouseTracking(True)
        self.case = ""
        self.written: list[list[QRectF]] = []
        self._pointer: QPointF | None = None
        canvas.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self.resize(event.size())
        return QObject.eventFilter(self, watched, event)

    def refresh(self) -> None:
        """Follow the state and the camera."""
        self.setVisible(self.display.shows_planes())
        self.update()

    def refresh_moment(self) -> None:
        """Follow only the phase. Mostly nothing here depends on it, which spares a playing cine."""
        view = self.state.view
        if self._pointer is not None:
            for index in range(len(self.display.stacks)):
                corner = self._free(index).bottomLeft().toPoint()
                self.update(corner.x(), corner.y() - _VALUE_HEIGHT, _VALUE_WIDTH, _VALUE_HEIGHT)
        if view.measurements or (view.contours and self.state.ventricles):
            self.update()

    def point_at(self, point: QPointF | None) -> None:
        """Show the value under the pointer; `None` once it has left."""
        self._pointer = point
        over_handle = point is not None and self.handle_at(point) is not None
        self.setCursor(Qt.CursorShape.SizeAllCursor if over_handle else Qt.CursorShape.ArrowCursor)
        if point is None:
            self.update()
        self.refresh_moment()

    def pointer_text(self, index: int) -> str:
        """A panel's value at the place that the pointer is on, in this or a like panel."""
        stacks = self.display.stacks
        over = None if self._pointer is None else self.panel_at(self._pointer)
        if over is None or self._pointer is None or stacks[index].panel.minus:
            return ""
        if stacks[over].panel.plane_name != stacks[index].panel.plane_name:
            return ""
        cine, position = stacks[index].cine, self.to_patient(over, self._pointer)
        return f"value {values_at(cine, self.state.bin_of(cine), position[None])[0]:.3g}"

    def cell(self, index: int) -> QRectF:
        """Where panel `index` is."""
        rows, columns = self.display.grid
        width, height = self.width() / columns, self.height() / rows
        return QRectF(index % columns * width, index // columns * height, width, height)

    def panel_at(self, point: QPointF) -> int | None:
        """The panel under a point."""
        cells = range(len(self.display.stacks))
        return next((index for index in cells if self.cell(index).contains(point)), None)

    def handle_at(self, point: QPointF) -> Handle | None:
        """The mark under a point, if it can be dragged."""
        index = self.panel_at(point)
        if index is None:
            return None
        for handle in handles_in(self.state.view, self.display.stacks[index].panel.plane_name):
            if QLineF(point, self.to_screen(index, handle.position)).length() <= _HANDLE_REACH:
                return handle
        return None

    def to_screen(self, index: int, position: Any) -> QPointF:
        """Where a position in the patient projects in a panel."""
        stack, camera = self.display.stacks[index], self.display.viewer.scene.camera
        world = self.display.origin(stack) + stack.section.pixel_of(position) * stack.section.pixel
        down, right = (world - camera.center[-2:]) * camera.zoom
        return self.cell(index).center() + QPointF(right, down)

    def to_patient(self, index: int, point: QPointF) -> np.ndarray:
        """The inverse of `to_screen`, in the panel's plane."""
        stack, camera = self.display.stacks[index], self.display.viewer.scene.camera
        offset = point - self.cell(index).center()
        world = np.array([offset.y(), offset.x()]) / camera.zoom + camera.center[-2:]
        return stack.section.position((world - self.display.origin(stack)) / stack.section.pixel)

    def paintEvent(self, event: Any) -> None:
        view, zoom = self.state.view, self.display.viewer.scene.camera.zoom
        tiles = zip(self.display.stacks, annotate(self.state, self.case), strict=False)
        self.written = []
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for index, (stack, annotations) in enumerate(tiles):
                painter.setClipRect(self.cell(index))
                painter.setPen(QColor("#3a3f47"))
                painter.drawRect(self.cell(index))
                tile = TilePainter(painter, self._free(index))
                if view.annotations:
                    self._draw_marks(painter, index)
                    at = (view.respiratory, view.cardiac)
                    strokes = strokes_on(stack, view, self.state.ventricles, at)
                    tile.draw_strokes(strokes, partial(self.to_screen, index))
                    self._draw_handles(painter, index)
                    if stack.panel.minus:
                        tile.draw_difference_scale()
                value = self.pointer_text(index) if view.annotations else ""
                tile.annotate(annotations, zoom if stack.cine.geometry.voxel_mm else None, value)
                self.written.append(tile.written)
            painter.setClipping(False)
            if prompt := self.prompt():
                band = QRectF(0, self.height() - _BAND, self.width(), _BAND)
                painter.fillRect(band, QColor(CROSSHAIR))
                painter.setPen(QColor("black"))
                painter.drawText(band, Qt.AlignmentFlag.AlignCenter, prompt)

    def prompt(self) -> str:
        """What the band at the foot of the canvas says, if there is one."""
        view = self.state.view
        if view.tool not in _PROMPTS and view.alone and view.layout == "one plane":
            return "Your layers lie on one image and one slice. Hide them to compare images again."
        return _PROMPTS.get(view.tool, "")

    def _free(self, index: int) -> QRectF:
        """The part of a panel that the band leaves for labels."""
        cell = self.cell(index)
        if self.prompt():
            cell.setBottom(min(cell.bottom(), self.height() - _BAND))
        return cell

    def _draw_marks(self, painter: QPainter, index: int) -> None:
        view, cell = self.state.view, self.cell(index)
        centre, colour = self.to_screen(index, view.crosshair), QColor(CROSSHAIR)
        colour.setAlpha(130)
        painter.setPen(QPen(colour, 1))
        # With a gap, so that what the crosshair points at stays visible.
        for direction in (QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1)):
            reach = cell.width() + cell.height()
            painter.drawLine(centre + direction * 22, centre + direction * reach)
        painter.setPen(QPen(QColor(LINE), 1.5))
        if view.line:
            painter.drawLine(*(self.to_screen(index, end) for end in view.line))
        marks = [*view.outline, view.new_apex] if view.new_apex else view.outline
        for position in marks:
            painter.drawEllipse(self.to_screen(index, position), 2.5, 2.5)

    def _draw_handles(self, painter: QPainter, index: int) -> None:
        for handle in handles_in(self.state.view, self.display.stacks[index].panel.plane_name):
            centre = self.to_screen(index, handle.position)
            for colour, width, shift in (("black", 4, 1), (LINE, 2, 0)):
                painter.setPen(QPen(QColor(colour), width))
                painter.drawEllipse(centre, _HANDLE_RADIUS, _HANDLE_RADIUS)
                painter.drawText(centre + QPointF(8 + shift, shift - 8), _HANDLE_NAMES[handle.name])
