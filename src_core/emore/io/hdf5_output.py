"""Writing HDF5 so that a full disk is an ordinary error.

When a write fails, HDF5 cannot close the file, and the process crashes on it as it exits. So HDF5
is never told: the failure is kept, and raised once the file is closed.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py


class _DeferredErrorFile(io.FileIO):
    """After its first failure it only pretends to write."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        content = memoryview(data).cast("B")
        end, done = self.tell() + len(content), 0
        try:
            while self.failure is None and done < len(content):
                done += super().write(content[done:])
        except OSError as error:
            self.failure = error
        self.seek(end)
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def new_hdf5(path: Path, **options: Any) -> Iterator[h5py.File]:
    """A new HDF5 file at `path`; `options` go to `h5py.File`. A failed write raises `OSError`."""
    with _DeferredErrorFile(path, "w+") as stream:
        try:
            with h5py.File(stream, "w", **options) as file:
                yield file
        except Exception:
            # Reading back what was never written upsets HDF5, but is not the cause.
            if stream.failure is None:
                raise
        if stream.failure is not None:
            raise stream.failure
