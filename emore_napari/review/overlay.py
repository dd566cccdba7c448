"""Captions, orientation letters, scale bar and crosshair, drawn over napari's canvas."""

from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QFont, QPainter, QPen
from qtpy.QtWidgets import QWidget

from emore.view.cine import respiratory_name
from emore_napari.review.display import Display

_ALIGN = Qt.AlignmentFlag
_TOP, _BOTTOM, _LEFT, _RIGHT = (
    _ALIGN.AlignTop,
    _ALIGN.AlignBottom,
    _ALIGN.AlignLeft,
    _ALIGN.AlignRight,
)
_EDGES = (
    _TOP | _ALIGN.AlignHCenter,
    _BOTTOM | _ALIGN.AlignHCenter,
    _LEFT | _ALIGN.AlignVCenter,
    _RIGHT | _ALIGN.AlignVCenter,
)
CROSSHAIR, LINE, _INK = "#ffd400", "#37d6c0", "#f0f0f0"
_PROMPTS = {
    "apex": "Click the apex of the left ventricle. Scroll to change slice; Esc cancels.",
    "mitral": "Now click the centre of the mitral valve. Scroll to change slice.",
    "line": "Drag a line for its profile. Esc cancels.",
    "pick": "Click to mark. Esc ends.",
}


class Overlay(QWidget):
    """Covers the canvas while that shows only our planes, and maps between screen and patient."""

    def __init__(self, canvas: QWidget, display: Display) -> None:
        super().__init__(canvas)
        self.display, self.state = display, display.state
        self.setStyleSheet("background: transparent")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setGeometry(canvas.rect())
        canvas.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self.resize(event.size())
        return QObject.eventFilter(self, watched, event)

    def refresh(self) -> None:
        """Follow the state and the camera."""
        self.setVisible(self.display.is_alone())
        self.update()

    def refresh_moment(self) -> None:
        """Follow only the phase, which costs a playing cine far less."""
        for index in range(len(self.display.stacks)):
            cell = self.cell(index)
            self.update(int(cell.left()), int(cell.bottom()) - 45, 140, 45)

    def cell(self, index: int) -> QRectF:
        """Where panel `index` is."""
        rows, columns = self.display.grid
        width, height = self.width() / columns, self.height() / rows
        return QRectF(index % columns * width, index // columns * height, width, height)

    def panel_at(self, point: QPointF) -> int | None:
        """The panel under a point."""
        cells = range(len(self.display.stacks))
        return next((index for index in cells if self.cell(index).contains(point)), None)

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
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for index in range(len(self.display.stacks)):
                painter.setClipRect(self.cell(index))
                painter.setPen(QColor("#3a3f47"))
                painter.drawRect(self.cell(index))
                if self.state.view.annotations:
                    self._draw_marks(painter, index)
                    self._draw_scale(painter, index)
                self._draw_labels(painter, index)
            painter.setClipping(False)
            if prompt := _PROMPTS.get(self.state.view.tool):
                band = QRectF(0, self.height() - 30, self.width(), 30)
                painter.fillRect(band, QColor(CROSSHAIR))
                painter.setPen(QColor("black"))
                painter.drawText(band, _ALIGN.AlignCenter, prompt)

    def _draw_labels(self, painter: QPainter, index: int) -> None:
        stack, view = self.display.stacks[index], self.state.view
        box, geometry = self.cell(index).adjusted(8, 5, -8, -5), stack.cine.geometry
        _write(painter, box, _TOP | _LEFT, self.state.caption(stack.panel), 15, bold=True)
        if not view.annotations:
            return
        details = [stack.panel.plane_name + ("" if geometry.directions else " (assumed)")]
        details += ["tilted"] * any(view.tilt) + [f"MIP {view.slab:g} mm"] * (view.slab > 0)
        _write(painter, box.adjusted(0, 20, 0, 0), _TOP | _LEFT, "\n".join(details), 12)
        state, phase = self.state.bin_of(stack.cine)
        states, phases = stack.cine.magnitude.shape[:2]
        moment = f"{respiratory_name(state, states)}\n{phase / phases:.0%} of R-R"
        if states == phases == 1:
            moment = "still image"
        _write(painter, box, _BOTTOM | _LEFT, moment, 12)
        if geometry.directions:
            for edge, letters in zip(_EDGES, stack.section.plane.letters(), strict=True):
                _write(painter, box.adjusted(0, 18, 0, -18), edge, letters, 13, bold=True)

    def _draw_scale(self, painter: QPainter, index: int) -> None:
        box = self.cell(index).adjusted(8, 5, -10, -8)
        if self.display.stacks[index].cine.geometry.voxel_mm is None:
            _write(painter, box, _BOTTOM | _RIGHT, "voxel size unknown", 12)
            return
        zoom = self.display.viewer.scene.camera.zoom
        length = max([1, *(mm for mm in (2, 5, 10, 20, 50, 100) if mm * zoom < box.width() / 4)])
        painter.setPen(QPen(QColor(_INK), 3, c=Qt.PenCapStyle.FlatCap))
        painter.drawLine(box.bottomRight(), box.bottomRight() - QPointF(length * zoom, 0))
        _write(painter, box.adjusted(0, 0, 0, -4), _BOTTOM | _RIGHT, f"{length} mm", 12)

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
        for position in (*view.outline, *[view.apex] * (view.tool == "mitral")):
            painter.drawEllipse(self.to_screen(index, position), 2.5, 2.5)


def _write(
    painter: QPainter, box: QRectF, where: Any, text: str, size: int, bold: bool = False
) -> None:
    font = QFont(painter.font())
    font.setPixelSize(size)
    font.setBold(bold)
    painter.setFont(font)
    for colour, shift in (("black", 1), (_INK, 0)):
        painter.setPen(QColor(colour))
        painter.drawText(box.translated(shift, shift), where, text)
