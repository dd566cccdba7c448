"""The results kept in a session. Old ones move to disk, so memory stays bounded."""

import itertools
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from emore import Params, Result, Ventricle, read_result

_numbers = itertools.count(1)


def outline_of(result: Result) -> Result:
    """`result` without its images."""
    blank = np.empty((0,) * 5, np.complex64)
    made = {name: replace(item, image=blank) for name, item in result.reconstructions.items()}
    return replace(result, reconstructions=made, ventricles={})


def scores_of(result: Result) -> dict[str, float]:
    """The held-out misfit of each method that has one."""
    made = result.reconstructions.items()
    return {method: item.held_out for method, item in made if item.held_out is not None}


@dataclass(eq=False)
class Entry:
    """A run or an opened result.

    Attributes:
        file_name: Of its scan, or of the result if that was opened.
        subject: The scan's checksum, or a key of its own where that is unknown.
        named_after_file: Whether `name` comes from a file, and so may be a patient's.
        result: In memory; `None` before the run first rests, and once moved to `stored`.
        outline: The newest result without images, while the entry is in memory.
        params: The newest, also once it has moved to `stored`.
        scores: The newest held-out misfit of each method that has one, likewise.
        motion: (n, 2) known and user-marked motion.
        ventricles: The contours that were measured in it, by method.
        view: What it was last saved with.
        view_to_restore: That view, until it is first shown.
        path: The user's file that holds exactly this; `None` while there are unsaved changes.
    """

    name: str
    file_name: str
    subject: str
    named_after_file: bool = False
    result: Result | None = None
    outline: Result | None = None
    params: Params | None = None
    scores: Mapping[str, float] = field(default_factory=dict)
    motion: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    ventricles: Mapping[str, Ventricle] = field(default_factory=dict)
    view: Mapping[str, Any] = field(default_factory=dict)
    view_to_restore: Mapping[str, Any] = field(default_factory=dict)
    path: Path | None = None
    stored: Path | None = None
    number: int = field(default_factory=lambda: next(_numbers))

    @classmethod
    def opened(cls, path: Path, result: Result) -> "Entry":
        """For a `result` that was read from `path`."""
        return cls(
            name=path.stem,
            file_name=path.name,
            subject=result.scan_checksum or str(path.resolve()),
            named_after_file=True,
            result=result,
            outline=outline_of(result),
            params=result.params,
            scores=scores_of(result),
            motion=result.motion_intervals,
            ventricles=result.ventricles,
            view=result.view,
            view_to_restore=result.view,
            path=path,
        )

    @property
    def neutral_name(self) -> str:
        """A name that is safe in pictures."""
        return f"Result {self.number}" if self.named_after_file else self.name

    @property
    def has_result(self) -> bool:
        """Whether there is anything to save."""
        return self.result is not None or self.stored is not None

    def params_of(self, method: str) -> Params | None:
        """The parameters of one of its images, which auto-tune may have chosen."""
        if self.outline is not None and method in self.outline.tunings and method in self.outline:
            return self.outline[method].params
        return self.params

    def key(self, method: str) -> str:
        """The review's key for one of its images."""
        return f"{self.number}/{method}"

    def copy(self, suffix: str) -> "Entry":
        """A new entry with the result that this one last came to rest with."""
        assert self.result is not None
        return replace(
            self,
            name=f"{self.neutral_name}, {suffix}",
            named_after_file=False,
            outline=outline_of(self.result),
            params=self.result.params,
            scores=scores_of(self.result),
            stored=None,
            number=next(_numbers),
        )

    def load(self) -> Result:
        """The whole result. Slow if it is on disk."""
        result = self.result or read_result(self.stored or "")
        return replace(
            result, motion_intervals=self.motion, view=self.view, ventricles=self.ventricles
        )


class History:
    """Entries, oldest first."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.budget = psutil.virtual_memory().total // 8
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def unsaved(self) -> list[Entry]:
        """The entries that closing would lose."""
        return [entry for entry in self.entries if entry.has_result and entry.path is None]

    def overflow(self, in_use: list[Entry]) -> list[Entry]:
        """The entries that must move to disk for the rest to fit the budget."""
        held, moving = 0, []
        for entry in reversed(self.entries):
            if entry.result is not None and entry not in in_use:
                held += _size(entry.result)
                if held > self.budget:
                    moving.append(entry)
        return moving

    def store(self, entry: Entry) -> Path:
        """Write an entry to a temporary file. Slow."""
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="emore-")
        path = Path(self._folder.name, f"{entry.number}.h5")
        if entry.stored is None:
            entry.load().save(path, overwrite=True)
        return path

    def remove(self, entry: Entry) -> None:
        """Forget an entry."""
        self.entries.remove(entry)
        if entry.stored:
            entry.stored.unlink(missing_ok=True)

    def close(self) -> None:
        """Delete the temporary files."""
        if self._folder:
            self._folder.cleanup()


def _size(result: Result) -> int:
    parts = (vars(made).values() for made in result.reconstructions.values())
    return sum(value.nbytes for value in itertools.chain(*parts) if isinstance(value, np.ndarray))
