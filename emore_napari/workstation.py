"""The whole plugin in one napari window."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QApplication, QDockWidget, QWidget

from emore import InputError
from emore.cohort.plans import SWEEP_FILE
from emore.io.read import kind_of
from emore.study.package import SUFFIX as PACKAGE_SUFFIX
from emore_napari import closing
from emore_napari.common import calm_wheel
from emore_napari.extensions import has_our_extension
from emore_napari.files import Files
from emore_napari.inspection import Inspection
from emore_napari.layers import open_in_new_viewer
from emore_napari.plots.panel import SignalPanel
from emore_napari.review.screen import ReviewScreen
from emore_napari.runner import Runner
from emore_napari.session import Session
from emore_napari.widgets.dock import WIDTH, MainDock
from emore_napari.window_input import Drops, Key

# Windows that open on demand: menu text, module, and a class that takes the session and its files.
TOOLS = {
    "Export…": ("emore_napari.widgets.export", "ExportWindow"),
    "Function and report…": ("emore_napari.function.window", "FunctionWindow"),
    "Short-axis stack…": ("emore_napari.function.mosaic", "MosaicWindow"),
    "Measurements…": ("emore_napari.function.measurements", "MeasurementsWindow"),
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
        self.files = Files(self.session)
        self._inspection = Inspection(self.session)
        self.runner = Runner(self.session, self)
        self.screen = ReviewScreen(viewer, self.window, self.session.review)
        self.signals = SignalPanel(self.runner, viewer)
        self.signals_dock.setWidget(self.signals)
        tools: dict[str, Callable[[], Any]] = {
            text: partial(self.open_tool, text) for text in TOOLS
        }
        tools["Open as napari layers"] = self.open_as_layers
        self.dock = MainDock(viewer, self.runner, self.files, self.open, tools)
        self.main_dock = viewer.window.add_dock_widget(
            self.dock, name="EMORe", area="right", add_vertical_stretch=False
        )
        self.tools: dict[str, QWidget] = {}
        self._hidden: list[QWidget] = []
        self._title = viewer.title
        self._whole_window = False
        self._settled = False
        self._set_up_window()
        self.runner.changed.connect(self._give_way)
        session = self.session
        for signal in (self.runner.changed, session.notices.changed, session.results_changed):
            signal.connect(self._name_the_scene)
        self._name_the_scene()
        self.destroyed.connect(session.history.close)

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

    @property
    def panels(self) -> list[Any]:
        """Our docks."""
        return [self.main_dock, self.screen.profile_dock, self.signals_dock]

    def take_over_window(self, width: int = 0, height: int = 0) -> None:
        """Hide napari's own docks, and give the images what the rest does not need."""
        ours, self._whole_window = self.panels, True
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
        self.run_sample("demo")

    def run_sample(self, preset: str) -> None:
        """Open the phantom of this name and reconstruct it."""

        def simulate() -> Path:
            from emore.phantom.demo import demo_scan_path

            return demo_scan_path(preset=preset)

        self.session.notices.tell(f"Preparing the {preset} scan…")
        self.session.background.submit(simulate, partial(self.files.open, then=self.runner.start))

    def open(self, path: Path) -> None:
        """Open a scan, a result, images of another program, a reader's package or a sweep."""
        self.main_dock.show()
        if path.suffix.lower() == PACKAGE_SUFFIX:
            self.open_tool("Read a study…").open(path)
        elif path.name == SWEEP_FILE:
            self.open_tool("Sweep…").open(path.parent)
        elif path.is_dir() and kind_of(path) is None:
            self.open_tool("Sweep…").open(path)
        else:
            self.dock.open(path)

    def open_tool(self, text: str) -> Any:
        """Show one of `TOOLS`."""
        if text not in self.tools:
            module, name = TOOLS[text]
            self.tools[text] = tool = getattr(import_module(module), name)(self.session, self.files)
            tool.setParent(self.window, Qt.WindowType.Window)
            tool.setWindowTitle(text.rstrip("…"))
            QShortcut(QKeySequence("Esc"), tool).activated.connect(tool.close)
            calm_wheel(tool)
        self.tools[text].show()
        self.tools[text].raise_()
        self.tools[text].activateWindow()
        return self.tools[text]

    def open_as_layers(self) -> Any:
        """A plain napari window with the images on screen as ordinary 5D layers."""
        try:
            return open_in_new_viewer(self.session)
        except InputError as error:
            self.session.notices.fail(error)
            return None

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Close or self._settled:
            return False
        closing.bring_to_rest(self.runner)
        asked = bool(self.session.history.unsaved())
        stays = asked and not closing.settle_unsaved(self.window, self.runner, self.files)
        if not stays and event.spontaneous() and not asked and self.screen.user_layers.any():
            # napari asks about the user's own layers, and may yet keep the window.
            return False
        if not stays:
            self._end()
            if not event.spontaneous():
                return False
            # Closed again by us, since napari would ask the user a second time.
            QTimer.singleShot(0, self.window.close)
        event.ignore()
        return True

    def _end(self) -> None:
        self.runner.end()
        closing.wait_until(lambda: self.runner.status == "ended")
        for tool in self.tools.values():
            tool.close()
        # napari remembers its layout, and must not start without its own docks next time.
        while self._hidden:
            self._hidden.pop().show()
        self._settled = True

    def _set_up_window(self) -> None:
        window = self.window
        # `viewer.close()` closes napari's viewer widget first, and needs it after our questions.
        for child in window.centralWidget().children():
            if isinstance(child, QWidget):
                child.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose, False)
        window.installEventFilter(self)
        window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.BottomDockWidgetArea)
        toolbar = self.screen.toolbar
        for text in ("Measurements…", "Short-axis stack…", "Function and report…"):
            action = toolbar.tools.addAction(text, partial(self.open_tool, text))
            toolbar.tools.insertAction(toolbar.end_of_measuring, action)
        panels_menu = self.screen.toolbar.tools.addMenu("Panels")
        for dock in self.panels:
            # napari's × would destroy the panel.
            dock.destroyOnClose = dock.hide
            panels_menu.addAction(dock.toggleViewAction())
        for part in (*self.panels, self.screen.toolbar):
            calm_wheel(part)
        Drops(window, self._is_ours, self.open)
        Key(window, "Ctrl+S", self._has_the_keys, self.dock.save_current)
        Key(window, "Ctrl+Z", self._has_the_keys, self.runner.undo)

    def _has_the_keys(self) -> bool:
        return self.session.current is not None and not self.screen.user_layers.selected

    def _is_ours(self, path: Path) -> bool:
        """In a napari that others share, images and other programs' HDF5 are left to them."""
        if self._whole_window:
            return has_our_extension(path) or path.is_dir() or kind_of(path) is not None
        return has_our_extension(path) and (path.suffix == PACKAGE_SUFFIX or bool(kind_of(path)))

    def _name_the_scene(self) -> None:
        """The window's title, and on the empty canvas what comes next."""
        session, opened = self.session, self.session.open_scan
        subjects = [(entry.subject, entry.file_name) for entry in session.shown]
        if not subjects and opened:
            subjects = [(opened.checksum, opened.path.name)]
        names = ", ".join(dict.fromkeys(session.captions.subject(*pair) for pair in subjects))
        title = f"{names} – {self._title}" if names else self._title
        if self.viewer.title != title:
            self.viewer.title = title

        if self.runner.computing:
            progress = self.runner.progress
            text = (
                f"The first image is on its way.\n{progress.message if progress else 'Starting'}…"
            )
        elif opened:
            text = "Press Run, or Preview for a quick look."
        else:
            text = session.notices.activity or "Drop a scan or a result here, or press Open…"
        self.screen.invite.emit(text)

    def _give_way(self) -> None:
        self.screen.player.give_way(self.runner.computing)
