"""x–t and y–t profiles through the crosshair, and along a drawn line."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRect, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QRegion
from qtpy.QtWidgets import QComboBox, QSizePolicy, QVBoxLayout, QWidget

from emore.view.cine import grey_levels
from emore_napari.images.tile import CROSSHAIR, LINE
from emore_napari.view.state import ViewState
from emore_napari.widgets.qimage import to_qimage

# On either side of the crosshair: enough to cross the heart.
_REACH_MM = 90
_GAP = 2
_SAME_PROFILES = {"cardiac", "window", "flicker_turn", "playing", "tool", "annotations", "rate"}


@dataclass(frozen=True, eq=False)
class Profile:
    """(point, time) values along a line."""

    title: str
    values: np.ndarray


def profiles_of(state: ViewState, key: str, *, across_breathing: bool) -> list[Profile]:
    """One image's profiles: x runs across the screen and y down it.

    Args:
        state: Gives the plane and the crosshair.
        key: Which of its sources.
        across_breathing: Let time run over the respiratory bins, not over the heartbeat.
    """
    view, cine = state.view, state.sources[key].cine
    respiratory, cardiac = state.bin_of(cine)
    volumes = cine.magnitude[:, cardiac] if across_breathing else cine.magnitude[respiratory]
    reach = _REACH_MM if cine.geometry.voxel_mm else cine.voxel * max(volumes.shape[1:]) / 3
    down, right = reach * state.plane().axes[:2]
    lines: dict[str, Any] = {
        "x–t": (view.crosshair - right, view.crosshair + right),
        "y–t": (view.crosshair - down, view.crosshair + down),
    }
    if view.line:
        lines["line"] = view.line
    return [
        Profile(title, cine.profile(start, end, volumes)) for title, (start, end) in lines.items()
    ]


class ProfileCanvas(QWidget):
    """A row per image, under its whole caption, and a column per line. Time runs to the right."""

    def __init__(self, state: ViewState) -> None:
        super().__init__()
        self._state = state
        self._across_breathing = False
        self._profiles: dict[str, list[Profile]] | None = None
        self._drawn_cursors = QRegion()
        self.setMinimumSize(150, 150)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        state.changed.connect(self._on_change)

    @property
    def profiles(self) -> dict[str, list[Profile]]:
        """By source, computed when first needed."""
        if self._profiles is None:
            self._profiles = {
                key: profiles_of(self._state, key, across_breathing=self._across_breathing)
                for key in self._state.view.shown
            }
        return self._profiles

    def show_breathing(self, across_breathing: bool) -> None:
        """Let time be the respiratory cycle, or the cardiac one."""
        self._across_breathing = bool(across_breathing)
        self._on_change({"sources"})

    def _on_change(self, changed: set[str]) -> None:
        if changed - _SAME_PROFILES or self._across_breathing:
            self._profiles = None
        if changed == {"cardiac"} and not self._across_breathing:
            self.update(self._drawn_cursors + self._cursors())
        else:
            self.update()

    def _now(self) -> float:
        """The share of the cycle that has passed."""
        view, (states, phases) = self._state.view, self._state.bins()
        if self._across_breathing:
            return (view.respiratory + 0.5) / states
        return (view.cardiac + 0.5) / phases

    def title_box(self, row: int) -> QRectF:
        """Where an image's caption is. It wraps onto as many lines as it needs."""
        shown, flags = self._state.view.shown, Qt.TextFlag.TextWordWrap
        captions = (self._state.sources[key].caption for key in shown)
        room = QRect(0, 0, self.width() - 2 * _GAP, 0)
        height = max(self.fontMetrics().boundingRect(room, flags, c).height() for c in captions)
        return QRectF(_GAP, row * self.height() / len(shown), room.width(), height + _GAP)

    def _cursors(self) -> QRegion:
        """Where the cursors are: all that needs painting while the cine plays."""
        region, count = QRegion(), 3 if self._state.view.line else 2
        width = self.width() / count
        for column in range(count):
            left = column * width + self._now() * (width - 2 * _GAP)
            region += QRegion(int(left), 0, 2 * _GAP + 1, self.height())
        return region

    def paintEvent(self, event: Any) -> None:
        self._drawn_cursors = self._cursors()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.fillRect(self.rect(), QColor("black"))
            for row, (key, profiles) in enumerate(self.profiles.items()):
                title = self.title_box(row)
                painter.setPen(QColor("white"))
                flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
                painter.drawText(title, flags, self._state.sources[key].caption)
                width = self.width() / len(profiles)
                height = self.height() / len(self.profiles) - title.height()
                for column, profile in enumerate(profiles):
                    box = QRectF(column * width, title.bottom(), width, height)
                    self._draw(painter, profile, box.adjusted(_GAP, 0, -_GAP, -_GAP))

    def _draw(self, painter: QPainter, profile: Profile, box: QRectF) -> None:
        painter.drawImage(box, to_qimage(grey_levels(profile.values, self._state.view.window)))
        painter.setPen(QColor(LINE if profile.title == "line" else CROSSHAIR))
        cursor = box.left() + self._now() * box.width()
        painter.drawLine(QPointF(cursor, box.top()), QPointF(cursor, box.bottom()))
        label = painter.boundingRect(box, 0, f" {profile.title} ")
        painter.fillRect(label, QColor("black"))
        painter.drawText(label, 0, f" {profile.title} ")


class ProfilePanel(QWidget):
    """The profiles, with the choice of what time means."""

    def __init__(self, state: ViewState) -> None:
        super().__init__()
        self.canvas = ProfileCanvas(state)
        self.time_axis = QComboBox()
        self.time_axis.addItems(["Over the heartbeat", "Over breathing"])
        self.time_axis.currentIndexChanged.connect(self.canvas.show_breathing)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 4)
        layout.addWidget(self.time_axis)
        layout.addWidget(self.canvas, 1)
