"""History: the open cases, each with its runs and results."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QBrush, QColor
from qtpy.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem, QWidget

from emore import Params
from emore.data.method_table import METHOD_LABELS
from emore.data.params import described
from emore_napari.cases.captions import score_text
from emore_napari.cases.case import Case
from emore_napari.cases.entry import Entry
from emore_napari.cases.session import Session
from emore_napari.running.closing import Closing
from emore_napari.widgets.basic import ACCENT, button, plain_label, row, stack_up

_TICKED, _UNTICKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked
_HINT = "Click to show, tick to show beside the others of its case, double-click to rename."
_STYLE = f"""
QTreeWidget::item {{ padding: 3px 0; }}
QTreeWidget::item:selected {{ background: {ACCENT}; color: white; }}
QTreeWidget::indicator {{ width: 12px; height: 12px; border: 1px solid gray; border-radius: 2px; }}
QTreeWidget::indicator:checked {{ background: white; }}
"""


class HistoryPanel(QWidget):
    """The highlighted line is always what Save, Export and Function act on.

    Args:
        session: Holds the cases.
        closing: Removes entries and closes cases.
        use_params: Puts an entry's settings in the fields. With it, settings are listed too.

    Attributes:
        items: The line of each case and entry.
    """

    def __init__(
        self, session: Session, closing: Closing, use_params: Callable[[Params], Any] | None = None
    ) -> None:
        super().__init__()
        self._session, self._closing, self._use_params = session, closing, use_params
        self.items: dict[Case | Entry, QTreeWidgetItem] = {}
        self._lines: list[tuple[Case, Entry | None]] = []
        self._asked: Callable[[], Any] | None = None
        self.tree = _tree()
        self.tree.itemChanged.connect(self._on_edit)
        self.tree.itemClicked.connect(self._on_click)
        self.tree.itemActivated.connect(self._on_click)
        self.details = plain_label()
        self.keep = button("Keep a copy", self._keep, "Freeze it before tuning on")
        self.restore = button("Use settings", self._restore, "Put its parameters in the fields")
        self.remove = button("Remove", self._remove, "Take it out of this list. No file is deleted")
        self.close_case = button("Close case", lambda: closing.close_case(session.case))
        rows = [row(self.remove, self.close_case)]
        if use_params is not None:
            rows.insert(0, row(self.keep, self.restore))
        stack_up(self, self.tree, self.details, *rows)
        session.results_changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        session = self._session
        lines = [(case, entry) for case in session.cases for entry in (None, *case.entries)]
        self.tree.blockSignals(True)
        if lines != self._lines:
            self._rebuild(lines)
        for case in session.cases:
            self._describe_case(case)
        focus = self.items.get(session.entry or session.case)
        for item in self.items.values():
            item.setSelected(item is focus)
        self.tree.blockSignals(False)
        entry = session.entry
        self.keep.setEnabled(bool(entry and entry.result))
        self.restore.setEnabled(bool(entry and entry.settings and session.case.scan))
        self.remove.setEnabled(entry is not None)
        self.close_case.setEnabled(bool(session.cases))
        self.details.setText(self._details(entry) if entry else "")

    def _rebuild(self, lines: list[tuple[Case, Entry | None]]) -> None:
        self.tree.clear()
        self._lines, self.items = lines, {}
        for case, entry in lines:
            item = QTreeWidgetItem(self.items[case] if entry else self.tree)
            self.items[entry or case] = item
            if entry:
                item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            else:
                font = self.tree.font()
                font.setBold(True)
                item.setFont(0, font)
                item.setFirstColumnSpanned(True)
        self.tree.expandAll()

    def _describe_case(self, case: Case) -> None:
        current, unsaved = case is self._session.case, case.unsaved()
        self.items[case].setText(0, self._session.captions.case(case))
        for entry in case.entries:
            item, states = self.items[entry], []
            if entry.running:
                states.append("running")
            elif entry.unfinished or not entry.has_result:
                states.append("unfinished")
            if entry in unsaved and not entry.running:
                states.append("not saved")
            # Only if it differs, so that a name that is being typed is left alone.
            if item.text(0) != self._text(case, entry):
                item.setText(0, self._text(case, entry))
            item.setText(1, "\n".join(states))
            item.setForeground(1, QBrush(QColor("#f0a020")))
            item.setCheckState(0, _TICKED if current and entry in case.shown else _UNTICKED)

    def _text(self, case: Case, entry: Entry) -> str:
        """The line above already has the name of the file that the case is named after."""
        text = self._session.captions.entry(entry)
        return entry.name if text == case.path.name else text

    def _details(self, entry: Entry) -> str:
        lines = []
        if entry.path and entry in self._session.case.unsaved():
            lines.append("The newest marks are not saved")
        elif entry.path and not self._session.captions.hidden:
            lines.append(f"Saved as {entry.path.name}")
        if self._use_params is None:
            return "\n".join(lines)
        if entry.note:
            lines.append(f"Kept {entry.note}")
        if entry.params:
            changed = entry.params.differences(Params()).items()
            lines.append(", ".join(described(*item) for item in changed) or "Default settings")
        lines += [f"{METHOD_LABELS[name]}: {score_text(entry, name)}" for name in entry.scores]
        return "\n".join(lines)

    def _line_of(self, item: QTreeWidgetItem) -> tuple[Case, Entry | None]:
        return next(line for line in self._lines if self.items[line[1] or line[0]] is item)

    def _on_edit(self, item: QTreeWidgetItem) -> None:
        session, (case, entry) = self._session, self._line_of(item)
        if entry is None:
            return
        if item.text(0) != self._text(case, entry):
            self._do_soon(partial(session.rename, entry, item.text(0)))
        elif item.checkState(0) == _TICKED:
            self._do_soon(partial(session.show, case, entry, beside=True))
        else:
            self._do_soon(partial(session.hide, case, entry))

    def _on_click(self, item: QTreeWidgetItem) -> None:
        session, (case, entry) = self._session, self._line_of(item)
        if self._asked is not None:
            # A click on the tick has been dealt with.
            return
        if entry is not None:
            self._do_soon(partial(session.show, case, entry, beside=entry in case.shown))
        elif case is not session.case:
            self._do_soon(partial(session.turn_to, case))
        else:
            self._do_soon(self._follow)

    def _do_soon(self, action: Callable[[], Any]) -> None:
        """Not at once: it may rebuild the tree, while Qt still holds the item that was clicked."""
        self._asked = action
        QTimer.singleShot(0, self, self._do_now)

    def _do_now(self) -> None:
        action, self._asked = self._asked, None
        if action is not None:
            action()

    def _keep(self) -> None:
        if entry := self._session.entry:
            self._session.keep_copy(self._session.case, entry)

    def _restore(self) -> None:
        case, entry = self._session.case, self._session.entry
        if entry and entry.settings and self._use_params:
            self._use_params(entry.settings.updated(resolution=case.params.resolution))

    def _remove(self) -> None:
        if entry := self._session.entry:
            self._closing.remove_entry(self._session.case, entry)


def _tree() -> QTreeWidget:
    tree = QTreeWidget()
    tree.setColumnCount(2)
    tree.setHeaderHidden(True)
    tree.setRootIsDecorated(False)
    tree.setItemsExpandable(False)
    tree.setIndentation(10)
    tree.setToolTip(_HINT)
    tree.setStyleSheet(_STYLE)
    # The session alone moves the highlight, and the keys stay with the images.
    tree.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
    tree.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    tree.setTextElideMode(Qt.TextElideMode.ElideMiddle)
    tree.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    tree.header().setStretchLastSection(False)
    tree.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
    tree.header().setSectionResizeMode(1, QHeaderView.ResizeMode.ResizeToContents)
    return tree
