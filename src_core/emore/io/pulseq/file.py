"""Reading a .seq file of format 1.2 to 1.5.

pypulseq decodes the events. It cannot read rotations, RF shims or newer labels, never returns from
some files that are cut short, and decodes every block of an older file however often it is
repeated. So the table of blocks and the extensions are read here, and pypulseq gets a tidy file
with each distinct block once.
"""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pypulseq
from pypulseq.decompress_shape import decompress_shape
from scipy.spatial.transform import Rotation

from emore.io.source import damaged, open_bytes
from emore.io.text import read_lines
from emore.utils.errors import InputError

_OLDEST, _NEWEST = (1, 2), (1, 5)
_EVENT_SECTIONS = ("RF", "GRADIENTS", "TRAP", "ADC", "SHAPES")
# Those that are read, and those that move no sample in k-space.
_EXTENSIONS = ("ROTATIONS", "LABELSET", "LABELINC", "TRIGGERS", "DELAYS", "RF_SHIMS")
# A field of view above this is in mm, as in older files, and not in metres.
_LARGEST_IN_METRES = 2.0

_Sections = dict[str, list[list[str]]]


@dataclass(frozen=True, eq=False)
class SequenceFile:
    """The blocks of a sequence in order. Arrays have one entry for each.

    Attributes:
        decoder: pypulseq's sequence of the distinct blocks, numbered from 1.
        version: Major and minor number of the format.
        distinct: Which of those blocks each is, from 0.
        rotations: (block, 3, 3) by which its gradients are turned; `None` if none are.
        once: The ONCE label: 1 or 2 for blocks of only the first or the last run, or else 0.
        noise: The NOISE label.
        field_of_view: (3,) in m; zeros if it is not given.
        slice_thickness: In m, or 0.
    """

    decoder: Any
    version: tuple[int, int]
    distinct: np.ndarray
    rotations: np.ndarray | None
    once: np.ndarray
    noise: np.ndarray
    field_of_view: np.ndarray
    slice_thickness: float


def read_sequence(path: Path) -> SequenceFile:
    """The sequence in `path`."""
    sections = _sections(path)
    definitions = {words[0]: words[1:] for words in sections.get("DEFINITIONS", [])}
    version = _version(sections)
    for name in definitions.get("RequiredExtensions", []):
        if name not in _EXTENSIONS:
            raise InputError(
                f"this sequence needs the extension {name}, whose effect on k-space is not known. "
                "Write it without that, or give the trajectory (--trajectory)."
            )
    with decoding("its table of blocks"):
        # Number, duration or delay, RF, three gradients, ADC; and from 1.3 on the extensions.
        table = np.array([[*words, "0"][:8] for words in sections.get("BLOCKS", [])], np.int64)
        blocks, distinct = np.unique(
            table.reshape(len(table), 8)[:, 1:7], axis=0, return_inverse=True
        )
    if not len(table):
        raise damaged("it has no blocks")
    with decoding("its extensions"):
        rotations, once, noise = _extensions(sections, table[:, 7])
    with decoding("its events or shapes"):
        decoder = _decoder(sections, version, blocks)
    thickness = _lengths(definitions.get("SliceThickness", []), 1)
    return SequenceFile(
        decoder=decoder,
        version=version,
        distinct=distinct.ravel(),
        rotations=rotations,
        once=once,
        noise=noise != 0,
        field_of_view=_lengths(definitions.get("FOV", []), 3),
        slice_thickness=float(thickness[0]),
    )


@contextmanager
def decoding(part: str) -> Iterator[None]:
    """Name the `part` of the file if reading it fails."""
    try:
        with warnings.catch_warnings():
            # pypulseq's concern playing the sequence on a scanner.
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError, OSError):
        raise
    except Exception as error:  # pypulseq raises whatever its parser runs into
        missing = isinstance(error, KeyError)
        cause = "something that they refer to is missing" if missing else "a line is malformed"
        raise InputError(
            f"this sequence is cut short or damaged: in {part}, {cause}. Copy or write it again."
        ) from error


def _sections(path: Path) -> _Sections:
    """The words of each line that is no comment, under "BLOCKS", "extension NAME 1" and so on."""
    with open_bytes(path) as file:
        # Without the zeros of UTF-16.
        if b"[VERSION]" not in file.read(2**16).replace(b"\0", b""):
            raise InputError("this is not a Pulseq sequence. Give the .seq file that the scan ran.")
    try:
        lines = read_lines(path)
    except InputError as error:
        # Its advice is for tables.
        raise damaged("it holds bytes that are not text, or is larger than any sequence") from error
    sections: _Sections = {}
    current: list[list[str]] = []
    for line in lines:
        words = line.partition("#")[0].split()
        if not words:
            continue
        if words[0].startswith("[") or words[0] == "extension":
            current = sections.setdefault(" ".join(words).strip("[]"), [])
        else:
            current.append(words)
    return sections


def _version(sections: _Sections) -> tuple[int, int]:
    with decoding("its version"):
        numbers = {words[0]: words[1] for words in sections["VERSION"]}
        version = int(numbers["major"]), int(numbers["minor"])
    if not _OLDEST <= version <= _NEWEST:
        raise InputError(
            "this sequence has Pulseq's format {}.{}, and {}.{} to {}.{} can be read. Write it in "
            "one of those.".format(*version, *_OLDEST, *_NEWEST)
        )
    return version


