"""The fields for τ, α and λ, which show what is in force in each method."""

from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractSpinBox, QHBoxLayout, QLabel, QSizePolicy, QWidget

from emore import InputError
from emore.data.method_table import METHOD_LABELS
from emore.data.params import DECLARED
from emore_napari.running.retuning import MAIN, values_by_method
from emore_napari.running.runner import Runner
from emore_napari.widgets.basic import calm_wheel, one_line_label, plain_label
from emore_napari.workspaces.tune.fields import is_being_typed, new_field, title_of
from emore_napari.workspaces.tune.params_form import ParamsForm

_LINE_HEIGHT = 25
_USUAL = {
    "tau": "2 to 6",
    "alpha_g": "0.5 to 1",
    "alpha_o": "0 to 0.2",
    "lambda_s": "0.005 to 0.1",
    "lambda_c": "0.02 to 0.5",
    "lambda_r": "0.01 to 0.3",
}


class MainForm(ParamsForm):
    """Below each field is a line that is always there, so that nothing moves when it fills.

    Where the methods of the run on screen differ, the field is the leading method's, and the line
    has a field for each of the others. For an image that cannot be retuned, the line says which
    values it has.

    Attributes:
        notes: That text, by parameter.
        method_fields: Those fields, by parameter and method.
    """

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self.notes: dict[str, Any] = {}
        self.method_fields: dict[tuple[str, str], Any] = {}
        self._method_labels: dict[tuple[str, str], QLabel] = {}
        self._lines: dict[str, QHBoxLayout] = {}
        self._hints: list[QLabel] = []
        super().__init__(runner.session, MAIN)
        self.form.setVerticalSpacing(1)
        runner.changed.connect(self._follow_methods)
        runner.session.signals_changed.connect(self._follow_methods)
        runner.session.params_changed.connect(self._follow_methods)

    def explain(self, shown: bool) -> None:
        """Show or hide a sentence below each field."""
        for hint in self._hints:
            self.form.setRowVisible(hint, shown)

    def add_row(self, name: str) -> None:
        super().add_row(name)
        line = QWidget()
        # However many fields it gets, it never widens the form.
        line.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        line.setFixedHeight(_LINE_HEIGHT)
        self._lines[name] = layout = QHBoxLayout(line)
        layout.setContentsMargins(0, 0, 0, 1)
        self.notes[name] = note = one_line_label()
        note.setStyleSheet("font-size: 11px; color: #f0a020;")
        note.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignTop)
        layout.addWidget(note, 1)
        self.form.addRow(line)
        hint = plain_label(f"{DECLARED[name].help} Usually {_USUAL[name]}.")
        hint.setStyleSheet("font-size: 11px; padding-bottom: 10px;")
        self.form.addRow(hint)
        self.form.setRowVisible(hint, False)
        self._hints.append(hint)

    def on_edit(self, name: str) -> None:
        methods = list(self._split(name))
        if methods:
            self._edit_method(name, methods[0], self.fields[name].value)
        else:
            super().on_edit(name)

    def _split(self, name: str) -> dict[str, float]:
        """A parameter's value in each method of the run on screen, if they are not all the same."""
        values = values_by_method(self._runner.method_params, name)
        return values if len({*values.values()}) > 1 else {}

    def _edit_method(self, name: str, method: str, value: float) -> None:
        try:
            self._runner.retune_method(method, name, round(value, 4))
        except InputError as error:
            self._runner.session.notices.fail(error)
            self.revert()
            self._follow_methods()

    def _follow_methods(self) -> None:
        case = self._runner.session.case
        for name in MAIN:
            split = self._split(name)
            methods = list(split)
            self._set_title(name, methods[0] if methods else None)
            for method in METHOD_LABELS:
                value = split[method] if method in methods[1:] else None
                self._show_method(name, method, value, crowded=len(methods) > 2)
            on_screen = values_by_method(case.entry.in_force if case.entry else {}, name)
            listed = ", ".join(
                f"{METHOD_LABELS[one]} {value:g}" for one, value in on_screen.items()
            )
            differs = any(value != getattr(case.params, name) for value in on_screen.values())
            self.notes[name].setText(f"On screen: {listed}" if differs and not split else "")

    def _set_title(self, name: str, method: str | None) -> None:
        label, title = self.labels[name], title_of(name)
        if method is not None:
            # It keeps its width, so that the field stays where it is.
            label.setMinimumWidth(max(label.minimumWidth(), label.sizeHint().width()))
            title = f"{DECLARED[name].symbol}  in {METHOD_LABELS[method]}"
        label.setText(title)

    def _show_method(self, name: str, method: str, value: float | None, *, crowded: bool) -> None:
        key = (name, method)
        if key not in self.method_fields:
            if value is None:
                return
            self.method_fields[key] = field = new_field(name)
            field.native.setMaximumWidth(self.fields[name].native.width())
            field.changed.connect(partial(self._edit_method, name, method))
            self._method_labels[key] = plain_label(f"in {METHOD_LABELS[method]}", wrap=False)
            self._lines[name].addWidget(self._method_labels[key])
            self._lines[name].addWidget(field.native)
            calm_wheel(self)
        field = self.method_fields[key]
        self._method_labels[key].setVisible(value is not None)
        field.native.setVisible(value is not None)
        # Two in one line leave room for their digits, but not for − and +.
        symbols = QAbstractSpinBox.ButtonSymbols
        field.native.setButtonSymbols(symbols.NoButtons if crowded else symbols.UpDownArrows)
        if value is not None and not is_being_typed(field):
            with field.changed.blocked():
                field.value = value
