"""magicgui fields for the parameters, made from their declaration."""

import re
from collections.abc import Iterable
from typing import Any, Literal, get_args, get_origin

from magicgui import widgets
from qtpy.QtWidgets import QFormLayout, QWidget

from emore import InputError, Params
from emore.params import DECLARED
from emore_napari.common import plain_label
from emore_napari.session import Session

_STEPS = {"tau": 0.25, "alpha_g": 0.05, "alpha_o": 0.01, "lambda_s": 0.005, "resolution": 0.1}
_USUAL = {
    "tau": "2 to 6",
    "alpha_g": "0.5 to 1",
    "alpha_o": "0 to 0.2",
    "lambda_s": "0.005 to 0.1",
    "lambda_c": "0.02 to 0.5",
    "lambda_r": "0.01 to 0.3",
}
_UNSET = "automatic"


def names_in(*groups: str) -> list[str]:
    """The parameters of these groups."""
    return [name for name, item in DECLARED.items() if item.group in groups]


class ParamsForm(QWidget):
    """Edits the session's parameters. An invalid value stays on show, with the reason.

    Attributes:
        problem: Why the fields cannot be used, if they cannot.
    """

    def __init__(self, session: Session, names: Iterable[str], *, explained: bool = False) -> None:
        super().__init__()
        self._session = session
        self.problem = ""
        self.fields = {name: _field(name) for name in names}
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.setVerticalSpacing(1 if explained else 3)
        for name, field in self.fields.items():
            declared = DECLARED[name]
            title = f"{declared.symbol}  {declared.label}".strip()
            label = plain_label(f"{title}, {declared.unit}" if declared.unit else title, wrap=False)
            field.tooltip = declared.help
            label.setToolTip(declared.help)
            field.native.setMinimumWidth(108)
            form.addRow(label, field.native)
            if explained:
                hint = plain_label(f"{declared.help} Usually {_USUAL[name]}.")
                hint.setStyleSheet("font-size: 10px; padding-bottom: 3px;")
                form.addRow(hint)
            if isinstance(field, widgets.LineEdit):
                field.native.editingFinished.connect(self._apply)
            else:
                field.changed.connect(self._apply)
        session.params_changed.connect(self._follow)
        self._shown = session.params
        self._showing: dict[str, Any] = {}
        self.revert()

    def revert(self) -> None:
        """Show the session's values in every field."""
        self.problem = ""
        self._show(self.fields)

    def _follow(self) -> None:
        self._show(self._session.params.differences(self._shown).keys() & self.fields.keys())

    def _show(self, names: Iterable[str]) -> None:
        self._shown = self._session.params
        for name in names:
            field, value = self.fields[name], getattr(self._shown, name)
            with field.changed.blocked():
                field.value = _as_text(value) if isinstance(field, widgets.LineEdit) else value
            self._showing[name] = field.value

    def _apply(self) -> None:
        try:
            # Only what was edited: a field shows a value rounded.
            values = {
                n: _value(n, f) for n, f in self.fields.items() if f.value != self._showing[n]
            }
            params = self._session.params.updated(**values)
        except InputError as error:
            self.problem = str(error)
            self._session.notices.refuse(self.problem)
        else:
            self.problem = ""
            self._session.set_params(params)


def _field(name: str) -> Any:
    info = Params.model_fields[name]
    if get_origin(info.annotation) is Literal:
        return widgets.ComboBox(choices=get_args(info.annotation))
    if info.annotation is bool:
        return widgets.CheckBox(text="")
    if info.annotation not in (int, float) or name == "tolerance":
        edit = widgets.LineEdit()
        edit.native.setPlaceholderText("start, end; …" if name == "exclude" else _UNSET)
        return edit
    top = next(limit.le for limit in info.metadata if hasattr(limit, "le"))
    box: Any
    if info.annotation is int:
        box = widgets.SpinBox(min=0, max=top)
    else:
        box = widgets.FloatSpinBox(min=0, max=top, step=_STEPS.get(name, 0.01))
        box.native.setDecimals(4 if name.startswith("lambda") else 3)
    box.native.setStyleSheet("QAbstractSpinBox { padding: 1px 0; }")
    # Typing 0.05 must not start a run for 0 on the way.
    box.native.setKeyboardTracking(False)
    return box


def _as_text(value: Any) -> str:
    if isinstance(value, tuple):
        return ("; " if value and isinstance(value[0], tuple) else ", ").join(map(_as_text, value))
    return "" if value is None else str(value)


def _value(name: str, field: Any) -> Any:
    if not isinstance(field, widgets.LineEdit):
        return round(field.value, 4) if isinstance(field.value, float) else field.value
    groups = [re.split(r"[,\s]+", part.strip()) for part in field.value.split(";") if part.strip()]
    if name == "exclude":
        return groups
    numbers = [number for group in groups for number in group]
    if not numbers:
        return Params.model_fields[name].default
    return numbers[0] if len(numbers) == 1 else numbers
