"""Questions to the user."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from emore.io.protected import refuse_protected
from emore.utils.errors import InputError

_ANSWER = QMessageBox.StandardButton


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
            if ask(parent, str(error), _ANSWER.Ok | _ANSWER.Cancel) == _ANSWER.Ok:
                continue
            return None
        question = f"{path.name} already exists. Replace it?"
        if not path.is_file() or ask(parent, question, _ANSWER.Yes | _ANSWER.No) == _ANSWER.Yes:
            return path


class WindowDialogs:
    """The `Dialogs` of `Closing` and `Runner`, over one window."""

    def __init__(self, window: QWidget) -> None:
        self._window = window

    def confirm(self, question: str) -> bool:
        """Whether the answer is yes."""
        return bool(ask(self._window, question, _ANSWER.Yes | _ANSWER.Cancel) == _ANSWER.Yes)

    def save_or_discard(self, question: str) -> Literal["save", "discard", "cancel"]:
        """What to do with unsaved work."""
        answer = ask(self._window, question, _ANSWER.Save | _ANSWER.Discard | _ANSWER.Cancel)
        if answer == _ANSWER.Save:
            return "save"
        return "discard" if answer == _ANSWER.Discard else "cancel"

    def save_path(self, title: str, suggestion: str, kinds: str) -> Path | None:
        """As `ask_to_save`."""
        return ask_to_save(self._window, title, suggestion, kinds)

    def folder(self, title: str) -> Path | None:
        """One of the user's choice."""
        return next(iter(ask_for_folder(self._window, title)), None)

    def wait_until(self, done: Callable[[], bool]) -> None:
        """Keep the window drawn, but deaf to the user, until `done`."""
        loop, timer = QEventLoop(), QTimer()
        timer.timeout.connect(lambda: loop.quit() if done() else None)
        timer.start(20)
        if not done():
            loop.exec(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
        timer.stop()
