"""`python -m emore_napari.study PACKAGE [--scripted]`: the reader's window on its own."""

import signal
import sys
from pathlib import Path

from qtpy.QtWidgets import QApplication

from emore.utils.errors import InputError
from emore.workflows.study.package import Package
from emore.workflows.study.scores import ScoreSheet
from emore_napari.study.reader import ReaderWindow


def main(package: Path, *, scripted: bool) -> int:
    """Run until the window closes, and return the exit status."""
    try:
        sheet = ScoreSheet(Package.open(package), scripted=scripted)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    application = QApplication(["Blinded reading"])
    window = ReaderWindow(sheet)
    window.showMaximized()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return application.exec()


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), scripted="--scripted" in sys.argv[2:]))
