"""magicgui fields for the parameters, made from their declaration."""

import re
from typing import Any, Literal, get_args, get_origin

from magicgui import widgets
from qtpy.QtWidgets import QDoubleSpinBox

from emore import Params
from emore.data.params import DECLARED

_STEPS = {"tau": 0.25, "alpha_g": 0.05, "alpha_o": 0.01, "lambda_s": 0.005, "resolution": 0.1}
_UNSET = "automatic"


def title_of(name: str) -> str:
    """A parameter's symbol, label and unit."""
    declared = DECLARED[name]
    title = f"{declared.symbol}  {declared.label}".strip()
    return f"{title}, {declared.unit}" if declared.unit else title


def is_being_typed(field: Any) -> bool:
    """Whether a number is half entered in it, and so must not be replaced."""
    native = field.native
    if not isinstance(native, QDoubleSpinBox) or not native.hasFocus():
        return False
    return native.cleanText() != native.textFromValue(native.value())


def new_field(name: str) -> Any:
    """The magicgui widget that suits a parameter."""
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


def as_text(value: Any) -> str:
    """A value for a field that takes text."""
    if isinstance(value, tuple):
        return ("; " if value and isinstance(value[0], tuple) else ", ").join(map(as_text, value))
    return "" if value is None else str(value)


def value_of(name: str, field: Any) -> Any:
    """What a parameter's field holds, for `Params` to check."""
    if not isinstance(field, widgets.LineEdit):
        return round(field.value, 4) if isinstance(field.value, float) else field.value
    groups = [re.split(r"[,\s]+", part.strip()) for part in field.value.split(";") if part.strip()]
    if name == "exclude":
        return groups
    numbers = [number for group in groups for number in group]
    if not numbers:
        return Params.model_fields[name].default
    return numbers[0] if len(numbers) == 1 else numbers
