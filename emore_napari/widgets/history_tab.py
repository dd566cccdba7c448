"""The list of runs and opened results."""

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QMessageBox, QWidget

from emore import Params
from emore.methods import METHOD_LABELS, reweighting_first
from emore.params import described
from emore_napari.captions import score_text
from emore_napari.common import ask, button, plain_label, row, stack_up
from emore_napari.history import Entry
from emore_napari.session import Session

_ANSWER = QMessageBox.StandardButton


class HistoryTab(QWidget):
    """Tick entries to compare them; double-click to rename."""

    def __init__(self, session: Session, use_params: Callable[[Params], None]) -> None:
        super().__init__()
        self._session, self._use_params = session, use_params
        self._entries: list[Entry] = []
        self.list = QListWidget()
        self.list.setStyleSheet("QListWidget::item { padding: 3px; }")
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.list.itemChanged.connect(self._on_edit, Qt.ConnectionType.QueuedConnection)
        self.list.currentRowChanged.connect(self._describe)
        self.details = plain_label()
        self.keep = button("Keep a copy", self._on(session.keep_copy), "Freeze it before tuning on")
        self.restore = button("Use settings", self._on(self._restore), "Restore its parameters")
        self.delete = button("Delete", self._on(self._delete))
        hint = plain_label("Tick results to compare them. Double-click one to rename it.")
        stack_up(self, hint, self.list, row(self.keep, self.restore, self.delete), self.details)
        session.results_changed.connect(self._follow)
        self._describe()

    def _selected(self) -> Entry | None:
        index = self.list.currentRow()
        return self._entries[index] if 0 <= index < len(self._entries) else None

    def _on(self, action: Callable[[Entry], object]) -> Callable[[], object]:
        return lambda: action(entry) if (entry := self._selected()) else None

    def _follow(self) -> None:
        session, selected = self._session, self._selected()
        added = [entry for entry in session.shown if entry not in self._entries]
        self.list.blockSignals(True)
        self._entries = list(session.history.entries)
        while self.list.count() > len(self._entries):
            self.list.takeItem(self.list.count() - 1)
        for index, entry in enumerate(self._entries):
            item = self.list.item(index) or QListWidgetItem(self.list)
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            item.setText(session.captions.title(entry))
            item.setCheckState(
                Qt.CheckState.Checked if entry in session.shown else Qt.CheckState.Unchecked
            )
            if entry is (added[-1] if added else selected):
                self.list.setCurrentRow(index)
        self.list.blockSignals(False)
        self._describe()

    def _on_edit(self, item: QListWidgetItem) -> None:
        session, entry = self._session, self._entries[self.list.row(item)]
        ticked = item.checkState() == Qt.CheckState.Checked
        if item.text() != session.captions.title(entry):
            scan = session.captions.subject(entry.subject, entry.file_name)
            session.rename(entry, item.text().removesuffix(f" · {scan}"))
        elif ticked and entry not in session.shown:
            session.show(entry, beside=True)
        elif not ticked:
            session.hide(entry)

    def _describe(self) -> None:
        entry = self._selected()
        self.keep.setEnabled(bool(entry and entry.result))
        self.restore.setEnabled(bool(entry and entry.has_result))
        self.delete.setEnabled(entry is not None)
        lines = []
        if entry and entry.path is None:
            lines.append("Not saved")
        elif entry and entry.path:
            lines.append(
                "Saved" if self._session.captions.hidden else f"Saved as {entry.path.name}"
            )
        if entry and entry.params:
            changed = entry.params.differences(Params()).items()
            lines += [described(name, value) for name, value in changed] or ["Default settings"]
        if entry:
            lines += [f"{METHOD_LABELS[name]}: {score_text(entry, name)}" for name in entry.scores]
        self.details.setText("\n".join(lines))

    def _restore(self, entry: Entry) -> None:
        def use(params: Params | None) -> None:
            if params is None:
                self._session.notices.refuse("This result was imported and holds no settings.")
            else:
                self._use_params(params.updated(resolution=self._session.params.resolution))

        def load() -> Params | None:
            result = entry.load()
            return result[reweighting_first(result.methods)[0]].params or result.params

        self._session.background.submit(load, use)

    def _delete(self, entry: Entry) -> None:
        question = f"{self._session.captions.title(entry)} has not been saved. Delete it?"
        if entry.path or ask(self, question, _ANSWER.Yes | _ANSWER.Cancel) == _ANSWER.Yes:
            self._session.delete(entry)
