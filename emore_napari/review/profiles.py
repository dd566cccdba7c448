"""x–t and y–t profiles through the crosshair, and along a drawn line."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QRegion
from qtpy.QtWidgets import QComboBox, QSizePolicy, QVBoxLayout, QWidget

from emore.view.cine import grey_levels
from emore_napari.qimage import to_qimage
from emore_napari.review.overlay import CROSSHAIR, LINE
from emore_napari.review.state import ReviewState

_REACH_MM = 90
_LABEL = 17
_SAME_PROFILES = {"cardiac", "window", "flicker_turn", "playing", "tool", "annotations", "rate"}


@dataclass(frozen=True, eq=False)
class Profile:
    """(point, time) values along a line."""

    title: str
    values: np.ndarray


def profiles_of(state: ReviewState, key: str, *, across_breathing: bool) -> list[Profile]:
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
    """A column per image and a row per line; time runs to the right."""

    def __init__(self, state: ReviewState) -> None:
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

    def _cursors(self) -> QRegion:
        """Where the cursors are: all that needs painting while the cine plays."""
        region, count = QRegion(), len(self._state.view.shown)
        for column in range(count):
            width = self.width() / count
            region += QRegion(int(column * width + self._now() * (width - 4)), 0, 5, self.height())
        return region

    def paintEvent(self, event: Any) -> None:
        view, now, self._drawn_cursors = self._state.view, self._now(), self._cursors()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.fillRect(self.rect(), QColor("black"))
            for column, (key, profiles) in enumerate(self.profiles.items()):
                width, height = (
                    self.width() / len(self.profiles),
                    (self.height() - _LABEL) / len(profiles),
                )
                caption = self._state.sources[key].caption
                caption = painter.fontMetrics().elidedText(
                    caption, Qt.TextElideMode.ElideMiddle, int(width)
                )
                painter.setPen(QColor("white"))
                painter.drawText(
                    QRectF(column * width, 0, width, _LABEL), Qt.AlignmentFlag.AlignCenter, caption
                )
                for row, profile in enumerate(profiles):
                    box = QRectF(
                        column * width + 2, _LABEL + row * height + 2, width - 4, height - 4
                    )
                    painter.drawImage(box, to_qimage(grey_levels(profile.values, view.window)))
                    painter.setPen(QColor(LINE if profile.title == "line" else CROSSHAIR))
                    cursor = box.left() + now * box.width()
                    painter.drawLine(QPointF(cursor, box.top()), QPointF(cursor, box.bottom()))
                    label = painter.boundingRect(box, 0, f" {profile.title} ")
                    painter.fillRect(label, QColor("black"))
                    painter.drawText(label, 0, f" {profile.title} ")


class ProfilePanel(QWidget):
    """The profiles, with the choice of what time means."""

    def __init__(self, state: ReviewState) -> None:
        super().__init__()
        self.canvas = ProfileCanvas(state)
        self.time_axis = QComboBox()
        self.time_axis.addItems(["Over the heartbeat", "Over breathing"])
        self.time_axis.currentIndexChanged.connect(self.canvas.show_breathing)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 4)
        layout.addWidget(self.time_axis)
        layout.addWidget(self.canvas, 1)
