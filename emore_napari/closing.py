"""Closing the window without losing a result, with one question at most."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QMessageBox, QWidget

from emore.study.stored import slug
from emore_napari.common import ask, ask_for_folder, ask_to_save
from emore_napari.files import Files
from emore_napari.history import Entry
from emore_napari.runner import Runner

_ANSWER = QMessageBox.StandardButton
_MOST_NAMED = 8


def ask_and_save(parent: QWidget, files: Files, entry: Entry) -> None:
    """Ask where to save an entry, and begin to.

    Args:
        parent: The window that the dialog belongs to.
        files: Does the writing, in the background.
        entry: What to save.
    """
    path = ask_to_save(parent, f"Save {entry.neutral_name}", "result.h5", "EMORe result (*.h5)")
    if path:
        files.save(entry, path, overwrite=True)


def bring_to_rest(runner: Runner) -> None:
    """Stop the run, and wait for it and for whatever else is under way."""

    def at_rest() -> bool:
        # Asked again and again, because a scan that is still opening may yet start its run.
        if runner.computing:
            runner.send("stop")
        return not (runner.computing or runner.session.background.busy)

    wait_until(at_rest)


def settle_unsaved(parent: QWidget, runner: Runner, files: Files) -> bool:
    """Let the user save or discard all that is unsaved; false if the window is to stay.

    Args:
        parent: The window that the dialog belongs to.
        runner: Its session holds the results.
        files: Does the writing.
    """
    session = runner.session
    unsaved = session.history.unsaved()
    titles = [session.captions.title(entry) for entry in unsaved[:_MOST_NAMED]]
    if len(unsaved) > _MOST_NAMED:
        titles.append(f"and {len(unsaved) - _MOST_NAMED} more")
    question = "\n".join(["Save before closing? These have not been saved:", "", *titles])
    answer = ask(parent, question, _ANSWER.Save | _ANSWER.Discard | _ANSWER.Cancel)
    if answer != _ANSWER.Save:
        return answer == _ANSWER.Discard
    if len(unsaved) == 1:
        ask_and_save(parent, files, unsaved[0])
    else:
        for folder in ask_for_folder(parent, "Choose a folder for these results"):
            for entry in unsaved:
                files.save(entry, _free_name(folder, entry))
                wait_until(lambda: not session.background.busy)
    wait_until(lambda: not session.background.busy)
    return not session.history.unsaved()


def wait_until(done: Callable[[], bool]) -> None:
    """Keep the window drawn, but deaf to the user, until `done`."""
    loop, timer = QEventLoop(), QTimer()
    timer.timeout.connect(lambda: loop.quit() if done() else None)
    timer.start(20)
    if not done():
        loop.exec(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
    timer.stop()


def _free_name(folder: Path, entry: Entry) -> Path:
    stem = f"{slug(Path(entry.file_name).stem)}-{slug(entry.neutral_name)}"
    path, count = folder / f"{stem}.h5", 1
    while path.exists():
        count += 1
        path = folder / f"{stem}-{count}.h5"
    return path
