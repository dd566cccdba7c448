"""The Volumes tab: from the images to contours, volumes and the report."""

from collections.abc import Mapping
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor

from emore import InputError, Ventricle
from emore.analysis.function.case_report import write_report
from emore.analysis.function.doubts import is_stale, with_marks_checked
from emore.analysis.function.measure import (
    COLUMNS,
    HEADINGS,
    doubts,
    function_rows,
    function_table,
    headline,
    headline_method,
)
from emore.analysis.function.plots import compare_volumes
from emore.analysis.function.subject import Subject
from emore.data.method_table import METHOD_LABELS
from emore.export.tables import write_csv
from emore.view.strokes import DOUBTFUL_COLOUR
from emore_napari.cases.case import Case
from emore_napari.cases.contours import find_contours, why_not_measurable
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.widgets.basic import button, plain_label, row, stack_up
from emore_napari.widgets.plot_canvas import PlotCanvas
from emore_napari.widgets.table import Table
from emore_napari.widgets.tool import Tool
from emore_napari.workspaces.function.corrections import Corrections
from emore_napari.workspaces.function.report_form import ReportForm

_MARK = "In the image, click the apex and then the mitral valve. Rough clicks will do."
_CHECK = "Check the contours on the cine. If the apex or the valve is off, drag its mark."
_STALE = "The marks have moved, so these figures are out of date. Press Measure."


