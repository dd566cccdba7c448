"""The key, which stays with the study lead: what each reader saw, and on which side."""

from pathlib import Path
from typing import Self

from pydantic import NonNegativeInt, model_validator

from emore.io.source import open_bytes
from emore.workflows.study.design import Design, View
from emore.workflows.study.package import Token
from emore.workflows.study.stored import Model, parse

KEY_NAME = "key.json"
_MOST_BYTES = 64 * 2**20


class Item(Model):
    """One view of one case: a pair of cines."""

    case: str
    subject: str
    files: tuple[str, ...]
    view: View
    state_name: str
    practice: bool


class Showing(Model):
    """An item as one of a reader's trials."""

    item: NonNegativeInt
    first_on_left: bool
    repeat: bool = False

    def method_on(self, side: str) -> int:
        """Which of the design's methods was `A` or `B`."""
        return int((side == "A") != self.first_on_left)


class Reading(Model):
    """One reader's package."""

    reader: str
    package: Token
    showings: tuple[Showing, ...]


class Key(Model):
    """Everything needed to unblind the scores."""

    format: str = "emore-study-key"
    version: int = 1
    study: Token
    design: Design
    items: tuple[Item, ...]
    readings: tuple[Reading, ...]

    @model_validator(mode="after")
    def _items_exist(self) -> Self:
        if any(s.item >= len(self.items) for reading in self.readings for s in reading.showings):
            raise ValueError("an item is missing")
        return self


def key_beside(folder: Path) -> Path:
    """Where a study's key goes by default: outside its folder, which may then be sent whole."""
    folder = folder if folder.name not in ("", "..") else folder.resolve()
    return folder.with_name(f"{folder.name}-{KEY_NAME}")


def find_key(path: Path) -> Path:
    """The key that `path` means: itself, or the one in or beside a study's folder."""
    inside = path / KEY_NAME if path.is_dir() else path
    if inside.name == KEY_NAME and not inside.exists() and key_beside(inside.parent).exists():
        return key_beside(inside.parent)
    return inside


def scores_folder(key: Path) -> Path:
    """Where the scores are looked for: the study's folder if the key is beside it, else its own."""
    study = key.with_name(key.name.removesuffix(f"-{KEY_NAME}") or key.name)
    return study if study.is_dir() else key.parent


def read_key(path: Path) -> Key:
    """Open a key file."""
    with open_bytes(find_key(path)) as file:
        return parse(Key, file.read(_MOST_BYTES), "a study's key")
