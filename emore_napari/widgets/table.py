"""A table of plain text."""

from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from emore_napari.widgets.basic import ACCENT

_TABLE_STYLE = f"""
QHeaderView::section {{ padding: 2px 12px 2px 3px; }}
QTableView::item {{ padding-right: 10px; }}
QTableView::indicator {{ width: 12px; height: 12px; border: 1px solid gray; border-radius: 2px; }}
QTableView::indicator:checked {{ background: {ACCENT}; }}
"""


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
