"""One DICOM cine as a result: a scanner's, or our own export with its methods and states."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from emore.data.geometry import Geometry
from emore.data.result import Result
from emore.io.images.dicom.cines import FoundCine, own_method
from emore.io.images.dicom.grid import grid_of
from emore.io.images.dicom.listing import chosen_cine
from emore.io.images.dicom.phases import phase_count, phase_weights
from emore.io.images.dicom.pixels import pixels_of
from emore.io.images.dicom.slices import SAME_PLACE_MM, Slice, grouped
from emore.io.images.model import imported_result
from emore.io.limits import check_image_size
from emore.io.source import truncated
from emore.utils.errors import InputError, about


def dicom_methods(path: Path, cine: int | str | None = None) -> frozenset[str]:
    """The methods that `read_dicom` would find, without reading any pixels."""
    return frozenset(chosen_cine(path, cine).stacks)


def read_dicom(path: Path, cine: int | str | None = None) -> Result:
    """The chosen or only `cine` in a folder of DICOM files, or the one that a file is part of."""
    found = chosen_cine(path, cine)
    slices, first = found.lead.slices, found.first
    geometry = grid_of(slices).geometry
    size = (phase_count(slices), *first.shape, len(slices))
    images, warnings = {}, _choice_warnings(found)
    for method, stacks in found.stacks.items():
        check_image_size((len(stacks), *size))
        images[method] = np.empty((len(stacks), *size), np.float32)
        for state, stack in enumerate(stacks):
            _check_same_grid(stack.slices, size, geometry)
            warnings += _fill(images[method][state], stack.slices)
    if "orientation unknown" in first.description and own_method(first):
        geometry = replace(geometry, directions=None)
    heartbeat = float(np.median([one.beat_ms for one in slices])) / 1e3
    result = imported_result(images, geometry, heartbeat)
    return replace(result, warnings=tuple(dict.fromkeys([*warnings, *result.warnings])))


def _choice_warnings(found: FoundCine) -> list[str]:
    """What was left out of the cine. These are saved with results, so they name no file."""
    warnings = []
    for number, place in enumerate(found.lead.places, start=1):
        if len(place) > 1:
            is_last = place[-1].acquired == max(one.acquired for one in place)
            warnings.append(
                f"Slice {number} was acquired {len(place)} times, and "
                f"{'the last' if is_last else 'an earlier one'} is shown (series "
                f"{place[-1].first.number}). To see another, open one of its files."
            )
    if found.has_gap:
        warnings.append(
            "This is only a part of a stack, whose slices are missing or unevenly spaced beyond it."
        )
    if found.unreadable:
        warnings.append(
            f"Damaged DICOM files were left out ({len(found.unreadable)} in all). They may have "
            "been part of this cine."
        )
    return warnings


def _check_same_grid(slices: list[Slice], size: tuple[int, ...], geometry: Geometry) -> None:
    own_size = (phase_count(slices), *slices[0].first.shape, len(slices))
    own, other = grid_of(slices).geometry.affine(size[1:]), geometry.affine(size[1:])
    if own_size != size or not np.allclose(own, other, atol=SAME_PLACE_MM):
        raise InputError("the series differ in size or place. Open one series' folder at a time.")


def _fill(volume: np.ndarray, slices: list[Slice]) -> list[str]:
    """Read the pixels into `volume` (cardiac, row, column, slice), and say what was adjusted."""
    grid, (weights, warnings) = grid_of(slices), phase_weights(slices)
    for z, frames in enumerate(_frames_of(slices)):
        if len(frames) != len(volume):
            frames = np.tensordot(weights[z], frames, 1)
        if grid.shifts[z].any():
            frames = ndimage.shift(frames, (0, *grid.shifts[z]), order=1, mode="grid-constant")
        volume[..., z] = frames
    return [*warnings, *grid.warnings]


def _frames_of(slices: list[Slice]) -> list[np.ndarray]:
    """For each slice, float32 (frame, row, column). A file of many frames is decoded once."""
    values = [np.empty((len(one.frames), *one.first.shape), np.float32) for one in slices]
    wanted = [(frame, z, n) for z, one in enumerate(slices) for n, frame in enumerate(one.frames)]
    for in_file in grouped(wanted, lambda item: item[0].path):
        path = in_file[0][0].path
        pixels = pixels_of(path)
        for frame, z, n in in_file:
            if frame.index >= len(pixels):
                with about(path):
                    raise truncated("it has fewer images than its header describes")
            values[z][n] = pixels[frame.index] * frame.rescale[0] + frame.rescale[1]
    return values
