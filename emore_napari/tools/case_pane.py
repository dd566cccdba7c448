"""One side of the comparison of two cases."""

from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QSizePolicy, QWidget

from emore import Ventricle
from emore.view.cine import Cine, grey_levels
from emore_napari.images.playback import Player
from emore_napari.images.tile import TilePainter
from emore_napari.view.annotations import annotate
from emore_napari.view.stack import PlaneStack
from emore_napari.view.state import ViewState
from emore_napari.view.strokes import strokes_on
from emore_napari.view.view import PLACEMENT, Label, View
from emore_napari.view.viewpoint import Viewpoint
from emore_napari.widgets.qimage import to_qimage

_KEY = "image"


class CasePane(QWidget):
    """One image of one case, playing at its own heart rate. Nothing done here reaches the case.

    Attributes:
        state: Its own, which begins as a copy of the case's view.
        name: The case's.
    """

    def __init__(self) -> None:
        super().__init__()
        self.state, self.name = ViewState(Viewpoint()), ""
        self._player = Player(self.state, self)
        self._stack: PlaneStack | None = None
        self._zoom, self._last = 1.0, QPointF()
        self.state.changed.connect(self._on_change)
        self.setMinimumSize(260, 260)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def begin(self, name: str, viewpoint: Viewpoint) -> None:
        """Go blank, and look from a copy of this viewpoint."""
        view = replace(viewpoint.view, layout="one plane", shown=(), playing=True, cycle=View.cycle)
        self.name, self._zoom = name, 1.0
        self.state.turn_to(Viewpoint(view, viewpoint.placed))

    def show_image(self, caption: str, cine: Cine, ventricle: Ventricle | None) -> None:
        """Show one of the case's images, with its contours if it has any."""
        self.state.offer(_KEY, Label(caption), cine)
        self.state.set_ventricles({_KEY: ventricle} if ventricle else {})

    def to_screen(self, position: Any) -> QPointF:
        """Where a position in the patient projects."""
        offset = np.subtract(position, self.state.view.anchor) @ self.state.plane().axes[:2].T
        down, right = self._pixels_per_mm() * offset
        return QRectF(self.rect()).center() + QPointF(right, down)

    def paintEvent(self, event: Any) -> None:
        state, stack = self.state, self._stack
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("black"))
            if stack is None:
                return
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            frame, section = state.frame(), stack.section
            at = (frame.respiratory, frame.cardiac)
            corners = section.position(np.array([(0, 0), section.shape]) - 0.5)
            picture = to_qimage(grey_levels(stack.frame(*at), state.view.window))
            painter.drawImage(QRectF(*map(self.to_screen, corners)), picture)
            tile = TilePainter(painter, QRectF(self.rect()))
            tile.draw_strokes(strokes_on(stack, state.view, state.ventricles, at), self.to_screen)
            scale = self._pixels_per_mm() if stack.cine.geometry.voxel_mm else None
            tile.annotate(annotate(state, self.name)[0], scale, str(frame))

    def wheelEvent(self, event: Any) -> None:
        notches = event.angleDelta().y() / 120
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self._zoom *= 1.15**notches
            self.update()
        else:
            self.state.move_through(self.state.view.plane, -notches)

    def mousePressEvent(self, event: Any) -> None:
        self._last = event.position()

    def mouseMoveEvent(self, event: Any) -> None:
        moved, self._last = event.position() - self._last, event.position()
        if event.buttons() & Qt.MouseButton.RightButton:
            self.state.adjust_window(moved.x() / 300, -moved.y() / 500)
        elif self._stack is not None:
            shift = np.array([moved.y(), moved.x()]) @ self.state.plane().axes[:2]
            self.state.set(anchor=tuple(self.state.view.anchor - shift / self._pixels_per_mm()))

    def _pixels_per_mm(self) -> float:
        assert self._stack is not None
        return self._zoom * min(self.width(), self.height()) / self._stack.usual_extent()

    def _on_change(self, changed: set[str]) -> None:
        if changed & (PLACEMENT - {"anchor"}):
            rows = self.state.panels()
            self._stack = PlaneStack(self.state, rows[0][0]) if rows else None
        self.update()
