"""The panels around the images, arranged as the current workspace has them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget

from emore_napari.cases.files import Files
from emore_napari.panels.history import HistoryPanel
from emore_napari.panels.profiles import ProfilePanel
from emore_napari.panels.signals import SignalPanel
from emore_napari.running.closing import Closing
from emore_napari.running.runner import Runner
from emore_napari.widgets.basic import calm_wheel
from emore_napari.workspaces.layouts import Workspaces
from emore_napari.workspaces.tune.panel import WIDTH, TunePanel

if TYPE_CHECKING:
    from emore_napari.workspaces.function.panel import FunctionPanel

_AREA = Qt.DockWidgetArea
# Where each panel goes, and its width or height in pixels until the user changes that.
_PLACES = {
    "History": (_AREA.LeftDockWidgetArea, 230),
    "Profiles": (_AREA.LeftDockWidgetArea, 200),
    "Breathing": (_AREA.BottomDockWidgetArea, 185),
    "Tune": (_AREA.RightDockWidgetArea, WIDTH),
    "Function": (_AREA.RightDockWidgetArea, 460),
}


class Docks:
    """They have no title bars and cannot float: the workspace decides which are there.

    Attributes:
        docks: By the name of their panel.
    """

    def __init__(
        self,
        viewer: Any,
        window: QMainWindow,
        workspaces: Workspaces,
        runner: Runner,
        files: Files,
        closing: Closing,
    ) -> None:
        self._viewer, self._window, self._workspaces = viewer, window, workspaces
        self._session, self._files = runner.session, files
        window.setCorner(Qt.Corner.BottomRightCorner, _AREA.RightDockWidgetArea)
        window.setCorner(Qt.Corner.BottomLeftCorner, _AREA.BottomDockWidgetArea)
        self.docks = {name: self._add_dock(name) for name in _PLACES}
        self.history = HistoryPanel(self._session, closing)
        self.profiles = ProfilePanel(self._session.view_state)
        self.signals = SignalPanel(runner, viewer)
        self.tune = TunePanel(viewer, runner, files, closing)
        panels = (self.history, self.profiles, self.signals, self.tune)
        for name, panel in zip(("History", "Profiles", "Breathing", "Tune"), panels, strict=True):
            self.docks[name].setWidget(panel)
        for panel in (self.profiles, self.signals):
            calm_wheel(panel)
        workspaces.changing.connect(self._remember_sizes)
        workspaces.changed.connect(self.arrange)
        self.arrange()

    @cached_property
    def function(self) -> "FunctionPanel":
        """Made on first use, since its imports would lengthen every start."""
        from emore_napari.workspaces.function.panel import FunctionPanel

        panel = FunctionPanel(self._viewer, self._session, self._files)
        self.docks["Function"].setWidget(panel)
        return panel

    def arrange(self) -> None:
        """Show the current workspace's panels, at the sizes that they were left with."""
        current, layout = self._workspaces.current, self._workspaces.layout
        self._session.view_state.set(technical=current == "Tune", handles=current == "Function")
        if current == "Function":
            self.function.show()
        shown = {current, *layout.panels}
        # Hidden first, so that the window never has to grow to hold both sets.
        for name in sorted(self.docks, key=shown.__contains__):
            self.docks[name].setVisible(name in shown)
        for name in (name for name in self.docks if name in shown):
            size = layout.sizes.get(name, _PLACES[name][1])
            self._window.resizeDocks([self.docks[name]], [size], _direction(name))

    def _add_dock(self, name: str) -> QDockWidget:
        dock = QDockWidget(name, self._window)
        dock.setObjectName(f"emore {name}")
        dock.setFeatures(QDockWidget.DockWidgetFeature.NoDockWidgetFeatures)
        dock.setTitleBarWidget(QWidget())
        self._window.addDockWidget(_PLACES[name][0], dock)
        return dock

    def _remember_sizes(self) -> None:
        for name, dock in self.docks.items():
            if dock.isVisible():
                is_wide = _direction(name) == Qt.Orientation.Vertical
                self._workspaces.layout.sizes[name] = dock.height() if is_wide else dock.width()


def _direction(name: str) -> Qt.Orientation:
    """That in which a panel takes room from the images."""
    below = _PLACES[name][0] == _AREA.BottomDockWidgetArea
    return Qt.Orientation.Vertical if below else Qt.Orientation.Horizontal
