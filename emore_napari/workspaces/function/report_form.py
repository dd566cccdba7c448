"""The questions before a report: whom it is about, who signs it, and which image leads."""

from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QDialog, QFormLayout, QLineEdit, QWidget

from emore import InputError
from emore.analysis.function.subject import Subject
from emore.data.method_table import METHOD_LABELS
from emore_napari.widgets.basic import button, plain_label, row

_LONGEST_NAME = 70


class ReportForm(QDialog):
    """It is accepted only with a `subject` that makes sense.

    Args:
        parent: In the main window.
        case: Its name, which stands in for the subject's.
        subject, reader: What the fields begin with.
        methods: Those that have contours, the usual headline first.
    """

    def __init__(
        self, parent: QWidget, case: str, subject: Subject, reader: str, methods: Sequence[str]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"{case} – Report")
        self.setWindowModality(Qt.WindowModality.WindowModal)
        self.subject = subject
        self.name, self.reader = _field(subject.name, case), _field(reader, "Who signs it")
        self.height_cm = _field(_text(subject.height_cm), "For indexed volumes")
        self.weight_kg = _field(_text(subject.weight_kg), "For indexed volumes")
        self.method, self.problem = QComboBox(), plain_label()
        for method in methods:
            self.method.addItem(METHOD_LABELS[method], method)
        self.save = button("Save report…", self.accept)
        self.save.setDefault(True)
        form = QFormLayout(self)
        form.addRow("Subject", self.name)
        form.addRow("Height, cm", self.height_cm)
        form.addRow("Weight, kg", self.weight_kg)
        form.addRow("Reader", self.reader)
        form.addRow("Result from", self.method)
        form.addRow(plain_label("What you type goes into the PDF, and into no other file."))
        form.addRow(self.problem)
        form.addRow(row(button("Cancel", self.reject), self.save))
        self.setMinimumWidth(440)

    def accept(self) -> None:
        try:
            height, weight = _number("height", self.height_cm), _number("weight", self.weight_kg)
            self.subject = Subject(self.name.text().strip(), height, weight)
        except InputError as error:
            self.problem.setText(str(error))
        else:
            super().accept()


def _field(text: str, placeholder: str) -> QLineEdit:
    field = QLineEdit(text)
    field.setPlaceholderText(placeholder)
    field.setMaxLength(_LONGEST_NAME)
    return field


def _text(value: float | None) -> str:
    return "" if value is None else f"{value:g}"


def _number(name: str, field: QLineEdit) -> float | None:
    text = field.text().strip()
    try:
        return float(text.replace(",", ".")) if text else None
    except ValueError:
        raise InputError(f"The {name} is not a number. Type it without its unit.") from None
