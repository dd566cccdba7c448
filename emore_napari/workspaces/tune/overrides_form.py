"""Fields for what the user knows better than a raw file's header."""

import re
from typing import Any

from qtpy.QtWidgets import QFormLayout, QLineEdit, QWidget

from emore import InputError
from emore.data.overrides import Overrides
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.images.interaction import TAKES_DIGITS
from emore_napari.widgets.basic import button, plain_label


class OverridesForm(QWidget):
    """Reads the scan again with the values typed. That also serves a scan that was refused."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__()
        self._session, self._files = session, files
        self.fields = {name: QLineEdit() for name in Overrides.model_fields}
        self.apply = button("Read the scan again", self._apply)
        self.setProperty(TAKES_DIGITS, True)
        form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.setVerticalSpacing(3)
        for name, field in self.fields.items():
            declared = Overrides.model_fields[name]
            field.setPlaceholderText("from the file")
            field.setToolTip(declared.description or "")
            field.returnPressed.connect(self._apply)
            form.addRow(plain_label(declared.title or name, wrap=False), field)
        form.addRow(self.apply)
        session.scan_changed.connect(self._follow)

    def _follow(self) -> None:
        attempt = self._session.case.attempt
        options = attempt[1] if attempt else {}
        for name, field in self.fields.items():
            value = options.get(name, "")
            field.setText(", ".join(map(str, value)) if isinstance(value, tuple) else str(value))

    def _apply(self) -> None:
        typed = {name: _value(name, field.text()) for name, field in self.fields.items()}
        try:
            overrides = Overrides(**typed)
        except InputError as error:
            self._session.notices.refuse(str(error))
        else:
            self._files.reopen(overrides.model_dump())


def _value(name: str, text: str) -> Any:
    text = text.strip().lower()
    if not text:
        return None
    if name in ("matrix", "discard"):
        return re.split(r"[,;x×\s]+", text)
    return text.replace(",", ".")
