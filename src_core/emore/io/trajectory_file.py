"""A radial scan's trajectory from a file of its own: NumPy, MATLAB or BART."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from emore.data.overrides import Overrides
from emore.io.formats import identify
from emore.io.raw.model import Measurement, main_form
from emore.io.readers import READERS, load
from emore.io.source import damaged, open_bytes, truncated
from emore.utils.errors import InputError, about

# kx and ky, then kz, then density weights.
_AXIS_COUNTS = (3, 2, 4)
_LAYOUT = "Give (readout, sample, axis), with one row for each readout of the chosen echo."


def with_trajectory(measurement: Measurement, path: Path, overrides: Overrides) -> Measurement:
    """`measurement` with the trajectory in this file, in place of any that it has.

    Args:
        measurement: As its file describes it.
        path: A .npy, .mat or .cfl file, in any unit.
        overrides: Choose the echo, the set and the slice that the file's rows are for.
    """
    if overrides.segments is not None:
        raise InputError("--trajectory and --segments both give the trajectory. Leave one out.")
    if not len(measurement.imaging):
        return measurement
    rows, samples = measurement.acquisitions.readouts.copy(), main_form(measurement.imaging)[1]
    stored, order = _read_array(path)
    with about(path):
        points = _arranged(stored, samples, order)
        groups = _groups_of_size(rows, samples, len(points), overrides)
    trajectory = np.zeros((len(rows), *points.shape[1:]), np.float32)
    for group in groups:
        trajectory[group] = points
    # Other echoes with more or fewer readouts have no trajectory, and cannot be imaged.
    rows["imaging"] &= np.any(groups, axis=0) | (rows["samples"] != samples)
    warnings = []
    chosen = rows["imaging"] & (rows["contrast"] == (overrides.echo or 0))
    if rows["reversed"][chosen].any() and not rows["reversed"][rows["imaging"]].all():
        warnings.append(
            "The chosen echo is marked as read backwards, and its trajectory is taken to follow "
            "the samples as they are stored. If it is that of a forward echo, the image is "
            "mirrored along every axis; give the trajectory with its samples reversed then."
        )
    rows["reversed"] = False
    return replace(
        measurement.with_readouts(rows),
        trajectory=trajectory,
        trajectory_is_scaled=False,
        warnings=(*measurement.warnings, *warnings),
    )


def data_file(path: Path) -> Path:
    """The file that holds the numbers. Of BART's pair, either may be named, or their stem."""
    if path.suffix.lower() == ".hdr":
        return path.with_suffix(".cfl")
    pair = Path(f"{path}.cfl")
    return pair if not path.exists() and pair.exists() else path


def _read_array(path: Path) -> tuple[np.ndarray, str]:
    """The numbers, and "C" or "F" for the order in which several axes count the readouts."""
    path = data_file(path)
    with open_bytes(path) as file:
        if path.suffix.lower() == ".cfl":
            return _read_cfl(path), "F"
        start = file.read(8)
        if start.startswith(b"\x93NUMPY"):
            try:
                # Mapped, so that a damaged header cannot ask for more memory than the file has.
                return np.array(np.load(path, mmap_mode="r")), "C"
            except (ValueError, EOFError, SyntaxError) as error:
                raise damaged("it holds no whole array of numbers") from error
        if start.startswith(b"MATLAB"):
            return _read_mat(path), "F"
        raise InputError("this is not a trajectory. Give a .npy, .mat or .cfl file.")


def _read_cfl(path: Path) -> np.ndarray:
    with open_bytes(path.with_suffix(".hdr")) as header:
        lines = [line.strip() for line in header.read(4096).decode("ascii", "replace").splitlines()]
        try:
            shape = [int(word) for word in lines[lines.index("# Dimensions") + 1].split()]
        except (ValueError, IndexError) as error:
            raise damaged("it lists no dimensions") from error
    with open_bytes(path) as file:
        size = os.fstat(file.fileno()).st_size
        if size < 8 * math.prod(shape):
            raise truncated(f"its header promises {math.prod(shape):,} values")
        if size > 8 * math.prod(shape) or min(shape, default=0) < 1:
            raise damaged("its header gives other dimensions than it has")
        return np.fromfile(file, "<c8").reshape(shape, order="F").real


