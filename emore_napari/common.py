"""Small widgets in the plugin's style, which show users' text as text."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QPushButton,
    QScrollArea,
    QToolButton,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from emore.errors import InputError
from emore.io.protected import refuse_protected

ACCENT = "#2b6fc2"
TOOLBAR_STYLE = f"""
QToolBar {{ spacing: 3px; padding: 3px; border: none; }}
QToolButton {{ padding: 4px 6px; border-radius: 3px; background: rgba(128, 128, 128, 50); }}
QToolButton:hover {{ background: rgba(128, 128, 128, 100); }}
QToolButton:checked {{ background: {ACCENT}; color: white; }}
QToolButton::menu-indicator {{ image: none; }}
"""


def plain_label(text: str = "", *, wrap: bool = True) -> QLabel:
    """A label that never takes its text for HTML."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(wrap)
    label.setText(text)
    return label


def menu_text(text: str) -> str:
    """`text` with its ampersands kept from becoming shortcuts."""
    return text.replace("&", "&&")


def tool_button(text: str, tip: str, action: Callable[[], Any] | None = None) -> QToolButton:
    """A toolbar button that leaves the keyboard to the images.

    Args:
        text: On the button.
        tip: Shown under the pointer.
        action: Called on a click.
    """
    made = QToolButton()
    made.setText(text)
    made.setToolTip(tip)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    if action:
        made.clicked.connect(lambda: action())
    return made


def button(text: str, action: Callable[[], Any] | None = None, tip: str = "") -> QPushButton:
    """A push button that can be reached with Tab but does not keep the keyboard after a click.

    Args:
        text: On the button.
        action: Called on a click.
        tip: Shown under the pointer.
    """
    made = QPushButton(text)
    made.setToolTip(tip)
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    made.setAutoDefault(False)
    if action:
        made.clicked.connect(lambda: action())
    return made


def row(*widgets: QWidget) -> QWidget:
    """Widgets side by side."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def stack_up(holder: QWidget, *widgets: QWidget, margin: int = 4) -> QVBoxLayout:
    """Lay widgets out in `holder`, one above another."""
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def folded(title: str, *widgets: QWidget) -> Any:
    """Widgets under a heading that unfolds them."""
    section: Any = QCollapsible(title)
    section.layout().setContentsMargins(0, 0, 0, 0)
    section.content().layout().setContentsMargins(0, 4, 0, 0)
    for widget in widgets:
        section.addWidget(widget)
    return section


def scrolling(widget: QWidget) -> QScrollArea:
    """`widget`, scrolling up and down where the screen is too small."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(widget)
    return area


def ask_to_open(parent: QWidget, title: str, kinds: str = "") -> Path | None:
    """A file of the user's choice.

    Args:
        parent: The window that the dialog belongs to.
        title: The dialog's title.
        kinds: Qt's name filter, such as "Results (*.h5)".
    """
    name = QFileDialog.getOpenFileName(parent, title, "", kinds)[0]
    return Path(name) if name else None


def ask_for_files(parent: QWidget, title: str, kinds: str = "") -> list[Path]:
    """Any number of files of the user's choice.

    Args:
        parent: The window that the dialog belongs to.
        title: The dialog's title.
        kinds: Qt's name filter, such as "Results (*.h5)".
    """
    return [Path(name) for name in QFileDialog.getOpenFileNames(parent, title, "", kinds)[0]]


def ask_for_folder(parent: QWidget, title: str) -> list[Path]:
    """One folder, or none."""
    name = QFileDialog.getExistingDirectory(parent, title)
    return [Path(name)] if name else []


def ask_to_save(parent: QWidget, title: str, suggestion: str, kinds: str = "") -> Path | None:
    """A destination with an extension of `kinds`. If it exists, the user agrees to replace it.

    Args:
        parent: The window that the dialog belongs to.
        title: The dialog's title.
        suggestion: The file name to begin with.
        kinds: Qt's name filter, such as "Results (*.h5)".
    """
    answer = QMessageBox.StandardButton
    unasked = QFileDialog.Option.DontConfirmOverwrite
    while True:
        name, kind = QFileDialog.getSaveFileName(parent, title, suggestion, kinds, options=unasked)
        if not name:
            return None
        extensions = re.findall(r"\*(\.[\w.]+)", f"{kind} {kinds}")
        # An existing file that the user picked is meant as it is.
        if extensions and not (name.lower().endswith(tuple(extensions)) or Path(name).is_file()):
            name += extensions[0]
        path, suggestion = Path(name), name
        try:
            refuse_protected(path)
        except InputError as error:
            if ask(parent, str(error), answer.Ok | answer.Cancel) == answer.Ok:
                continue
            return None
        question = f"{path.name} already exists. Replace it?"
        if not path.is_file() or ask(parent, question, answer.Yes | answer.No) == answer.Yes:
            return path


def calm_wheel(holder: QWidget) -> None:
    """Let the wheel change a field in `holder` only while it has the focus; else it scrolls."""
    guard = _WheelGuard(holder)
    fields: list[QWidget] = [
        *holder.findChildren(QAbstractSpinBox),
        *holder.findChildren(QComboBox),
    ]
    for field in fields:
        field.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        field.installEventFilter(guard)


class _WheelGuard(QObject):
    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            # Ignored, so that Qt offers it to the scrolling area behind.
            event.ignore()
            return True
        return False


def ask(parent: QWidget, question: str, buttons: Any) -> Any:
    """The standard button that the user answers with.

    Args:
        parent: The window that the dialog belongs to.
        question: Shown as plain text.
        buttons: The standard buttons to offer.
    """
    box = QMessageBox(QMessageBox.Icon.Question, "EMORe", question, buttons, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    return box.exec()
