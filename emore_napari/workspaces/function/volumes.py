"""The Volumes tab: from two marks to contours, volumes and the report."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from emore import InputError, Ventricle
from emore.analysis.function.case_report import write_report
from emore.analysis.function.measure import COLUMNS, HEADINGS, doubts, function_rows
from emore.analysis.function.plots import draw_volumes
from emore.data.method_table import METHOD_LABELS
from emore.export.html_page import number
from emore.export.tables import write_csv
from emore.view.cine import respiratory_name
from emore_napari.cases.contours import find_contours, why_not_measurable
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.widgets.basic import button, row, stack_up
from emore_napari.widgets.plot_canvas import PlotCanvas
from emore_napari.widgets.table import Table
from emore_napari.widgets.tool import Tool
from emore_napari.workspaces.function.corrections import Corrections

_MARK = "In the image, click the apex and then the mitral valve. Scroll to change slice."


class VolumesTab(Tool):
    """Works on the current entry. It measures as soon as the marks that it asked for are made."""

    def __init__(self, session: Session, files: Files, viewer: Any) -> None:
        super().__init__(session, files)
        self._state = session.view_state
        self._listed: tuple[object, ...] = ()
        self._awaiting_marks = False
        self.table, self.canvas = Table(), PlotCanvas(viewer, self._draw_curves)
        self.canvas.figure.set_layout_engine("constrained")
        self.canvas.mpl_connect("button_press_event", self._go_to_frame)
        self.measure = button("Measure", self._measure, "Find the contours from the two marks")
        self.mark = button("Mark again", self._ask_for_marks, "Click the apex and the valve anew")
        self.report = button("Report…", self._report, "A PDF with frames, curves and settings")
        self.csv = button("Save CSV…", self._save_table)
        self.corrections = Corrections(self)
        actions = row(self.measure, self.mark, self.report, self.csv)
        layout = stack_up(self, actions, self.status, self.table, self.canvas, self.corrections)
        layout.setStretchFactor(self.table, 6)
        layout.setStretchFactor(self.canvas, 5)
        session.results_changed.connect(self._follow)
        session.notices.changed.connect(self._on_notice)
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

    def _on_view(self, changed: set[str]) -> None:
        view = self._state.view
        if self._awaiting_marks and "tool" in changed and view.tool not in ("apex", "mitral"):
            self._awaiting_marks = False
            # A turn to another case also ends the marking, and brings other marks and images.
            if "mitral" in changed and "sources" not in changed:
                self._measure()
            else:
                self.status.setText(self._summary())

    def _on_notice(self) -> None:
        if self.session.notices.error:
            self.status.setText(self._summary())

    def _ask_for_marks(self) -> None:
        self._state.set(respiratory=0)
        self._state.mark_heart()
        self._awaiting_marks = True
        self.status.setText(_MARK)

    def _measure(self) -> None:
        if self._state.view.landmarks is None and not why_not_measurable(self.session):
            self._ask_for_marks()
            return
        try:
            find_contours(self.session)
        except InputError as error:
            self.fail(error)
        else:
            self.status.setText("Finding the contours…")

    def _follow(self) -> None:
        ventricles, obstacle = self._ventricles(), why_not_measurable(self.session)
        if self._listed == (self.session.entry, ventricles, obstacle):
            return
        self._listed = (self.session.entry, ventricles, obstacle)
        for action in (self.measure, self.mark):
            action.setEnabled(not obstacle)
        for action in (self.report, self.csv):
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
        headings = (heading.replace(", ", "\n") for heading in HEADINGS.values())
        self.table.fill(["Image", "Breathing", *headings], cells)
        self.canvas.refresh()
        self.status.setText(self._summary())

    def _summary(self) -> str:
        ventricles = self._ventricles()
        if not ventricles:
            return why_not_measurable(self.session) or "Press Measure."
        notes = [
            f"{METHOD_LABELS[m]}: {doubts(one)}." for m, one in ventricles.items() if doubts(one)
        ]
        if not all(one.has_millimetres for one in ventricles.values()):
            notes.append("The voxel size is unknown, so there are no millilitres.")
        return " ".join([*notes, "Check the contours on the cine. Click a curve to go to a frame."])

    def _draw_curves(self, canvas: PlotCanvas) -> None:
        if ventricles := self._ventricles():
            captioned = {METHOD_LABELS[method]: one for method, one in ventricles.items()}
            canvas.apply_theme(draw_volumes(canvas.figure, captioned))

    def _go_to_frame(self, event: Any) -> None:
        if event.xdata is not None:
            phases = self._state.bins()[1]
            self._state.set(playing=False, cardiac=round(event.xdata / 100 * phases) % phases)

    def _report(self) -> None:
        session, name = self.session, self.session.name
        if session.entry is not None:
            frozen = session.frozen(session.case, session.entry)
            self.save_file(
                "report",
                ".pdf",
                "PDF (*.pdf)",
                lambda path: write_report(path, frozen.load(), case=name, overwrite=True),
            )

    def _save_table(self) -> None:
        rows = [
            {**figures, "case": self.session.name} for figures in function_rows(self._ventricles())
        ]
        write = partial(write_csv, rows=rows, columns=(*COLUMNS, "case"), overwrite=True)
        self.save_file("volumes", ".csv", "CSV (*.csv)", write)