class VolumesTab(Tool):
    """Works on the current entry. It measures as soon as the marks that it asked for are made."""

    def __init__(self, session: Session, files: Files, viewer: Any) -> None:
        super().__init__(session, files)
        self._state = session.view_state
        self._listed: tuple[object, ...] = ()
        self._asked: tuple[object, ...] = ()
        self._awaiting_marks = False
        # What was typed for a report is offered again, until its case is closed.
        self._subjects: WeakKeyDictionary[Case, Subject] = WeakKeyDictionary()
        self._reader = ""
        self.form: ReportForm | None = None
        self.headline, self.warning = plain_label(), plain_label()
        self.warning.setStyleSheet(f"background: {DOUBTFUL_COLOUR}; color: black; padding: 3px;")
        self.table, self.canvas = Table(), PlotCanvas(viewer, self._draw_curves)
        self.canvas.figure.set_layout_engine("constrained")
        self.canvas.mpl_connect("button_press_event", self._go_to_frame)
        self.canvas.setToolTip("Click to go to a frame")
        self.measure = button("Measure", self._measure, "Find the contours")
        self.mark = button("Mark", self._ask_for_marks, "Click the apex and the valve anew")
        self.report = button("Report…", self._ask_about_report, "A PDF with a page to sign")
        self.csv = button("Save CSV…", self._save_table)
        self.corrections = Corrections(self)
        actions = row(self.measure, self.mark, self.report, self.csv)
        results = (self.headline, self.warning, self.status, self.table, self.canvas)
        layout = stack_up(self, actions, *results, self.corrections)
        layout.setStretchFactor(self.table, 6)
        layout.setStretchFactor(self.canvas, 5)
        session.results_changed.connect(self._follow)
        session.notices.changed.connect(self._on_notice)
        session.leaving.connect(self._close_form)
        self._state.changed.connect(self._on_view)
        self._follow()

    def begin(self) -> None:
        """Measure the current entry, unless that has been done or cannot be."""
        measurable = self._state.lead is not None and not why_not_measurable(self.session)
        if measurable and not self._ventricles() and not self.session.analysis.busy:
            self._measure()

    def hideEvent(self, event: Any) -> None:
        if self._awaiting_marks and not event.spontaneous():
            self._state.set(tool="crosshair")

    def _ventricles(self) -> Mapping[str, Ventricle]:
        return self.session.entry.ventricles if self.session.entry else {}

    def _flagged(self) -> Mapping[str, Ventricle]:
        """The contours, with a flag on those whose marks have moved."""
        return with_marks_checked(self._ventricles(), self._state.view.landmarks)

    def _on_view(self, changed: set[str]) -> None:
        view = self._state.view
        if self._awaiting_marks and "tool" in changed and view.tool not in ("apex", "mitral"):
            self._awaiting_marks = False
            # A turn to another case also ends the marking, and brings other marks and images.
            if "mitral" in changed and "sources" not in changed:
                self._measure()
            else:
                self.status.setText(self._advice())

    def _on_notice(self) -> None:
        if self.session.notices.error:
            self.status.setText(self._advice())

    def _ask_for_marks(self) -> None:
        self._state.set(respiratory=0)
        self._state.mark_heart()
        self._awaiting_marks = True
        self.status.setText(_MARK)

    def _measure(self) -> None:
        asked = (id(self.session.entry), self._state.view.landmarks)
        if self.session.analysis.busy and asked == self._asked:
            return  # A second press would only double the wait.
        if not self.corrections.may_replace(self._ventricles(), "Measuring again"):
            self.status.setText(self._advice())
            return
        try:
            find_contours(self.session)
        except InputError as error:
            self.fail(error)
        else:
            self._asked = asked
            self.status.setText("Finding the contours…")

    def _follow(self) -> None:
        ventricles, obstacle = self._ventricles(), why_not_measurable(self.session)
        stale = any(is_stale(one, self._state.view.landmarks) for one in ventricles.values())
        if self._listed == (self.session.entry, ventricles, obstacle, stale):
            return
        self._listed = (self.session.entry, ventricles, obstacle, stale)
        for action in (self.measure, self.mark):
            action.setEnabled(not obstacle)
        for action in (self.report, self.csv):
            action.setEnabled(bool(ventricles))
        self._show_headline(stale)
        self._fill_table(stale)
        notes = [
            f"{METHOD_LABELS[m]}: {doubts(one)}." for m, one in ventricles.items() if doubts(one)
        ]
        self.warning.setText(_STALE if stale else "\n".join(notes))
        self.warning.setVisible(stale or bool(notes))
        self.canvas.refresh()
        self.status.setText(self._advice())

    def _show_headline(self, stale: bool) -> None:
        ventricles = self._ventricles()
        self.headline.setVisible(bool(ventricles))
        if ventricles:
            method = headline_method(ventricles)
            self.headline.setText(f"{METHOD_LABELS[method]}: {headline(ventricles[method])}")
            struck = "color: grey; text-decoration: line-through;" if stale else ""
            self.headline.setStyleSheet(f"font-size: 16px; font-weight: bold; {struck}")

    def _fill_table(self, stale: bool) -> None:
        ventricles = self._flagged()
        headings = [heading.replace(", ", "\n") for heading in HEADINGS.values()]
        self.table.fill(["Image", "Breathing", *headings, "Flag"], function_table(ventricles))
        last, header = self.table.columnCount() - 1, self.table.horizontalHeader()
        # The flag stands before the output, where a narrow panel still shows it.
        header.moveSection(header.visualIndex(last), last - 1)
        self.table.setColumnHidden(last, True)
        for index, figures in enumerate(function_rows(ventricles)):
            if not figures["flag"]:
                continue
            self.table.setColumnHidden(last, False)
            for column in range(self.table.columnCount()):
                cell = self.table.cell(index, column)
                cell.setToolTip(figures["flag"].capitalize())
                cell.setForeground(QColor("grey" if stale else DOUBTFUL_COLOUR))

    def _advice(self) -> str:
        ventricles = self._ventricles()
        if not ventricles:
            return why_not_measurable(self.session) or (
                "Press Measure. If the ventricle is not found, press Mark and click its ends."
            )
        if not all(one.has_millimetres for one in ventricles.values()):
            return f"The voxel size is unknown, so there are no millilitres. {_CHECK}"
        return _CHECK

    def _draw_curves(self, canvas: PlotCanvas) -> None:
        if ventricles := self._ventricles():
            captioned = {METHOD_LABELS[method]: one for method, one in ventricles.items()}
            canvas.apply_theme(compare_volumes(canvas.figure, captioned))

    def _go_to_frame(self, event: Any) -> None:
        if event.xdata is not None:
            phases = self._state.bins()[1]
            self._state.set(playing=False, cardiac=round(event.xdata / 100 * phases) % phases)

    def _ask_about_report(self) -> None:
        session, ventricles = self.session, self._ventricles()
        lead = headline_method(ventricles)
        methods = [lead, *(method for method in ventricles if method != lead)]
        # While names are hidden, one that was typed earlier is not shown either.
        known = None if session.captions.hidden else self._subjects.get(session.case)
        self.form = ReportForm(self, session.name, known or Subject(), self._reader, methods)
        self.form.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.form.finished.connect(self._report)
        self.form.show()

    def _close_form(self) -> None:
        if self.form is not None:
            self.form.reject()

    def _report(self, accepted: int) -> None:
        session, form, self.form = self.session, self.form, None
        if not accepted or form is None or session.entry is None:
            return
        self._subjects[session.case], self._reader = form.subject, form.reader.text().strip()
        frozen = session.frozen(session.case, session.entry)
        write = partial(
            write_report,
            case=session.name,
            subject=form.subject,
            reader=self._reader,
            method=form.method.currentData(),
            overwrite=True,
        )
        self.save_file("report", ".pdf", "PDF (*.pdf)", lambda path: write(path, frozen.load()))

    def _save_table(self) -> None:
        rows = [{**row, "case": self.session.name} for row in function_rows(self._flagged())]
        write = partial(write_csv, rows=rows, columns=(*COLUMNS, "case"), overwrite=True)
        self.save_file("volumes", ".csv", "CSV (*.csv)", write)
