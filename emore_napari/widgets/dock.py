"""The plugin's main dock: files, run controls, notices and the tabs."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QInputDialog, QMenu, QPlainTextEdit, QTabWidget, QWidget

from emore import InputError
from emore.io.formats import Format, identify
from emore_napari.history import Entry
from emore_napari.runner import Runner
from emore_napari.widgets.common import ask_to_open, ask_to_save, button, row, scrolling, stack_up
from emore_napari.widgets.history_tab import HistoryTab
from emore_napari.widgets.run_controls import RunControls
from emore_napari.widgets.scan_tab import ScanTab
from emore_napari.widgets.tuning import TuningTab

WIDTH = 316
_MOST_NOTICE_LINES = 5


class MainDock(QWidget):
    """`tools` are further windows by menu text; the one called "Export…" gets a button."""

    def __init__(self, viewer: Any, runner: Runner, tools: Mapping[str, Callable[[], Any]]) -> None:
        super().__init__()
        self._runner, self._session = runner, runner.session
        self.open_button = button("Open…", self._ask_to_open, "A scan or a result; or drop it here")
        self.save_button = button("Save…", self._save_current, "Save the result on screen")
        self.export_button = button("Export…", tools["Export…"], "Video, figures, DICOM, NIfTI")
        more = button("More", tip="Metrics, blinded studies and sweeps")
        menu = QMenu(more)
        for text, action in tools.items():
            menu.addAction(text, action)
        more.setMenu(menu)
        self.controls = RunControls(runner)
        self.notice = QPlainTextEdit(readOnly=True)
        self.notice.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.still_button = button(
            "Make one still image of it", runner.start_still, "To check the coils, left and right"
        )
        self.tuning = TuningTab(runner)
        self.scan = ScanTab(self._session, viewer)
        self.history = HistoryTab(self._session, self.tuning.use)
        self.tabs = QTabWidget()
        self.tabs.addTab(scrolling(self.tuning), "Tune")
        self.tabs.addTab(scrolling(self.scan), "Scan and gating")
        self.tabs.addTab(self.history, "History")
        files = row(self.open_button, self.save_button, self.export_button, more)
        stack_up(self, files, self.controls, self.notice, self.still_button, self.tabs)
        self.setMinimumWidth(WIDTH)
        self._session.notice_changed.connect(self._show_notice)
        self._session.results_changed.connect(self._enable)
        runner.changed.connect(self._enable)
        self._show_notice()
        self._enable()

    def sizeHint(self) -> QSize:
        return QSize(WIDTH, 600)

    def open(self, path: Path) -> None:
        """Open a file, asking which scan is meant if it holds several."""
        try:
            groups = _scan_groups(path)
        except InputError as error:
            self._session.report(str(error))
            return
        if len(groups) < 2:
            self._session.open(path)
            return
        group, chosen = QInputDialog.getItem(self, "Several scans", "Open:", groups, editable=False)
        if chosen:
            self._session.open(path, {"group": group})

    def save(self, entry: Entry) -> bool:
        """Ask where to save an entry, and begin to; false if the user declines."""
        path = ask_to_save(self, f"Save {entry.name}", "result.h5", "EMORe result (*.h5)")
        if path:
            self._session.save(entry, path, overwrite=True)
        return path is not None

    def _ask_to_open(self) -> None:
        if path := ask_to_open(self, "Open a scan or a result"):
            self.open(path)

    def _save_current(self) -> None:
        if self._session.current:
            self.save(self._session.current)

    def _enable(self) -> None:
        entry = self._session.current
        changing = entry is self._runner.entry and self._runner.computing
        for action in (self.save_button, self.export_button):
            action.setEnabled(bool(entry and entry.has_result and not changing))

    def _show_notice(self) -> None:
        session = self._session
        warnings = [f"⚠ {warning}" for warning in session.warnings()]
        corrections = [f"✓ {correction}" for correction in session.corrections()]
        text = session.error or "\n".join(filter(None, (session.activity, *warnings, *corrections)))
        self.still_button.setVisible(session.still_offered)
        self.notice.setVisible(bool(text))
        if text == self.notice.toPlainText():
            return
        tint = "229, 56, 59" if session.error else "240, 160, 32" if warnings else "59, 143, 224"
        self.notice.setStyleSheet(f"background: rgba({tint}, 70); border: none; padding: 0;")
        self.notice.setPlainText(text)
        metrics = self.notice.fontMetrics()
        needed = metrics.boundingRect(0, 0, WIDTH - 50, 0, Qt.TextFlag.TextWordWrap, text).height()
        self.notice.setFixedHeight(min(needed, _MOST_NOTICE_LINES * metrics.lineSpacing()) + 14)


def _scan_groups(path: Path) -> list[str]:
    if identify(path) is not Format.ISMRMRD:
        return []
    from emore.io.mrd.read import scan_groups

    return list(scan_groups(path))
