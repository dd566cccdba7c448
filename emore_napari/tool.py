"""What the study's and the metrics' windows share."""

from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from emore_napari.background import Background
from emore_napari.common import ACCENT, plain_label
from emore_napari.files import Files
from emore_napari.notices import explain
from emore_napari.session import Session

_TABLE_STYLE = f"""
QHeaderView::section {{ padding: 2px 12px 2px 3px; }}
QTableView::item {{ padding-right: 10px; }}
QTableView::indicator {{ width: 12px; height: 12px; border: 1px solid gray; border-radius: 2px; }}
QTableView::indicator:checked {{ background: {ACCENT}; }}
"""


class Tool(QWidget):
    """A window that works in the background, and says how it went in its own `status`."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__()
        self.session, self.files = session, files
        self.status = plain_label()
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.background = Background(self, lambda error: self.status.setText(explain(error)))

    def step_aside(self) -> None:
        """Move to the right of the main window, so that the first image can be clicked."""
        if main := self.parentWidget():
            # Below the main window's title bar, or our own could land off the screen.
            inside = main.geometry()
            self.move(inside.right() - self.frameGeometry().width(), inside.top() + 8)


class Table(QTableWidget):
    """Read-only plain text."""

    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setStyleSheet(_TABLE_STYLE)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(24)
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setStretchLastSection(True)

    def fill(self, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """Replace everything."""
        self.setColumnCount(len(headings))
        self.setHorizontalHeaderLabels(list(headings))
        self.setRowCount(len(rows))
        for index, cells in enumerate(rows):
            for column, text in enumerate(cells):
                self.setItem(index, column, QTableWidgetItem(text))

    def cell(self, index: int, column: int) -> QTableWidgetItem:
        """One that `fill` has made."""
        item = self.item(index, column)
        assert item is not None
        return item
