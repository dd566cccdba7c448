"""Opening whatever the user brings: a scan, a result, a reader's package or a sweep."""

from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QInputDialog, QWidget

from emore import InputError
from emore.io.formats import Format, identify
from emore.io.read import kind_of
from emore.workflows.cohort.plans import SWEEP_FILE
from emore.workflows.study.package import SUFFIX as PACKAGE_SUFFIX
from emore_napari.cases.files import Files
from emore_napari.running.runner import Runner
from emore_napari.widgets import dialogs
from emore_napari.window.tool_windows import READ, SWEEP, ToolWindows


class Opening:
    """Hands each file to what opens it."""

    def __init__(self, window: QWidget, runner: Runner, files: Files, tools: ToolWindows) -> None:
        self._window, self._runner, self._session = window, runner, runner.session
        self._files, self._tools = files, tools

    def open(self, path: Path) -> None:
        """Open a file or a folder of any kind that the plugin knows."""
        if path.suffix.lower() == PACKAGE_SUFFIX:
            self._tools.open(READ).open(path)
        elif path.name == SWEEP_FILE:
            self._tools.open(SWEEP).open(path.parent)
        elif path.is_dir() and kind_of(path) is None:
            self._tools.open(SWEEP).open(path)
        else:
            self._open_case(path)

    def run_sample(self, preset: str) -> None:
        """Open the phantom of this name and reconstruct it."""

        def simulate() -> Path:
            from emore.phantom.demo import demo_scan_path

            return demo_scan_path(preset=preset)

        self._session.notices.tell(f"Preparing the {preset} scan…")
        self._session.background.submit(
            simulate, partial(self._files.open, then=self._runner.start)
        )

    def ask_for_file(self) -> None:
        """Open a file of the user's choice."""
        title = "Open a scan, a result, a cine or a reader's package"
        if path := dialogs.ask_to_open(self._window, title):
            self.open(path)

    def ask_for_folder(self) -> None:
        """Open a folder of the user's choice."""
        title = "Open a folder of DICOM files, or a sweep"
        for folder in dialogs.ask_for_folder(self._window, title):
            self.open(folder)

    def ask_for_same_scan(self) -> None:
        """Add another program's images to the current case."""
        title = f"Choose images that were made from the same scan as {self._session.name}"
        if path := dialogs.ask_to_open(self._window, title):
            self._files.add_to_case(path)

    def _open_case(self, path: Path) -> None:
        """It asks which scan is meant, if the file holds several."""
        try:
            groups = _scan_groups(path)
        except InputError as error:
            self._session.notices.fail(error)
            return
        if len(groups) < 2:
            self._files.open(path)
            return
        group, chosen = QInputDialog.getItem(
            self._window, "Several scans", "Open:", groups, editable=False
        )
        if chosen:
            self._files.open(path, {"group": group})


def _scan_groups(path: Path) -> list[str]:
    if identify(path) is not Format.ISMRMRD:
        return []
    from emore.io.mrd.read import scan_groups

    return list(scan_groups(path))
