"""Finding and opening DICOM files."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pydicom

from emore.io.formats import is_dicom_file
from emore.io.source import open_bytes
from emore.utils.errors import InputError

# A study has a few hundred series at most. A folder with more entries is not one study's.
_MOST_SERIES_FOLDERS = 1000
# A series' folder may begin with a few other files, such as thumbnails.
_FILES_TRIED = 5


def dicom_files(folder: Path, *, nested: bool = True) -> Iterator[Path]:
    """The DICOM files in a folder, whatever they are called."""
    return filter(is_dicom_file, sorted(folder.rglob("*") if nested else folder.glob("*")))


def folders_of_study(parent: Path, study: str) -> list[Path]:
    """The folders in `parent` that begin with a DICOM file of the study with this UID."""
    entries = itertools.islice(parent.glob("*/"), _MOST_SERIES_FOLDERS)
    return [folder for folder in sorted(entries) if study and study_in(folder) == study]


def study_in(folder: Path) -> str:
    """The study UID of the first DICOM file in a folder; empty if there is none."""
    with suppress(OSError):
        for path in filter(is_dicom_file, itertools.islice(folder.iterdir(), _FILES_TRIED)):
            with suppress(InputError), opened(path, stop_before_pixels=True) as dataset:
                return str(dataset.get("StudyInstanceUID") or "")
    return ""


@contextmanager
def opened(path: Path, **options: Any) -> Iterator[Any]:
    """The file's dataset. pydicom parses values only when they are used, inside the block."""
    # pydicom's warnings and errors quote values, which may be identifiers.
    with open_bytes(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield pydicom.dcmread(file, **options)
        except (InputError, MemoryError):
            raise
        except Exception:  # pydicom and the decoders share no base class
            part = "header" if options.get("stop_before_pixels") else "image"
            raise InputError(
                f"this DICOM file is damaged: its {part} is cut short or breaks the standard. "
                "Copy or export it again."
            ) from None
