"""The questions under the cines. It shows answers; the window decides what they are."""

from collections.abc import Callable
from functools import partial

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QFrame, QGridLayout, QHBoxLayout, QLineEdit, QPushButton, QWidget

from emore.workflows.study.design import Form
from emore.workflows.study.scores import SIDES, Slot, choices
from emore_napari.widgets.basic import button, menu_text, plain_label


class ScorePanel(QWidget):
    """Each side's scales lie under that side; `chosen` carries a slot and a value."""

    chosen = Signal(object, object)

    def __init__(self, form: Form) -> None:
        super().__init__()
        self.buttons: dict[tuple[Slot, int | str], QPushButton] = {}
        self.comment = QLineEdit(placeholderText="Comment (optional)", maxLength=2000)
        self.comment.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self._boxes: dict[Slot, QFrame] = {}
        grid, last = QGridLayout(self), 2 * len(form.questions)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(2)
        for slot, options in choices(form).items():
            box = self._boxes[slot] = self._box(slot, options)
            if slot.side:
                number, column = int(slot.question) - 1, SIDES.index(slot.side)
                title = plain_label(f"{slot.side}: {form.questions[number].text}")
                title.setIndent(6)
                grid.addWidget(title, 2 * number, column)
                grid.addWidget(box, 2 * number + 1, column)
                grid.setColumnStretch(column, 1)
            else:
                grid.addWidget(box, last, 0)
        if form.comment:
            grid.addWidget(self.comment, last, int(form.preference), 1, 2 - form.preference)

    def display(self, value_of: Callable[[Slot], int | str | None], active: Slot | None) -> None:
        """Light the saved answers, and frame the scale that the next digit goes to."""
        for (slot, value), choice in self.buttons.items():
            choice.setChecked(value_of(slot) == value)
        for slot, box in self._boxes.items():
            colour = "#f0c050" if slot == active else "transparent"
            box.setStyleSheet(f"QFrame {{ border: 2px solid {colour}; border-radius: 6px; }}")

    def _box(self, slot: Slot, options: dict[int | str, str]) -> QFrame:
        box = QFrame()
        layout = QHBoxLayout(box)
        layout.setContentsMargins(3, 3, 3, 3)
        layout.setSpacing(3)
        for value, label in options.items():
            text = f"{value}  {label}" if slot.side else label
            choice = button(menu_text(text), partial(self.chosen.emit, slot, value))
            choice.setCheckable(True)
            choice.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            choice.setMinimumWidth(30)
            layout.addWidget(choice, choice.fontMetrics().horizontalAdvance(text) + 60)
            self.buttons[slot, value] = choice
        return box
