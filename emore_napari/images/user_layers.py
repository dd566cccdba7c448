"""Layers that are not ours: each stays on the case and the slice where it was added."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes
from psygnal import Signal
from qtpy.QtCore import QObject, QTimer

from emore import InputError
from emore.data.geometry import Triple
from emore.io.atomic import atomic_file
from emore.view.planes import Plane
from emore_napari.cases.case import Case
from emore_napari.cases.session import Session
from emore_napari.images.display import Display
from emore_napari.running.closing import Unsaved
from emore_napari.view.view import PLACEMENT

# What napari's own writers make of each kind of layer.
_EXTENSIONS = {Labels: ".tif", Image: ".tif", Points: ".csv", Shapes: ".csv"}
_SAME_PLANE = 1e-6


@dataclass
class _Place:
    """The slice that a layer lies on.

    Attributes:
        through: A position in `plane`.
        anchor: The position that the layer's world coordinates now count from.
    """

    case: Case
    plane: Plane
    through: Triple
    anchor: Triple


@dataclass
class _Binding:
    """What is known of a layer.

    Attributes:
        wanted: Whether the user would have it visible.
        saved: Whether a file holds it as it is.
        place: `None` if none of our images was on screen when it was added.
    """

    wanted: bool
    saved: bool
    place: _Place | None = None


class UserLayers:
    """While one is wanted, there is one panel: napari's grid would give it a cell of its own."""

    changed = Signal()

    def __init__(self, session: Session, display: Display, owner: QObject) -> None:
        self._session = session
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
        session.results_changed.connect(self._drop_those_of_closed_cases)

    @property
    def selected(self) -> bool:
        """Whether one of them is on show and selected, so that the keys are napari's."""
        active = self._layers.selection.active
        return active in self._bindings and active.visible

    @property
    def editing(self) -> bool:
        """Whether one of its tools is chosen too, so that the mouse is napari's as well."""
        return self.selected and self._layers.selection.active.mode != "pan_zoom"

    def unsaved(self, cases: Sequence[Case]) -> list[Unsaved]:
        """Those that were drawn on these cases, and that no file holds."""
        work, captions = [], self._session.captions
        for layer, binding in self._bindings.items():
            if binding.saved or binding.place is None or binding.place.case not in cases:
                continue
            case, extension = binding.place.case, _EXTENSIONS.get(type(layer))
            title = f"{captions.case(case)} · layer {layer.name}"
            if extension is None:
                work.append(Unsaved(f"{title}, which can only be saved from napari's File menu"))
            else:
                file_name = captions.file_name(case, layer.name, extension)
                work.append(Unsaved(title, file_name, f"*{extension}", partial(self._save, layer)))
        return work

    def any_on_no_case(self) -> bool:
        """Whether there is one that never lay on our images, and so is for napari to ask about."""
        return any(binding.place is None for binding in self._bindings.values())

    def _save(self, layer: Any, path: Path, *, overwrite: bool) -> None:
        try:
            with atomic_file(path, overwrite=overwrite) as partial_file:
                if not layer.save(str(partial_file), plugin="napari"):
                    raise InputError(f"{path}: napari cannot write this layer. Use its File menu.")
        except InputError as error:
            self._session.notices.fail(error)
        else:
            self._bindings[layer].saved = True

    def _drop_those_of_closed_cases(self) -> None:
        for layer, binding in list(self._bindings.items()):
            if binding.place is not None and binding.place.case not in self._session.cases:
                self._layers.remove(layer)

    def _track(self, layer: Any) -> None:
        self._bindings[layer] = _Binding(wanted=layer.visible, saved=bool(layer.source.path))
        layer.events.data.connect(self._on_edit)
        if isinstance(layer, Labels):
            layer.events.paint.connect(self._on_edit)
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

    def _on_edit(self, event: Any) -> None:
        if event.source in self._bindings:
            self._bindings[event.source].saved = False

    def _on_use(self, *_: Any) -> None:
        self.changed.emit()

    def _on_change(self, changed: set[str]) -> None:
        if self._bindings and changed & PLACEMENT and not self._busy:
            self._follow()

    def _on_visible(self, event: Any) -> None:
        """Showing a layer that is elsewhere goes to its slice, but never to another case's."""
        if self._busy:
            return
        binding = self._bindings[event.source]
        binding.wanted, place = event.source.visible, binding.place
        if binding.wanted and place is None:
            self._bind(binding)
        elif binding.wanted and place is not None and place.case is not self._session.case:
            name = self._session.captions.case(place.case)
            self._session.notices.refuse(f"That layer belongs to {name}. Turn to it first.")
        elif binding.wanted and place is not None and not self._is_here(place):
            self._state.set(layout="one plane")
            self._state.go_to_slice(place.plane, place.through)
        self._timer.start(0)

    def _bind(self, binding: _Binding) -> None:
        state, view = self._state, self._state.view
        if state.lead is not None and view.layout != "3D":
            binding.place = _Place(self._session.case, state.plane(), view.crosshair, view.anchor)
            # What is drawn on one frame would vanish from a playing cine.
            state.set(playing=False)

    def _is_here(self, place: _Place) -> bool:
        state = self._state
        if state.lead is None or place.case is not self._session.case:
            return False
        distance = np.subtract(state.view.crosshair, place.through) @ place.plane.axes[2]
        return (
            state.view.layout == "one plane"
            and np.allclose(state.plane().axes, place.plane.axes, rtol=0, atol=_SAME_PLANE)
            and abs(distance) < state.lead.voxel / 2
        )

    def _follow(self) -> None:
        state, self._busy = self._state, True
        try:
            drawn_on = [
                binding
                for binding in self._bindings.values()
                if binding.wanted and binding.place and binding.place.case is self._session.case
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
        place, anchor = binding.place, self._state.view.anchor
        here = place is not None and self._is_here(place)
        if place is not None and here and place.anchor != anchor:
            shift = np.zeros(layer.ndim)
            shift[-2:] = place.plane.axes[:2] @ np.subtract(place.anchor, anchor)
            layer.translate, place.anchor = layer.translate + shift, anchor
        # With none of our images on screen, a layer that never lay on one is napari's affair.
        free = self._state.lead is None and place is None
        if layer.visible != (binding.wanted and (here or free)):
            layer.visible = not layer.visible
