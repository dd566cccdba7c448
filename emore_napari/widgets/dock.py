"""The plugin's main dock: files, run controls, the tabs and notices."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QInputDialog, QMenu, QTabWidget, QWidget

from emore import InputError
from emore.io.formats import Format, identify
from emore_napari.closing import ask_and_save
from emore_napari.common import ask_for_folder, ask_to_open, button, row, scrolling, stack_up
from emore_napari.files import Files
from emore_napari.runner import Runner
from emore_napari.widgets.history_tab import HistoryTab
from emore_napari.widgets.notice_area import NoticeArea
from emore_napari.widgets.run_controls import RunControls
from emore_napari.widgets.scan_tab import ScanTab
from emore_napari.widgets.tuning import TuningTab

WIDTH = 316


class MainDock(QWidget):
    """Whatever comes and goes is below the tabs, so that they stay where they are.

    Args:
        viewer: For its theme.
        runner: With the session.
        files: That session's.
        open_path: Opens any file or folder that the user chooses.
        tools: Further actions by menu text; the one called "Export…" gets a button.
    """

    def __init__(
        self,
        viewer: Any,
        runner: Runner,
        files: Files,
        open_path: Callable[[Path], Any],
        tools: Mapping[str, Callable[[], Any]],
    ) -> None:
        super().__init__()
        self._runner, self._session, self._files = runner, runner.session, files
        self._open_path = open_path
        self.open_button = button("Open…", self._ask_to_open, "A scan or a result; or drop it here")
        self.save_button = button("Save…", self.save_current, "Save the result on screen (Ctrl+S)")
        self.export_button = button("Export…", tools["Export…"], "Video, figures, DICOM, NIfTI")
        more = button("More", tip="Metrics, blinded studies and sweeps")
        menu = QMenu(more)
        menu.addAction("Open a folder…", self._ask_for_folder)
        for text, action in tools.items():
            menu.addAction(text, action)
        more.setMenu(menu)
        self.controls = RunControls(runner, WIDTH)
        self.notices = NoticeArea(self._session, WIDTH)
        self.notice = self.notices.text
        self.still_button = button(
            "Make one still image of it", self._make_still, "To check the coils, left and right"
        )
        self.tuning = TuningTab(runner, self.controls.auto_tune)
        self.scan = ScanTab(self._session, files, viewer)
        self.history = HistoryTab(self._session, self.tuning.use)
        self.tabs = QTabWidget()
        self.tabs.addTab(scrolling(self.tuning), "Tune")
        self.tabs.addTab(scrolling(self.scan), "Scan and gating")
        self.tabs.addTab(self.history, "History")
        top = row(self.open_button, self.save_button, self.export_button, more)
        offers = (self.controls.resume, self.still_button)
        stack_up(self, top, self.controls, self.tabs, *offers, self.notices).setStretch(2, 1)
        self.setMinimumWidth(WIDTH)
        for signal in (
            self._session.notices.changed,
            self._session.results_changed,
            runner.changed,
        ):
            signal.connect(self._enable)
        self._enable()

    def sizeHint(self) -> QSize:
        return QSize(WIDTH, 600)

    def open(self, path: Path) -> None:
        """Open a scan or a result, asking which scan is meant if it holds several."""
        try:
            groups = _scan_groups(path)
        except InputError as error:
            self._session.notices.fail(error)
            return
        if len(groups) < 2:
            self._files.open(path)
            return
        group, chosen = QInputDialog.getItem(self, "Several scans", "Open:", groups, editable=False)
        if chosen:
            self._files.open(path, {"group": group})

    def save_current(self) -> None:
        """Ask where to save the result on screen, and begin to."""
        if self._session.current and self.save_button.isEnabled():
            ask_and_save(self, self._files, self._session.current)
        else:
            self._session.notices.tell("Pause or stop the run to save it.")

    def _ask_to_open(self) -> None:
        if path := ask_to_open(self, "Open a scan, a result, a cine or a reader's package"):
            self._open_path(path)

    def _ask_for_folder(self) -> None:
        for folder in ask_for_folder(self, "Open a folder of DICOM files, or a sweep"):
            self._open_path(folder)

    def _make_still(self) -> None:
        self._files.reopen({"still": True}, then=self._runner.start)

    def _enable(self) -> None:
        entry = self._session.current
        changing = entry is self._runner.entry and self._runner.computing
        for action in (self.save_button, self.export_button):
            action.setEnabled(bool(entry and entry.has_result and not changing))
        self.still_button.setVisible(self._session.notices.still_offered)


def _scan_groups(path: Path) -> list[str]:
    if identify(path) is not Format.ISMRMRD:
        return []
    from emore.io.mrd.read import scan_groups

    return list(scan_groups(path))
