"""Small widgets in the plugin's style, which show users' text as text."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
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
    """A toolbar button that leaves the keyboard to the images."""
    made = QToolButton()
    made.setText(text)
    made.setToolTip(tip)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    if action:
        made.clicked.connect(lambda: action())
    return made


def button(text: str, action: Callable[[], Any] | None = None, tip: str = "") -> QPushButton:
    """A push button that can be reached with Tab but does not keep the keyboard after a click."""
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
    """A file of the user's choice."""
    name = QFileDialog.getOpenFileName(parent, title, "", kinds)[0]
    return Path(name) if name else None


def ask_to_save(parent: QWidget, title: str, suggestion: str, kinds: str = "") -> Path | None:
    """A destination; if it exists, the dialog has had the user agree to replace it."""
    name = QFileDialog.getSaveFileName(parent, title, suggestion, kinds)[0]
    return Path(name) if name else None


def ask(parent: QWidget, question: str, buttons: Any) -> Any:
    """The standard button that the user answers with."""
    box = QMessageBox(QMessageBox.Icon.Question, "EMORe", question, buttons, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    return box.exec()
