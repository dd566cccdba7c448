"""The short-axis stack as a playing mosaic, with its contours."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QComboBox

from emore.export.dicom import write_dicom
from emore.view.cine import Cine, Section, grey_levels
from emore.view.short_axis import short_axis_sections, short_axis_stack
from emore.view.strokes import CONTOUR_COLOUR, contour_strokes
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.widgets.basic import button, row, stack_up
from emore_napari.widgets.dialogs import ask_to_save
from emore_napari.widgets.tool import Tool
from emore_napari.workspaces.function.slices import Mosaic, SlicePicture


class StackTab(Tool):
    """Follows the main view: its marks, its images, and where it is in the beat and the breath."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__(session, files)
        self._state = session.view_state
        self._cut_from: tuple[Any, ...] = ()
        self.stack: Cine | None = None
        self._sections: list[Section] = []
        self.image, self.mosaic = QComboBox(), Mosaic()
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
        self._draw()

    def _draw(self) -> None:
        state, stack, pictures = self._state, self.stack, []
        ventricle = state.ventricles.get(self.image.currentData()) if state.view.contours else None
        if stack is not None:
            at, names = state.bin_of(stack), {1: ", valve", len(self._sections) - 1: ", apex"}
            for index, section in enumerate(self._sections):
                levels = grey_levels(stack.magnitude[at][..., index], state.view.window)
                strokes = contour_strokes(ventricle, section, at) if ventricle else []
                contours = [section.pixel_of(stroke.points) for stroke in strokes]
                colour = strokes[0].colour if strokes else CONTOUR_COLOUR
                name = f"{index + 1}{names.get(index, '')}"
                pictures.append(SlicePicture(levels, contours, colour, name))
        self.mosaic.show_pictures(pictures)

    def _cut(self, *_: Any) -> None:
        view, source = self._state.view, self._state.sources.get(self.image.currentData())
        wanted = (source and source.cine, view.apex, view.mitral)
        if wanted == self._cut_from:
            return
        self._cut_from, self.stack = wanted, None
        self._draw()
        self.export.setEnabled(False)
        if source is None or not (view.apex and view.mitral):
            self.status.setText("The slices lie between the apex and the valve: mark those first.")
            return

        def show(stack: Cine) -> None:
            if wanted == self._cut_from:
                self.stack = stack
                self._draw()
                self.export.setEnabled(True)
                self.status.setText("From the atrium to the apex. It plays with the main view.")

        self._sections = short_axis_sections(source.cine, view.apex, view.mitral)
        self.status.setText("Cutting the slices…")
        self.background.submit(partial(short_axis_stack, source.cine, view.apex, view.mitral), show)

    def _export(self) -> None:
        stack, method = self.stack, self.image.currentData().rpartition("/")[2]
        title = f"A new folder for the DICOM files of {self.session.name}"
        suggestion = self.session.captions.file_name(self.session.case, "short-axis")
        if stack is not None and (folder := ask_to_save(self, title, suggestion)):
            done = f"Exported to {folder.name}."
            self.status.setText("Writing…")
            self.background.submit(
                partial(write_dicom, folder, {method: stack}), lambda _: self.status.setText(done)
            )
