"""Two cases side by side. It is the only place where they meet, and they share nothing else."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QComboBox, QWidget

from emore.data.method_table import METHOD_LABELS
from emore.view.cine import Cine
from emore.view.planes import MARKED_PLANES, STANDARD_PLANES
from emore_napari.cases.case import Case
from emore_napari.cases.entry import Entry
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.tools.case_pane import CasePane
from emore_napari.widgets.basic import button, row, stack_up
from emore_napari.widgets.tool import Tool

_HINT = (
    "Each side has its own slice (scroll), window (right drag), place (drag), zoom (Ctrl + scroll) "
    "and heart rate. Nothing done here changes a case."
)


class Side(QWidget):
    """A pane, with the choice of its image and plane."""

    def __init__(self, tool: Tool) -> None:
        super().__init__()
        self._tool, self._session = tool, tool.session
        self.choices: list[tuple[Case, Entry, str]] = []
        self.chosen: tuple[Case, Entry, str] | None = None
        self.image, self.plane, self.pane = QComboBox(), QComboBox(), CasePane()
        self.image.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.image.activated.connect(lambda index: self.choose(self.choices[index]))
        self.plane.textActivated.connect(self.pane.state.choose_plane)
        self.play = button("Play or pause", self._play_or_pause)
        controls = row(self.image, self.plane, self.play)
        self.image.setMinimumContentsLength(28)
        stack_up(self, controls, self.pane, margin=0)

    def list_images(self) -> None:
        """Offer every image at rest. One whose case has been closed goes off the screen."""
        captions = self._session.captions
        self.choices = [
            (case, entry, method)
            for case in self._session.cases
            for entry in case.entries
            if entry.has_result and not entry.running
            for method in entry.methods
        ]
        self.image.clear()
        for case, entry, method in self.choices:
            self.image.addItem(f"{captions.title(case, entry)} · {METHOD_LABELS[method]}")
        if self.chosen is not None and self.chosen in self.choices:
            self.image.setCurrentIndex(self.choices.index(self.chosen))
            self.pane.name = captions.case(self.chosen[0])
        else:
            self.choose(None)

    def choose(self, choice: tuple[Case, Entry, str] | None) -> None:
        """Show the image of one method of an entry, or nothing."""
        self.chosen = choice
        self.image.setCurrentIndex(self.choices.index(choice) if choice else -1)
        self.plane.clear()
        case = choice[0] if choice else Case()
        self.pane.begin(self._session.captions.case(case), case.viewpoint)
        if choice is not None:
            frozen, method = self._session.frozen(case, choice[1]), choice[2]
            self._tool.background.submit(
                lambda: Cine.of(frozen.load(), method), partial(self._show, choice)
            )

    def _show(self, choice: tuple[Case, Entry, str], cine: Cine) -> None:
        if choice != self.chosen:
            return
        _, entry, method = choice
        self.pane.show_image(METHOD_LABELS[method], cine, entry.ventricles.get(method))
        view = self.pane.state.view
        self.plane.clear()
        self.plane.addItems([*STANDARD_PLANES, *(MARKED_PLANES if view.landmarks else ())])
        self.plane.setCurrentText(view.plane)

    def _play_or_pause(self) -> None:
        self.pane.state.set(playing=not self.pane.state.view.playing)


class CompareCasesWindow(Tool):
    """Opens with the current case on the left, and the newest of the others on the right."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__(session, files)
        self.sides = (Side(self), Side(self))
        stack_up(self, row(*self.sides), self.status, margin=6).setStretch(0, 1)
        session.results_changed.connect(self._follow)
        self.resize(1200, 640)

    def showEvent(self, event: Any) -> None:
        if event.spontaneous():
            return
        # Over the whole screen, so that no numbers of the main window stand beside these images.
        self.showMaximized()
        self._follow()
        choices, current = self.sides[0].choices, self.session.case
        # Of each case, the first image of the entry in focus or else of the newest.
        best: dict[Case, tuple[Case, Entry, str]] = {}
        for case, entry, method in reversed(choices):
            if case not in best or entry in (best[case][1], case.entry):
                best[case] = (case, entry, method)
        pair = sorted(best, key=lambda case: case is not current)[:2]
        for side, case in zip(self.sides, pair, strict=False):
            side.choose(best[case])
        self.status.setText(_HINT if len(pair) == 2 else "Open results of two cases first.")

    def closeEvent(self, event: Any) -> None:
        for side in self.sides:
            side.choose(None)

    def _follow(self) -> None:
        if self.isVisible():
            for side in self.sides:
                side.list_images()
