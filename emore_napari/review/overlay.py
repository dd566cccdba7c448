"""Captions, orientation letters, scale bar and crosshair, drawn over napari's canvas."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QFont, QFontMetrics, QLinearGradient, QPainter, QPen
from qtpy.QtWidgets import QWidget

from emore.view.cine import DIFFERENCE_COLOURS, respiratory_name
from emore.view.framing import scale_bar_mm
from emore.view.measurements import values_at
from emore.view.planes import LETTERS, MARKED_PLANES
from emore_napari.review.display import Display
from emore_napari.review.marks import draw_contours, draw_measurements
from emore_napari.review.state import DIFFERENCE_GAIN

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
_BAND = 26
_PROMPTS = {
    "apex": "Click the apex of the left ventricle. Scroll to change slice; Esc cancels.",
    "mitral": "Now click the centre of the mitral valve. Scroll to change slice.",
    "line": "Drag a line for its profile. Esc cancels.",
    "ruler": "Drag from one end to the other. Esc cancels.",
    "angle": "Click three points, the vertex second. Esc cancels.",
    "region": "Drag around the region. Esc cancels.",
    "pick": "Click to mark. Esc ends.",
}


class Overlay(QWidget):
    """Covers the canvas while that shows our planes, and maps between screen and patient."""

    def __init__(self, canvas: QWidget, display: Display) -> None:
        super().__init__(canvas)
        self.display, self.state = display, display.state
        self.setStyleSheet("background: transparent")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setGeometry(canvas.rect())
        self.setMouseTracking(True)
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
        """Follow only the phase, which costs a playing cine far less."""
        view = self.state.view
        if view.measurements or (view.contours and self.state.ventricles):
            self.update()
        for index in range(len(self.display.stacks)):
            cell = self.cell(index)
            self.update(int(cell.left()), int(self._free(index).bottom()) - 60, 140, 60)

    def point_at(self, point: QPointF | None) -> None:
        """Show the value under the pointer; `None` once it has left."""
        self._pointer = point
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
                    draw_contours(
                        painter, self.display.stacks[index], partial(self.to_screen, index)
                    )
                    draw_measurements(
                        painter, self.display.stacks[index], partial(self.to_screen, index)
                    )
                    if self.display.stacks[index].panel.minus:
                        self._draw_colour_scale(painter, index)
                self._draw_labels(painter, index)
            painter.setClipping(False)
            if prompt := self.prompt():
                band = QRectF(0, self.height() - _BAND, self.width(), _BAND)
                painter.fillRect(band, QColor(CROSSHAIR))
                painter.setPen(QColor("black"))
                painter.drawText(band, _ALIGN.AlignCenter, prompt)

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

    def _draw_labels(self, painter: QPainter, index: int) -> None:
        stack, view = self.display.stacks[index], self.state.view
        box, geometry = self._free(index).adjusted(8, 5, -8, -5), stack.cine.geometry
        label, below = self.state.sources[stack.panel.key].label, QRectF(box)
        # Each line is wrapped, and the next starts below it.
        for text, size, colour in (
            (self.state.caption(stack.panel), 15, _INK),
            ("" if stack.panel.minus else label.parameters, 12, CROSSHAIR),
            ("" if stack.panel.minus or view.blinded else label.score, 12, _INK),
            (_elided(painter, label.subject, box.width()), 12, _INK),
            (self._details(index) if view.annotations else "", 12, _INK),
        ):
            if text:
                where = _TOP | _LEFT | Qt.TextFlag.TextWordWrap
                below.setTop(_write(painter, below, where, text, size, size > 12, colour).bottom())
        if not view.annotations:
            return
        state, phase = self.state.bin_of(stack.cine)
        states, phases = stack.cine.magnitude.shape[:2]
        moment = f"{respiratory_name(state, states)}\n{phase / phases:.0%} of R-R"
        if states == phases == 1:
            moment = "still image"
        _write(painter, box, _BOTTOM | _LEFT, f"{self.pointer_text(index)}\n{moment}", 12)
        if geometry.directions:
            # The top letter goes on the last line of the labels, which is short.
            box.setTop(below.top() - 15)
            box.setBottom(box.bottom() - 18)
            for edge, letters in zip(_EDGES, stack.section.plane.letters(), strict=True):
                _write(painter, box, edge, letters, 13, bold=True)

    def _details(self, index: int) -> str:
        stack, view = self.display.stacks[index], self.state.view
        low, high = view.window
        details = [self._slice_position(index), f"W {high - low:.3g}  L {(low + high) / 2:.3g}"]
        if not stack.cine.geometry.directions:
            details.append("(assumed)")
        if any(view.tilt):
            details.append("tilted")
        if view.slab:
            details.append(f"MIP {view.slab:g} mm")
        return "\n".join(details)

    def _slice_position(self, index: int) -> str:
        """The plane's name and its distance from the isocentre or, if marked, from the valve."""
        stack, view = self.display.stacks[index], self.state.view
        name, normal = stack.panel.plane_name, stack.section.plane.axes[2]
        if stack.cine.geometry.voxel_mm is None:
            return name
        if name in MARKED_PLANES and view.mitral:
            distance = np.subtract(view.mitral, view.crosshair) @ normal
            origin = "from the valve" if name == "short-axis" else "off the long axis"
            return f"{name}, {distance:z.0f} mm {origin}"
        if stack.cine.geometry.directions is None:
            return name
        axis = int(np.abs(normal).argmax())
        offset = view.crosshair[axis]
        return f"{name}, {LETTERS[axis][int(offset > 0)]} {abs(offset):.0f} mm"

    def _draw_colour_scale(self, painter: QPainter, index: int) -> None:
        """In the share of the grey window that the colours span, since the unit is arbitrary."""
        cell = self._free(index)
        bar = QRectF(cell.right() - 18, cell.center().y() + 34, 9, max(20, cell.height() / 2 - 96))
        gradient = QLinearGradient(bar.bottomLeft(), bar.topLeft())
        for stop, colour in zip((0, 0.5, 1), DIFFERENCE_COLOURS, strict=True):
            gradient.setColorAt(stop, QColor(*colour))
        painter.fillRect(bar, gradient)
        beside = QRectF(bar.left() - 84, bar.top() - 7, 80, bar.height() + 14)
        reach = f"{1 / DIFFERENCE_GAIN:.0%}"
        for where, text in (
            (_TOP, f"+{reach}"),
            (_ALIGN.AlignVCenter, "0"),
            (_BOTTOM, f"−{reach}"),
        ):
            _write(painter, beside, where | _RIGHT, text, 11)

    def _draw_scale(self, painter: QPainter, index: int) -> None:
        box = self._free(index).adjusted(8, 5, -10, -8)
        if self.display.stacks[index].cine.geometry.voxel_mm is None:
            _write(painter, box, _BOTTOM | _RIGHT, "voxel size unknown", 12)
            return
        zoom = self.display.viewer.scene.camera.zoom
        length = scale_bar_mm(box.width() / zoom)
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
        marks = [*view.outline, view.apex] if view.tool == "mitral" else view.outline
        for position in marks:
            painter.drawEllipse(self.to_screen(index, position), 2.5, 2.5)


def _elided(painter: QPainter, text: str, width: float) -> str:
    metrics = QFontMetrics(_font(painter, 12, False))
    return metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, int(width))


def _font(painter: QPainter, size: int, bold: bool) -> QFont:
    font = QFont(painter.font())
    font.setPixelSize(size)
    font.setBold(bold)
    return font


def _write(
    painter: QPainter,
    box: QRectF,
    where: Any,
    text: str,
    size: int,
    bold: bool = False,
    ink: str = _INK,
) -> QRectF:
    """Text with a shadow; returns where it went."""
    painter.setFont(_font(painter, size, bold))
    for colour, shift in (("black", 1), (ink, 0)):
        painter.setPen(QColor(colour))
        painter.drawText(box.translated(shift, shift), where, text)
    return painter.boundingRect(box, where, text)
