"""Opening scans and results into their cases, and saving results, in the background."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from psygnal import Signal

from emore import InputError, Result, read_result
from emore.io.read import checked_kind
from emore_napari.cases.case import Case
from emore_napari.cases.entry import Entry
from emore_napari.cases.open_scan import OpenScan
from emore_napari.cases.session import Session
from emore_napari.view.view import saved_view

_STILL_HERE = "The result is still open here: save it somewhere else."
_OTHER_LANDMARKS = (
    "This file has other marks of apex and valve. Yours are not saved yet, so they were kept."
)

Options = Mapping[str, Any]


class Files:
    """A scan and its results find each other by the scan's checksum, and make one case.

    `opened` carries "scan" or "result" once the file's case is current, even for a refused scan.
    """

    opened = Signal(str)

    def __init__(self, session: Session) -> None:
        self._session = session

    def open(
        self, path: Path, options: Options | None = None, then: Callable[[], Any] | None = None
    ) -> None:
        """Open a scan or a result, and turn to its case. A run that is under way goes on.

        Args:
            path: A scan or a result.
            options: How to read a scan, as in `OpenScan.options`; or which "cine" of a DICOM
                study to read.
            then: Called on the window's thread once a scan is open.
        """
        session, options = self._session, options or {}
        cine = options.get("cine")
        cine_name = "" if cine is None else f", cine {cine}"
        known = (case for case in session.cases if case.attempt and case.attempt[0] == path)
        params = next(known, Case(params=session.starting_params)).params

        def read() -> tuple[str, OpenScan | Result | InputError]:
            if checked_kind(path) == "result":
                result = read_result(path, cine)
                return result.scan_checksum or _file_key(path) + cine_name, result
            try:
                opened = OpenScan.read(path, options, params)
            except InputError as error:
                return _file_key(path), error
            # One ISMRMRD file can hold several scans.
            return opened.checksum + options.get("group", ""), opened

        def adopt(outcome: tuple[str, OpenScan | Result | InputError]) -> None:
            key, content = outcome
            session.notices.clear()
            if isinstance(content, Result):
                case = session.case_for(key, path.parent / (path.name + cine_name))
                self._add_result(case, path, content, name=case.path.name if cine_name else "")
            elif isinstance(content, OpenScan):
                self._add_scan(key, content, then)
            else:
                self._refuse_scan(key, (path, options), content)

        self._say_opening(path)
        session.background.submit(read, adopt)

    def reopen(self, changes: Options, then: Callable[[], Any] | None = None) -> None:
        """Read the current case's scan again with other options; `None` removes one."""
        attempt = self._session.case.attempt
        if attempt is None:
            self._session.notices.refuse("Open a scan first.")
            return
        path, options = attempt
        merged = {**options, **changes}
        self.open(path, {name: value for name, value in merged.items() if value is not None}, then)

    def add_to_case(self, path: Path) -> None:
        """Open images that do not record their scan, on the user's word that it is this case's."""
        session, case = self._session, self._session.case

        def adopt(result: Result) -> None:
            if result.scan_checksum not in ("", case.key):
                session.notices.refuse(
                    "That result was not made from this case's scan. Use Open… for it."
                )
            elif case in session.cases:
                session.notices.clear()
                self._add_result(case, path, result, beside=True)

        self._say_opening(path)
        session.background.submit(partial(read_result, path), adopt)

    def save(self, case: Case, entry: Entry, path: Path, *, overwrite: bool = False) -> None:
        """Write an entry with its case's view, landmarks and measurements.

        Args:
            case, entry: What to save.
            path: The result file.
            overwrite: Whether an existing file may be replaced.
        """
        session, frozen = self._session, self._session.frozen(case, entry)

        def write() -> None:
            try:
                frozen.load().save(path, overwrite=overwrite)
            except InputError as error:
                raise InputError(f"{error} {_STILL_HERE}") from error

        def written(_: None) -> None:
            for other in (other for one in session.cases for other in one.entries):
                if other.path is not None and other.path.resolve() == path.resolve():
                    other.path = None
            same_marks = entry.motion is frozen.motion and entry.ventricles is frozen.ventricles
            if entry.revision == frozen.revision and same_marks:
                entry.is_now_in(path, frozen.view)
            session.notices.tell("Saved." if session.captions.hidden else f"Saved {path.name}.")
            session.results_changed.emit()

        session.notices.tell("Saving…")
        session.background.submit(write, written)

    def _say_opening(self, path: Path) -> None:
        hidden = self._session.captions.hidden
        self._session.notices.tell("Opening…" if hidden else f"Opening {path.name}…")

    def _add_scan(self, key: str, opened: OpenScan, then: Callable[[], Any] | None) -> None:
        session, refused = self._session, self._session.case
        case = session.case_for(key, opened.path)
        if case.is_empty and refused.is_empty and refused.path == opened.path:
            # What was set while the scan could not be read is meant for it.
            case.params = refused.params
        session.set_scan(case, opened)
        self.opened.emit("scan")
        if then is not None:
            then()

    def _refuse_scan(self, key: str, attempt: tuple[Path, Options], error: InputError) -> None:
        """Its case becomes current all the same, since other options may yet make it readable."""
        session, case = self._session, self._session.case
        if case.attempt is None or case.attempt[0] != attempt[0]:
            case = session.case_for(key, attempt[0])
        case.attempt = attempt
        if case is not session.case:
            session.turn_to(case)
        self.opened.emit("scan")
        session.notices.fail(error)

    def _add_result(
        self, case: Case, path: Path, result: Result, beside: bool = False, name: str = ""
    ) -> None:
        """`name` replaces the file's, which all cines of a DICOM study share."""
        session, own = self._session, case.viewpoint.view.landmarks
        session.leaving.emit()
        keep_landmarks, saved = own in case.unsaved_marks(), saved_view(result.view)[0]
        entry = Entry.opened(f"Result {case.next_number('Result')}", path, result)
        entry.file_name = name or entry.file_name
        # Opening a file again replaces what was read from it, unless that has been worked on.
        again = [old for old in case.entries if old.file_name and old.path == path]
        case.entries = [*(old for old in case.entries if old not in again), entry]
        others = [old for old in case.shown if old not in again] if beside else []
        case.viewpoint.restore(result.view, keep_landmarks=keep_landmarks)
        case.shown = [*others, entry]
        if case.scan is None and entry.settings:
            case.params = entry.settings
        session.turn_to(case)
        self.opened.emit("result")
        if keep_landmarks and saved and saved.landmarks not in (None, own):
            session.notices.refuse(_OTHER_LANDMARKS)


def _file_key(path: Path) -> str:
    """For a file that does not say which scan it is of. Another file may later take its name."""
    status = path.stat()
    return f"{path.resolve()} {status.st_size} {status.st_mtime_ns}"