def _read_mat(path: Path) -> np.ndarray:
    file = load(READERS[identify(path)].opener)(path)
    arrays = [
        name
        for name, variable in file.variables.items()
        if variable.is_numeric
        and sum(size > 1 for size in variable.shape) + variable.is_complex >= 3
    ]
    if len(arrays) != 1:
        found = f"several arrays ({', '.join(arrays)})" if arrays else "no array with three axes"
        raise InputError(f"this MAT file holds {found}. Save the trajectory alone in a file.")
    return np.asarray(file.value(arrays[0]))


def _arranged(stored: np.ndarray, samples: int, order: str) -> np.ndarray:
    """(readout, sample, axis) from an array that has those in any order."""
    if stored.dtype.kind not in "iufc":
        raise InputError(f"this array does not hold numbers. {_LAYOUT}")
    shape, stored = stored.shape, stored.squeeze()
    if np.iscomplexobj(stored):
        # kx + i·ky, unless it is only stored as complex.
        stored = np.stack([stored.real, stored.imag], -1) if stored.imag.any() else stored.real
    for axis in (-1, 0, *range(1, stored.ndim - 1)) if stored.ndim >= 3 else ():
        if stored.shape[axis] not in _AXIS_COUNTS:
            continue
        points = np.moveaxis(stored, axis, -1)
        # Where there are as many samples as readouts, the samples are those beside the axes.
        along = [index for index, size in enumerate(points.shape[:-1]) if size == samples]
        if along:
            points = np.moveaxis(points, along[0 if axis == 0 else -1], -2)
            return points.reshape(-1, *points.shape[-2:], order=order)  # type: ignore[call-overload]
    raise InputError(
        f"this array has shape {tuple(size for size in shape if size != 1)}, but the scan's "
        f"readouts have {samples} samples. {_LAYOUT}"
    )


def _groups_of_size(
    rows: np.ndarray, samples: int, count: int, overrides: Overrides
) -> list[np.ndarray]:
    """Masks of the readouts that a trajectory of `count` rows is for: one per echo, as a rule."""
    needed = []
    for groups, chosen in _ways_to_count(rows[rows["samples"] == samples], overrides):
        needed.append(int(np.sum(groups == chosen)))
        if needed[-1] == count:
            numbers = np.full(len(rows), -1)
            numbers[rows["samples"] == samples] = groups
            masks = (numbers == number for number in range(groups.max() + 1))
            return [mask for mask in masks if mask.sum() == count]
    raise InputError(
        f"this trajectory has {count:,} rows, but the scan's chosen echo has {needed[0]:,} "
        f"readouts. {_LAYOUT}"
    )


def _ways_to_count(rows: np.ndarray, overrides: Overrides) -> Iterator[tuple[np.ndarray, int]]:
    """Per readout the number of its group or -1, and the group that the user has chosen.

    A trajectory may or may not have rows for navigators and dummies, and for every echo and set.
    """
    wanted = {"contrast": overrides.echo, "set": overrides.set, "slice": overrides.slice}
    chosen = rows["imaging"].copy()
    for name, number in wanted.items():
        matching = chosen & (
            rows[name] == (number if isinstance(number, int) else rows[name][chosen].min())
        )
        # A number that the scan does not have is refused later, with those that it has.
        chosen = matching if matching.any() else chosen
    for counted in (rows["imaging"], rows["imaging"] | (rows["navigator"] > 0), True):
        for names in (list(wanted), ["contrast"], []):
            keys = np.column_stack([np.zeros(len(rows), int), *(rows[name] for name in names)])
            groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
            yield np.where(counted, groups, -1), int(groups[chosen.argmax()])
