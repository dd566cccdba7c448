"""Keeps napari's layers, grid, sliders and camera in step with the view state."""

from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap
from qtpy.QtCore import QObject, QTimer

from emore.view.cine import DIFFERENCE_COLOURS, Cine
from emore_napari.view.stack import PlaneStack
from emore_napari.view.state import ViewState
from emore_napari.view.view import PLACEMENT, Panel, Viewport

_DIFFERENCE = Colormap(np.divide(DIFFERENCE_COLOURS, 255), name="emore difference")
_AXIS_LABELS = ("Breathing", "Heartbeat", "down", "right")


def _right_handed(cine: Cine) -> tuple[np.ndarray, np.ndarray]:
    """Magnitudes that napari will not show mirrored, and L, P and S along their axes."""
    axes = cine.affine[:3, :3] / np.linalg.norm(cine.affine[:3, :3], axis=0)
    if np.linalg.det(axes) > 0:
        return cine.magnitude, axes
    return cine.magnitude[..., ::-1], axes * (1, 1, -1)


def _metadata(stack: PlaneStack, volumes: bool) -> dict[str, Any]:
    """For other plugins: where a layer's pixels lie in the patient."""
    about = {"whole images": "emore_napari.as_layers(viewer)", "heartbeat_s": stack.cine.mean_rr}
    if volumes:
        return about
    section = stack.section
    return about | {
        "corner_lps_mm": section.corner,
        "down_lps": section.plane.down,
        "right_lps": section.plane.right,
        "pixel_mm": section.pixel,
    }


