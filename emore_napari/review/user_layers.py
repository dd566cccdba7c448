"""Layers that are not ours: each stays on the slice where it was added, and is hidden elsewhere."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from psygnal import Signal
from qtpy.QtCore import QObject, QTimer

from emore_napari.review.display import Display
from emore_napari.review.view import PLACEMENT, View

_SAME_PLANE = 1e-6


@dataclass
class _Binding:
    """Where a layer belongs.

    Attributes:
        subject, view, axes: What was on screen when it was added; `view` is `None` if nothing was.
        anchor: The position that its world coordinates now count from.
        wanted: Whether the user would have it visible.
    """

    wanted: bool
    subject: str = ""
    view: View | None = None
    axes: np.ndarray | None = None
    anchor: np.ndarray | None = None


class UserLayers:
    """While one is wanted, there is one panel: napari's grid would give it a cell of its own."""

    changed = Signal()

    def __init__(self, display: Display, owner: QObject) -> None:
        self._display, self._state, self._layers = display, display.state, display.viewer.layers
        self._bindings: dict[Any, _Binding] = {}
        self._busy = False
        # Later, because napari is still in the middle of adding or removing the layer.
        self._timer = QTimer(owner)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._follow)
        for layer in self._layers:
            self._track(layer)
        self._layers.events.inserted.connect(self._on_inserted)
        self._layers.events.removed.connect(self._on_removed)
        self._layers.selection.events.active.connect(self._on_use)
        self._state.changed.connect(self._on_change)

    def any(self) -> bool:
        """Whether the user has layers of their own."""
        return bool(self._bindings)

    @property
    def selected(self) -> bool:
        """Whether one of them is on show and selected, so that the keys are napari's."""
        active = self._layers.selection.active
        return active in self._bindings and active.visible

    @property
    def editing(self) -> bool:
        """Whether one of its tools is chosen too, so that the mouse is napari's as well."""
        return self.selected and self._layers.selection.active.mode != "pan_zoom"

    def _track(self, layer: Any) -> None:
        self._bindings[layer] = _Binding(wanted=layer.visible)
        layer.events.visible.connect(self._on_visible)
        layer.events.mode.connect(self._on_use)

    def _on_inserted(self, event: Any) -> None:
        if event.value not in self._display.layers and event.value not in self._bindings:
            self._track(event.value)
            self._bind(self._bindings[event.value])
            self._timer.start(0)

    def _on_removed(self, event: Any) -> None:
        if self._bindings.pop(event.value, None):
            event.value.events.visible.disconnect(self._on_visible)
            event.value.events.mode.disconnect(self._on_use)
            self._timer.start(0)

    def _on_use(self, *_: Any) -> None:
        self.changed.emit()

    def _on_change(self, changed: set[str]) -> None:
        if self._bindings and changed & PLACEMENT and not self._busy:
            self._follow()

    def _on_visible(self, event: Any) -> None:
        """Showing a layer that is elsewhere goes to its slice."""
        if self._busy:
            return
        binding = self._bindings[event.source]
        binding.wanted = event.source.visible
        if binding.wanted and self._state.lead is not None:
            then = binding.view
            if then is None or binding.subject != self._state.subject:
                self._bind(binding)
            elif not self._is_here(binding):
                place = ("plane", "tilt", "crosshair", "apex", "mitral")
                self._state.set(layout="one plane", **{name: getattr(then, name) for name in place})
        self._timer.start(0)

    def _bind(self, binding: _Binding) -> None:
        state = self._state
        if state.lead is not None and state.view.layout != "3D":
            binding.subject, binding.view = state.subject, state.view
            binding.axes, binding.anchor = state.plane().axes, np.array(state.view.anchor)
            # What is drawn on one frame would vanish from a playing cine.
            state.set(playing=False)

    def _is_here(self, binding: _Binding) -> bool:
        state = self._state
        if state.lead is None or binding.view is None or binding.axes is None:
            return False
        distance = np.subtract(state.view.crosshair, binding.view.crosshair) @ binding.axes[2]
        return (
            binding.subject == state.subject
            and state.view.layout == "one plane"
            and np.allclose(state.plane().axes, binding.axes, rtol=0, atol=_SAME_PLANE)
            and abs(distance) < state.lead.voxel / 2
        )

    def _follow(self) -> None:
        state, self._busy = self._state, True
        try:
            drawn_on = [
                binding
                for binding in self._bindings.values()
                if binding.wanted and binding.view and binding.subject == state.subject
            ]
            if drawn_on and not state.view.alone and state.view.layout == "three planes":
                state.set(layout="one plane")
            state.set(alone=bool(drawn_on))
            for layer, binding in self._bindings.items():
                self._place(layer, binding)
        finally:
            self._busy = False
        self.changed.emit()

    def _place(self, layer: Any, binding: _Binding) -> None:
        here = self._is_here(binding)
        if here and binding.anchor is not None and binding.axes is not None:
            anchor = np.array(self._state.view.anchor)
            shift = np.zeros(layer.ndim)
            shift[-2:] = binding.axes[:2] @ (binding.anchor - anchor)
            if shift.any():
                layer.translate, binding.anchor = layer.translate + shift, anchor
        # With none of our images on screen, a layer that never lay on one is napari's affair.
        free = self._state.lead is None and binding.view is None
        if layer.visible != (binding.wanted and (here or free)):
            layer.visible = not layer.visible
