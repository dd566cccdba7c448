"""What the tools share, whether they are windows or tabs."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QWidget

from emore_napari.cases.background import Background
from emore_napari.cases.files import Files
from emore_napari.cases.notices import explain
from emore_napari.cases.session import Session
from emore_napari.widgets.basic import plain_label, poll
from emore_napari.widgets.dialogs import ask_to_save


class Tool(QWidget):
    """Works in the background, and says how it went in its own `status`."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__()
        self.session, self.files = session, files
        self.status = plain_label()
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.background = Background(self.fail)
        poll(self, self.background.deliver)

    def fail(self, error: BaseException) -> None:
        """Say what went wrong."""
        self.status.setText(explain(error))

    def save_file(
        self, what: str, extension: str, kinds: str, write: Callable[[Path], Any]
    ) -> None:
        """Ask where to put a file of the current case, and write it in the background.

        Args:
            what, extension: Make its name, after the case's.
            kinds: Qt's name filter, such as "CSV (*.csv)".
            write: Takes the path, which the user has agreed to replace if it exists.
        """
        session = self.session
        suggestion = session.captions.file_name(session.case, what, extension)
        if path := ask_to_save(self, f"Save the {what} of {session.name}", suggestion, kinds):
            session.notices.tell("Saving…")
            done = "Saved." if session.captions.hidden else f"Saved {path.name}."
            session.analysis.submit(partial(write, path), lambda _: session.notices.tell(done))

    def step_aside(self) -> None:
        """Move to the right of the main window, so that the first image can be clicked."""
        if main := self.parentWidget():
            # Below the main window's title bar, or our own could land off the screen.
            inside = main.geometry()
            self.move(inside.right() - self.frameGeometry().width(), inside.top() + 8)
