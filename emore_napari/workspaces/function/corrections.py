"""The row for changing one image's contours: by hand, or through another program."""

from functools import partial

import numpy as np
from qtpy.QtWidgets import QComboBox, QWidget

from emore import InputError, Ventricle
from emore.analysis.function.editing import read_masks, write_masks
from emore.analysis.function.segmentation import blank_ventricle, short_axis_images
from emore.data.method_table import METHOD_LABELS
from emore.view.cine import Cine
from emore_napari.cases.entry import Entry
from emore_napari.widgets.basic import button, row, stack_up
from emore_napari.widgets.dialogs import ask_to_open
from emore_napari.widgets.tool import Tool
from emore_napari.workspaces.function.editor import ContourEditor

_NIFTI = "NIfTI (*.nii.gz *.nii)"


class Corrections(QWidget):
    """It reports in `tab`'s status. The editor closes, and loses nothing, when its case is left."""

    def __init__(self, tab: Tool) -> None:
        super().__init__()
        self._tab, self._session = tab, tab.session
        self.editor: ContourEditor | None = None
        self.method = QComboBox()
        self.method.setToolTip("The image whose contours are corrected, exported or imported")
        self.correct = button("Correct…", self._correct, "Paint and erase with napari's tools")
        self.masks_out = button("Export masks…", self._export_masks)
        self.masks_in = button("Import masks…", self._import_masks, "From another segmenter")
        stack_up(self, row(self.method, self.correct, self.masks_out, self.masks_in), margin=0)
        self._session.leaving.connect(self.close_editor)
        self._session.results_changed.connect(self._follow)
        self._follow()

    def close_editor(self) -> None:
        """Take over its last stroke, and close it."""
        editor, self.editor = self.editor, None
        if editor is not None:
            editor.close()

    def _follow(self) -> None:
        entry, chosen = self._session.entry, self.method.currentData()
        self.method.clear()
        for method in entry.methods if entry else ():
            self.method.addItem(METHOD_LABELS[method], method)
        self.method.setCurrentIndex(max(0, self.method.findData(chosen)))
        self.setEnabled(entry is not None and not entry.running)
        for action in (self.correct, self.masks_out):
            action.setEnabled(bool(entry and entry.ventricles))

    def _chosen(self) -> tuple[Entry, str, Cine] | None:
        entry, method = self._session.entry, self.method.currentData()
        source = self._session.view_state.sources.get(entry.key(method)) if entry else None
        return (entry, method, source.cine) if entry and source else None

    def _export_masks(self) -> None:
        chosen = self._chosen()
        if chosen is None or chosen[1] not in chosen[0].ventricles:
            return
        entry, method, cine = chosen
        write = partial(write_masks, ventricle=entry.ventricles[method], cine=cine, overwrite=True)
        self._tab.save_file(f"{method} masks", ".nii.gz", _NIFTI, write)

    def _import_masks(self) -> None:
        chosen, landmarks = self._chosen(), self._session.view_state.view.landmarks
        if chosen is None or landmarks is None:
            self._tab.status.setText("Mark the apex and the valve first: they give the slices.")
            return
        entry, method, cine = chosen
        try:
            blank = blank_ventricle(cine, *landmarks)
        except InputError as error:
            self._tab.fail(error)
            return
        if path := ask_to_open(self, f"Import masks for {self._session.name}", _NIFTI):
            self._tab.status.setText("Reading…")
            read = partial(read_masks, path, blank, cine)
            self._session.analysis.submit(read, partial(self._store, entry, method))

    def _correct(self) -> None:
        session, chosen = self._session, self._chosen()
        if chosen is None or chosen[1] not in chosen[0].ventricles:
            return
        self.close_editor()
        entry, method, cine = chosen
        ventricle, state = entry.ventricles[method], session.view_state

        def edit(images: np.ndarray) -> None:
            if entry is not session.entry:
                return
            self.close_editor()
            title = f"{session.captions.title(session.case, entry)} · {METHOD_LABELS[method]}"
            self.editor = ContourEditor(
                self, title, images, ventricle, state.view.window, state.bin_of(cine)
            )
            self.editor.changed.connect(partial(self._store_edit, entry, method))
            self._tab.status.setText("Correct the contours in their own window, then close it.")

        session.analysis.submit(partial(short_axis_images, cine, ventricle), edit)

    def _store_edit(self, entry: Entry, method: str, before: Ventricle, after: Ventricle) -> None:
        if entry.ventricles.get(method) is before:
            self._store(entry, method, after)
        else:
            self._tab.status.setText("These contours have been replaced. Press Correct… again.")

    def _store(self, entry: Entry, method: str, ventricle: Ventricle) -> None:
        self._session.set_ventricles(entry, {**entry.ventricles, method: ventricle})
