"""Unblinding: readers' score files joined with the key."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from emore.utils.errors import InputError, about
from emore.workflows.study.key import Key, Reading, Showing, find_key, read_key, scores_folder
from emore.workflows.study.scores import Answer, Slot, latest, read_scores, required


@dataclass(frozen=True)
class Reader:
    """One reader's standing answers, by trial and slot."""

    reading: Reading
    answers: dict[tuple[int, Slot], Answer]
    scripted: bool

    @property
    def label(self) -> str:
        """The name, which always says so if a program gave any of the answers."""
        return f"{self.reading.reader} (scripted)" if self.scripted else self.reading.reader

    def trials(self, key: Key, *, repeat: bool = False) -> dict[int, Showing]:
        """The first showings or the repeats, by trial; never practice."""
        return {
            trial: showing
            for trial, showing in enumerate(self.reading.showings)
            if showing.repeat == repeat and not key.items[showing.item].practice
        }

    def unfinished(self, key: Key) -> list[int]:
        """The trials, other than practice, that lack a score."""
        trials, slots = self.trials(key) | self.trials(key, repeat=True), required(key.design.form)
        return sorted(t for t in trials if any((t, slot) not in self.answers for slot in slots))


@dataclass(frozen=True)
class Merged:
    """A study with all its readers, also those who have not answered."""

    key: Key
    readers: tuple[Reader, ...]

    @property
    def active(self) -> list[Reader]:
        """Those who have answered anything."""
        return [reader for reader in self.readers if reader.answers]

    @property
    def scripted(self) -> bool:
        """Whether a program gave any answer."""
        return any(reader.scripted for reader in self.readers)

    def gaps(self) -> list[str]:
        """What is incomplete, in words."""
        found = []
        for reader in self.readers:
            if not reader.answers:
                found.append(f"{reader.label} has no scores yet.")
            elif missing := reader.unfinished(self.key):
                numbers = ", ".join(str(trial + 1) for trial in missing)
                found.append(f"{reader.label} has not finished these pairs: {numbers}.")
        return found


def merge(key_path: Path, score_paths: Sequence[Path] = ()) -> Merged:
    """Join score files, or folders of them; by default those in and below `scores_folder`."""
    key_path = find_key(key_path)
    key = read_key(key_path)
    readings = {reading.package: reading for reading in key.readings}
    logs: dict[str, list[Answer]] = {package: [] for package in readings}
    for path in _score_files(score_paths or [scores_folder(key_path)]):
        header, answers = read_scores(path)
        with about(path):
            if header.study != key.study or header.package not in readings:
                raise InputError(
                    f"these scores are from another study than the key {key_path}. "
                    "Use the key that was made with this reader's package."
                )
            reading = readings[header.package]
            if not all(a.fits(key.design.form, len(reading.showings)) for a in answers):
                raise InputError("an answer does not fit the study. Ask the reader for the file.")
            logs[header.package] = _longer(logs[header.package], answers, reading.reader)
    readers = (
        Reader(readings[package], latest(log), any(answer.scripted for answer in log))
        for package, log in logs.items()
    )
    return Merged(key, tuple(readers))


def _score_files(paths: Sequence[Path]) -> list[Path]:
    return [
        file
        for path in paths
        for file in (sorted(path.rglob("[!.]*.jsonl")) if path.is_dir() else [path])
    ]


def _longer(known: list[Answer], new: list[Answer], reader: str) -> list[Answer]:
    """A file sent again after more reading continues the earlier copy."""
    if any(a != b for a, b in zip(known, new, strict=False)):
        raise InputError(
            f"another file holds a different reading by {reader}. Give only the one that counts."
        )
    return max(known, new, key=len)
