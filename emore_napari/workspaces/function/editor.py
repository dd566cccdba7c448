"""Correcting the contours with napari's own brush, eraser and undo, in a window of their own."""

from typing import Any

import napari
import numpy as np
from psygnal import Signal
from qtpy.QtCore import QObject, Qt, QTimer
from qtpy.QtWidgets import QApplication, QDockWidget

from emore import Ventricle
from emore.analysis.function.editing import carried, with_masks
from emore_napari.widgets.basic import plain_label

_SETTLE_MS = 150


class ContourEditor:
    """`changed` carries the ventricle before and after each stroke or undo.

    Args:
        owner: Outlives the editor.
        title: Whose contours they are.
        images: The short-axis pictures, of the same shape as the masks.
        ventricle: What is corrected.
        window: The grey levels.
        at: The (respiratory, cardiac) bin to begin in.
    """

    HINT = (
        "Paint (P) or erase (E). Each stroke carries to the frames around it; Ctrl+Z takes back "
        "first that, and then the stroke. The volumes follow at once."
    )
    changed = Signal(object, object)

    def __init__(
        self,
        owner: QObject,
        title: str,
        images: np.ndarray,
        ventricle: Ventricle,
        window: tuple[float, float],
        at: tuple[int, int],
    ) -> None:
        self._ventricle, self._painted, self._carrying = ventricle, False, False
        self.viewer = napari.Viewer(title=f"{title} – Correct the contours", show=False)
        self.viewer.add_image(
            images, name="Short axis", rgb=False, contrast_limits=window, interpolation2d="linear"
        )
        self.labels = self.viewer.add_labels(
            ventricle.masks.astype(np.uint8), name="Cavity", opacity=0.35
        )
        self.labels.mode, self.labels.brush_size = "paint", 5
        self.viewer.dims.axis_labels = ("Breathing", "Heartbeat", "Base to apex", "down", "right")
        self.viewer.dims.set_current_step((0, 1, 2), (*at, images.shape[2] // 2))
        self._timer = QTimer(owner, singleShot=True, interval=_SETTLE_MS)
        self._timer.timeout.connect(self._take_over)
        self.labels.events.paint.connect(self._on_paint)
        # An undo only redraws the layer.
        self.labels.events.set_data.connect(self._on_redraw)
        self._show()

    def _show(self) -> None:
        hint = self.viewer.window.add_dock_widget(plain_label(self.HINT), area="top", name="How")
        self.window = hint.window()
        # With the list of layers the window is taller than a small screen, which hides the sliders.
        for dock in self.window.findChildren(QDockWidget):
            if dock.windowTitle() == "layer list":
                dock.hide()
        self.viewer.show()
        self.window.showMaximized()

    def close(self) -> None:
        """Take over the last stroke, and close the window unless the user has."""
        if self._timer.isActive():
            self._timer.stop()
            self._take_over()
        if self.labels in self.viewer.layers:
            self.viewer.close()

    def _on_paint(self, *_: Any) -> None:
        if not self._carrying:
            self._painted = True
            self._timer.start()

    def _on_redraw(self, *_: Any) -> None:
        if not self._carrying:
            self._timer.start()

    def _take_over(self) -> None:
        before, masks = self._ventricle, self.labels.data > 0
        painted, self._painted = self._painted, False
        if np.array_equal(masks, before.masks):
            return
        if painted:
            spread = carried(before.masks, masks)
            different = np.nonzero(spread != masks)
            self._carrying = True
            if len(different[0]):
                self.labels.data_setitem(different, spread[different].astype(np.uint8))
            self._carrying, masks = False, spread
        elif self._is_mid_stroke():
            return
        self._ventricle = with_masks(before, masks)
        self.changed.emit(before, self._ventricle)

    @staticmethod
    def _is_mid_stroke() -> bool:
        """A stroke counts once the button is released, when napari reports it whole."""
        return QApplication.mouseButtons() != Qt.MouseButton.NoButton
