"""A form of parameters, which edits those of the current case."""

from collections.abc import Iterable
from typing import Any

from magicgui import widgets
from qtpy.QtWidgets import QAbstractSpinBox, QApplication, QFormLayout, QLabel, QLineEdit, QWidget

from emore import InputError
from emore.data.params import DECLARED
from emore_napari.cases.session import Session
from emore_napari.images.interaction import TAKES_DIGITS
from emore_napari.widgets.basic import plain_label
from emore_napari.workspaces.tune.fields import (
    as_text,
    is_being_typed,
    new_field,
    title_of,
    value_of,
)


def names_in(*groups: str) -> list[str]:
    """The parameters of these groups."""
    return [name for name, item in DECLARED.items() if item.group in groups]


class ParamsForm(QWidget):
    """An invalid value stays on show, with the reason.

    Attributes:
        problem: Why the fields cannot be used, if they cannot.
        fields, labels: By parameter.
    """

    def __init__(self, session: Session, names: Iterable[str]) -> None:
        super().__init__()
        self._session = session
        self.problem = ""
        self.fields = {name: new_field(name) for name in names}
        self.labels: dict[str, QLabel] = {}
        self.setProperty(TAKES_DIGITS, True)
        self.form = QFormLayout(self)
        self.form.setContentsMargins(0, 0, 0, 0)
        self.form.setVerticalSpacing(3)
        for name in self.fields:
            self.add_row(name)
        session.leaving.connect(self.finish_typing)
        session.case_changed.connect(self.revert)
        session.params_changed.connect(self._follow)
        self._shown = session.case.params
        self._showing: dict[str, Any] = {}
        self.revert()

    def finish_typing(self) -> None:
        """Let a value that is still being typed count."""
        typing = QApplication.focusWidget()
        if isinstance(typing, QAbstractSpinBox | QLineEdit) and self.isAncestorOf(typing):
            typing.clearFocus()

    def revert(self) -> None:
        """Show the case's values in every field."""
        self.problem = ""
        self._show(self.fields)

    def add_row(self, name: str) -> None:
        """Lay out one parameter."""
        field = self.fields[name]
        self.labels[name] = label = plain_label(title_of(name), wrap=False)
        field.tooltip = DECLARED[name].help
        label.setToolTip(DECLARED[name].help)
        field.native.setMinimumWidth(108)
        self.form.addRow(label, field.native)
        if isinstance(field, widgets.LineEdit):
            field.native.editingFinished.connect(lambda: self.on_edit(name))
        else:
            field.changed.connect(lambda: self.on_edit(name))

    def on_edit(self, name: str) -> None:
        """The field `name` was edited. It may mend an invalid value in another, so all count."""
        session, earlier_problem = self._session, self.problem
        # Only what was edited: a field shows a value rounded.
        edited = {n: f for n, f in self.fields.items() if f.value != self._showing[n]}
        try:
            params = session.case.params.updated(**{n: value_of(n, f) for n, f in edited.items()})
        except InputError as error:
            self.problem = str(error)
            session.notices.refuse(self.problem)
            return
        self.problem = ""
        self._showing |= {n: f.value for n, f in edited.items()}
        if earlier_problem and session.notices.error == earlier_problem:
            session.notices.clear()
        session.set_params(params)

    def _follow(self) -> None:
        changed = self._session.case.params.differences(self._shown).keys() & self.fields.keys()
        self._show(name for name in changed if not is_being_typed(self.fields[name]))

    def _show(self, names: Iterable[str]) -> None:
        self._shown = self._session.case.params
        for name in names:
            field, value = self.fields[name], getattr(self._shown, name)
            with field.changed.blocked():
                field.value = as_text(value) if isinstance(field, widgets.LineEdit) else value
            self._showing[name] = field.value
