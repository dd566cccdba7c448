"""The window in which contours are corrected. Nothing changes until Done."""

from functools import lru_cache, partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QButtonGroup, QDialog, QFormLayout, QHBoxLayout, QSlider, QWidget
from scipy import ndimage
from skimage.measure import find_contours

from emore import Ventricle
from emore.analysis.function.draft import Draft, Place
from emore.analysis.function.measure import headline
from emore.analysis.function.segmentation import short_axis_images
from emore.data.ventricle import SLICES, SLICES_ABOVE, SLICES_ON_AXIS
from emore.view.cine import Cine, grey_levels
from emore.view.measurements import Frame
from emore.view.strokes import CONTOUR_COLOUR, DOUBTFUL_COLOUR
from emore_napari.widgets.basic import ACCENT, button, plain_label, row, stack_up
from emore_napari.widgets.dialogs import WindowDialogs
from emore_napari.workspaces.function.slices import BrushCanvas, Mosaic, SlicePicture

_HINT = (
    "Drag to add to the cavity, or with the right button to erase. Scroll for the next slice. "
    "A stroke fades over the two frames on either side."
)
_SLICE_NAMES = {SLICES_ABOVE: "base", SLICES_ABOVE + SLICES_ON_AXIS - 1: "apex"}
_SIDE_WIDTH = 430


