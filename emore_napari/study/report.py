"""Unblinding a study and writing its report."""

from collections.abc import Sequence
from pathlib import Path

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices

from emore.workflows.study.analysis import Analysis
from emore.workflows.study.key import scores_folder
from emore.workflows.study.merge import Merged, merge
from emore.workflows.study.report import SCRIPTED, comparison_table, write_report
from emore_napari.cases.files import Files
from emore_napari.cases.session import Session
from emore_napari.widgets.basic import button, row, stack_up
from emore_napari.widgets.dialogs import ask_for_files, ask_to_open, ask_to_save
from emore_napari.widgets.table import Table
from emore_napari.widgets.tool import Tool


class ReportWindow(Tool):
    """Shows what is missing and the main table, and saves the whole report."""

    def __init__(self, session: Session, files: Files) -> None:
        super().__init__(session, files)
        self._key: Path | None = None
        self._scores: list[Path] = []
        self._merged: Merged | None = None
        self._saved = Path()
        self.table = Table()
        self.add = button("Add score files…", self._choose_scores)
        self.save = button("Save the report…", self._choose_destination, "HTML, and two CSV files")
        self.browse = button("Open it in the browser", self._browse)
        buttons = row(button("Open the key…", self._choose_key), self.add, self.save, self.browse)
        stack_up(self, buttons, self.table, self.status, margin=12).setSpacing(8)
        for later in (self.add, self.save, self.browse):
            later.setEnabled(False)
        self.status.setText(
            "Open the study's key. Score files in the study's folder are found too."
        )
        self.resize(1120, 380)

    def load(self, key: Path, scores: Sequence[Path] = ()) -> None:
        """Merge the key with the score files in its folder, and with these."""

        def merged(study: Merged) -> None:
            self._key, self._scores, self._merged = key, list(scores), study
            self._show(study)

        self.background.submit(lambda: merge(key, [scores_folder(key), *scores]), merged)

    def write(self, path: Path) -> None:
        """Save the report; the dialog has had the user agree to replace an earlier one."""
        study = self._merged
        assert study is not None

        def written(files: list[Path]) -> None:
            self._saved = path
            self.browse.setEnabled(True)
            self._say(study, f"Saved {', '.join(file.name for file in files)}.")

        self.background.submit(lambda: write_report(study, path, overwrite=path.exists()), written)

    def _show(self, study: Merged) -> None:
        rows = list(Analysis(study).comparisons()) if study.active else []
        headings, cells = comparison_table(rows, study.key.design.labels)
        self.table.fill(
            ["Question", "Per", *headings],
            [[row.question, row.unit, *rest] for row, rest in zip(rows, cells, strict=True)],
        )
        self.add.setEnabled(True)
        self.save.setEnabled(bool(rows))
        self.browse.setEnabled(False)
        self._say(study)

    def _say(self, study: Merged, *more: str) -> None:
        state = study.gaps() or ["All readers have finished."]
        if study.scripted:
            state = [SCRIPTED, *state]
        self.status.setText("\n".join([*state, *more]))

    def _choose_key(self) -> None:
        if path := ask_to_open(self, "Open the study's key", "Key (*.json)"):
            self.load(path)

    def _choose_scores(self) -> None:
        if self._key and (paths := ask_for_files(self, "Choose scores", "Scores (*.jsonl)")):
            self.load(self._key, [*self._scores, *paths])

    def _choose_destination(self) -> None:
        if path := ask_to_save(self, "Save the report", "report.html", "HTML (*.html)"):
            self.write(path)

    def _browse(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._saved.absolute())))
