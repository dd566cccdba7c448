"""The Sweep window."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QComboBox, QFileDialog, QLineEdit, QWidget

from emore import InputError, Params
from emore.cohort.outcome import METRICS
from emore.cohort.plans import SWEPT, Grid, parse_values, sweep_task, write_sweep
from emore.cohort.task import Task, work_through
from emore.params import DECLARED
from emore.progress import Progress
from emore.scan import Scan
from emore_napari.background import Background, explain
from emore_napari.session import Session
from emore_napari.sweep.gallery import Gallery, Tile, load_tiles
from emore_napari.widgets.common import button, plain_label, row, scrolling, stack_up

_FIRST_GRID = {"tau": "2, 3, 5", "lambda_s": "0.01, 0.02, 0.06"}
_HINT = "Click a cell to tune with its values. Frames run from purple (lowest) to yellow (highest)."


class SweepWindow(QWidget):
    """Runs a preview sweep of EMORe on the open scan, or shows one that `emore sweep` made."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._work = Background(self, lambda error: self._end(explain(error)))
        self._stopping, self._doing = False, ""
        self.fields = {name: QLineEdit(_FIRST_GRID.get(name, "")) for name in SWEPT}
        for name, field in self.fields.items():
            field.setPlaceholderText("as tuned")
            field.setToolTip(f"{DECLARED[name].label}: values to try")
        labelled = (w for n, f in self.fields.items() for w in (plain_label(DECLARED[n].symbol), f))
        self.start = button("Run a preview sweep", self._start)
        self.stop = button("Stop", self._stop)
        self.measure = QComboBox()
        self.measure.setMinimumWidth(240)
        self.status = plain_label("Give values to try, or open a sweep.")
        self.gallery = Gallery()
        self.gallery.chosen.connect(self._adopt)
        self.measure.currentIndexChanged.connect(self._colour)
        actions = row(self.start, self.stop, button("Open a sweep…", self._ask), self.measure)
        layout = stack_up(self, row(*labelled), actions, self.status, margin=8)
        layout.addWidget(scrolling(self.gallery), 1)
        self._ticker = QTimer(self)
        self._ticker.timeout.connect(self._tell)
        self.stop.setEnabled(False)
        self.resize(860, 680)

    def open(self, folder: Path) -> None:
        """Show the sweep in `folder`."""
        self._work.submit(partial(load_tiles, folder, self._session.review.plane()), self._show)

    def closeEvent(self, event: Any) -> None:
        self._stop()
        super().closeEvent(event)

    def _ask(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Open a sweep's folder"):
            self.open(Path(name))

    def _start(self) -> None:
        opened, plane = self._session.open_scan, self._session.review.plane()
        if opened is None:
            self.status.setText("Open a scan first.")
            return
        params, texts = (
            opened.preview(self._session.params),
            {n: f.text() for n, f in self.fields.items()},
        )

        def sweep() -> tuple[list[Tile], int]:
            grid = {n: values for n, text in texts.items() if (values := parse_values(n, text))}
            with tempfile.TemporaryDirectory(prefix="emore-") as name:
                task = sweep_task(opened.path, Path(name), params, grid, ("emore",), "auto")
                self._compute(task, opened.scan, grid)
                return load_tiles(Path(name), plane)

        self._stopping, self._doing = False, "Preparing…"
        self.start.setEnabled(False)
        self.stop.setEnabled(True)
        self._ticker.start(200)
        self._work.submit(sweep, self._show)

    def _compute(self, task: Task, scan: Scan, grid: Grid) -> None:
        """On the background thread."""
        outcomes: list[Any] = []

        def note(progress: Progress) -> None:
            self._doing = f"Cell {len(outcomes) + 1} of {len(task.cells)}. {progress.message}"
            if self._stopping:
                raise InputError("The sweep was stopped.")

        for outcome in work_through(task, scan, note):
            outcomes.append(outcome)
        write_sweep(task.cells[0].output.parent, grid, outcomes)

    def _stop(self) -> None:
        self._stopping = True

    def _tell(self) -> None:
        self.status.setText(self._doing)

    def _end(self, message: str) -> None:
        self._ticker.stop()
        self.status.setText(message)
        self.start.setEnabled(True)
        self.stop.setEnabled(False)

    def _show(self, loaded: tuple[list[Tile], int]) -> None:
        self._end(_HINT)
        self.gallery.show_tiles(*loaded)
        self.measure.clear()
        for name, label in METRICS.items():
            if any(tile.metrics.get(name) is not None for tile in loaded[0]):
                self.measure.addItem(label, name)

    def _colour(self) -> None:
        self.gallery.measure = self.measure.currentData()

    def _adopt(self, params: Params) -> None:
        self._session.set_params(
            self._session.params.updated(**{n: getattr(params, n) for n in SWEPT})
        )
