"""A blinded look at the two images now shown: a study of one case, for one reader."""

import tempfile
from pathlib import Path
from typing import Any

from qtpy.QtCore import QRect

from emore.workflows.study.cases import Case
from emore.workflows.study.create import create_study
from emore.workflows.study.design import STATES, Design, View
from emore.workflows.study.key import key_beside
from emore.workflows.study.merge import Merged, merge
from emore.workflows.study.package import Package
from emore.workflows.study.scores import ScoreSheet
from emore.workflows.study.tidy import answer_rows
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.study.reader import ReaderWindow
from emore_napari.widgets.basic import button, stack_up
from emore_napari.widgets.table import Table
from emore_napari.widgets.tool import Tool


class CompareWindow(Tool):
    """Starts afresh whenever it is opened, covering the viewer; at the end it reveals the sides."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__(session, files)
        self.reader: ReaderWindow | None = None
        self.table = Table()
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self.close_button = button("Close", self.close, "Esc")
        self._layout = stack_up(self, self.status, self.table, self.close_button, margin=8)

    def showEvent(self, event: Any) -> None:
        if not event.spontaneous():
            self._begin()

    def closeEvent(self, event: Any) -> None:
        self._end()

    def _begin(self) -> None:
        self._end()
        self.table.hide()
        state = self.session.view_state
        sources = [state.sources[key] for key in state.view.shown]
        if len(sources) != 2:
            self.status.setText("Show exactly two images in the viewer, then open this again.")
            self._centre(520, 110)
            return
        plane, through = state.plane(), state.view.crosshair
        views = tuple(View(plane=plane, through=through, state=state) for state in STATES.values())
        case = Case("", "", lambda: [source.cine for source in sources], views=views)
        first, second = (source.caption for source in sources)
        names = (first, second) if first != second else (f"{first} (left)", f"{second} (right)")
        design = Design(methods=names, readers=("You",))
        self.status.setText("Shuffling…")

        def create() -> tuple[tempfile.TemporaryDirectory[str], Package]:
            folder = tempfile.TemporaryDirectory()
            try:
                return folder, Package.open(*create_study(design, [case], Path(folder.name, "s")))
            except BaseException:
                folder.cleanup()
                raise

        self.background.submit(create, self._read)

    def _read(self, made: tuple[tempfile.TemporaryDirectory[str], Package]) -> None:
        self._end()
        self._folder, package = made
        if not self.isVisible():
            self._end()
            return
        self.reader = ReaderWindow(ScoreSheet(package))
        self.reader.finished.connect(
            lambda: self._reveal(merge(key_beside(package.path.parents[1])))
        )
        self.status.hide()
        self.close_button.hide()
        self._layout.addWidget(self.reader)
        self.session.view_state.set(blinded=True)
        self.showMaximized()
        self.activateWindow()
        self.reader.setFocus()

    def _reveal(self, merged: Merged) -> None:
        self._end()
        labels = merged.key.design.labels
        pairs: dict[int, dict[str, str]] = {}
        for row in answer_rows(merged):
            cells = pairs.setdefault(row["trial"], {"state": row["state"], "A": row["method_a"]})
            scored = row["score"] is not None
            cells[f"score {row['method']}" if scored else row["question"]] = str(
                row["score"] or row["text"]
            )
        names = ["state", "A", *(f"score {label}" for label in labels), "preference", "comment"]
        self.table.fill(
            ["Cine", "A was", *labels, "You preferred", "Comment"],
            [[cells.get(name, "") for name in names] for cells in pairs.values()],
        )
        self.status.setText("Your scores, unblinded. They are not saved: for that, set up a study.")
        self.table.show()
        self._centre(760, 220)

    def _centre(self, width: int, height: int) -> None:
        self.showNormal()
        self._layout.activate()
        place = QRect(0, 0, width, height)
        place.moveCenter(self.screen().availableGeometry().center())
        self.setGeometry(place)

    def _end(self) -> None:
        self.status.show()
        self.close_button.show()
        self.session.view_state.set(blinded=False)
        if self.reader:
            self.reader.close()
            self.reader.deleteLater()
        if self._folder:
            self._folder.cleanup()
        self.reader = self._folder = None
