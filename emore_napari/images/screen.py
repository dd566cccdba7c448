"""Puts the images' parts into napari's canvas."""

from typing import Any

from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from emore_napari.cases.session import Session
from emore_napari.images.cine_bar import CineBar
from emore_napari.images.display import Display
from emore_napari.images.interaction import Interaction
from emore_napari.images.overlay import Overlay
from emore_napari.images.playback import Player
from emore_napari.images.user_layers import UserLayers


class Screen(QObject):
    """Shows a session's `view_state`. `invite` sets the text that an empty canvas shows."""

    # A signal, because Qt drops it once the label has been deleted with the canvas.
    invite = Signal(str)

    def __init__(self, viewer: Any, window: Any, session: Session) -> None:
        super().__init__(window)
        self._session = session
        self.state = state = session.view_state
        self.display = Display(viewer, state, self)
        self.canvas: Any = next(
            widget
            for widget in window.centralWidget().findChildren(QWidget)
            if widget.inherits("QOpenGLWidget")
        )
        self.invitation = QLabel(textFormat=Qt.TextFormat.PlainText)
        self.invitation.setStyleSheet("background: transparent; color: #c8c8c8; font-size: 18px")
        self.invite.connect(self.invitation.setText)
        QVBoxLayout(self.canvas).addWidget(self.invitation, alignment=Qt.AlignmentFlag.AlignCenter)
        self.user_layers = UserLayers(session, self.display, self)
        self.overlay = Overlay(self.canvas, self.display)
        self._interaction = Interaction(self.overlay)
        self.player = Player(state, self)
        self.canvas.frameSwapped.connect(self.player.frame_shown)
        self._napari_sliders = next(
            widget
            for widget in window.centralWidget().findChildren(QWidget)
            if widget.inherits("QtDims")
        )
        self.cine_bar = CineBar(state)
        self._napari_sliders.parentWidget().layout().addWidget(self.cine_bar)
        viewer.canvas.background_color_override = "black"
        state.changed.connect(self._on_change)
        session.results_changed.connect(self._name_the_case)
        viewer.scene.camera.events.connect(self._refresh)
        viewer.layers.events.removing.connect(self._enter_gl_context)
        viewer.layers.events.inserted.connect(self._refresh)
        viewer.layers.events.removed.connect(self._refresh)
        self.user_layers.changed.connect(self._refresh)
        viewer.dims.events.order.connect(self._refresh)
        viewer.dims.events.ndisplay.connect(self._refresh)
        viewer.canvas.events.size.connect(self._refit)
        # `viewer.close()` deletes the canvas while the window still waits for the run to end.
        self.canvas.destroyed.connect(self._fall_silent)
        self._refresh()

    def _fall_silent(self) -> None:
        self.state.changed.block()
        self._session.results_changed.block()

    def _on_change(self, changed: set[str]) -> None:
        if changed <= {"cardiac", "respiratory"}:
            self.overlay.refresh_moment()
        else:
            self._refresh()

    def _refresh(self, *_: Any) -> None:
        self._name_the_case()
        self.overlay.refresh()
        others = any(
            layer.visible
            for layer in self.display.viewer.layers
            if layer not in self.display.layers
        )
        self.invitation.setVisible(not (self.display.stacks or others))
        # The user's layers may have axes that only napari's sliders reach.
        self._napari_sliders.setVisible(others)
        self.cine_bar.setVisible(not others)
        # For the user's own layers, the mouse and the keys stay napari's.
        self.overlay.setAttribute(
            Qt.WidgetAttribute.WA_TransparentForMouseEvents, self.user_layers.editing
        )
        for shortcut in self._interaction.shortcuts:
            shortcut.setEnabled(bool(self.display.stacks) and not self.user_layers.selected)

    def _name_the_case(self) -> None:
        if self.overlay.case != self._session.name:
            self.overlay.case = self._session.name
            self.overlay.update()

    def _refit(self, *_: Any) -> None:
        if self.display.layers:
            self.display.fit()

    def _enter_gl_context(self, *_: Any) -> None:
        """napari sends OpenGL commands as it removes a layer; in Qt's own context they crash it."""
        self.canvas.makeCurrent()
