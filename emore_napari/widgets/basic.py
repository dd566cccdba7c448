"""Small widgets in the plugin's style, which show users' text as text."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtGui import QAction
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible, QElidingLabel

ACCENT = "#2b6fc2"
_POLL_MS = 30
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


def one_line_label() -> Any:
    """A plain label that takes the width it is given and cuts its text to that."""
    label: Any = QElidingLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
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


def menu_button(text: str, tip: str, fill: Callable[[QMenu], Any]) -> QToolButton:
    """A toolbar button whose menu is made anew by `fill` whenever it opens.

    Args:
        text: On the button.
        tip: Shown under the pointer.
        fill: Adds the entries to an empty menu.
    """
    made = tool_button(f"{text} ▾", tip)
    made.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    menu = QMenu(made)
    made.setMenu(menu)

    def refill() -> None:
        for submenu in menu.findChildren(QMenu):
            submenu.deleteLater()
        menu.clear()
        fill(menu)

    menu.aboutToShow.connect(refill)
    return made


def add_tick(menu: QMenu, text: str, ticked: bool, action: Callable[[], Any]) -> QAction:
    """Add a menu entry that shows whether it is in force.

    Args:
        menu: Where to add it.
        text: Shown as it is.
        ticked: Whether it is.
        action: Called when it is chosen.
    """
    entry = menu.addAction(menu_text(text))
    entry.setCheckable(True)
    entry.setChecked(ticked)
    entry.triggered.connect(lambda: action())
    return entry


def poll(owner: QObject, action: Callable[[], Any]) -> None:
    """Call `action` many times a second, for as long as `owner` lives."""
    timer = QTimer(owner)
    timer.timeout.connect(action)
    timer.start(_POLL_MS)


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
