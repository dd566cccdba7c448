"""Two cines in step with their x–t and y–t profiles. One zoom, window and cross serve both."""

import time
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, QTimer, Signal
from qtpy.QtGui import QColor, QFont, QPainter, QTransform
from qtpy.QtWidgets import QSizePolicy, QWidget
from scipy import ndimage

from emore.view.cine import grey_levels
from emore.view.planes import in_words
from emore.workflows.study.blinding import WHITE
from emore.workflows.study.package import Trial
from emore.workflows.study.scores import SIDES
from emore_napari.widgets.qimage import to_qimage

_GAP, _CAPTION, _PROFILE_SHARE = 8, 18, 0.2
_WINDOW = (0.0, 1.1 * WHITE)
_TICK_MS = 15
_ALIGN, _BUTTON = Qt.AlignmentFlag, Qt.MouseButton
_INK, _MARK = QColor("#c9d1d9"), QColor(255, 210, 80, 170)


class PairScreen(QWidget):
    """Positions are (column, row), from the corner of the first pixel.

    Attributes:
        levels: The grey levels that are black and white.
    """

    playing_changed = Signal(bool)

    def __init__(self) -> None:
        super().__init__()
        self.frames = np.zeros((2, 1, 1, 1), np.uint8)
        self.phase, self.playing, self.profiles = 0, True, True
        self.zoom, self.levels = 1.0, _WINDOW
        self.centre, self.cross = QPointF(), QPointF()
        self._beat, self._began = 1.0, 0.0
        self._letters: tuple[str, ...] = ()
        self._pressed = self._last = QPointF()
        self._fine: dict[int, list[np.ndarray]] = {}
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_TICK_MS)
        self.setMinimumSize(480, 260)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def show_pair(self, frames: np.ndarray, trial: Trial) -> None:
        """Start on a new pair, as every pair starts."""
        self.frames, self._beat, self._letters = frames, trial.beat, trial.letters
        self.phase, self._fine = 0, {}
        self.play(True)
        self.reset()

    def reset(self) -> None:
        """The whole picture, with the first window and the cross on what moves most."""
        rows, columns = self.frames.shape[2:]
        motion = ndimage.gaussian_filter(
            self.frames.var(axis=1).sum(axis=0), min(rows, columns) / 12
        )
        row, column = np.unravel_index(motion.argmax(), motion.shape)
        self.zoom, self.levels = 1.0, _WINDOW
        self.centre = QPointF(columns / 2, rows / 2)
        self.cross = QPointF(float(column) + 0.5, float(row) + 0.5)
        self.update()

    def play(self, playing: bool) -> None:
        """Play from the present frame, or stop on it."""
        self.playing = playing
        self._began = time.monotonic() - self._beat * self.phase / self.frames.shape[1]
        self.playing_changed.emit(playing)

    def step(self, frames: int) -> None:
        """Stop, and move by some frames."""
        self.phase = (self.phase + frames) % self.frames.shape[1]
        self.play(False)
        self.update()

    def show_profiles(self, shown: bool) -> None:
        """Show or hide the profiles and their cross."""
        self.profiles = shown
        self.update()

    def magnify(self, factor: float) -> None:
        """Zoom about the middle."""
        self.zoom = min(max(self.zoom * factor, 0.5), 16)
        self.update()

    def panel(self, side: int) -> QRectF:
        """Where a side's cine is drawn."""
        width = (self.width() - _GAP) // 2
        height = round(self.height() * (1 - _PROFILE_SHARE * self.profiles))
        return QRectF(side * (width + _GAP), 0, width, height)

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.fillRect(self.rect(), QColor("black"))
            for side in range(2):
                self._draw_cine(painter, side)
                if self.profiles:
                    self._draw_profiles(painter, side)

    def wheelEvent(self, event: Any) -> None:
        before = self._position(event.position())
        self.magnify(1.0015 ** event.angleDelta().y())
        self.centre += before - self._position(event.position())

    def mousePressEvent(self, event: Any) -> None:
        self._pressed = self._last = event.position()
        self.window().setFocus()

    def mouseMoveEvent(self, event: Any) -> None:
        moved, self._last = event.position() - self._last, event.position()
        if event.buttons() & _BUTTON.RightButton:
            low, high = self.levels
            half = min(max((high - low) / 2 * np.exp(moved.x() / 300), 4), 512)
            level = (low + high) / 2 + moved.y() * half / 200
            self.levels = (level - half, level + half)
        else:
            self.centre -= moved / self._transform(0).m11()
        self.update()

    def mouseReleaseEvent(self, event: Any) -> None:
        clicked = (event.position() - self._pressed).manhattanLength() < 4
        at, (rows, columns) = self._position(event.position()), self.frames.shape[2:]
        inside = 0 <= at.x() < columns and 0 <= at.y() < rows
        if clicked and inside and event.position().y() < self.panel(0).bottom():
            self.cross = QPointF(int(at.x()) + 0.5, int(at.y()) + 0.5)
            self.update()

    def _tick(self) -> None:
        phases = self.frames.shape[1]
        phase = int((time.monotonic() - self._began) / self._beat * phases) % phases
        if self.playing and phase != self.phase:
            self.phase = phase
            self.update()

    def _transform(self, side: int) -> QTransform:
        box, (rows, columns) = self.panel(side), self.frames.shape[2:]
        scale = self.zoom * min(box.width() / columns, box.height() / rows)
        shift = box.center() - self.centre * scale
        return QTransform(scale, 0, 0, scale, shift.x(), shift.y())

    def _position(self, point: QPointF) -> QPointF:
        return self._transform(int(point.x() > self.width() / 2)).inverted()[0].map(point)

    def _picture(self, side: int) -> np.ndarray:
        """Enlarged by a cubic spline: Qt's linear scaling alone would soften the edges."""
        if self.phase not in self._fine:
            self._fine[self.phase] = [
                ndimage.zoom(frame, 2, np.float32, mode="reflect", grid_mode=True)
                for frame in self.frames[:, self.phase]
            ]
        return grey_levels(self._fine[self.phase][side], self.levels)

    def _draw_cine(self, painter: QPainter, side: int) -> None:
        box, placed, (rows, columns) = (
            self.panel(side),
            self._transform(side),
            self.frames.shape[2:],
        )
        painter.save()
        painter.setClipRect(box)
        painter.drawImage(
            placed.mapRect(QRectF(0, 0, columns, rows)), to_qimage(self._picture(side))
        )
        painter.setPen(_MARK)
        if self.profiles:
            cross = placed.map(self.cross)
            for way in (QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1)):
                painter.drawLine(cross + way * 5, cross + way * 12)
        painter.setPen(_INK)
        box.adjust(8, 4, -8, -4)
        edges = (_ALIGN.AlignTop, _ALIGN.AlignBottom, _ALIGN.AlignLeft, _ALIGN.AlignRight)
        middles = (_ALIGN.AlignHCenter,) * 2 + (_ALIGN.AlignVCenter,) * 2
        for letter, edge, middle in zip(self._letters, edges, middles, strict=False):
            # In words, because an A for anterior would be taken for the side.
            painter.drawText(box, edge | middle, in_words(letter))
        font = QFont(painter.font())
        font.setPixelSize(30)
        font.setBold(True)
        painter.setFont(font)
        painter.drawText(box, _ALIGN.AlignTop | _ALIGN.AlignLeft, SIDES[side])
        painter.restore()

    def _draw_profiles(self, painter: QPainter, side: int) -> None:
        box, cine = self.panel(side), self.frames[side]
        lines = {"x–t": cine[:, int(self.cross.y())], "y–t": cine[:, :, int(self.cross.x())]}
        width, top = box.width() / 2 - 3 * _GAP, box.bottom() + _CAPTION
        painter.setPen(_INK)
        for place, (title, line) in enumerate(lines.items()):
            left = box.left() + 2 * _GAP + place * (width + 2 * _GAP)
            painter.drawText(QRectF(left, box.bottom(), width, _CAPTION), _ALIGN.AlignCenter, title)
            image = to_qimage(grey_levels(line.astype(float), self.levels))
            painter.drawImage(QRectF(left, top, width, self.height() - top - 2), image)