class ContourEditor(QDialog):
    """While it is open its main window waits, so the contours cannot change under it.

    Args:
        parent: In the main window.
        title: Whose contours they are.
        cine, ventricle: The image, and what is corrected.
        window: The grey levels.
        at: The (respiratory, cardiac) bin to begin in.

    Attributes:
        corrected: The ventricle with every finished stroke.
    """

    def __init__(
        self,
        parent: QWidget,
        title: str,
        cine: Cine,
        ventricle: Ventricle,
        window: tuple[float, float],
        at: tuple[int, int],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"{title} – Correct the contours")
        self.setWindowModality(Qt.WindowModality.WindowModal)
        self.draft, self.corrected = Draft(ventricle), ventricle
        self._images = lru_cache(maxsize=None)(
            lambda at: grey_levels(short_axis_images(cine, ventricle, at), window)
        )
        states, phases = ventricle.doubtful.shape
        self.breathing, self.heartbeat = (
            _slider(0, states - 1, at[0]),
            _slider(0, phases - 1, at[1]),
        )
        self.level, self.brush_size = _slider(0, SLICES - 1, SLICES // 2), _slider(1, 14, 4)
        self.canvas, self.mosaic = BrushCanvas(), Mosaic()
        self.figures, self.before, self.flag = plain_label(), plain_label(), plain_label()
        self.add, self.erase = button("Add", tip="P"), button("Erase", tip="E")
        self.undo = button("Undo", self._undo, "Ctrl+Z")
        self.redo = button("Redo", self._redo, "Ctrl+Shift+Z")
        self.cancel = button("Cancel", super().reject, "Close, and keep the contours as they were")
        self.finish = button("Done", self.accept, "Close, and keep the corrections")
        self._arrange()
        self._connect()
        self._show_figures()

    @property
    def place(self) -> Place:
        """The slice that is being drawn on."""
        return self.breathing.value(), self.heartbeat.value(), self.level.value()

    def accept(self) -> None:
        self._lift()
        super().accept()

    def reject(self) -> None:
        """Esc and the window's own button: unlike Cancel, they ask before strokes are lost."""
        answer = "discard"
        if self.draft.can_undo:
            answer = WindowDialogs(self).save_or_discard("Keep your corrections of the contours?")
        if answer == "save":
            self.accept()
        elif answer == "discard":
            super().reject()

    def _arrange(self) -> None:
        tools = QButtonGroup(self)
        for tool in (self.add, self.erase):
            tool.setCheckable(True)
            tools.addButton(tool)
        self.add.setChecked(True)
        self.setStyleSheet(f"QPushButton:checked {{ background: {ACCENT}; color: white; }}")
        self.figures.setStyleSheet("font-size: 16px; font-weight: bold;")
        self.flag.setStyleSheet(f"color: {DOUBTFUL_COLOUR};")
        sliders = QWidget()
        form = QFormLayout(sliders)
        form.setContentsMargins(0, 0, 0, 0)
        form.addRow("Brush", self.brush_size)
        form.addRow("Slice", self.level)
        form.addRow("Heartbeat", self.heartbeat)
        if self.breathing.maximum() > 0:
            form.addRow("Breathing", self.breathing)
        side = QWidget()
        side.setFixedWidth(_SIDE_WIDTH)
        ends = row(
            button("End-diastole", partial(self._go_to_end, systole=False), "Home"),
            button("End-systole", partial(self._go_to_end, systole=True), "End"),
        )
        brushes = row(self.add, self.erase, self.undo, self.redo)
        parts = (self.figures, self.before, self.flag, brushes, sliders, ends, self.mosaic)
        closing = row(self.cancel, self.finish)
        stack_up(side, *parts, plain_label(_HINT), closing).setStretchFactor(self.mosaic, 1)
        layout = QHBoxLayout(self)
        layout.addWidget(self.canvas, 1)
        layout.addWidget(side)
        self.resize(1080, 650)

    def _connect(self) -> None:
        for slider in (self.breathing, self.heartbeat, self.level, self.brush_size):
            slider.valueChanged.connect(self._show_figures)
        self.mosaic.clicked.connect(self.level.setValue)
        self.canvas.brushed.connect(self._brush)
        self.canvas.lifted.connect(self._lift)
        self.canvas.scrolled.connect(lambda notches: _step(self.level, -notches))
        keys = {
            "P": self.add.click,
            "E": self.erase.click,
            "Ctrl+Z": self._undo,
            "Ctrl+Shift+Z": self._redo,
            "Left": partial(_step, self.heartbeat, -1, wrap=True),
            "Right": partial(_step, self.heartbeat, 1, wrap=True),
            "Up": partial(_step, self.level, -1),
            "Down": partial(_step, self.level, 1),
            "Home": partial(self._go_to_end, systole=False),
            "End": partial(self._go_to_end, systole=True),
        }
        for key, action in keys.items():
            QShortcut(QKeySequence(key), self).activated.connect(action)

    def _brush(self, start: np.ndarray, end: np.ndarray, right_button: bool) -> None:
        erase = right_button or self.erase.isChecked()
        self.draft.brush(self.place, start, end, self.brush_size.value(), erase=erase)
        self._show_slice()

    def _lift(self) -> None:
        self.draft.lift()
        self._take_over(None)

    def _undo(self) -> None:
        self._take_over(self.draft.undo())

    def _redo(self) -> None:
        self._take_over(self.draft.redo())

    def _take_over(self, place: Place | None) -> None:
        """Follow the draft, and go to the `place` where it has changed."""
        self.corrected = self.draft.ventricle()
        for slider, value in zip(
            (self.breathing, self.heartbeat, self.level), place or (), strict=False
        ):
            slider.setValue(value)
        self._show_figures()

    def _go_to_end(self, *, systole: bool) -> None:
        curve = self.corrected.volumes()[self.breathing.value()]
        self.heartbeat.setValue(int(curve.argmin() if systole else curve.argmax()))

    def _show_figures(self, *_: Any) -> None:
        state, phase, level = self.place
        self.figures.setText(headline(self.corrected, state))
        self.before.setText(f"Before: {headline(self.draft.original, state)}")
        reasons = self.corrected.reasons((state, phase))
        self.flag.setText(f"This frame is doubtful: {reasons}." if reasons else "")
        self.undo.setEnabled(self.draft.can_undo)
        self.redo.setEnabled(self.draft.can_redo)
        self.mosaic.chosen = level
        self.mosaic.show_pictures(
            [self._picture(n, _SLICE_NAMES.get(n, "")) for n in range(SLICES)]
        )
        self._show_slice()

    def _show_slice(self) -> None:
        state, phase, level = self.place
        frame = Frame(state, phase, self.corrected.doubtful.shape)
        self.canvas.picture = self._picture(level, f"Slice {level + 1} of {SLICES}, {frame}")
        self.canvas.radius = self.brush_size.value()
        self.canvas.update()

    def _picture(self, level: int, name: str) -> SlicePicture:
        at = self.place[:2]
        # Padded, so that a contour at the edge closes, and smoothed, or it would show its pixels.
        mask = ndimage.gaussian_filter(np.pad(self.draft.masks[at][level], 1).astype(float), 0.7)
        contours = [line - 1 for line in find_contours(mask, 0.5)]
        colour = DOUBTFUL_COLOUR if self.corrected.doubtful[at] else CONTOUR_COLOUR
        return SlicePicture(self._images(at)[level], contours, colour, name)


def _slider(lowest: int, highest: int, value: int) -> QSlider:
    slider = QSlider(Qt.Orientation.Horizontal)
    slider.setRange(lowest, highest)
    slider.setValue(value)
    slider.setPageStep(1)
    slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return slider


def _step(slider: QSlider, steps: int, *, wrap: bool = False) -> None:
    value = slider.value() + steps
    slider.setValue(value % (slider.maximum() + 1) if wrap else value)
