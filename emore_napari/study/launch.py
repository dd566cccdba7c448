"""Starting to read from the plugin's menu."""

from pathlib import Path

from emore.utils.errors import InputError
from emore.workflows.study.package import SUFFIX, Package
from emore.workflows.study.scores import ScoreSheet
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.study.reader import ReaderWindow
from emore_napari.widgets.basic import button, plain_label, stack_up
from emore_napari.widgets.dialogs import ask_to_open
from emore_napari.widgets.tool import Tool


class ReadingWindow(Tool):
    """Opens the reader's window over the whole screen, apart from the viewer."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__(session, files)
        self.reader: ReaderWindow | None = None
        about = plain_label(
            f"Open the {SUFFIX} file that the study lead sent you. Each answer is saved beside "
            "it at once, so you can stop at any time and go on later."
        )
        self.choose = button("Open my package…", self._choose)
        stack_up(self, about, self.choose, self.status, margin=12)
        self.resize(420, 130)

    def open(self, path: Path) -> None:
        """Begin or resume a package."""
        if self.reader:
            self.reader.close()
        self.background.submit(lambda: Package.open(path), self._read)

    def _choose(self) -> None:
        if path := ask_to_open(self, "Open a reader's package", f"Packages (*{SUFFIX})"):
            self.open(path)

    def _read(self, package: Package) -> None:
        try:
            self.reader = ReaderWindow(ScoreSheet(package))
        except InputError as error:
            self.status.setText(str(error))
            return
        state = self.session.view_state
        state.set(blinded=True)
        self.reader.closed.connect(lambda: state.set(blinded=False))
        self.status.clear()
        self.hide()
        self.reader.showMaximized()