def _extensions(
    sections: _Sections, lists: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
    """Per block its rotation and its ONCE and NOISE labels, given its list of extensions."""
    entries: dict[tuple[int, int], tuple[str, list[str]]] = {}
    for heading, lines in sections.items():
        if heading.startswith("extension "):
            _, name, number = heading.split()
            entries |= {(int(number), int(words[0])): (name, words[1:]) for words in lines}
    links = {int(words[0]): tuple(map(int, words[1:4])) for words in sections.get("EXTENSIONS", [])}

    used, of_block = np.unique(lists, return_inverse=True)
    quaternions = np.tile([1.0, 0, 0, 0], (len(used), 1))
    labels = {name: np.full(len(used), -1) for name in ("ONCE", "NOISE")}
    for index, link in enumerate(used.tolist()):
        seen = {0}
        while link not in seen:
            seen.add(link)
            kind, reference, link = links[link]
            name, values = entries[kind, reference]
            if name == "ROTATIONS":
                quaternions[index] = [float(value) for value in values]
            elif name == "LABELSET" and values[1] in labels:
                labels[values[1]][index] = int(values[0])
    rotations = None
    if quaternions[:, 1:].any():
        # The file has the scalar part first, and SciPy last.
        rotations = Rotation.from_quat(np.roll(quaternions, -1, axis=1)).as_matrix()[of_block]
    return rotations, _held(labels["ONCE"][of_block]), _held(labels["NOISE"][of_block])


def _held(values: np.ndarray) -> np.ndarray:
    """A label keeps the value that it was last set to. In `values`, -1 leaves it."""
    last_set = np.maximum.accumulate(np.where(values >= 0, np.arange(len(values)), 0))
    return values[last_set].clip(0)


def _decoder(sections: _Sections, version: tuple[int, int], blocks: np.ndarray) -> Any:
    """pypulseq's sequence of these (block, 6) rows of the table, with the file's events."""
    if version < (1, 4):
        sections, blocks, version = *_as_format_14(sections, blocks), (1, 4)
    rasters = [words for words in sections.get("DEFINITIONS", []) if "Raster" in words[0]]
    lines = ["[VERSION]", f"major {version[0]}", f"minor {version[1]}", "revision 0", ""]
    if rasters:
        lines += ["[DEFINITIONS]", *map(" ".join, rasters), ""]
    lines.append("[BLOCKS]")
    for number, row in enumerate(blocks.tolist(), 1):
        lines.append(" ".join(map(str, (number, *row, 0))))
    for name in _EVENT_SECTIONS:
        if sections.get(name):
            lines += ["", f"[{name}]"]
            for words in sections[name]:
                lines.append("\n" * (words[0] == "shape_id") + " ".join(words))
    sequence = pypulseq.Sequence(use_block_cache=False)
    with tempfile.TemporaryDirectory(prefix="emore-", ignore_cleanup_errors=True) as folder:
        tidy = Path(folder, "sequence.seq")
        tidy.write_text("\n".join(lines) + "\n\n\n", encoding="ascii")
        # Its detection of the pulses' use fails without the block cache.
        sequence.read(str(tidy), detect_rf_use=False, remove_duplicates=False)
    return sequence


def _as_format_14(sections: _Sections, blocks: np.ndarray) -> tuple[_Sections, np.ndarray]:
    """An older file's events and blocks. Each block's duration is only that of its delay.

    pypulseq fails on an older shape that is as long compressed as it is in full.
    """
    delays_us = {0: 0} | {int(n): round(float(delay)) for n, delay in sections.get("DELAYS", [])}
    blocks = np.column_stack([[delays_us[n] for n in blocks[:, 0].tolist()], blocks[:, 1:]])
    lines, shapes = sections.get("SHAPES", []), []
    starts = [index for index, words in enumerate(lines) if words[0] == "shape_id"]
    for start, stop in pairwise([*starts, len(lines)]):
        values = np.array(lines[start + 2 : stop], float).ravel()
        stored = SimpleNamespace(num_samples=int(lines[start + 1][1]), data=values)
        shape = decompress_shape(stored, force_decompression=True)
        shapes += [*lines[start : start + 2], *([repr(value)] for value in shape.tolist())]
    # Pulses and gradients gained a time shape, which is 0 for the usual raster.
    return sections | {
        "DEFINITIONS": [*sections.get("DEFINITIONS", []), ["BlockDurationRaster", "1e-06"]],
        "RF": [[*words[:4], "0", *words[4:]] for words in sections.get("RF", [])],
        "GRADIENTS": [[*words[:3], "0", *words[3:]] for words in sections.get("GRADIENTS", [])],
        "SHAPES": shapes,
    }, blocks


def _lengths(words: list[str], count: int) -> np.ndarray:
    """A definition of so many lengths, in m; zeros if it is anything else."""
    try:
        lengths = np.array(words, float)
    except ValueError:
        return np.zeros(count)
    if len(lengths) != count or not (np.isfinite(lengths) & (lengths >= 0)).all():
        return np.zeros(count)
    return lengths / 1e3 if lengths.max() > _LARGEST_IN_METRES else lengths
