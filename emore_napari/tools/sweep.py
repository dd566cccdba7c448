"""The Sweep window."""

import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QComboBox, QFileDialog, QLineEdit, QWidget

from emore import InputError, Params
from emore.data.params import DECLARED
from emore.data.scan import Scan
from emore.workflows.cohort.outcome import METRICS
from emore.workflows.cohort.plans import SWEPT, Grid, parse_values, sweep_task, write_sweep
from emore.workflows.cohort.task import Task, work_through
from emore.workflows.progress import Progress
from emore_napari.cases.background import Background
from emore_napari.cases.case import Case
from emore_napari.cases.files import Files
from emore_napari.cases.notices import explain
from emore_napari.cases.session import Session
from emore_napari.tools.sweep_gallery import Gallery, Tile, load_tiles, scan_checksum
from emore_napari.widgets.basic import button, plain_label, poll, row, scrolling, stack_up

_FIRST_GRID = {"tau": "2, 3, 5", "lambda_s": "0.01, 0.02, 0.06"}
_FOLLOWED = {"plane", "crosshair", "tilt", "slab", "window", "respiratory", "anchor"}
_FOLLOW_MS = 400
_START = "Give values to try, or open a sweep."
_HINT = "Click a cell to tune with its values. Frames run from purple (lowest) to yellow (highest)."


class SweepWindow(QWidget):
    """Shows the current case's sweep: a preview sweep of EMORe, or one that `emore sweep` made."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__()
        self._session = session
        self._work = Background(lambda error: self._end(explain(error)))
        poll(self, self._work.deliver)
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
        self.status = plain_label(_START)
        self.gallery = Gallery()
        self.gallery.chosen.connect(self._adopt)
        self.measure.currentIndexChanged.connect(self._colour)
        actions = row(self.start, self.stop, button("Open a sweep…", self._ask), self.measure)
        layout = stack_up(self, row(*labelled), actions, self.status, margin=8)
        layout.addWidget(scrolling(self.gallery), 1)
        self._ticker = QTimer(self)
        self._ticker.timeout.connect(self._tell)
        self._swept_case: Case | None = None
        self._shown: Path | None = None
        self._temporary = ExitStack()
        self.destroyed.connect(self._temporary.close)
        self._following = QTimer(self, singleShot=True, interval=_FOLLOW_MS)
        self._following.timeout.connect(self._follow)
        session.view_state.changed.connect(self._on_view)
        session.case_changed.connect(self._on_case)
        self.stop.setEnabled(False)
        self.resize(860, 680)

    def open(self, folder: Path) -> None:
        """Show the sweep in `folder`, and turn to the case of its scan."""

        def found(checksum: str) -> None:
            case = self._session.case_for(checksum or str(folder.resolve()), folder)
            case.sweep = folder
            self._session.turn_to(case)
            self._load()

        self._work.submit(partial(scan_checksum, folder), found)

    def showEvent(self, event: Any) -> None:
        self._following.start()

    def closeEvent(self, event: Any) -> None:
        self._stop()
        super().closeEvent(event)

    def _on_view(self, changed: set[str]) -> None:
        breathing_plays = self._session.view_state.view.playing and changed <= {
            "respiratory",
            "cardiac",
        }
        if changed & _FOLLOWED and not breathing_plays and self.isVisible():
            self._following.start()

    def _follow(self) -> None:
        if self._work.busy:
            self._following.start()
        else:
            self._load()

    def _load(self) -> None:
        """On the viewer's slice."""
        state, folder = self._session.view_state, self._session.case.sweep
        if folder is not None:
            framing = state.framing() if state.lead else None
            self._work.submit(partial(load_tiles, folder, framing), partial(self._show, folder))

    def _on_case(self) -> None:
        if self._shown != self._session.case.sweep:
            self._shown = None
            self.gallery.show_tiles([], 1)
            self.status.setText(_START)

    def _ask(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Open a sweep's folder"):
            self.open(Path(name))

    def _start(self) -> None:
        case, opened = self._session.case, self._session.case.scan
        if opened is None:
            self.status.setText("Open this case's scan first.")
            return
        params, texts = (
            self._session.case.params.updated(preview=True, auto_tune=False),
            {n: f.text() for n, f in self.fields.items()},
        )

        def sweep() -> tempfile.TemporaryDirectory[str]:
            grid = {n: values for n, text in texts.items() if (values := parse_values(n, text))}
            folder = tempfile.TemporaryDirectory(prefix="emore-")
            try:
                task = sweep_task(opened.path, Path(folder.name), params, grid, ("emore",), "auto")
                self._compute(task, opened.scan, grid)
            except BaseException:
                folder.cleanup()
                raise
            return folder

        def swept(folder: tempfile.TemporaryDirectory[str]) -> None:
            # Kept while it is shown, so that the gallery can follow the viewer to another slice.
            case.sweep = Path(self._temporary.enter_context(folder))
            self._end(_START)
            self._load()

        self._swept_case, self._stopping, self._doing = case, False, "Preparing…"
        self.start.setEnabled(False)
        self.stop.setEnabled(True)
        self._ticker.start(200)
        self._work.submit(sweep, swept)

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
        whose = self._session.captions.case(self._swept_case) if self._swept_case else ""
        self.status.setText(f"{whose}: {self._doing}")

    def _end(self, message: str) -> None:
        self._ticker.stop()
        self.status.setText(message)
        self.start.setEnabled(True)
        self.stop.setEnabled(False)

    def _show(self, folder: Path, loaded: tuple[list[Tile], int]) -> None:
        if folder != self._session.case.sweep:
            return
        self._shown = folder
        self.status.setText(_HINT)
        self.gallery.show_tiles(*loaded)
        chosen = self.measure.currentData()
        self.measure.clear()
        for name, label in METRICS.items():
            if any(tile.metrics.get(name) is not None for tile in loaded[0]):
                self.measure.addItem(label, name)
        self.measure.setCurrentIndex(max(0, self.measure.findData(chosen)))

    def _colour(self) -> None:
        self.gallery.measure = self.measure.currentData()

    def _adopt(self, params: Params) -> None:
        self._session.set_params(
            self._session.case.params.updated(**{n: getattr(params, n) for n in SWEPT})
        )
