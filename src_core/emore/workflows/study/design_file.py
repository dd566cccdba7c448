"""Questions, and each case's subject and views, as TOML that people type."""

import json
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from emore.data.geometry import Triple
from emore.io.source import open_bytes
from emore.utils.errors import InputError, about
from emore.view.planes import STANDARD_PLANES
from emore.workflows.study.cases import Case
from emore.workflows.study.design import STATES, Form, Question, Text, View
from emore.workflows.study.stored import Model, checked

VERSION = 1
_STRAIGHT_QUOTES = str.maketrans("“”„\u00a0", '""" ')
_MOST_BYTES = 2**24


class _Views(Model):
    plane: str = "sagittal"
    tilt: Triple = (0.0, 0.0, 0.0)
    through: Triple | None = None
    states: tuple[int | str, ...] = tuple(STATES)


class _Case(Model):
    name: Text
    subject: Text | None = None
    practice: bool = False
    view: tuple[_Views, ...] = ()


class _File(Model):
    format_version: int = VERSION
    preference: bool = True
    comment: bool = True
    question: tuple[Question, ...] = (Question(),)
    view: tuple[_Views, ...] = ()
    case: tuple[_Case, ...] = ()


def apply_design_file(path: Path, cases: Sequence[Case]) -> tuple[Form, list[Case]]:
    """The file's questions, and the cases as it changes them."""
    with about(path):
        file = _read(path)
        by_name = {
            case.name: replace(case, views=_views(file.view) or case.views) for case in cases
        }
        for entry in file.case:
            if entry.name not in by_name:
                raise InputError(f"there is no case {entry.name!r}. Use: {', '.join(by_name)}.")
            case = by_name[entry.name]
            by_name[entry.name] = replace(
                case,
                subject=entry.subject or case.subject,
                practice=entry.practice or case.practice,
                views=_views(entry.view) or case.views,
            )
        form = checked(
            Form, questions=file.question, preference=file.preference, comment=file.comment
        )
        return form, list(by_name.values())


def _read(path: Path) -> _File:
    text = _text(path)
    try:
        try:
            fields = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            fields = tomllib.loads(text.translate(_STRAIGHT_QUOTES))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not valid TOML ({error}). Correct that line.") from error
    if (version := fields.get("format_version", VERSION)) != VERSION:
        raise InputError(
            f"this design has format version {version}, and this program reads {VERSION}. "
            "Update emore-napari."
        )
    return checked(_File, **fields)


def _text(path: Path) -> str:
    """Readers see these words, so a legacy code page is refused where other files' is guessed."""
    with open_bytes(path) as file:
        content = file.read(_MOST_BYTES)
    try:
        return "\n".join(content.decode(json.detect_encoding(content)).splitlines()).rstrip("\x1a")
    except UnicodeDecodeError as error:
        raise InputError("this is not Unicode text. Save it as UTF-8.") from error


def _views(entries: Sequence[_Views]) -> tuple[View, ...]:
    views = []
    for entry in entries:
        plane = STANDARD_PLANES.get(entry.plane.strip().lower())
        if plane is None:
            raise InputError(
                f"there is no plane {entry.plane!r}. Use {', '.join(STANDARD_PLANES)}."
            )
        plane = plane.turned(entry.tilt) if any(entry.tilt) else plane
        views += [View(plane=plane, through=entry.through, state=_state(s)) for s in entry.states]
    return tuple(views)


def _state(given: int | str) -> int:
    if isinstance(given, int) and given >= 1:
        return given - 1
    if (name := str(given).strip().lower()) in STATES:
        return STATES[name]
    raise InputError(f"there is no state {given!r}. Use {', '.join(STATES)}, or a number from 1.")
