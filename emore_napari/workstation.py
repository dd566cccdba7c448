"""The whole plugin in one napari window, and its orderly end."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer
from qtpy.QtWidgets import QApplication, QDockWidget, QMessageBox, QWidget

from emore_napari.open_scan import OpenScan
from emore_napari.plots.panel import SignalPanel
from emore_napari.review.screen import ReviewScreen
from emore_napari.runner import Runner
from emore_napari.session import Session
from emore_napari.widgets.common import ask
from emore_napari.widgets.dock import WIDTH, MainDock

_SWITCH_INTERVAL = sys.getswitchinterval()
_ANSWER = QMessageBox.StandardButton
# Windows that open on demand: menu text, module, and a class that takes the session.
TOOLS = {
    "Export…": ("emore_napari.widgets.export", "ExportWindow"),
    "Metrics…": ("emore_napari.widgets.metrics", "MetricsWindow"),
    "Blinded comparison": ("emore_napari.study.compare", "CompareWindow"),
    "Set up a reader study…": ("emore_napari.study.setup", "SetupWindow"),
    "Read a study…": ("emore_napari.study.launch", "ReadLauncher"),
    "Report on a study…": ("emore_napari.study.report", "ReportWindow"),
    "Sweep…": ("emore_napari.sweep.window", "SweepWindow"),
}


class Workstation(QObject):
    """One per viewer; get it with `of`."""

    def __init__(self, viewer: Any) -> None:
        self.signals_dock = viewer.window.add_dock_widget(
            QWidget(), name="Signals", area="bottom", add_vertical_stretch=False
        )
        self.window: Any = self.signals_dock.window()
        super().__init__(self.window)
        self.viewer = viewer
        self.session = Session(self)
        self.runner = Runner(self.session, self)
        self.screen = ReviewScreen(viewer, self.window, self.session.review)
        self.signals = SignalPanel(self.session, viewer)
        self.signals_dock.setWidget(self.signals)
        tools = {text: partial(self.open_tool, text) for text in TOOLS}
        self.dock = MainDock(viewer, self.runner, tools)
        self.main_dock = viewer.window.add_dock_widget(
            self.dock, name="EMORe", area="right", add_vertical_stretch=False
        )
        self.tools: dict[str, QWidget] = {}
        self._hidden: list[QWidget] = []
        # `viewer.close()` closes napari's viewer widget first, and needs it after our questions.
        for child in self.window.centralWidget().children():
            if isinstance(child, QWidget):
                child.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose, False)
        self.runner.changed.connect(self._share_processor)
        for signal in (self.runner.changed, self.session.notice_changed):
            signal.connect(self._invite)
        self._invite()
        self.window.installEventFilter(self)
        self.destroyed.connect(self.session.history.close)
        self.window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        self.window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.BottomDockWidgetArea)

    @classmethod
    def of(cls, viewer: Any) -> "Workstation":
        """The viewer's workstation, which is added to its window if it has none."""
        # napari hands plugins a proxy, which would warn about every widget that holds it.
        viewer = getattr(viewer, "__wrapped__", viewer)
        for window in QApplication.topLevelWidgets():
            for found in window.findChildren(cls):
                if found.viewer is viewer:
                    return found
        return cls(viewer)

    def take_over_window(self, width: int = 0, height: int = 0) -> None:
        """Hide napari's own docks, and give the images what the rest does not need."""
        ours = [self.main_dock, self.screen.profile_dock, self.signals_dock]
        for part in (*self.window.findChildren(QDockWidget), self.window.statusBar()):
            if part not in ours and not part.isHidden():
                self._hidden.append(part)
            part.setVisible(part in ours)
        if width and height:
            self.window.layout().activate()
            self.window.resize(width, height)
        size = self.window.size()
        self.window.resizeDocks(ours[:2], [WIDTH, size.width() // 7], Qt.Orientation.Horizontal)
        self.window.resizeDocks(ours[2:], [max(185, size.height() // 5)], Qt.Orientation.Vertical)

    def run_demo(self) -> None:
        """Open the demo scan and reconstruct it."""

        def read() -> OpenScan:
            from emore.phantom.demo import demo_scan_path

            return OpenScan.read(demo_scan_path(), {})

        def start(opened: OpenScan) -> None:
            self.session.adopt(opened.path, opened)
            self.runner.start()

        self.session.report(activity="Preparing the demo scan…")
        self.session.background.submit(read, start)

    def open(self, path: Path) -> None:
        """Open a scan, a result, or a sweep's folder."""
        self.main_dock.show()
        if path.is_dir():
            self.open_tool("Sweep…").open(path)
        else:
            self.dock.open(path)

    def open_tool(self, text: str) -> Any:
        """Show one of `TOOLS`."""
        if text not in self.tools:
            module, name = TOOLS[text]
            self.tools[text] = getattr(import_module(module), name)(self.session)
            self.tools[text].setParent(self.window, Qt.WindowType.Dialog)
            self.tools[text].setWindowTitle(text.rstrip("…"))
        self.tools[text].show()
        self.tools[text].raise_()
        return self.tools[text]

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Close and not self._may_close():
            event.ignore()
            return True
        return False

    def _may_close(self) -> bool:
        """End the run, and let the user save or discard whatever is unsaved."""
        session, runner = self.session, self.runner
        self._wait(self._brought_to_rest)
        for entry in session.history.unsaved():
            question = f"{entry.name} has not been saved. Save it before closing?"
            answer = ask(self.window, question, _ANSWER.Save | _ANSWER.Discard | _ANSWER.Cancel)
            if answer == _ANSWER.Save and self.dock.save(entry):
                self._wait(lambda: not session.background.busy)
            if answer != _ANSWER.Discard and entry.path is None:
                return False
        runner.end()
        self._wait(lambda: runner.status == "ended")
        for tool in self.tools.values():
            tool.close()
        # napari remembers its layout, and must not start without its own docks next time.
        while self._hidden:
            self._hidden.pop().show()
        return True

    def _brought_to_rest(self) -> bool:
        # Asked again and again, because a scan that is still opening may yet start its run.
        if self.runner.computing:
            self.runner.send("stop")
        return not (self.runner.computing or self.session.background.busy)

    def _wait(self, done: Callable[[], bool]) -> None:
        loop, timer = QEventLoop(), QTimer()
        timer.timeout.connect(lambda: loop.quit() if done() else None)
        timer.start(20)
        if not done():
            loop.exec(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
        timer.stop()

    def _invite(self) -> None:
        """Say on the empty canvas what comes next."""
        if self.runner.computing:
            text = "The first image is on its way…"
        elif self.session.open_scan:
            text = "Press Run, or Preview for a quick look."
        else:
            text = self.session.activity or "Drop a scan or a result here, or press Open…"
        self.screen.invite.emit(text)

    def _share_processor(self) -> None:
        self.screen.player.give_way(self.runner.computing)
        # Kernels take the GIL between planes; waiting the usual 5 ms for it halves their speed.
        sys.setswitchinterval(2e-4 if self.runner.computing else _SWITCH_INTERVAL)
