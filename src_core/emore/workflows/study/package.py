"""The file that one reader gets: an uncompressed ZIP of a manifest and raw grey levels.

Compression would make the smoother image the smaller one. Both sides are one array, every
member has the same date, and members are numbered in the order in which they are read.
"""

import math
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveInt, StringConstraints

from emore.io.source import damaged, open_bytes
from emore.utils.errors import InputError
from emore.workflows.study.design import Form
from emore.workflows.study.stored import Model, parse

SUFFIX = ".reading"
Token = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{8,32}$")]
_MANIFEST = "manifest.json"
_WHAT = "a reader's package"


class Trial(Model):
    """One pair on the screen. `shape` is (cardiac, row, column); the rest is as in `Pair`."""

    shape: tuple[PositiveInt, PositiveInt, PositiveInt]
    beat: float = Field(gt=0)
    letters: tuple[str, ...]
    practice: bool


class Manifest(Model):
    """`study` and `package` are random tokens, which tie the scores to the key."""

    format: str = "blinded-reading"
    version: int = 1
    study: Token
    package: Token
    reader: str
    form: Form
    trials: tuple[Trial, ...] = Field(min_length=1)


@dataclass(frozen=True)
class Package:
    """A package on disk."""

    path: Path
    manifest: Manifest

    @classmethod
    def open(cls, path: Path) -> "Package":
        """Read the manifest and check every cine, so that a bad copy fails before the reading."""
        with _archive(path) as archive:
            package = cls(path, parse(Manifest, archive.read(_MANIFEST), _WHAT))
        for trial in range(len(package.manifest.trials)):
            package.frames(trial)
        return package

    def frames(self, trial: int) -> np.ndarray:
        """uint8 (side, cardiac, row, column)."""
        shape = (2, *self.manifest.trials[trial].shape)
        with _archive(self.path) as archive:
            content = archive.read(_member(trial))
            if len(content) != math.prod(shape):
                raise damaged("a cine has the wrong size")
        return np.frombuffer(content, np.uint8).reshape(shape)


def only_package(folder: Path) -> Path:
    """The one package in or below `folder`."""
    found = sorted(folder.rglob(f"*{SUFFIX}"))
    if len(found) != 1:
        names = ", ".join(map(str, found)) or "there is none here"
        raise InputError(f"{folder}: give your own {SUFFIX} file ({names}).")
    return found[0]


def write_package(path: Path, manifest: Manifest, frames: Iterable[np.ndarray]) -> None:
    """Write one array per trial.

    Args:
        path: The reader's file.
        manifest: What the reader may know.
        frames: uint8 (side, cardiac, row, column), in the order of the trials.
    """
    with zipfile.ZipFile(path, "x") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest.model_dump_json(indent=1))
        for trial, sides in enumerate(frames):
            archive.writestr(zipfile.ZipInfo(_member(trial)), sides.tobytes())


def _member(trial: int) -> str:
    return f"{trial + 1:04}.u8"


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    with open_bytes(path) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if any(member.compress_type for member in archive.infolist()):
                    raise zipfile.BadZipFile
                yield archive
        except (zipfile.BadZipFile, KeyError, EOFError, RuntimeError, UnicodeError) as error:
            raise InputError(
                f"this is not {_WHAT}, or it is damaged. Ask the study lead for your {SUFFIX} file."
            ) from error
