"""The Tune workspace's own panel: run controls above the tabs."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QTabWidget, QWidget

from emore_napari.cases.files import Files
from emore_napari.panels.history import HistoryPanel
from emore_napari.running.closing import Closing
from emore_napari.running.runner import Runner
from emore_napari.widgets.basic import button, calm_wheel, scrolling, stack_up
from emore_napari.workspaces.tune.run_controls import RunControls
from emore_napari.workspaces.tune.scan_tab import ScanTab
from emore_napari.workspaces.tune.tune_tab import TuneTab

WIDTH = 316


class TunePanel(QWidget):
    """Whatever comes and goes is below the tabs, so that the fields stay where they are.

    Args:
        viewer: For its theme.
        runner: With the session.
        files: That session's.
        closing: For History.
    """

    def __init__(self, viewer: Any, runner: Runner, files: Files, closing: Closing) -> None:
        super().__init__()
        self._session = session = runner.session
        self.controls = RunControls(runner, WIDTH)
        self.still_button = button(
            "Make one still image of it",
            lambda: files.reopen({"still": True}, then=runner.start),
            "To check the coils, left and right",
        )
        self.tuning = TuneTab(runner, self.controls.auto_tune)
        self.scan = ScanTab(session, files, viewer)
        self.history = HistoryPanel(session, closing, self.tuning.use)
        self.tabs = QTabWidget()
        self.tabs.addTab(scrolling(self.tuning), "Parameters")
        scan = scrolling(self.scan)
        # A scroll bar that came with a longer text would push the fields aside.
        scan.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        self.tabs.addTab(scan, "Scan and gating")
        self.tabs.addTab(self.history, "History")
        offers = (self.controls.resume, self.still_button)
        stack_up(self, self.controls, self.tabs, *offers).setStretch(1, 1)
        self.setMinimumWidth(WIDTH)
        calm_wheel(self)
        session.notices.changed.connect(self._offer_still)
        self._offer_still()

    def _offer_still(self) -> None:
        self.still_button.setVisible(self._session.notices.still_offered)
