"""Saving, removing and closing, such that nothing unsaved is lost without a question."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, Protocol

from emore_napari.cases.case import Case
from emore_napari.cases.entry import Entry
from emore_napari.cases.files import Files
from emore_napari.running.runner import Runner

_MOST_NAMED = 8
_RESULT = "EMORe result (*.h5)"


class Dialogs(Protocol):
    """The questions that closing may put to the user."""

    def confirm(self, question: str) -> bool:
        """Whether the answer is yes."""

    def save_or_discard(self, question: str) -> Literal["save", "discard", "cancel"]:
        """What to do with unsaved work."""

    def save_path(self, title: str, suggestion: str, kinds: str) -> Path | None:
        """A file to write. If it exists, the user has agreed to replace it."""

    def folder(self, title: str) -> Path | None:
        """A folder to write files in."""

    def wait_until(self, done: Callable[[], bool]) -> None:
        """Keep polling the session and the runner, deaf to the user, until `done`."""


@dataclass(frozen=True)
class Unsaved:
    """Work that closing would lose.

    Attributes:
        title: What it is, and whose.
        file_name, kinds: The name to suggest for it, and the dialog's name filter.
        save: Begins to write it, given the path and `overwrite`; `None` if it cannot be saved.
    """

    title: str
    file_name: str = ""
    kinds: str = ""
    save: Callable[..., None] | None = None


class Closing:
    """Each way of closing asks one question at most, which lists all that is at stake.

    Args:
        runner: With the session.
        files: Writes the results.
        dialogs: Asks the user.
        other_work: What is unsaved in some cases besides their results, such as painted layers.
    """

    def __init__(
        self,
        runner: Runner,
        files: Files,
        dialogs: Dialogs,
        other_work: Callable[[Sequence[Case]], list[Unsaved]] = lambda _: [],
    ) -> None:
        self._runner, self._session, self._files = runner, runner.session, files
        self._dialogs, self._other_work = dialogs, other_work

    def save_current(self) -> None:
        """Ask where to save the current entry, and begin to."""
        session, entry = self._session, self._session.entry
        if entry is not None and entry.running:
            session.notices.tell("Pause or stop the run to save it.")
        elif entry is None or not entry.has_result:
            session.notices.tell("There is no image to save.")
        else:
            self._ask_and_save(self._as_work(session.case, entry))

    def remove_entry(self, case: Case, entry: Entry) -> None:
        """Take an entry out of History. The last one of a case without a scan closes the case."""
        if case.scan is None and case.entries == [entry]:
            self.close_case(case)
            return
        title = self._session.captions.title(case, entry)
        question = f"{title} has not been saved. Remove it?"
        if entry.path or self._dialogs.confirm(question):
            self._session.remove(case, entry)

    def close_case(self, case: Case) -> bool:
        """Close a case, unless the user would rather not."""
        if not self.settle([case]):
            return False
        self._session.close(case)
        return True

    def unsaved(self, cases: Sequence[Case]) -> list[Unsaved]:
        """All that closing these cases would lose."""
        work = []
        for case in cases:
            work += [self._as_work(case, entry) for entry in case.unsaved()]
            if case.has_marks_without_result():
                name = self._session.captions.case(case)
                work.append(Unsaved(f"{name}: marks, which can only be saved with a result"))
        return [*work, *self._other_work(cases)]

    def bring_to_rest(self, cases: Sequence[Case]) -> None:
        """Stop a run of these cases, and wait for it and for whatever else is under way."""
        runner = self._runner

        def at_rest() -> bool:
            # Asked again and again, because a scan that is still opening may yet start its run.
            runner.stop(cases)
            elsewhere = runner.job is not None and runner.job.case not in cases
            return (runner.idle or elsewhere) and not self._session.busy

        self._session.leaving.emit()
        self._dialogs.wait_until(at_rest)

    def settle(self, cases: Sequence[Case]) -> bool:
        """Let the user save or discard what is unsaved in these cases; false if they must stay."""
        self.bring_to_rest(cases)
        unsaved = self.unsaved(cases)
        if not unsaved:
            return True
        titles = [work.title for work in unsaved[:_MOST_NAMED]]
        if len(unsaved) > _MOST_NAMED:
            titles.append(f"and {len(unsaved) - _MOST_NAMED} more")
        question = "\n".join(["Save before closing? These have not been saved:", "", *titles])
        answer = self._dialogs.save_or_discard(question)
        if answer != "save":
            return answer == "discard"
        self._save_all([work for work in unsaved if work.save])
        return not any(work.save for work in self.unsaved(cases))

    def _as_work(self, case: Case, entry: Entry) -> Unsaved:
        captions = self._session.captions
        title, file_name = captions.title(case, entry), captions.result_file_name(case, entry)
        if entry.unfinished:
            title += " (unfinished)"
        return Unsaved(title, file_name, _RESULT, partial(self._files.save, case, entry))

    def _ask_and_save(self, work: Unsaved) -> None:
        path = self._dialogs.save_path(f"Save {work.title}", work.file_name, work.kinds)
        if path and work.save:
            work.save(path, overwrite=True)

    def _save_all(self, unsaved: list[Unsaved]) -> None:
        if len(unsaved) == 1:
            self._ask_and_save(unsaved[0])
            self._wait_for_files()
        elif unsaved and (folder := self._dialogs.folder("Choose a folder for these files")):
            for work in unsaved:
                assert work.save is not None
                work.save(_free_name(folder / work.file_name), overwrite=False)
                self._wait_for_files()

    def _wait_for_files(self) -> None:
        self._dialogs.wait_until(lambda: not self._session.busy)


def _free_name(wanted: Path) -> Path:
    path, count = wanted, 1
    while path.exists():
        count += 1
        path = wanted.with_stem(f"{wanted.stem}-{count}")
    return path