class Display:
    """One image layer per panel.

    Attributes:
        stacks: What each layer shows in 2D, in the grid's order.
        grid: Rows and columns.
    """

    def __init__(self, viewer: Any, state: ViewState, owner: QObject) -> None:
        self._owner = owner
        self.viewer = viewer
        self.state = state
        self.layers: list[Image] = []
        self.stacks: list[PlaneStack] = []
        self.grid = (1, 1)
        self._busy = False
        self._volumes = False
        state.changed.connect(self._on_change)
        viewer.scene.camera.events.connect(self._on_camera)
        viewer.dims.events.current_step.connect(self._on_slider)
        viewer.layers.events.removed.connect(self._on_removed)

    def shows_planes(self) -> bool:
        """Whether the canvas shows our planes, the way round that we cut them."""
        dims = self.viewer.dims
        upright = tuple(dims.displayed) == (dims.ndim - 2, dims.ndim - 1)
        return bool(self.stacks) and upright and not self._volumes

    def keep_zoom(self) -> None:
        """The user has moved the camera: keep it so when panels or the window change."""
        self.state.viewpoint.zoom = self.state.viewpoint.viewport

    def origin(self, stack: PlaneStack) -> np.ndarray:
        """World coordinates of a stack's first pixel; the anchor is at zero in every panel."""
        return -stack.section.pixel_of(self.state.view.anchor) * stack.section.pixel

    def fit(self) -> None:
        """Centre the camera on the anchor, with the heart and its surroundings in view."""
        if not self.stacks:
            return
        stack = self.stacks[0]
        if self._volumes:
            self.viewer.reset_view()
            _, posterior, head = _right_handed(stack.cine)[1]
            self.viewer.scene.camera.set_view_direction(tuple(posterior), tuple(head))
            return
        offset, extent, zoom = (0.0, 0.0), stack.usual_extent(), self.state.viewpoint.zoom
        if zoom is not None:
            offset, extent = zoom.offset, min(zoom.size)
        self.viewer.scene.camera.center = (0, *offset)
        self.viewer.scene.camera.zoom = min(np.divide(self.viewer.canvas.size, self.grid)) / extent
        self._on_camera()

    def _on_camera(self, *_: Any) -> None:
        camera = self.viewer.scene.camera
        if not self.stacks:
            return
        if self._volumes:
            self.state.viewpoint.viewport = None
            return
        height, width = np.divide(self.viewer.canvas.size, self.grid) / camera.zoom
        down, right = camera.center[-2:]
        seen = Viewport((float(down), float(right)), (float(height), float(width)))
        self.state.viewpoint.viewport = seen

    def _on_change(self, changed: set[str]) -> None:
        view, before = self.state.view, (self.grid, self._volumes, len(self.stacks))
        self._busy = True
        try:
            if changed & PLACEMENT:
                self._arrange()
            if changed & (PLACEMENT | {"window"}):
                self._set_window()
            if self.stacks and changed & {"respiratory", "cardiac", "shown", "layout"}:
                first = self.viewer.dims.ndim - self.layers[0].ndim
                self.viewer.dims.set_current_step(
                    (first, first + 1), (view.respiratory, view.cardiac)
                )
        finally:
            self._busy = False
        moved = changed & {"anchor", "alone"}
        if moved or before != (self.grid, self._volumes, len(self.stacks)):
            self.fit()

    def _arrange(self) -> None:
        rows, volumes = self.state.panels(), self.state.view.layout == "3D"
        panels = [panel for row in rows for panel in row]
        # napari is slow to remove and add layers, so those of the last run wait for the next.
        waiting = self.state.view.awaited and len(panels) < len(self.layers)
        if volumes != self._volumes:
            self._remove_layers(keep=0)
            self.viewer.dims.ndisplay, self._volumes, waiting = 2, volumes, False
        elif not waiting:
            self._remove_layers(keep=len(panels))
        earlier, self.stacks = self.stacks[: len(self.layers)], []
        for index, panel in enumerate(panels):
            stack = PlaneStack(self.state, panel)
            unchanged = index < len(earlier) and stack.same_as(earlier[index])
            self.stacks.append(
                earlier[index] if unchanged and earlier[index].panel == panel else stack
            )
            self._show(index, panel)
        for index, layer in enumerate(self.layers):
            opacity = 1.0 if index < len(panels) else 0.0
            if layer.opacity != opacity:
                layer.opacity = opacity
        if panels and not waiting:
            self.grid = (len(rows), len(rows[0]))
            self._lay_out(volumes)
        elif not self.layers and self.viewer.canvas.grid.enabled and self.viewer.layers:
            self.viewer.canvas.grid.enabled = False

    def _remove_layers(self, keep: int) -> None:
        if len(self.layers) > keep:
            with self.viewer.layers.batched_update():
                while len(self.layers) > keep:
                    self.viewer.layers.remove(self.layers.pop())

    def _lay_out(self, volumes: bool) -> None:
        grid, dims = self.viewer.canvas.grid, self.viewer.dims
        # Without the grid, the user's own layers lie on our one panel.
        wanted = not (self.state.view.alone and self.grid == (1, 1))
        if (grid.enabled, tuple(grid.shape)) != (wanted, self.grid):
            grid.update({"shape": self.grid, "stride": 1, "spacing": 0, "enabled": wanted})
        labels = (*_AXIS_LABELS[:2], "x", "y", "z") if volumes else _AXIS_LABELS
        if dims.ndim == len(labels):
            dims.axis_labels = labels
        if volumes and dims.ndisplay != 3:
            dims.ndisplay = 3

    def _show(self, index: int, panel: Panel) -> None:
        stack = self.stacks[index]
        if self._volumes:
            data: Any = _right_handed(stack.cine)[0]
            bins = np.divide(self.state.bins(), data.shape[:2])
            scale = (*bins, *np.linalg.norm(stack.cine.affine[:3, :3], axis=0))
            translate: Any = (0, 0, *(-np.multiply(scale[2:], data.shape[2:]) / 2))
        else:
            data, scale = stack, (1, 1, stack.section.pixel, stack.section.pixel)
            translate = (0, 0, *self.origin(stack))
        if index == len(self.layers):
            layer = Image(
                data,
                rgb=False,
                multiscale=False,
                scale=scale,
                translate=translate,
                contrast_limits=self.state.view.window,
                interpolation2d="linear",
                rendering="attenuated_mip",
                cache=False,
            )
            self.layers.append(layer)
            # Below any layers of the user's.
            self.viewer.layers.insert(index, layer)
        layer = self.layers[index]
        if layer.data is not data and not (self._volumes and np.may_share_memory(layer.data, data)):
            layer.data = data
        if not np.allclose([layer.scale, layer.translate], [scale, translate]):
            layer.scale, layer.translate = scale, translate
        layer.metadata = _metadata(stack, self._volumes)
        colours = _DIFFERENCE if panel.minus else "gray"
        if (layer.colormap.name == "gray") == bool(panel.minus):
            layer.colormap = colours
        name = self.state.caption(panel) + ("" if self._volumes else f", {panel.plane_name}")
        if layer.name != name:
            layer.name = name
        if layer.name_overlay.visible != self._volumes:
            layer.name_overlay.visible = self._volumes

    def _set_window(self) -> None:
        for layer, stack in zip(self.layers, self.stacks, strict=False):
            limits = list(self.state.window_of(stack.panel))
            if list(layer.contrast_limits) != limits:
                layer.contrast_limits = limits

    def _on_slider(self) -> None:
        if self.stacks and not self._busy:
            steps = self.viewer.dims.current_step[-self.layers[0].ndim :]
            self.state.set(respiratory=int(steps[0]), cardiac=int(steps[1]))

    def _on_removed(self, event: Any) -> None:
        """A deleted layer hides its image; the result stays, and can be shown again."""
        if self._busy or event.value not in self.layers:
            return
        index = self.layers.index(event.value)
        del self.layers[index]
        if index >= len(self.stacks):
            return
        panel = self.stacks.pop(index).panel
        # Later, because napari may be in the middle of removing our other layers too.
        QTimer.singleShot(0, self._owner, lambda: self._hide(panel))

    def _hide(self, panel: Panel) -> None:
        if panel.minus:
            self.state.set(comparison="side by side")
        else:
            self.state.toggle(panel.key, False)
