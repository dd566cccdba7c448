"""Setting up a study."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qtpy.QtWidgets import QComboBox, QLineEdit, QSpinBox

from emore.data.method_table import DEFAULT_METHODS, METHOD_LABELS
from emore.utils.errors import InputError
from emore.workflows.study.cases import Case, find_cases, joined
from emore.workflows.study.create import create_study
from emore.workflows.study.design import Design
from emore.workflows.study.key import key_beside
from emore.workflows.study.stored import checked
from emore_napari.cases.files import Files
from emore_napari.cases.notices import explain
from emore_napari.cases.session import Session
from emore_napari.study.case_list import CaseList
from emore_napari.study.form_editor import FormEditor
from emore_napari.widgets.basic import button, plain_label, row, stack_up
from emore_napari.widgets.dialogs import ask_for_files, ask_for_folder, ask_to_save
from emore_napari.widgets.tool import Tool

_MOST_NOTES = 5


class SetupWindow(Tool):
    """From result files to the readers' packages and the key."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__(session, files)
        self._paths: list[Path] = []
        # Warnings from finding the cases, and later from reading their images.
        self._notes: list[str] = []
        self._earlier: dict[str, Case] = {}
        self.methods = (QComboBox(), QComboBox())
        for box, default in zip(self.methods, DEFAULT_METHODS, strict=True):
            for name, label in METHOD_LABELS.items():
                box.addItem(label, name)
            box.setCurrentIndex(box.findData(default))
            box.currentIndexChanged.connect(self._find_again)
        self.cine = QLineEdit()
        self.cine.setPlaceholderText("DICOM cine, such as sax")
        self.cine.setToolTip(
            "Which cine to take from each DICOM study: its number, or part of its name"
        )
        self.cine.editingFinished.connect(self._follow_cine)
        self.cases, self.questions = CaseList(session, files), FormEditor()
        self.readers = QLineEdit("; ".join(Design().readers))
        self.readers.setToolTip("Names, separated by semicolons. Each gets their own package.")
        self.repeats = QSpinBox(maximum=999)
        self.repeats.setMinimumWidth(80)
        self.repeats.setToolTip("Pairs that each reader is shown twice, to measure consistency")
        self.go = button("Create the study…", self._choose_destination)
        results = button("Add results…", lambda: self.add(ask_for_files(self, "Choose results")))
        folder = button("Add a folder…", lambda: self.add(ask_for_folder(self, "Choose a folder")))
        compare, against, readers, repeats = (
            plain_label(text, wrap=False)
            for text in ("Compare", "with", "Readers", "Hidden repeats")
        )
        top = row(compare, self.methods[0], against, self.methods[1], self.cine, results, folder)
        bottom = row(readers, self.readers, repeats, self.repeats)
        parts = (top, self.cases, self.questions, bottom, self.go, self.status)
        layout = stack_up(self, *parts, margin=12)
        layout.setSpacing(10)
        layout.setStretch(1, 1)
        self.status.setText("Add the results of your subjects to begin.")
        self.resize(860, 620)

    def add(self, paths: Sequence[Path]) -> None:
        """Add the cases in these files and folders."""
        if not paths:
            return
        self._paths += paths
        methods, cine, notes = self._methods(), self._cine(), self._notes
        notes.clear()

        def found(cases: list[Case]) -> None:
            if (methods, cine) == (self._methods(), self._cine()):
                self.cases.set_cases(joined(self.cases.cases, [*map(self._as_before, cases)]))
                self._say(f"Cases: {len(self.cases.cases)}.")

        self.status.setText("Looking for results…")
        self.background.submit(lambda: find_cases(paths, methods, notes.append, cine), found)

    def create_in(self, folder: Path) -> None:
        """Write the study into a new folder."""
        try:
            design = checked(
                Design,
                methods=self._methods(),
                readers=[name for name in self.readers.text().split(";") if name.strip()],
                form=self.questions.form(),
                repeats=self.repeats.value(),
            )
        except InputError as error:
            self.status.setText(str(error))
            return
        cases = list(self.cases.cases)
        done = (
            f"Send each reader their own file from {folder / 'readers'}.\n"
            f"Keep {key_beside(folder)} to yourself: it unblinds the study."
        )
        self.status.setText("Cutting the cines…")
        self.background.submit(
            lambda: create_study(design, cases, folder), lambda _: self._say(done)
        )

    def fail(self, error: BaseException) -> None:
        """Say what went wrong, and why any files were left out."""
        self._say(explain(error))

    def _say(self, text: str) -> None:
        """Show `text` with the notes that have not been shown yet."""
        more = ["…"] if len(self._notes) > _MOST_NOTES else []
        self.status.setText("\n".join([text, *self._notes[:_MOST_NOTES], *more]))
        self._notes.clear()

    def _cine(self) -> str | None:
        return self.cine.text().strip() or None

    def _follow_cine(self) -> None:
        if self.cine.isModified():
            self.cine.setModified(False)
            self._find_again()

    def _methods(self) -> list[str]:
        return [box.currentData() for box in self.methods]

    def _find_again(self) -> None:
        """Other methods may be in other files."""
        paths, self._paths = self._paths, []
        self._earlier |= {case.name: case for case in self.cases.cases}
        self.cases.set_cases([])
        self.add(paths)

    def _as_before(self, case: Case) -> Case:
        """With the choices that were made for it before the methods were changed."""
        earlier = self._earlier.pop(case.name, case)
        return replace(earlier, load=case.load, files=case.files, cine=case.cine)

    def _choose_destination(self) -> None:
        if folder := ask_to_save(self, "Name a new folder for the study", "study"):
            self.create_in(folder)
