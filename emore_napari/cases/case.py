"""A case: one scan with its runs, marks, measurements and contours."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from emore import Params
from emore.data.gating import Gating
from emore.preprocess.survey import Survey
from emore_napari.cases.entry import Entry
from emore_napari.cases.open_scan import OpenScan
from emore_napari.view.view import Mark
from emore_napari.view.viewpoint import Viewpoint


@dataclass(eq=False)
class Case:
    """Everything that belongs to one scan. Nothing in it is shared with another case.

    Attributes:
        key: The scan's checksum, which its results record too; else something unique to its file.
        path: The file that it is named after.
        number: Names it while file names are hidden.
        params: Those in the fields: for its next run, and for its run on screen.
        scan: The raw data, once they have been opened.
        attempt: The raw file last tried and the options for reading it, even if it was refused.
        survey, gating: Of `scan` under `params`, for inspection before a run.
        motion: (n, 2) seconds of motion marked on `scan`, which its runs inherit.
        entries: Its runs and results, oldest first.
        shown: Those that are on screen while the case is; tools act on the last.
        retuned: Whether τ or α changed since that entry was chosen.
        viewpoint: Its planes, window, landmarks and measurements.
        sweep: The folder of its latest sweep.
    """

    key: str = ""
    path: Path = Path()
    number: int = 0
    params: Params = field(default_factory=Params)
    scan: OpenScan | None = None
    attempt: tuple[Path, Mapping[str, Any]] | None = None
    survey: Survey | None = None
    gating: Gating | None = None
    motion: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    entries: list[Entry] = field(default_factory=list)
    shown: list[Entry] = field(default_factory=list)
    retuned: bool = False
    viewpoint: Viewpoint = field(default_factory=Viewpoint)
    sweep: Path | None = None
    _counts: Counter[str] = field(default_factory=Counter)

    @property
    def entry(self) -> Entry | None:
        """The one that Save, Export and Function act on."""
        return self.shown[-1] if self.shown else None

    @property
    def is_empty(self) -> bool:
        """Whether it holds nothing, as when its scan was refused."""
        return self.scan is None and not self.entries and self.sweep is None

    @property
    def truth_key(self) -> str:
        """Identifies a phantom's true image among the images of all cases."""
        return f"case {self.number}/truth"

    def next_number(self, series: str) -> int:
        """1, 2, 3 and so on, for naming the entries of one `series`."""
        self._counts[series] += 1
        return self._counts[series]

    def unsaved_marks(self) -> frozenset[Mark]:
        """The landmarks and measurements that are in none of its entries' files."""
        saved = (entry.saved_marks for entry in self.entries if entry.path)
        return self.viewpoint.view.marks.difference(*saved)

    def unsaved(self) -> list[Entry]:
        """The entries to save so that nothing is lost. Any of them takes all the marks along."""
        changed = [entry for entry in self.entries if entry.is_unsaved]
        if changed or not self.unsaved_marks():
            return changed
        return [entry for entry in (*self.entries, *self.shown) if entry.has_result][-1:]

    def has_marks_without_result(self) -> bool:
        """Whether there are marks, on the images or the breathing, but no result to hold them."""
        if any(entry.has_result for entry in self.entries):
            return False
        marked_motion = self.scan is not None and not np.array_equal(self.motion, self.scan.motion)
        return marked_motion or bool(self.viewpoint.view.marks)
