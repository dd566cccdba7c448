"""The movements that were found, corrected or marked in the entries on screen."""

import numpy as np
from qtpy.QtWidgets import QWidget

from emore.data.method_table import METHOD_LABELS
from emore.workflows.describe import pose_text
from emore_napari.cases.entry import Entry
from emore_napari.cases.session import Session
from emore_napari.widgets.basic import plain_label, stack_up
from emore_napari.widgets.table import Table

_HEADINGS = ["Start, s", "Length, s", "Share, %", "From", "What was done"]


class EpisodeList(QWidget):
    """Those of every method, whichever the plots show."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.table, self.note = Table(), plain_label()
        stack_up(self, self.note, self.table, margin=2).setStretch(1, 1)

    def follow(self) -> None:
        """List what the session now shows."""
        shown = self._session.case.shown
        rows = [row for entry in reversed(shown) for row in self._rows(entry, len(shown) > 1)]
        self.table.fill(_HEADINGS, rows)
        if not any("emore-plus" in entry.methods for entry in shown):
            self.note.setText("Only EMORe+ finds episodes of motion. Tick it to have them listed.")
        else:
            self.note.setText("" if rows else "EMORe+ found no episode of motion.")
        self.note.setVisible(bool(self.note.text()))

    def _rows(self, entry: Entry, name_it: bool) -> list[list[str]]:
        result = entry.outline
        if result is None or result.gating is None:
            return []
        stretches = [(start, end, "Known or marked", "") for start, end in entry.motion]
        for method, made in result.reconstructions.items():
            label = METHOD_LABELS[method]
            stretches += [(start, end, label, "Rejected") for start, end in made.episodes]
            for start, end, *pose in made.corrected:
                text = pose_text(np.array(pose), result.geometry)
                stretches.append((start, end, label, f"Corrected: {text}"))
        whose = f" · {self._session.captions.entry(entry)}" if name_it else ""
        duration = np.ptp(result.gating.times)
        return [
            [
                f"{start:.1f}",
                f"{end - start:.1f}",
                f"{100 * (end - start) / duration:.1f}",
                source + whose,
                what,
            ]
            for start, end, source, what in sorted(stretches)
        ]
