"""What the mouse and the keys do to the images."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, QPointF, Qt
from qtpy.QtGui import QCursor, QKeySequence, QShortcut
from qtpy.QtWidgets import QApplication

from emore.data.geometry import triple
from emore.view.planes import MARKED_PLANES, STANDARD_PLANES
from emore_napari.images.overlay import Overlay
from emore_napari.view import handles, measuring
from emore_napari.view.state import ViewState

_BUTTON, _KEY = Qt.MouseButton, Qt.KeyboardModifier
# A Qt property of the widgets that hold fields for numbers.
TAKES_DIGITS = "takes_digits"

MOUSE_HELP = (
    ("Click or drag", "Move the crosshair"),
    ("Right drag", "Contrast (sideways) and brightness (up and down)"),
    ("Scroll", "Next or previous slice"),
    ("Ctrl + scroll", "Zoom"),
    ("Shift + drag, middle drag", "Pan"),
    ("Ctrl + drag", "Tilt the plane"),
    ("Ctrl + right drag", "Rotate the plane in itself"),
)


def key_actions(state: ViewState) -> list[tuple[str, str, Callable[[], None]]]:
    """Key, explanation and action of every shortcut."""

    def switch(name: str, on: Any, off: Any) -> Callable[[], None]:
        return lambda: state.set(**{name: off if getattr(state.view, name) == on else on})

    def step(respiratory: int, cardiac: int) -> None:
        state.set(playing=state.view.playing and not cardiac)
        state.step(respiratory, cardiac)

    planes = enumerate((*STANDARD_PLANES, *MARKED_PLANES), start=1)
    return [
        ("Space", "Play or pause", switch("playing", True, False)),
        ("Right", "Next cardiac phase", partial(step, 0, 1)),
        ("Left", "Previous cardiac phase", partial(step, 0, -1)),
        ("Home", "End-diastole", partial(state.go_to_end_phase, systole=False)),
        ("End", "End-systole", partial(state.go_to_end_phase, systole=True)),
        ("I", "Towards inspiration", partial(step, 1, 0)),
        ("E", "Towards expiration", partial(step, -1, 0)),
        ("PgDown", "Next slice", lambda: state.move_through(state.view.plane, 1)),
        ("PgUp", "Previous slice", lambda: state.move_through(state.view.plane, -1)),
        *((str(n), name.capitalize(), partial(state.choose_plane, name)) for n, name in planes),
        ("T", "Three planes", switch("layout", "three planes", "one plane")),
        ("F", "Flicker", switch("comparison", "flicker", "side by side")),
        ("D", "Difference", switch("comparison", "difference", "side by side")),
        ("L", "Draw a profile line", switch("tool", "line", "crosshair")),
        ("M", "Measure a length", partial(measuring.begin_measuring, state, "ruler")),
        ("A", "Measure an angle", partial(measuring.begin_measuring, state, "angle")),
        ("O", "Outline a region", partial(measuring.begin_measuring, state, "region")),
        ("C", "Hide or show the contours", switch("contours", False, True)),
        ("H", "Hide or show annotations", switch("annotations", False, True)),
        ("N", "Hide or show file names", switch("names", False, True)),
        ("R", "Reset the view", state.reset),
        ("Esc", "Back to the crosshair", partial(state.set, tool="crosshair")),
    ]


class Interaction(QObject):
    """Turns the overlay's mouse events and the window's keys into changes of state."""

    def __init__(self, overlay: Overlay) -> None:
        super().__init__(overlay)
        self._overlay, self._state = overlay, overlay.state
        self._panel: int | None = None
        self._last = QPointF()
        overlay.installEventFilter(self)
        self.shortcuts = []
        for key, _, action in key_actions(self._state):
            self.shortcuts.append(QShortcut(QKeySequence(key), overlay.window()))
            self.shortcuts[-1].activated.connect(partial(_unless_meant_for_a_field, key, action))

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind = event.type()
        if kind in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonDblClick):
            self._press(event)
        elif kind == QEvent.Type.MouseMove and event.buttons():
            self._drag(event)
        elif kind in (QEvent.Type.MouseMove, QEvent.Type.Leave):
            self._overlay.point_at(event.position() if kind == QEvent.Type.MouseMove else None)
        elif kind == QEvent.Type.MouseButtonRelease:
            self._release()
        elif kind == QEvent.Type.Wheel:
            self._scroll(event)
        else:
            return False
        event.accept()
        return True

    def _press(self, event: Any) -> None:
        self._overlay.setFocus()
        self._last, self._panel = event.position(), self._overlay.panel_at(event.position())
        if self._panel is None or event.button() != _BUTTON.LeftButton or event.modifiers():
            return
        state, position = self._state, triple(self._overlay.to_patient(self._panel, self._last))
        if handle := self._overlay.handle_at(self._last):
            state.set(held=handle)
        elif state.view.tool == "crosshair":
            self._drag(event)
        elif state.view.tool == "line":
            state.set(line=(position, position))
        elif state.view.tool in measuring.KINDS:
            measuring.press(
                state, position, self._overlay.display.stacks[self._panel].section.plane
            )
        else:
            self._panel = None
            pick = state.on_pick if state.view.tool == "pick" else None
            (pick or state.place_landmark)(position)

    def _drag(self, event: Any) -> None:
        state, stacks = self._state, self._overlay.display.stacks
        if self._panel is None or self._panel >= len(stacks):
            return
        moved, self._last = event.position() - self._last, event.position()
        stack, right = stacks[self._panel], bool(event.buttons() & _BUTTON.RightButton)
        position = self._overlay.to_patient(self._panel, self._last)
        if state.view.held:
            step = position - self._overlay.to_patient(self._panel, self._last - moved)
            handles.move(state, triple(step))
        elif event.modifiers() & _KEY.ControlModifier:
            angles = (0, 0, moved.x()) if right else (moved.x(), -moved.y(), 0)
            state.turn(stack.panel.plane_name, 0.25 * np.array(angles))
        elif right:
            state.adjust_window(moved.x() / 300, -moved.y() / 500)
        elif event.buttons() & _BUTTON.MiddleButton or event.modifiers() & _KEY.ShiftModifier:
            camera = self._overlay.display.viewer.scene.camera
            camera.center = (
                0,
                *(camera.center[-2:] - np.array([moved.y(), moved.x()]) / camera.zoom),
            )
            self._overlay.display.keep_zoom()
        elif state.view.tool == "line" and state.view.line:
            state.set(line=(state.view.line[0], triple(position)))
        elif state.view.tool in measuring.KINDS:
            measuring.drag(state, triple(position))
        elif state.view.tool == "crosshair" and np.allclose(stack.cine.inside(position), position):
            plane = stack.panel.plane_name
            state.set(crosshair=triple(position), plane=plane)

    def _release(self) -> None:
        measuring.release(self._state)
        handles.release(self._state)
        view = self._state.view
        if view.tool == "line" and view.line:
            self._state.set(
                tool="crosshair", line=None if view.line[0] == view.line[1] else view.line
            )
        self._panel = None

    def _scroll(self, event: Any) -> None:
        notches, panel = event.angleDelta().y() / 120, self._overlay.panel_at(event.position())
        if event.modifiers() & _KEY.ControlModifier:
            self._overlay.display.viewer.scene.camera.zoom *= 1.15**notches
            self._overlay.display.keep_zoom()
        elif panel is not None:
            self._state.move_through(self._overlay.display.stacks[panel].panel.plane_name, -notches)


def _unless_meant_for_a_field(key: str, action: Callable[[], None]) -> None:
    """A digit typed after a click that just missed a field must not switch the plane."""
    widget = QApplication.widgetAt(QCursor.pos()) if key.isdigit() else None
    while widget is not None:
        if widget.property(TAKES_DIGITS):
            return
        widget = widget.parentWidget()
    action()
