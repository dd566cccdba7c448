"""The whole plugin in one napari window."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QApplication, QDockWidget, QWidget

from emore.io.read import kind_of
from emore.workflows.study.package import SUFFIX as PACKAGE_SUFFIX
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.images.screen import Screen
from emore_napari.running.closing import Closing
from emore_napari.running.inspection import Inspection
from emore_napari.running.runner import Runner
from emore_napari.widgets.basic import poll
from emore_napari.widgets.dialogs import WindowDialogs
from emore_napari.window.docks import Docks
from emore_napari.window.extensions import has_our_extension
from emore_napari.window.input import Drops, Key
from emore_napari.window.opening import Opening
from emore_napari.window.status_bar import StatusBar
from emore_napari.window.tool_windows import ToolWindows
from emore_napari.window.top_bar import TopBar
from emore_napari.workspaces.layouts import Workspace, Workspaces


class Workstation(QObject):
    """One per viewer; get it with `of`."""

    def __init__(self, viewer: Any) -> None:
        self.window = window = _main_window(viewer)
        super().__init__(window)
        self.viewer = viewer
        self._dialogs = WindowDialogs(window)
        self.session = session = Session()
        self.files = files = Files(session)
        self.runner = runner = Runner(session, self._dialogs.confirm)
        self._inspection = Inspection(session)
        self.workspaces = workspaces = Workspaces()
        self.screen = Screen(viewer, window, session)
        self.closing = closing = Closing(
            runner, files, self._dialogs, self.screen.user_layers.unsaved
        )
        self.tools = ToolWindows(window, session, files)
        self._opening = Opening(window, runner, files, self.tools)
        self.docks = Docks(viewer, window, workspaces, runner, files, closing)
        self.top_bar = TopBar(
            session,
            workspaces,
            self._opening,
            closing,
            self.tools,
            self.enter,
            self.list_measurements,
        )
        self.status_bar = StatusBar(window, runner, workspaces)
        window.addToolBar(Qt.ToolBarArea.TopToolBarArea, self.top_bar)
        window.addToolBar(Qt.ToolBarArea.BottomToolBarArea, self.status_bar)
        self._hidden: list[QWidget] = []
        self._title = viewer.title
        self._whole_window = self._settled = False
        self._take_input()
        files.opened.connect(self._on_opened)
        runner.changed.connect(self._give_way)
        for signal in (runner.changed, session.notices.changed, session.results_changed):
            signal.connect(self._name_the_scene)
        workspaces.changed.connect(self._name_the_scene)
        self._name_the_scene()
        poll(self, self._poll)
        self.destroyed.connect(session.storage.close)

    @classmethod
    def find(cls, viewer: Any) -> "Workstation | None":
        """The viewer's workstation, if it has one."""
        # napari hands plugins a proxy, which would warn about every widget that holds it.
        viewer = getattr(viewer, "__wrapped__", viewer)
        windows = QApplication.topLevelWidgets()
        everywhere = (found for window in windows for found in window.findChildren(cls))
        return next((found for found in everywhere if found.viewer is viewer), None)

    @classmethod
    def of(cls, viewer: Any) -> "Workstation":
        """The viewer's workstation, which is added to its window if it has none."""
        return cls.find(viewer) or cls(getattr(viewer, "__wrapped__", viewer))

    def take_over_window(self, width: int = 0, height: int = 0) -> None:
        """Hide napari's own docks, and give the images what the rest does not need."""
        self._whole_window = True
        for part in (*self.window.findChildren(QDockWidget), self.window.statusBar()):
            if part not in self.docks.docks.values() and not part.isHidden():
                self._hidden.append(part)
                part.hide()
        if width and height:
            self.window.layout().activate()
            self.window.resize(width, height)
        self.docks.arrange()

    def enter(self, workspace: Workspace) -> None:
        """Go to a workspace. Function begins to measure what has not been measured."""
        self.workspaces.enter(workspace)
        if workspace == "Function" and self.docks.function.volumes.isVisible():
            self.docks.function.volumes.begin()

    def list_measurements(self) -> None:
        """Go to the table of the current case's measurements."""
        self.docks.function.tabs.setCurrentWidget(self.docks.function.measurements)
        self.enter("Function")

    def open(self, path: Path) -> None:
        """Open a scan, a result, images of another program, a reader's package or a sweep."""
        self._opening.open(path)

    def run_demo(self) -> None:
        """Open the demo scan and reconstruct it."""
        self.run_sample("demo")

    def run_sample(self, preset: str) -> None:
        """Open the phantom of this name and reconstruct it."""
        self.enter("Tune")
        self._opening.run_sample(preset)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Close or self._settled:
            return False
        cases = self.session.cases
        self.closing.bring_to_rest(cases)
        asked = bool(self.closing.unsaved(cases))
        stays = asked and not self.closing.settle(cases)
        if not stays and event.spontaneous() and self.screen.user_layers.any_on_no_case():
            # napari asks about layers that have nothing to do with us, and may yet keep the window.
            return False
        if not stays:
            self._end()
            if not event.spontaneous():
                return False
            # Closed again by us, since napari would ask the user a second time.
            QTimer.singleShot(0, self.window.close)
        event.ignore()
        return True

    def _poll(self) -> None:
        self.runner.poll()
        # A file that opened now would change the case that an open dialog or menu is about.
        if QApplication.activeModalWidget() is None and QApplication.activePopupWidget() is None:
            self.session.deliver()

    def _on_opened(self, kind: str) -> None:
        self.enter("Tune" if kind == "scan" else "Review")

    def _end(self) -> None:
        runner = self.runner
        runner.end()
        self._dialogs.wait_until(lambda: runner.job is None or runner.job.status == "ended")
        self.tools.close()
        self.workspaces.store()
        # napari remembers its layout, and must not start without its own docks next time.
        while self._hidden:
            self._hidden.pop().show()
        self._settled = True

    def _take_input(self) -> None:
        window = self.window
        # `viewer.close()` closes napari's viewer widget first, and needs it after our questions.
        for child in window.centralWidget().children():
            if isinstance(child, QWidget):
                child.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose, False)
        window.installEventFilter(self)
        Drops(window, self._is_ours, self.open)
        Key(window, "Ctrl+S", self._has_the_keys, self.closing.save_current)
        Key(window, "Ctrl+Z", self._is_tuning, self.runner.undo)

    def _has_the_keys(self) -> bool:
        return self.session.entry is not None and not self.screen.user_layers.selected

    def _is_tuning(self) -> bool:
        return self._has_the_keys() and self.workspaces.current == "Tune"

    def _is_ours(self, path: Path) -> bool:
        """In a napari that others share, images and other programs' HDF5 are left to them."""
        if self._whole_window:
            return has_our_extension(path) or path.is_dir() or kind_of(path) is not None
        return has_our_extension(path) and (path.suffix == PACKAGE_SUFFIX or bool(kind_of(path)))

    def _name_the_scene(self) -> None:
        name = self.session.name
        title = f"{name} – {self._title}" if name else self._title
        if self.viewer.title != title:
            self.viewer.title = title
        self.screen.invite.emit(self._invitation())

    def _invitation(self) -> str:
        """What the canvas says while it has no image."""
        runner, case = self.runner, self.session.case
        press = "Press" if self.workspaces.current == "Tune" else "In Tune, press"
        if runner.computing:
            return f"The first image is on its way.\n{runner.progress_text()}…"
        if runner.target is not None and not runner.target.has_result:
            return f"{runner.status.capitalize()} before the first image.\n{press} Continue."
        if case.shown:
            return "" if case.viewpoint.view.awaited else "Choose what to show under Images."
        if case.entries:
            return "Choose what to show in History."
        if case.scan is not None:
            return f"{press} Run, or Preview for a quick look."
        if case.attempt is not None:
            return "This scan could not be read."
        return self.session.notices.activity or "Drop a scan or a result here, or press Open…"

    def _give_way(self) -> None:
        self.screen.player.give_way(self.runner.computing_case is not None)


def _main_window(viewer: Any) -> Any:
    """The viewer's QMainWindow, which napari gives away only as the parent of a dock."""
    dock = viewer.window.add_dock_widget(QWidget(), name="EMORe")
    window = dock.window()
    viewer.window.remove_dock_widget(dock)
    return window
