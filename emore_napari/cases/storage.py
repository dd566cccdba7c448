"""Results that are not on screen move to a temporary folder, so that memory stays bounded."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from emore import Result
from emore_napari.cases.background import Background
from emore_napari.cases.entry import Entry


class Storage:
    """`budget` is how many bytes the entries that are not in use may hold in memory."""

    def __init__(self, background: Background) -> None:
        self.budget = psutil.virtual_memory().total // 8
        self._background = background
        self._idle: Sequence[Entry] = ()
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def make_room(self, idle: Sequence[Entry]) -> None:
        """Begin to move the oldest of these entries to disk, until the rest fit the budget."""
        self._idle, held = idle, 0
        for entry in sorted(idle, key=lambda entry: entry.serial, reverse=True):
            if entry.result is not None:
                held += _size(entry.result)
                if held > self.budget:
                    written = partial(self._written, entry, entry.result)
                    self._background.submit(partial(self._write, replace(entry)), written)

    def forget(self, entry: Entry) -> None:
        """Delete an entry's temporary file, after whatever may still be reading it."""
        if entry.stored:
            self._background.submit(partial(entry.stored.unlink, missing_ok=True))

    def close(self) -> None:
        """Delete all temporary files."""
        if self._folder:
            self._folder.cleanup()

    def _write(self, entry: Entry) -> Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="emore-")
        path = Path(self._folder.name, f"{entry.serial}.h5")
        if entry.stored is None:
            entry.load().save(path, overwrite=True)
        return path

    def _written(self, entry: Entry, result: Result, path: Path) -> None:
        if entry in self._idle and entry.result is result:
            entry.stored, entry.result, entry.outline = path, None, None


def _size(result: Result) -> int:
    values = (value for made in result.reconstructions.values() for value in vars(made).values())
    return sum(value.nbytes for value in values if isinstance(value, np.ndarray))
