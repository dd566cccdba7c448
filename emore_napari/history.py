"""The results kept in a session. Old ones move to disk, so memory stays bounded."""

import itertools
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import psutil

from emore import Result, read_result

_numbers = itertools.count(1)


def outline_of(result: Result) -> Result:
    """`result` without its images."""
    blank = np.empty((0,) * 5, np.complex64)
    made = {name: replace(item, image=blank) for name, item in result.reconstructions.items()}
    return replace(result, reconstructions=made)


@dataclass(eq=False)
class Entry:
    """A run or an opened result.

    Attributes:
        result: In memory; `None` before the run first rests, and once moved to `stored`.
        outline: The newest result without images, while the entry is in memory.
        motion: (n, 2) known and user-marked motion.
        path: The user's file that holds exactly this; `None` while there are unsaved changes.
    """

    name: str
    result: Result | None = None
    outline: Result | None = None
    motion: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    path: Path | None = None
    stored: Path | None = None
    number: int = field(default_factory=lambda: next(_numbers))

    @property
    def has_result(self) -> bool:
        """Whether there is anything to save."""
        return self.result is not None or self.stored is not None

    def key(self, method: str) -> str:
        """The review's key for one of its images."""
        return f"{self.number}/{method}"

    def load(self) -> Result:
        """The whole result. Slow if it is on disk."""
        result = self.result or read_result(self.stored or "")
        return replace(result, motion_intervals=self.motion)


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
                moving += [entry] * (held > self.budget)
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
