"""The short-axis stack as a playing mosaic."""

import math
from functools import partial
from typing import Any

from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QComboBox, QWidget

from emore.export.dicom import write_dicom
from emore.view.cine import Cine, grey_levels
from emore.view.short_axis import short_axis_stack
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.view.state import ViewState
from emore_napari.widgets.basic import button, row, stack_up
from emore_napari.widgets.dialogs import ask_to_save
from emore_napari.widgets.qimage import to_qimage
from emore_napari.widgets.tool import Tool


class Mosaic(QWidget):
    """Every slice of `stack`, in the phase and the window of the main view."""

    def __init__(self, state: ViewState) -> None:
        super().__init__()
        self._state = state
        self.stack: Cine | None = None

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("black"))
            if self.stack is None:
                return
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.setPen(QColor("white"))
            volume = self.stack.magnitude[self._state.bin_of(self.stack)]
            count = volume.shape[2]
            sides = {
                columns: min(self.width() / columns, self.height() / math.ceil(count / columns))
                for columns in range(1, count + 1)
            }
            columns = max(sides, key=sides.__getitem__)
            side = sides[columns]
            for index in range(count):
                line, column = divmod(index, columns)
                tile = QRectF(column * side, line * side, side - 2, side - 2)
                painter.drawImage(
                    tile, to_qimage(grey_levels(volume[..., index], self._state.view.window))
                )
                name = {1: "2, valve", count - 1: f"{count}, apex"}.get(index, str(index + 1))
                painter.drawText(tile.adjusted(4, 2, 0, 0), Qt.AlignmentFlag.AlignTop, name)


class StackTab(Tool):
    """Follows the main view: its marks, its images, and where it is in the beat and the breath."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__(session, files)
        self._state = session.view_state
        self._cut_from: tuple[Any, ...] = ()
        self.image, self.mosaic = QComboBox(), Mosaic(session.view_state)
        self.image.activated.connect(self._cut)
        self.export = button("Export as DICOM…", self._export, "For other workstations")
        layout = stack_up(self, row(self.image, self.export), self.status, self.mosaic, margin=4)
        layout.setStretchFactor(self.mosaic, 1)
        self._state.changed.connect(self._on_view)

    def showEvent(self, event: Any) -> None:
        self._on_view({"shown"})

    def _on_view(self, changed: set[str]) -> None:
        if not self.isVisible():
            return
        if changed & {"shown", "sources", "apex", "mitral"}:
            chosen = self.image.currentData()
            self.image.clear()
            for key in self._state.view.shown:
                self.image.addItem(self._state.sources[key].caption, key)
            self.image.setCurrentIndex(max(0, self.image.findData(chosen)))
            self._cut()
        self.mosaic.update()

    def _cut(self, *_: Any) -> None:
        view, source = self._state.view, self._state.sources.get(self.image.currentData())
        wanted = (source and source.cine, view.apex, view.mitral)
        if wanted == self._cut_from:
            return
        self._cut_from, self.mosaic.stack = wanted, None
        self.export.setEnabled(False)
        if source is None or not (view.apex and view.mitral):
            self.status.setText("The slices lie between the apex and the valve: mark those first.")
            return

        def show(stack: Cine) -> None:
            if wanted == self._cut_from:
                self.mosaic.stack = stack
                self.mosaic.update()
                self.export.setEnabled(True)
                self.status.setText("From the atrium to the apex. It plays with the main view.")

        self.status.setText("Cutting the slices…")
        self.background.submit(partial(short_axis_stack, source.cine, view.apex, view.mitral), show)

    def _export(self) -> None:
        stack, method = self.mosaic.stack, self.image.currentData().rpartition("/")[2]
        title = f"A new folder for the DICOM files of {self.session.name}"
        suggestion = self.session.captions.file_name(self.session.case, "short-axis")
        if stack is not None and (folder := ask_to_save(self, title, suggestion)):
            done = f"Exported to {folder.name}."
            self.status.setText("Writing…")
            self.background.submit(
                partial(write_dicom, folder, {method: stack}), lambda _: self.status.setText(done)
            )
