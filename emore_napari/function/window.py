"""The Function window: contours, volumes and the case report."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtWidgets import QComboBox

from emore import InputError, Ventricle
from emore.function.case_report import write_report
from emore.function.editing import read_masks, write_masks
from emore.function.measure import COLUMNS, HEADINGS, doubts, function_rows
from emore.function.plots import draw_volumes
from emore.function.segmentation import blank_ventricle, segment_ventricle, short_axis_images
from emore.methods import METHOD_LABELS
from emore.report.page import number
from emore.report.tables import write_csv
from emore.view.cine import Cine, respiratory_name
from emore_napari.common import ask_to_open, ask_to_save, button, plain_label, row, stack_up
from emore_napari.files import Files
from emore_napari.function.editor import ContourEditor
from emore_napari.history import Entry
from emore_napari.notices import explain
from emore_napari.session import Session
from emore_napari.tool import Table, Tool

_NIFTI = "NIfTI (*.nii.gz *.nii)"


class FunctionWindow(Tool):
    """Works on the current entry. It measures as soon as the apex and the valve are marked."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__(session, files)
        self._review = session.review
        self._listed: Mapping[str, Ventricle] | None = None
        self._awaiting_marks = False
        self.editor: ContourEditor | None = None
        self.table, self.method = Table(), QComboBox()
        self.canvas = FigureCanvasQTAgg(Figure(layout="constrained"))
        self.canvas.mpl_connect("button_press_event", self._go_to_frame)
        self.measure = button("Measure", self._measure, "Find the contours from the two marks")
        self.report = button("Report…", self._report, "A PDF with frames, curves and settings")
        self.csv = button("Save CSV…", self._save_table)
        self.correct = button("Correct…", self._correct, "Paint and erase with napari's tools")
        self.masks_out = button("Export masks…", self._export_masks)
        self.masks_in = button("Import masks…", self._import_masks, "From another segmenter")
        contours = row(
            plain_label("Contours of"), self.method, self.correct, self.masks_out, self.masks_in
        )
        parts = row(self.measure, self.report, self.csv), self.status, self.table, self.canvas
        layout = stack_up(self, *parts, contours, margin=10)
        layout.setStretchFactor(self.table, 4)
        layout.setStretchFactor(self.canvas, 4)
        session.results_changed.connect(self._follow)
        self._review.changed.connect(self._on_view)
        self._follow()
        self.resize(600, 640)

    def showEvent(self, event: Any) -> None:
        if not event.spontaneous() and not self._ventricles() and not self.background.busy:
            self._measure()

    def closeEvent(self, event: Any) -> None:
        self._awaiting_marks = False
        if self.editor is not None:
            self.editor.close()

    def _ventricles(self) -> Mapping[str, Ventricle]:
        return self.session.current.ventricles if self.session.current else {}

    def _cines(self, entry: Entry) -> dict[str, Cine]:
        methods, sources = entry.outline.methods if entry.outline else (), self._review.sources
        return {
            name: sources[entry.key(name)].cine for name in methods if entry.key(name) in sources
        }

    def _on_view(self, changed: set[str]) -> None:
        if self._awaiting_marks and "mitral" in changed and self._review.view.mitral:
            self._measure()

    def _measure(self) -> None:
        entry, view = self.session.current, self._review.view
        if entry is None or entry.result is None or not self._cines(entry):
            self.status.setText("Open a result, or let the run finish, and press Measure.")
            return
        apex, valve = view.apex, view.mitral
        self._awaiting_marks = not (apex and valve)
        if not (apex and valve):
            self.step_aside()
            self.status.setText(
                "In the image, click the apex and then the mitral valve. Scroll to change slice."
            )
            self._review.set(respiratory=0)
            self._review.mark_heart()
            return
        if any(one.edited for one in entry.ventricles.values()):
            self.session.keep_copy(entry, "with corrected contours")
        cines = self._cines(entry)

        def measured(ventricles: dict[str, Ventricle]) -> None:
            if any(self._cines(entry).get(name) is not cine for name, cine in cines.items()):
                self.status.setText("The images changed meanwhile. Press Measure again.")
            else:
                self.session.set_ventricles(entry, ventricles)

        self.status.setText("Finding the contours…")
        self.background.submit(
            lambda: {name: segment_ventricle(cine, apex, valve) for name, cine in cines.items()},
            measured,
        )

    def _follow(self) -> None:
        entry, ventricles = self.session.current, self._ventricles()
        methods, chosen = (
            entry.outline.methods if entry and entry.outline else (),
            self.method.currentData(),
        )
        self.method.clear()
        for method in methods:
            self.method.addItem(METHOD_LABELS[method], method)
        self.method.setCurrentIndex(max(0, self.method.findData(chosen)))
        if ventricles is self._listed:
            return
        self._listed = ventricles
        for action in (self.report, self.csv, self.correct, self.masks_out):
            action.setEnabled(bool(ventricles))
        states = max((len(one.doubtful) for one in ventricles.values()), default=0)
        cells = [
            [
                METHOD_LABELS[figures["method"]],
                respiratory_name(figures["respiratory_state"], states),
                *(number(figures[name], 1) for name in HEADINGS),
            ]
            for figures in function_rows(ventricles)
        ]
        self.table.fill(["Image", "Breathing", *HEADINGS.values()], cells)
        self.canvas.setVisible(bool(ventricles))
        self.canvas.figure.clear()
        if ventricles:
            draw_volumes(
                self.canvas.figure, {METHOD_LABELS[m]: one for m, one in ventricles.items()}
            )
        self.canvas.draw()
        self.status.setText(_summary(ventricles))

    def _go_to_frame(self, event: Any) -> None:
        if event.xdata is not None:
            phases = self._review.bins()[1]
            self._review.set(playing=False, cardiac=round(event.xdata / 100 * phases) % phases)

    def _chosen(self) -> tuple[Entry, str, Cine] | None:
        entry, method = self.session.current, self.method.currentData()
        if entry is None or method not in self._cines(entry):
            return None
        return entry, method, self._cines(entry)[method]

    def _report(self) -> None:
        entry = self.session.current
        if entry and (path := ask_to_save(self, "Save the report", "report.pdf", "PDF (*.pdf)")):
            frozen = self.session.frozen(entry)
            self._write(lambda: write_report(path, frozen.load(), overwrite=True), path.name)

    def _save_table(self) -> None:
        if path := ask_to_save(self, "Save the table", "function.csv", "CSV (*.csv)"):
            rows = list(function_rows(self._ventricles()))
            self._write(partial(write_csv, path, rows, columns=COLUMNS, overwrite=True), path.name)

    def _export_masks(self) -> None:
        chosen = self._chosen()
        if chosen is None or chosen[1] not in chosen[0].ventricles:
            return
        entry, method, cine = chosen
        if path := ask_to_save(self, "Export the masks", "masks.nii.gz", _NIFTI):
            write = partial(write_masks, path, entry.ventricles[method], cine, overwrite=True)
            self._write(write, path.name)

    def _write(self, write: Any, name: str) -> None:
        self.status.setText("Writing…")
        self.background.submit(write, lambda _: self.status.setText(f"Saved {name}."))

    def _import_masks(self) -> None:
        chosen, view = self._chosen(), self._review.view
        if chosen is None or not (view.apex and view.mitral):
            self.status.setText("Mark the apex and the valve first: they give the slices.")
            return
        entry, method, cine = chosen
        try:
            blank = blank_ventricle(cine, view.apex, view.mitral)
        except InputError as error:
            self.status.setText(explain(error))
            return
        if path := ask_to_open(self, "Import masks", _NIFTI):
            self.status.setText("Reading…")
            self.background.submit(
                partial(read_masks, path, blank, cine), partial(self._store, entry, method)
            )

    def _correct(self) -> None:
        chosen = self._chosen()
        if chosen is None or chosen[1] not in chosen[0].ventricles:
            return
        entry, method, cine = chosen
        ventricle = entry.ventricles[method]

        def edit(images: Any) -> None:
            if self.editor is not None:
                self.editor.close()
            view = self._review.view
            self.editor = ContourEditor(
                self, images, ventricle, view.window, self._review.bin_of(cine)
            )
            self.editor.changed.connect(partial(self._store_edit, entry, method))
            self.status.setText("Correct the contours in their own window, then close it.")

        self.background.submit(partial(short_axis_images, cine, ventricle), edit)

    def _store_edit(self, entry: Entry, method: str, before: Ventricle, after: Ventricle) -> None:
        if entry.ventricles.get(method) is before:
            self._store(entry, method, after)
        else:
            self.status.setText("These contours have been replaced. Press Correct… again.")

    def _store(self, entry: Entry, method: str, ventricle: Ventricle) -> None:
        self.session.set_ventricles(entry, {**entry.ventricles, method: ventricle})


def _summary(ventricles: Mapping[str, Ventricle]) -> str:
    if not ventricles:
        return "Press Measure."
    notes = [
        f"{METHOD_LABELS[name]}: {doubts(one)}." for name, one in ventricles.items() if doubts(one)
    ]
    if not all(one.has_millimetres for one in ventricles.values()):
        notes.append("The voxel size is unknown, so there are no millilitres.")
    return " ".join([*notes, "Check the contours on the cine. Click a curve to go to that frame."])
