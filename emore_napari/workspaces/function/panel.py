"""The Function workspace's own panel: the case's name above the tabs."""

from typing import Any

from qtpy.QtWidgets import QTabWidget, QWidget

from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.widgets.basic import calm_wheel, one_line_label, stack_up
from emore_napari.workspaces.function.measurements import MeasurementsTab
from emore_napari.workspaces.function.stack import StackTab
from emore_napari.workspaces.function.volumes import VolumesTab


class FunctionPanel(QWidget):
    """Every tab acts on the current case and entry, which `whose` names."""

    def __init__(self, viewer: Any, session: Session, files: Files) -> None:
        super().__init__()
        self._session = session
        self.whose = one_line_label()
        self.whose.setStyleSheet("font-weight: bold; padding: 3px;")
        self.volumes = VolumesTab(session, files, viewer)
        self.stack = StackTab(session, files)
        self.measurements = MeasurementsTab(session, files, viewer)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.volumes, "Volumes")
        self.tabs.addTab(self.stack, "Short-axis stack")
        self.tabs.addTab(self.measurements, "Measurements")
        stack_up(self, self.whose, self.tabs).setStretch(1, 1)
        calm_wheel(self)
        session.results_changed.connect(self._name)
        self._name()

    def _name(self) -> None:
        session = self._session
        self.whose.setText(session.captions.title(session.case, session.entry) or "No case is open")
