"""DICOM cine series: our own export with its methods and respiratory states, or any one cine."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from emore.data.geometry import Geometry
from emore.data.method_table import METHOD_LABELS, method_named_in
from emore.data.result import Result
from emore.io.images.dicom_frames import Frame, dicom_files, frames_in, pixels_of
from emore.io.images.model import geometry_of, imported_result
from emore.io.limits import check_image_size
from emore.utils.errors import InputError

_SAME_PLACE_MM = 0.05
_UNEVEN_SHARE = 0.05
_OWN_TITLE = re.compile(r"RESEARCH (\S+) ")


def dicom_methods(path: Path) -> frozenset[str]:
    """The methods that `read_dicom` would find, without reading any pixels."""
    return frozenset(_stacks(path))


def read_dicom(path: Path) -> Result:
    """The cine in a folder of DICOM files, or the series that one file belongs to."""
    stacks = _stacks(path)
    arranged = {method: [_arranged(s) for s in states] for method, states in stacks.items()}
    every = [slices for states in arranged.values() for slices in states]
    geometries = [_geometry(slices) for slices in every]
    sizes = {(len(slices), len(slices[0]), slices[0][0].shape) for slices in every}
    if len(sizes) > 1 or any(not _same(geometry, geometries[0]) for geometry in geometries):
        raise InputError("the series differ in size or place. Open one series' folder at a time.")
    first, geometry = every[0][0], geometries[0]
    if "orientation unknown" in first[0].description and _own_method(first[0]):
        geometry = replace(geometry, directions=None)
    images = {method: _volume(states) for method, states in arranged.items()}
    step = (first[-1].trigger_ms - first[0].trigger_ms) / max(len(first) - 1, 1)
    return imported_result(images, geometry, (first[0].beat_ms or step * len(first)) / 1e3)


def _stacks(path: Path) -> dict[str, list[list[Frame]]]:
    """By method, the frames of each respiratory state."""
    files = dicom_files(path) if path.is_dir() else dicom_files(path.parent, nested=False)
    series = defaultdict(list)
    for frame in (frame for file in files for frame in frames_in(file)):
        series[frame.series].append(frame)
    chosen = sorted(series.values(), key=lambda frames: frames[0].number)
    if not path.is_dir():
        own = [frames for frames in chosen if any(f.path.name == path.name for f in frames)]
        chosen = [frames for frames in chosen if own and _one_stack([own[0], frames])] or own
    if not chosen:
        raise InputError("there is no DICOM image here that is placed in the patient.")

    if all(_own_method(frames[0]) for frames in chosen):
        if len({frames[0].number for frames in chosen}) < len(chosen):
            raise InputError("this folder holds several exports. Open one of them.")
        stacks = defaultdict(list)
        for frames in chosen:
            stacks[_own_method(frames[0])].append(frames)
        return dict(stacks)
    if len(chosen) > 1 and not _one_stack(chosen):
        numbers = ", ".join(str(frames[0].number) for frames in chosen[:12])
        raise InputError(
            f"this folder holds {len(chosen)} different series ({numbers}). Open a file of the one "
            "that you want."
        )
    folder = path if path.is_dir() else path.parent
    return {method_named_in(folder.name): [[frame for frames in chosen for frame in frames]]}


def _own_method(frame: Frame) -> str:
    """The method, if this is our own export; otherwise empty."""
    title = _OWN_TITLE.match(frame.description)
    if frame.manufacturer != "emore-napari" or title is None:
        return ""
    return next((name for name, label in METHOD_LABELS.items() if label == title[1]), "")


def _one_stack(series: Sequence[list[Frame]]) -> bool:
    """Whether these are slices of one cine. Scanners often give each slice a series of its own."""
    first = series[0][0]
    for frames in series:
        one_slice = np.ptp([frame.position for frame in frames], axis=0).max() < _SAME_PLACE_MM
        alike = frames[0].shape == first.shape and len(frames) == len(series[0])
        if not (
            one_slice and alike and np.allclose(frames[0].directions, first.directions, atol=1e-3)
        ):
            return False
        if re.sub(r"\d", "", frames[0].description) != re.sub(r"\d", "", first.description):
            return False
    return True


def _arranged(frames: list[Frame]) -> list[list[Frame]]:
    """By slice, then by cardiac phase."""
    first = frames[0]
    if any(
        frame.shape != first.shape or not np.allclose(frame.directions, first.directions, atol=1e-3)
        for frame in frames
    ):
        raise InputError("the series mixes orientations or sizes, so it is not one cine.")
    normal = np.cross(*first.directions)
    frames = sorted(frames, key=lambda frame: frame.position @ normal)
    gaps = np.diff([frame.position @ normal for frame in frames])
    starts = [0, *(np.flatnonzero(gaps > _SAME_PLACE_MM) + 1), len(frames)]
    slices = [
        sorted(frames[start:stop], key=lambda frame: (frame.trigger_ms, frame.order))
        for start, stop in pairwise(starts)
    ]
    counts = sorted({len(phases) for phases in slices})
    if len(counts) > 1:
        raise InputError(
            f"its slices have from {counts[0]} to {counts[-1]} frames, so files are missing or "
            "repeated. Copy the series again."
        )
    times = [frame.trigger_ms for frame in slices[0]]
    if any(times) and len(set(times)) < len(times):
        raise InputError(
            "a slice has several images per trigger time. Export the magnitudes alone."
        )
    return slices


def _geometry(slices: list[list[Frame]]) -> Geometry:
    first = slices[0][0]
    steps = np.diff([phases[0].position for phases in slices], axis=0)
    through = steps.mean(axis=0) if len(steps) else np.cross(*first.directions) * first.spacing[2]
    if len(steps) and np.abs(steps - through).max() > _UNEVEN_SHARE * np.linalg.norm(through):
        raise InputError("its slices are unevenly spaced, so some are missing. Copy it again.")
    affine = np.eye(4)
    affine[:3] = np.column_stack(
        [*(first.directions.T * first.spacing[:2]).T, through, first.position]
    )
    return geometry_of(affine, (*first.shape, len(slices)))


def _same(one: Geometry, other: Geometry) -> bool:
    return np.allclose(one.affine((2, 2, 2)), other.affine((2, 2, 2)), atol=_SAME_PLACE_MM)


def _volume(states: list[list[list[Frame]]]) -> np.ndarray:
    """float32 (respiratory, cardiac, row, column, slice)."""
    shape = (len(states), len(states[0][0]), *states[0][0][0].shape, len(states[0]))
    check_image_size(shape)
    places = defaultdict(list)
    for state, slices in enumerate(states):
        for z, phases in enumerate(slices):
            for phase, frame in enumerate(phases):
                places[frame.path].append((frame, (state, phase, ..., z)))
    volume = np.zeros(shape, np.float32)
    for path, frames in places.items():
        pixels = pixels_of(path)
        for frame, place in frames:
            volume[place] = pixels[frame.index] * frame.rescale[0] + frame.rescale[1]
    return volume
