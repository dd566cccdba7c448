"""The Metrics window: edge sharpness from a click or a contour, and scores against the truth."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtWidgets import QComboBox

from emore.analysis.metrics.figure import LEGEND, draw_state
from emore.analysis.metrics.sharpness import Sharpness, sharpness_along, sharpness_at
from emore.analysis.metrics.summary import HEADINGS, sharpness_row, truth_for, truth_row
from emore.data.geometry import Triple, triple
from emore.export.html_page import number
from emore.export.tables import write_csv
from emore.view.cine import respiratory_name
from emore.view.outlines import border_around
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.widgets.basic import button, row, stack_up
from emore_napari.widgets.dialogs import ask_to_open
from emore_napari.widgets.table import Table
from emore_napari.widgets.tool import Tool

_START = "Choose a slice and a frame in which the wall encloses the blood pool, then mark it."


class MetricsWindow(Tool):
    """Measures the images on screen, in the plane and cardiac phase on screen.

    Attributes:
        rows: What has been measured, by the key of each image.
    """

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__(session, files)
        self.rows: dict[str, dict[str, Any]] = {}
        self._state = session.view_state
        self._draw: Callable[[Figure, int], None] | None = None
        self.table, self.breathing = Table(), QComboBox()
        self.canvas = FigureCanvasQTAgg(Figure(layout="constrained"))
        self.click = button("Click in the blood pool", self._ask_for_click)
        self.contour = button("Draw a contour", self._ask_for_contour)
        self.done = button("Measure the contour", self._measure_contour)
        self.truth = button("Compare with truth", self._score, "For a simulated scan")
        self.csv = button("Save CSV…", self._save)
        self.breathing.currentIndexChanged.connect(self._redraw)
        buttons = row(self.click, self.contour, self.done), row(self.truth, self.csv)
        parts = (*buttons, self.status, self.table, self.breathing, self.canvas)
        layout = stack_up(self, *parts, margin=12)
        layout.setStretchFactor(self.table, 3)
        layout.setStretchFactor(self.canvas, 4)
        self.done.setEnabled(False)
        self.status.setText(_START)
        session.results_changed.connect(self._forget)
        self._forget()
        self.resize(640, 620)

    def closeEvent(self, event: Any) -> None:
        self._stop_picking()
        self._state.set(outline=())

    def _forget(self) -> None:
        """Figures must not outlive the images that they were measured on."""
        self.rows, self._draw = {}, None
        self.done.setEnabled(len(self._state.view.outline) > 1 and self._state.view.tool == "pick")
        self.breathing.clear()
        self._tabulate()
        self._redraw()

    def _pick(self, on_pick: Callable[[Triple], None], instruction: str) -> None:
        self.step_aside()
        self._state.on_pick = on_pick
        self._state.set(tool="pick", playing=False, outline=(), layout="one plane")
        self.done.setEnabled(False)
        self.status.setText(instruction)

    def _stop_picking(self) -> None:
        self._state.on_pick = None
        self.done.setEnabled(False)
        if self._state.view.tool == "pick":
            self._state.set(tool="crosshair")

    def _ask_for_click(self) -> None:
        self._pick(self._measure_around, "Click in the middle of the blood pool.")

    def _measure_around(self, click: Triple) -> None:
        """Along the ventricle's contour if the click is within it: that border cannot stray."""
        state = self._state
        key = next((key for key in state.view.shown if key in state.ventricles), None)
        if key is not None:
            at = state.bin_of(state.sources[key].cine)
            border = border_around(state.ventricles[key], at, state.plane(), click)
            if border is not None:
                self._measure(sharpness_along, border)
                return
        self._measure(sharpness_at, click)

    def _ask_for_contour(self) -> None:
        def mark(position: Triple) -> None:
            self._state.set(outline=(*self._state.view.outline, position))
            self.done.setEnabled(len(self._state.view.outline) > 1)

        self._pick(mark, "Click along the border between blood and wall, then measure.")

    def _measure_contour(self) -> None:
        self._measure(sharpness_along, self._state.view.outline)

    def _measure(self, measure: Callable[..., dict[str, Sharpness]], where: Any) -> None:
        self._stop_picking()
        state, plane = self._state, self._state.plane()
        if state.lead is None or not len(where):
            self.status.setText(_START)
            return
        cines = {key: state.sources[key].cine for key in state.view.shown}
        captions = {key: state.sources[key].caption for key in cines}
        lead, (depth, phase) = state.lead, state.bin_of(state.lead)

        def measured(found: dict[str, Sharpness]) -> None:
            if not found.keys() <= state.sources.keys():
                return
            for key, sharpness in found.items():
                self._add(key, sharpness_row(sharpness))
            borders = next(iter(found.values())).borders
            state.set(outline=tuple(map(triple, borders[depth])))
            self._draw = lambda figure, at: draw_state(
                figure, lead, found, captions, plane, (at, phase)
            )
            self.breathing.clear()
            self.breathing.addItems(
                [respiratory_name(s, len(borders)) for s in range(len(borders))]
            )
            self.breathing.setCurrentIndex(depth)
            self.status.setText(f"Sharpness is the mean over all respiratory states. {LEGEND}")

        self.status.setText("Fitting…")
        work = partial(measure, cines, where, plane, respiratory=depth, cardiac=phase)
        self.background.submit(work, measured)

    def _score(self) -> None:
        entries = [entry for entry in self.session.case.shown if entry.has_result]
        if not entries:
            self.status.setText("Open a result, or let the run stop, first.")
            return
        opened, outline = self.session.case.scan, entries[-1].outline
        is_open = opened and outline and opened.checksum == outline.scan_checksum
        path = opened.path if opened and is_open else ask_to_open(self, "Open the simulated scan")

        def score(scan: Path) -> dict[str, dict[str, Any]]:
            rows: dict[str, dict[str, Any]] = {}
            for entry in entries:
                result = entry.load()
                truth = truth_for(result, scan)
                rows |= {entry.key(name): truth_row(result, name, truth) for name in result.methods}
            return rows

        def scored(rows: dict[str, dict[str, Any]]) -> None:
            for key in (key for key in rows if key in self._state.sources):
                self._add(key, rows[key])
            self.status.setText("These scores allow for the trigger's constant delay.")

        if path:
            self.status.setText("Comparing…")
            self.background.submit(partial(score, path), scored)

    def _add(self, key: str, values: dict[str, Any]) -> None:
        self.rows.setdefault(key, {"image": self._state.sources[key].caption}).update(values)
        self._tabulate()

    def _tabulate(self) -> None:
        rows = self.rows.values()
        names = [name for name in HEADINGS if any(name in cells for cells in rows)]
        self.table.fill(
            ["", *(cells["image"] for cells in rows)],
            [[HEADINGS[name], *(_text(cells.get(name, "")) for cells in rows)] for name in names],
        )
        self.csv.setEnabled(bool(names))

    def _redraw(self) -> None:
        self.canvas.figure.clear()
        drawn = self._draw is not None and self.breathing.currentIndex() >= 0
        if self._draw and drawn:
            self._draw(self.canvas.figure, self.breathing.currentIndex())
            self.canvas.draw()
        self.canvas.setVisible(drawn)
        self.breathing.setVisible(drawn)

    def _save(self) -> None:
        rows = [{**cells, "case": self.session.name} for cells in self.rows.values()]
        self.save_file(
            "metrics", ".csv", "CSV (*.csv)", partial(write_csv, rows=rows, overwrite=True)
        )


def _text(value: Any) -> str:
    return number(value, 3) if isinstance(value, float) else str(value)
