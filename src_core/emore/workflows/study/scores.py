"""A reader's answers: a file of JSON lines that only grows, so that a crash cannot undo one."""

import os
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import filelock
from pydantic import NonNegativeInt, ValidationError

from emore.io.atomic import atomic_file, check_destination
from emore.io.source import damaged, open_bytes
from emore.utils.errors import InputError, about
from emore.workflows.study.design import Form
from emore.workflows.study.package import Package, Token
from emore.workflows.study.stored import Model, parse, slug

SIDES = ("A", "B")
NO_PREFERENCE = "none"
_MOST_HEADER_BYTES = 4096


class Slot(NamedTuple):
    """A place for an answer: a scale's number from "1" and a side, or one of the two below."""

    question: str
    side: str = ""


PREFERENCE, COMMENT = Slot("preference"), Slot("comment")


class Header(Model):
    """The first line."""

    format: str = "blinded-reading-scores"
    version: int = 1
    study: Token
    package: Token


class Answer(Model):
    """Every other line.

    Attributes:
        revision: How many earlier answers in this slot it replaces.
        scripted: Whether a program gave it.
    """

    trial: NonNegativeInt
    question: str
    side: str
    value: int | str
    time: datetime
    revision: NonNegativeInt
    scripted: bool

    @property
    def slot(self) -> Slot:
        """What it answers."""
        return Slot(self.question, self.side)

    def fits(self, form: Form, trials: int) -> bool:
        """Whether the form allows it."""
        allowed = choices(form).get(self.slot, {})
        valid = isinstance(self.value, str) if self.slot == COMMENT else self.value in allowed
        return valid and self.trial < trials


def choices(form: Form) -> dict[Slot, dict[int | str, str]]:
    """The values and their labels of every slot but the comment, in the order of asking."""
    slots: dict[Slot, dict[int | str, str]] = {
        Slot(str(number), side): dict(enumerate(question.labels, start=1))
        for number, question in enumerate(form.questions, start=1)
        for side in SIDES
    }
    if form.preference:
        slots[PREFERENCE] = {"A": "Prefer A", NO_PREFERENCE: "No preference", "B": "Prefer B"}
    return slots


def required(form: Form) -> list[Slot]:
    """The slots that make a trial complete."""
    return [slot for slot in choices(form) if slot.side]


def latest(answers: Iterable[Answer]) -> dict[tuple[int, Slot], Answer]:
    """The answers that stand, by trial and slot."""
    return {(answer.trial, answer.slot): answer for answer in answers}


def read_scores(path: Path) -> tuple[Header, list[Answer]]:
    """Everything in a scores file, but for a last line that a crash cut short."""
    return _read(path)[:2]


class ScoreSheet:
    """One reader's answers, kept beside their package. Only one program can hold it open."""

    def __init__(self, package: Package, *, scripted: bool = False) -> None:
        self.package, self.scripted = package, scripted
        manifest = package.manifest
        self.form, self.trials = manifest.form, len(manifest.trials)
        self.path = package.path.with_name(
            f"scores-{slug(manifest.reader)}-{manifest.package}.jsonl"
        )
        # That the folder takes new files; the sheet itself is appended to, never replaced.
        check_destination(self.path.with_name(f".{self.path.name}.probe"))
        self._lock = filelock.FileLock(self.path.with_name(f".{self.path.stem}.lock"))
        try:
            self._lock.acquire(timeout=0)
            answers, self._end = self._resume(
                Header(study=manifest.study, package=manifest.package)
            )
        except filelock.Timeout as error:
            raise InputError("This package is open in another window. Continue there.") from error
        except InputError:
            self.close()
            raise
        self._latest = latest(answers)
        self._last_trial = answers[-1].trial if answers else 0

    def value(self, trial: int, slot: Slot) -> int | str | None:
        """The answer that stands, if any."""
        answer = self._latest.get((trial, slot))
        return answer.value if answer else None

    def unfinished(self) -> list[int]:
        """The trials that lack a score."""
        slots = required(self.form)
        return [t for t in range(self.trials) if any((t, s) not in self._latest for s in slots)]

    def resume_at(self) -> int:
        """The trial of the last answer, where the reader may have had more to say."""
        return self._last_trial

    def record(self, trial: int, slot: Slot, value: int | str) -> None:
        """Return once the answer is on the disk.

        Args:
            trial: Counted from 0.
            slot: Which question, and for which side.
            value: The answer.
        """
        earlier = self._latest.get((trial, slot))
        if value == (earlier.value if earlier else ""):
            return
        answer = Answer(
            trial=trial,
            question=slot.question,
            side=slot.side,
            value=value,
            time=datetime.now(UTC),
            revision=earlier.revision + 1 if earlier else 0,
            scripted=self.scripted,
        )
        if not answer.fits(self.form, self.trials):
            raise InputError(f"{value!r} is not an answer to this question.")
        self._append(answer)
        self._latest[trial, slot], self._last_trial = answer, trial

    def close(self) -> None:
        """Let another program open the sheet."""
        self._lock.release()

    def _resume(self, header: Header) -> tuple[list[Answer], int]:
        if not self.path.exists():
            with atomic_file(self.path) as partial:
                partial.write_bytes(header.model_dump_json().encode() + b"\n")
        found, answers, end = _read(self.path)
        with about(self.path):
            if found != header or not all(a.fits(self.form, self.trials) for a in answers):
                raise InputError("these are the scores of another package. Move them elsewhere.")
        return answers, end

    def _append(self, answer: Answer) -> None:
        line = b"\n" + answer.model_dump_json().encode()
        try:
            with self.path.open("r+b") as file:
                # Over whatever a crash or a full disk left of a line.
                file.seek(self._end)
                file.write(line + b"\n")
                file.truncate()
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"This answer was not saved ({error.strerror}). Check the disk, and give it again."
            ) from error
        self._end += len(line)


def _read(path: Path) -> tuple[Header, list[Answer], int]:
    """Also where the last whole record ends, before its line break."""
    with open_bytes(path) as file:
        line = file.readline(_MOST_HEADER_BYTES)
        header, answers = parse(Header, line, "a reader's scores"), []
        end = len(line.rstrip())
        for number, line in enumerate(iter(file.readline, b""), start=2):
            try:
                answers.append(Answer.model_validate_json(line))
                end = file.tell() - len(line) + len(line.rstrip())
            except ValidationError as error:
                if line.endswith(b"\n") and line.strip():
                    raise damaged(f"line {number} is not an answer") from error
    return header, answers, end
