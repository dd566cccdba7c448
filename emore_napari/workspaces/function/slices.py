"""Short-axis slices with their contours: side by side, or one to draw on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from emore.view.strokes import CONTOUR_COLOUR
from emore_napari.widgets.basic import ACCENT
from emore_napari.widgets.qimage import to_qimage


@dataclass(frozen=True, eq=False)
class SlicePicture:
    """One square slice.

    Attributes:
        levels: uint8 (row, column) grey levels.
        contours: Closed lines of (n, 2) rows and columns.
    """

    levels: np.ndarray
    contours: Sequence[np.ndarray] = ()
    colour: str = CONTOUR_COLOUR
    name: str = ""

    def paint(self, painter: QPainter, tile: QRectF) -> None:
        """Fill a square with it."""
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.drawImage(tile, to_qimage(self.levels))
        painter.setPen(QPen(QColor(self.colour), 1.5))
        for contour in self.contours:
            # Half a pixel, since a row and a column are those of a pixel's middle.
            points = (contour + 0.5) * tile.width() / len(self.levels) + (tile.top(), tile.left())
            painter.drawPolygon(QPolygonF([QPointF(right, down) for down, right in points]))
        painter.setPen(QColor("white"))
        painter.drawText(tile.adjusted(4, 2, 0, 0), Qt.AlignmentFlag.AlignTop, self.name)


class Mosaic(QWidget):
    """Pictures in rows, as large as they fit. `clicked` carries the index of one.

    Attributes:
        chosen: The index of the picture that has a frame, if any.
    """

    clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.pictures: Sequence[SlicePicture] = ()
        self.chosen: int | None = None

    def show_pictures(self, pictures: Sequence[SlicePicture]) -> None:
        """Replace them all."""
        self.pictures = pictures
        self.update()

    def tiles(self) -> list[QRectF]:
        """Where each picture is."""
        count = len(self.pictures)
        sides = {
            columns: min(self.width() / columns, self.height() / math.ceil(count / columns))
            for columns in range(1, count + 1)
        }
        columns = max(sides, key=sides.__getitem__, default=0)
        places = (divmod(index, columns) for index in range(count))
        side = sides.get(columns, 0)
        return [QRectF(column * side, line * side, side - 2, side - 2) for line, column in places]

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("black"))
            for index, (picture, tile) in enumerate(zip(self.pictures, self.tiles(), strict=True)):
                picture.paint(painter, tile)
                if index == self.chosen:
                    painter.setPen(QPen(QColor(ACCENT), 3))
                    painter.drawRect(tile.adjusted(1, 1, -1, -1))

    def mousePressEvent(self, event: Any) -> None:
        for index, tile in enumerate(self.tiles()):
            if tile.contains(event.position()):
                self.clicked.emit(index)


class BrushCanvas(QWidget):
    """One large picture under a round brush.

    `brushed` carries two (row, column) points, and whether the right button is the one held.
    `scrolled` carries the wheel's notches.

    Attributes:
        radius: Of the brush, in the picture's pixels.
    """

    brushed = Signal(object, object, bool)
    lifted = Signal()
    scrolled = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.picture = SlicePicture(np.zeros((1, 1), np.uint8))
        self.radius = 1.0
        self._pointer: QPointF | None = None
        self._wheel = 0
        self.setMouseTracking(True)
        self.setMinimumSize(300, 300)
        self.setCursor(Qt.CursorShape.CrossCursor)

    def tile(self) -> QRectF:
        """Where the picture is."""
        side = min(self.width(), self.height())
        return QRectF((self.width() - side) / 2, (self.height() - side) / 2, side, side)

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("black"))
            self.picture.paint(painter, self.tile())
            if self._pointer is not None:
                painter.drawEllipse(self._pointer, *[self.radius * self._zoom()] * 2)

    def mousePressEvent(self, event: Any) -> None:
        self._pointer = event.position()
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        last, self._pointer = self._pointer or event.position(), event.position()
        if event.buttons():
            right = bool(event.buttons() & Qt.MouseButton.RightButton)
            self.brushed.emit(self._pixel(last), self._pixel(event.position()), right)
        self.update()

    def mouseReleaseEvent(self, event: Any) -> None:
        self.lifted.emit()

    def leaveEvent(self, event: Any) -> None:
        self._pointer = None
        self.update()

    def wheelEvent(self, event: Any) -> None:
        # A touchpad sends parts of a notch, which is 120.
        self._wheel += event.angleDelta().y()
        if notches := int(self._wheel / 120):
            self._wheel = 0
            self.scrolled.emit(notches)

    def _zoom(self) -> float:
        return self.tile().width() / len(self.picture.levels)

    def _pixel(self, point: QPointF) -> np.ndarray:
        offset = point - self.tile().topLeft()
        return np.array([offset.y(), offset.x()]) / self._zoom() - 0.5
