"""The drops and keys of napari's window that are meant for the workstation."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QWidget


class Drops(QObject):
    """Opens dropped files that are ours, before napari can ask which of its readers is to."""

    def __init__(
        self, window: QWidget, is_ours: Callable[[Path], bool], open_path: Callable[[Path], Any]
    ) -> None:
        super().__init__(window)
        self._is_ours, self._open = is_ours, open_path
        window.setAcceptDrops(True)
        for widget in (window, *window.findChildren(QWidget)):
            if widget.acceptDrops():
                widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() not in (QEvent.Type.DragEnter, QEvent.Type.Drop):
            return False
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if not paths or not all(map(self._is_ours, paths)):
            return False
        event.acceptProposedAction()
        if event.type() == QEvent.Type.Drop:
            for path in paths:
                self._open(path)
        return True


class Key(QObject):
    """Lets `keys` do `action` whenever it `applies`, and what they do in napari otherwise.

    A shortcut of our own would not do: Qt triggers neither of two that are equal.
    """

    def __init__(
        self, window: QWidget, keys: str, applies: Callable[[], bool], action: Callable[[], Any]
    ) -> None:
        super().__init__(window)
        self._keys, self._applies = QKeySequence(keys), applies
        # Later, and once, since Qt may ask several times for one key press.
        self._timer = QTimer(self, singleShot=True, interval=0)
        self._timer.timeout.connect(action)
        window.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.ShortcutOverride:
            return False
        if QKeySequence(event.keyCombination()) != self._keys or not self._applies():
            return False
        event.accept()
        self._timer.start()
        return True
