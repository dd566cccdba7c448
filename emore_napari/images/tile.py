"""Painting one tile's text, scale bar and strokes, at a size that follows the tile's."""

from collections.abc import Callable, Iterable
from typing import Any

from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QFont, QLinearGradient, QPainter, QPen, QPolygonF

from emore.view.cine import DIFFERENCE_COLOURS
from emore.view.framing import scale_bar_mm
from emore.view.strokes import Stroke
from emore_napari.view.annotations import Annotations
from emore_napari.view.state import DIFFERENCE_GAIN

CROSSHAIR, LINE, _INK = "#ffd400", "#37d6c0", "#f0f0f0"
_ALIGN = Qt.AlignmentFlag
_TOP, _BOTTOM = _ALIGN.AlignTop, _ALIGN.AlignBottom
_LEFT, _RIGHT = _ALIGN.AlignLeft, _ALIGN.AlignRight
_CENTRE, _MIDDLE = _ALIGN.AlignHCenter, _ALIGN.AlignVCenter
# Text is this share of a tile's shorter side high, within what can be read and is not clumsy.
_TEXT_SHARE, _SMALLEST_TEXT, _LARGEST_TEXT = 1 / 30, 9, 14


class TilePainter:
    """Writes into `cell` so that no text covers another.

    Attributes:
        size: The height of ordinary text, in pixels.
        written: Where text has gone so far.
    """

    def __init__(self, painter: QPainter, cell: QRectF) -> None:
        self._painter = painter
        self._box = cell.adjusted(6, 4, -6, -4)
        size = round(_TEXT_SHARE * min(cell.width(), cell.height()))
        self.size = min(max(size, _SMALLEST_TEXT), _LARGEST_TEXT)
        self.written: list[QRectF] = []

    def annotate(self, text: Annotations, pixels_per_mm: float | None, value: str = "") -> None:
        """Write a tile's annotations.

        Args:
            text: What they are.
            pixels_per_mm: For the scale bar; `None` if the voxel size is unknown.
            value: That under the pointer.
        """
        self._write(text.caption, _TOP | _LEFT, bold=True)
        self._write(text.case, _TOP | _RIGHT, bold=True)
        self._write(text.parameters, _TOP | _LEFT, ink=CROSSHAIR)
        self._write(text.score, _TOP | _LEFT)
        self._write(text.position, _BOTTOM | _LEFT)
        if text.has_scale:
            self._draw_scale(pixels_per_mm)
        self._write(text.display, _BOTTOM | _RIGHT)
        edges = (_TOP | _CENTRE, _BOTTOM | _CENTRE, _LEFT | _MIDDLE, _RIGHT | _MIDDLE)
        for direction, edge in zip(text.edges, edges, strict=False):
            self._write(direction, edge)
        self._write(value, _BOTTOM | _LEFT)

    def draw_strokes(self, strokes: Iterable[Stroke], to_screen: Callable[[Any], QPointF]) -> None:
        """Contours and measurements. `to_screen` places a position in the patient."""
        painter = self._painter
        painter.setFont(self._font(bold=False))
        for stroke in strokes:
            line = QPolygonF([to_screen(point) for point in stroke.points])
            painter.setPen(QPen(QColor(stroke.colour), 1.5))
            if stroke.closed:
                painter.drawPolygon(line)
            else:
                painter.drawPolyline(line)
                for point in stroke.points:
                    painter.drawEllipse(to_screen(point), 2.5, 2.5)
            below = line.boundingRect().bottomLeft() + QPointF(0, self.size + 3)
            for colour, shift in (("black", 1), (stroke.colour, 0)):
                painter.setPen(QColor(colour))
                painter.drawText(below + QPointF(shift, shift), stroke.text)

    def draw_difference_scale(self) -> None:
        """In the share of the grey window that the colours span, since the unit is arbitrary."""
        box = self._box
        bar = QRectF(box.right() - 9, box.top() + 0.2 * box.height(), 9, 0.22 * box.height())
        gradient = QLinearGradient(bar.bottomLeft(), bar.topLeft())
        for stop, colour in zip((0, 0.5, 1), DIFFERENCE_COLOURS, strict=True):
            gradient.setColorAt(stop, QColor(*colour))
        self._painter.fillRect(bar, gradient)
        self._painter.setFont(self._font(bold=False))
        beside = QRectF(bar.left() - 84, bar.top() - 7, 80, bar.height() + 14)
        reach = f"{1 / DIFFERENCE_GAIN:.0%}"
        for where, text in ((_TOP, f"+{reach}"), (_MIDDLE, "0"), (_BOTTOM, f"−{reach}")):
            self._shadowed(beside, where | _RIGHT, text, _INK)

    def _draw_scale(self, pixels_per_mm: float | None) -> None:
        if pixels_per_mm is None:
            self._write("voxel size unknown", _BOTTOM | _RIGHT)
            return
        length = scale_bar_mm(self._box.width() / pixels_per_mm)
        label = self._write(f"{length} mm", _BOTTOM | _RIGHT)
        end = QPointF(label.left() - 5, label.center().y())
        start = end - QPointF(length * pixels_per_mm, 0)
        self._painter.setPen(QPen(QColor(_INK), 2, c=Qt.PenCapStyle.FlatCap))
        self._painter.drawLine(start, end)
        label.setLeft(start.x())

    def _write(self, text: str, where: Any, *, bold: bool = False, ink: str = _INK) -> QRectF:
        """At an edge or a corner, or as near to it as is still free. Returns where it went."""
        if not text:
            return QRectF()
        self._painter.setFont(self._font(bold))
        flags = where | Qt.TextFlag.TextWordWrap
        place = self._painter.boundingRect(self._box, flags, text)
        if place.width() > self._box.width():
            # One long word, as a file's name may be.
            flags = where | Qt.TextFlag.TextWrapAnywhere
            place = self._painter.boundingRect(self._box, flags, text)
        while taken := [other for other in self.written if other.intersects(place)]:
            if where & _BOTTOM:
                place.moveBottom(min(other.top() for other in taken) - 1)
            else:
                place.moveTop(max(other.bottom() for other in taken) + 1)
        self._shadowed(
            QRectF(self._box.x(), place.y(), self._box.width(), place.height()), flags, text, ink
        )
        self.written.append(place)
        return place

    def _shadowed(self, box: QRectF, flags: Any, text: str, ink: str) -> None:
        for colour, shift in (("black", 1), (ink, 0)):
            self._painter.setPen(QColor(colour))
            self._painter.drawText(box.translated(shift, shift), flags, text)

    def _font(self, bold: bool) -> QFont:
        font = QFont(self._painter.font())
        font.setPixelSize(self.size)
        font.setBold(bold)
        return font
