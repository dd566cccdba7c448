"""The windows that open on demand."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QWidget

from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.widgets.basic import calm_wheel


@dataclass(frozen=True)
class ToolInfo:
    """One such window.

    Attributes:
        implementation: Its class, which takes the session and its files, as "module:Class".
        of_the_case: Whether it acts on the current case. If so it names that, and stays in front
            of the main window, in which the user goes on clicking.
    """

    implementation: str
    of_the_case: bool = False


EXPORT, COMPARE_CASES, SWEEP, READ = "Export…", "Compare two cases…", "Sweep…", "Read a study…"
# By their text in the menus.
TOOLS = {
    EXPORT: ToolInfo("emore_napari.tools.export:ExportWindow", of_the_case=True),
    "Metrics…": ToolInfo("emore_napari.tools.metrics:MetricsWindow", of_the_case=True),
    SWEEP: ToolInfo("emore_napari.tools.sweep:SweepWindow", of_the_case=True),
    COMPARE_CASES: ToolInfo("emore_napari.tools.compare_cases:CompareCasesWindow"),
    "Blinded comparison": ToolInfo("emore_napari.study.compare:CompareWindow"),
    "Set up a reader study…": ToolInfo("emore_napari.study.setup:SetupWindow"),
    READ: ToolInfo("emore_napari.study.launch:ReadingWindow"),
    "Report on a study…": ToolInfo("emore_napari.study.report:ReportWindow"),
}


class ToolWindows:
    """Each is made when it is first opened. `windows` holds those, by their text."""

    def __init__(self, parent: QWidget, session: Session, files: Files) -> None:
        self._parent, self._session, self._files = parent, session, files
        self.windows: dict[str, Any] = {}
        session.results_changed.connect(self._name)

    def open(self, text: str) -> Any:
        """Show one of `TOOLS`."""
        if text not in self.windows:
            info = TOOLS[text]
            self.windows[text] = tool = resolve_name(info.implementation)(
                self._session, self._files
            )
            kind = Qt.WindowType.Dialog if info.of_the_case else Qt.WindowType.Window
            tool.setParent(self._parent, kind)
            QShortcut(QKeySequence("Esc"), tool).activated.connect(tool.close)
            calm_wheel(tool)
            self._name()
        tool = self.windows[text]
        tool.show()
        tool.raise_()
        tool.activateWindow()
        return tool

    def close(self) -> None:
        """Close them all."""
        for tool in self.windows.values():
            tool.close()

    def _name(self) -> None:
        for text, tool in self.windows.items():
            case = self._session.name if TOOLS[text].of_the_case else ""
            tool.setWindowTitle(" – ".join(filter(None, (case, text.rstrip("…")))))
