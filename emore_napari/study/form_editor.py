"""The set-up's questions."""

from qtpy.QtWidgets import QCheckBox, QWidget

from emore.workflows.study.design import Form, Question
from emore.workflows.study.stored import checked
from emore_napari.widgets.basic import button, row, stack_up
from emore_napari.widgets.table import Table


class FormEditor(QWidget):
    """One row per scale. A row without a question is left out."""

    def __init__(self) -> None:
        super().__init__()
        self.table = Table()
        self.table.setEditTriggers(Table.EditTrigger.AllEditTriggers)
        self.table.setFixedHeight(110)
        self.preference = QCheckBox("Ask for a preference")
        self.comment = QCheckBox("Allow a comment")
        self.preference.setChecked(True)
        self.comment.setChecked(True)
        self.add = button("Add a question", lambda: self._append("Artefacts"))
        stack_up(self, self.table, row(self.preference, self.comment, self.add), margin=0)
        self._append(Question().text)

    def form(self) -> Form:
        """What is entered, or an `InputError`."""
        questions = [
            {"text": text, "labels": [label for label in labels.split(";") if label.strip()]}
            for text, labels in self._rows()
            if text.strip()
        ]
        preference, comment = self.preference.isChecked(), self.comment.isChecked()
        return checked(Form, questions=questions, preference=preference, comment=comment)

    def _rows(self) -> list[list[str]]:
        rows = range(self.table.rowCount())
        return [[self.table.cell(index, column).text() for column in (0, 1)] for index in rows]

    def _append(self, text: str) -> None:
        self.table.fill(
            ["Question for each side", "Labels from score 1 upwards, separated by semicolons"],
            [*self._rows(), [text, "; ".join(Question().labels)]],
        )
