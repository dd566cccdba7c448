"""Opening scans and results into a session, and saving its results, in the background."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from emore import InputError, Result, read_result
from emore.io.read import checked_kind
from emore_napari.history import Entry
from emore_napari.open_scan import OpenScan
from emore_napari.session import Session

_STILL_HERE = "The result is still open here: save it somewhere else."


class Files:
    """The files of one session.

    Attributes:
        attempt: The scan last tried, with its options. It may open once it is given others.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self.attempt: tuple[Path, Mapping[str, Any]] | None = None

    def open(
        self,
        path: Path,
        options: Mapping[str, Any] | None = None,
        then: Callable[[], Any] | None = None,
    ) -> None:
        """Open a scan, with `OpenScan.options`, or a result; and `then` go on, if it opened.

        Args:
            path: A scan or a result.
            options: How to read a scan.
            then: Called on the window's thread once it is open.
        """
        session = self._session

        def read() -> OpenScan | Result:
            if checked_kind(path) == "result":
                return read_result(path)
            self.attempt = (path, options or {})
            return OpenScan.read(*self.attempt, session.params)

        session.notices.tell("Opening…" if session.captions.hidden else f"Opening {path.name}…")
        session.background.submit(read, partial(self._adopt, path, then))

    def reopen(self, changes: Mapping[str, Any], then: Callable[[], Any] | None = None) -> None:
        """Read the scan last tried again with other options; `None` removes one."""
        if self.attempt is None:
            self._session.notices.refuse("Open a scan first.")
            return
        path, options = self.attempt
        merged = {**options, **changes}
        self.open(path, {name: value for name, value in merged.items() if value is not None}, then)

    def save(self, entry: Entry, path: Path, *, overwrite: bool = False) -> None:
        """Write an entry with the view of it.

        Args:
            entry: What to save.
            path: The result file.
            overwrite: Whether an existing file may be replaced.
        """
        session, frozen = self._session, self._session.frozen(entry)

        def write() -> None:
            try:
                frozen.load().save(path, overwrite=overwrite)
            except InputError as error:
                raise InputError(f"{error} {_STILL_HERE}") from error

        def written(_: None) -> None:
            for other in session.history.entries:
                if other.path is not None and other.path.resolve() == path.resolve():
                    other.path = None
            if all(
                getattr(entry, n) is getattr(frozen, n) for n in ("result", "motion", "ventricles")
            ):
                entry.path, entry.view = path, frozen.view
            session.notices.tell("Saved." if session.captions.hidden else f"Saved {path.name}.")
            session.results_changed.emit()

        session.notices.tell("Saving…")
        session.background.submit(write, written)

    def _adopt(self, path: Path, then: Callable[[], Any] | None, opened: OpenScan | Result) -> None:
        session = self._session
        session.notices.clear()
        if isinstance(opened, Result):
            entry = Entry.opened(path, opened)
            session.history.entries.append(entry)
            session.show(entry)
        else:
            self.attempt = (path, opened.options)
            session.set_scan(opened)
        if then is not None:
            then()
