"""The Export window."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QCheckBox, QComboBox, QRadioButton, QWidget

from emore.data.method_table import METHOD_LABELS
from emore.export.dispatch import Request, export
from emore.export.formats import EXPORT_FORMATS, ExportFormat
from emore_napari.cases.entry import Entry
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.view.recording import illustrator, recorder
from emore_napari.widgets.basic import button, plain_label, row, stack_up
from emore_napari.widgets.dialogs import ask_to_save


class ExportWindow(QWidget):
    """Exports the current result; pictures show what the screen shows."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__()
        self._session = session
        self.choices = {
            kind: QRadioButton(info.description) for kind, info in EXPORT_FORMATS.items()
        }
        self.method = QComboBox()
        self.identifiers = QCheckBox("Include the patient's name and ID from its scan")
        self.go = button("Export…", self._export)
        method = row(plain_label("Image"), self.method)
        self.whose = plain_label()
        self.whose.setStyleSheet("font-weight: bold;")
        stack_up(
            self, self.whose, *self.choices.values(), method, self.identifiers, self.go, margin=12
        )
        self.choices[ExportFormat.MP4].setChecked(True)
        for choice in self.choices.values():
            choice.toggled.connect(self._follow)
        session.results_changed.connect(self._follow)
        self._follow()

    def _kind(self) -> ExportFormat:
        return next(kind for kind, choice in self.choices.items() if choice.isChecked())

    def _follow(self, *_: Any) -> None:
        entry, opened = self._session.entry, self._session.case.scan
        outline, chosen = entry.outline if entry else None, self.method.currentData()
        self.whose.setText(self._session.captions.title(self._session.case, entry))
        self.method.clear()
        for method in outline.methods if outline else ():
            self.method.addItem(METHOD_LABELS.get(method, method), method)
        self.method.setCurrentIndex(max(0, self.method.findData(chosen)))
        self.method.setEnabled(EXPORT_FORMATS[self._kind()].one_image)
        known = (
            opened and outline and opened.checksum == outline.scan_checksum and opened.scan.identity
        )
        self.identifiers.setEnabled(bool(known) and self._kind() is ExportFormat.DICOM)
        self.identifiers.setChecked(False)
        at_rest = entry is not None and entry.has_result and not entry.running
        self.go.setEnabled(at_rest and self._session.view_state.lead is not None)

    def _export(self) -> None:
        session, entry, kind = self._session, self._session.entry, self._kind()
        if entry is None:
            return
        ends = EXPORT_FORMATS[kind].suffixes or ("",)
        kinds = ";;".join(f"*{end}" for end in ends)
        what = self.method.currentData() if EXPORT_FORMATS[kind].one_image else "cine"
        suggestion = session.captions.file_name(session.case, what, ends[0])
        path = ask_to_save(self, f"Export {self.whose.text()}", suggestion, kinds)
        if path is None:
            return
        if not path.name.lower().endswith(ends):
            session.notices.refuse(f"{path.name}: end the name in {' or '.join(ends)}.")
            return
        session.notices.tell(f"Exporting {path.name}…")
        done = f"Exported {path.name}."
        session.background.submit(
            self._job(session.frozen(session.case, entry), path, kind),
            lambda _: session.notices.tell(done),
        )
        self.close()

    def _job(self, entry: Entry, path: Path, kind: ExportFormat) -> Callable[[], Any]:
        state, opened = self._session.view_state, self._session.case.scan
        if kind in (ExportFormat.MP4, ExportFormat.GIF):
            return recorder(state, state.panels(), path)
        if kind is ExportFormat.FIGURE:
            return illustrator(state, entry.load, path)
        request = Request(
            methods=[self.method.currentData()] if EXPORT_FORMATS[kind].one_image else (),
            overwrite=True,
        )
        if opened and self.identifiers.isChecked():
            request = replace(request, identity=opened.scan.identity)
        return lambda: export(entry.load(), path, kind, request)
