"""The row for changing one image's contours: by hand, or through another program."""

from collections.abc import Mapping
from functools import partial

from qtpy.QtWidgets import QComboBox, QWidget

from emore import Ventricle
from emore.analysis.function.editing import read_masks, write_masks
from emore.analysis.function.segmentation import blank_ventricle
from emore.data.method_table import METHOD_LABELS
from emore.view.cine import Cine
from emore_napari.cases.entry import Entry
from emore_napari.widgets.basic import button, row, stack_up
from emore_napari.widgets.dialogs import WindowDialogs, ask_to_open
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
        self.correct = button("Correct…", self._correct, "Add to the cavity or erase, with a brush")
        self.masks_out = button("Export masks…", self._export_masks)
        self.masks_in = button("Import masks…", self._import_masks, "From another segmenter")
        stack_up(self, row(self.method, self.correct, self.masks_out, self.masks_in), margin=0)
        self._session.leaving.connect(self.close_editor)
        self._session.results_changed.connect(self._follow)
        self._follow()

    def close_editor(self) -> None:
        """As though Done were pressed."""
        if self.editor is not None:
            self.editor.accept()

    def may_replace(self, ventricles: Mapping[str, Ventricle], action: str) -> bool:
        """Whether none of these contours is the user's own work, or else the user agrees."""
        edited = [METHOD_LABELS[method] for method, one in ventricles.items() if one.edited]
        return not edited or WindowDialogs(self).confirm(
            f"{action} replaces your corrected contours of {' and '.join(edited)} in "
            f"{self._session.name}. Go on?"
        )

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
        if chosen is None:
            return
        entry, method, cine = chosen
        own = {name: one for name, one in entry.ventricles.items() if name == method}
        if not self.may_replace(own, "Importing masks"):
            return
        if path := ask_to_open(self, f"Import masks for {self._session.name}", _NIFTI):
            self._tab.status.setText("Reading…")
            self._session.analysis.submit(
                lambda: read_masks(path, blank_ventricle(cine, landmarks), cine),
                partial(self._store, entry, method),
            )

    def _correct(self) -> None:
        session, chosen = self._session, self._chosen()
        if chosen is None or chosen[1] not in chosen[0].ventricles:
            return
        if session.analysis.busy:
            self._tab.status.setText("Work on the contours is under way. Try again in a moment.")
            return
        (entry, method, cine), state = chosen, session.view_state
        title = f"{session.captions.title(session.case, entry)} · {METHOD_LABELS[method]}"
        state.set(playing=False)
        self.editor = ContourEditor(
            self, title, cine, entry.ventricles[method], state.view.window, state.bin_of(cine)
        )
        self.editor.finished.connect(partial(self._on_finished, entry, method))
        self.editor.show()

    def _on_finished(self, entry: Entry, method: str, accepted: int) -> None:
        editor, self.editor = self.editor, None
        if editor is None:
            return
        if accepted and editor.draft.can_undo:
            self._store(entry, method, editor.corrected)
        editor.deleteLater()

    def _store(self, entry: Entry, method: str, ventricle: Ventricle) -> None:
        self._session.set_ventricles(entry, {**entry.ventricles, method: ventricle})
