"""The cines in a folder of DICOM files, or around one file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from emore.data.method_table import METHOD_LABELS, method_named_in
from emore.io.images.dicom.files import dicom_files, folders_of_study
from emore.io.images.dicom.frames import Frame, frames_in
from emore.io.images.dicom.grid import even_parts
from emore.io.images.dicom.slices import Slice, grouped, slices_of
from emore.io.images.dicom.stacks import PLACES_OF_A_STACK, Stack, stacks_of
from emore.utils.errors import InputError

_OWN_TITLE = re.compile(r"RESEARCH (\S+) ")


@dataclass(frozen=True, eq=False)
class FoundCine:
    """What opens as one result.

    Attributes:
        stacks: By method, the stack of each respiratory state. Only our own export has several.
        has_gap: Whether it is one part of a stack with a gap.
        unreadable: The errors of the files nearby whose headers could not be read.
    """

    stacks: dict[str, list[Stack]]
    has_gap: bool = False
    unreadable: tuple[InputError, ...] = field(default=(), repr=False)

    @property
    def lead(self) -> Stack:
        """The first stack, which stands for all."""
        return next(iter(self.stacks.values()))[0]

    @property
    def first(self) -> Frame:
        """A frame of the slice that was acquired first."""
        return min(self.lead.slices, key=lambda one: one.acquired).first

    @property
    def moves(self) -> bool:
        """Whether it has more than one frame, unlike a localiser."""
        return any(len(one.frames) > 1 for one in self.lead.slices)


def cines_at(path: Path) -> list[FoundCine]:
    """A folder's cines, or its still images if it has none; or those that a file is part of."""
    found = _cines_in_folder(path) if path.is_dir() else _cines_of_file(path.absolute())
    if not found:
        raise InputError("there is no grey DICOM image here that is placed in the patient.")
    return found


def own_method(frame: Frame) -> str:
    """The method, if this is our own export; otherwise empty."""
    title = _OWN_TITLE.match(frame.description)
    if frame.manufacturer != "emore-napari" or title is None:
        return ""
    return next((name for name, label in METHOD_LABELS.items() if label == title[1]), "")


def _cines_in_folder(folder: Path) -> list[FoundCine]:
    frames, unreadable = _read_headers(dicom_files(folder))
    if unreadable and not frames:
        raise unreadable[0]
    cines = _cines(slices_of(frames), folder, unreadable)
    return [cine for cine in cines if cine.moves] or cines


def _cines_of_file(path: Path) -> list[FoundCine]:
    own = frames_in(path)
    if not own:
        return []
    frames, unreadable = _read_headers(dicom_files(path.parent, nested=False))
    # A hidden file is not listed with its folder. Any other counts once, though it is here twice.
    frames = [*own, *frames]
    if own_method(own[0]):
        frames = [frame for frame in frames if frame.series == own[0].series]
    elif _is_one_breath_hold(frames):
        frames += _slices_beside(path.parent.resolve(), own[0])

    def holds_file(one: Slice) -> bool:
        return any(frame.path == path for frame in one.frames)

    found = []
    for cine in _cines(slices_of(frames), path.parent, unreadable):
        if any(holds_file(one) for place in cine.lead.places for one in place):
            # The file's own breath-hold is shown, even if it was repeated later.
            stack = Stack(tuple(tuple(sorted(p, key=holds_file)) for p in cine.lead.places))
            found.append(replace(cine, stacks={next(iter(cine.stacks)): [stack]}))
    return found


def _is_one_breath_hold(frames: list[Frame]) -> bool:
    """Whether a folder's frames are one series, of too few places to be a stack in itself."""
    if len({frame.series for frame in frames}) != 1:
        return False
    return all(len(stack.places) < PLACES_OF_A_STACK for stack in stacks_of(slices_of(frames)))


def _slices_beside(folder: Path, own: Frame) -> list[Frame]:
    """With a folder for each series, a stack's other slices are in the folders beside this one."""
    found = []
    for other in folders_of_study(folder.parent, own.study):
        frames, _ = _read_headers(dicom_files(other, nested=False))
        if _is_one_breath_hold(frames) and frames[0].series != own.series:
            found += frames
    return found


def _read_headers(files: Iterable[Path]) -> tuple[list[Frame], list[InputError]]:
    """One damaged file must not keep the rest of a study from being opened."""
    frames: list[Frame] = []
    unreadable = []
    for file in files:
        try:
            frames += frames_in(file)
        except InputError as error:
            unreadable.append(error)
    return frames, unreadable


def _cines(slices: list[Slice], folder: Path, unreadable: list[InputError]) -> list[FoundCine]:
    """In the order of acquisition, study by study. The folder's name may name the method."""
    exported = [one for one in slices if own_method(one.first)]
    cines = [_own_export(study) for study in grouped(exported, lambda one: one.first.study)]
    for stack in stacks_of([one for one in slices if not own_method(one.first)]):
        parts = even_parts(stack)
        cines += [
            FoundCine({method_named_in(folder.name): [part]}, has_gap=len(parts) > 1)
            for part in parts
        ]
    cines.sort(key=lambda cine: (cine.first.study, min(one.acquired for one in cine.lead.slices)))
    return [replace(cine, unreadable=tuple(unreadable)) for cine in cines]


def _own_export(slices: list[Slice]) -> FoundCine:
    """Our export has a series for each method and respiratory state, numbered in that order."""
    stacks: dict[str, list[Stack]] = {}
    for series in grouped(slices, lambda one: one.first.series):
        found = stacks_of(series)
        if len(found) > 1 or len(even_parts(found[0])) > 1:
            raise InputError(
                f"series {series[0].first.number} of this export has lost slices or was altered. "
                "Copy or export it again."
            )
        stacks.setdefault(own_method(series[0].first), []).append(found[0])
    return FoundCine(stacks)
