"""The set-up's cases: their subjects, their views, and which are for practice."""

from collections.abc import Sequence
from dataclasses import replace

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QTableWidgetItem, QWidget

from emore.view.planes import STANDARD_PLANES
from emore.workflows.study.cases import Case
from emore.workflows.study.design import STATES, View
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.widgets.basic import button, plain_label, row, stack_up
from emore_napari.widgets.table import Table

_SUBJECT, _PRACTICE = 1, 2
_AS_IN_VIEWER = "as in the viewer"


class CaseList(QWidget):
    """Buttons act on the selected cases; those for views act on all if none is selected."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__()
        self._session, self._files = session, files
        self.cases: list[Case] = []
        self.table = Table()
        self.table.setSelectionBehavior(Table.SelectionBehavior.SelectRows)
        self.table.setEditTriggers(
            Table.EditTrigger.DoubleClicked | Table.EditTrigger.AnyKeyPressed
        )
        self.table.itemChanged.connect(self._edited)
        self.plane, self.states = QComboBox(), QComboBox()
        self.plane.addItems([*sorted(STANDARD_PLANES, reverse=True), _AS_IN_VIEWER])
        self.states.addItems(["both ends of the breath", *STATES, f"state {_AS_IN_VIEWER}"])
        tip = "For the selected cases, or for all if none is selected"
        self.use = button("Use only this", lambda: self._set_views(add=False), tip)
        self.add = button("Add this", lambda: self._set_views(add=True), tip)
        self.look = button("Show in viewer", self._look, "To choose a slice or an oblique plane")
        self.remove = button("Remove", self._remove, "Leave the selected cases out")
        label = plain_label("View", wrap=False)
        views = row(label, self.plane, self.states, self.use, self.add, self.look, self.remove)
        stack_up(self, self.table, views, margin=0)
        self.set_cases([])

    def set_cases(self, cases: Sequence[Case]) -> None:
        """Show these."""
        self.cases = list(cases)
        self.table.blockSignals(True)
        self.table.fill(
            ["Case", "Subject (double-click)", "Practice", "Views"],
            [(case.name, case.subject, "", _describe(case.views)) for case in cases],
        )
        for index, case in enumerate(cases):
            for column in {0, 1, 2, 3} - {_SUBJECT}:
                item = self.table.cell(index, column)
                item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
            state = Qt.CheckState.Checked if case.practice else Qt.CheckState.Unchecked
            self.table.cell(index, _PRACTICE).setCheckState(state)
        self.table.blockSignals(False)

    def _selected(self) -> list[int]:
        return sorted({index.row() for index in self.table.selectedIndexes()})

    def _edited(self, item: QTableWidgetItem) -> None:
        index, case = item.row(), self.cases[item.row()]
        self.cases[index] = replace(
            case,
            subject=self.table.cell(index, _SUBJECT).text().strip() or case.name,
            practice=self.table.cell(index, _PRACTICE).checkState() == Qt.CheckState.Checked,
        )

    def _look(self) -> None:
        for index in self._selected()[:1]:
            self._files.open(self.cases[index].files[0])

    def _remove(self) -> None:
        selected = self._selected()
        self.table.clearSelection()
        self.set_cases([case for index, case in enumerate(self.cases) if index not in selected])

    def _set_views(self, *, add: bool) -> None:
        for index in self._selected() or range(len(self.cases)):
            case = self.cases[index]
            views = dict.fromkeys((*case.views * add, *self._views_for(case)))
            self.cases[index] = replace(case, views=tuple(views))
        self.set_cases(self.cases)

    def _views_for(self, case: Case) -> list[View]:
        """The viewer's position holds only for the case that it shows; others get their heart."""
        state, shown = self._session.view_state, self._session.entry
        plane, through = STANDARD_PLANES.get(self.plane.currentText()), None
        if plane is None and shown and shown.path and shown.path.resolve() in case.files:
            through = state.view.crosshair
        ends = list(STATES.values())
        choices = [ends, ends[:1], ends[1:], [state.view.respiratory]]
        states = choices[self.states.currentIndex()]
        return [View(plane=plane or state.plane(), through=through, state=s) for s in states]


def _describe(views: Sequence[View]) -> str:
    names = {state: name for name, state in STATES.items()}
    cuts: dict[tuple[object, ...], list[str]] = {}
    for view in views:
        title = f"{view.plane_name} (chosen slice)" if view.through else view.plane_name
        state = names.get(view.state, f"state {view.state + 1}")
        cuts.setdefault((title, view.plane, view.through), []).append(state)
    return "; ".join(f"{cut[0]}: {', '.join(states)}" for cut, states in cuts.items())
