"""A radial measurement's trajectory, in whatever form it comes, as `Scan` takes it."""

from dataclasses import replace

import numpy as np

from emore.data.geometry import triple
from emore.data.overrides import Overrides
from emore.data.spokes import Spokes, checked_trajectory
from emore.io.limits import MAX_MATRIX, check_count
from emore.io.raw.model import Measurement, Protocol, commonest
from emore.io.raw.phyllotaxis import NO_TRAJECTORY, computed_trajectory
from emore.io.raw.samples import Layout
from emore.io.suitability import NEEDED
from emore.utils.errors import InputError, StillOnlyError

_RADIAL = ("radial", "goldenangle")
_BELIEVABLE_REACH = (0.4, 0.55)


def is_radial(measurement: Measurement, overrides: Overrides) -> bool:
    """Whether the measurement is to be read as spokes."""
    stated = measurement.protocol.trajectory in _RADIAL
    return stated or measurement.trajectory is not None or overrides.segments is not None


def with_spokes(measurement: Measurement, overrides: Overrides, *, still: bool) -> Measurement:
    """`measurement` with a trajectory in cycles per voxel, and the whole grid in its protocol.

    Its counters then number the spokes, whatever the sequence used them for.

    Args:
        measurement: One that `is_radial`.
        overrides: Give the segments and the matrix.
        still: Accept a 2D scan.
    """
    table = measurement.acquisitions.table.copy()
    rows = table[~table["noise"]]
    imaging = rows["imaging"] & (rows["samples"] == commonest(measurement.imaging["samples"]))
    samples, warnings = int(rows["samples"][imaging][0]), list[str]()
    if measurement.trajectory is None or overrides.segments is not None:
        if overrides.segments is None and not measurement.protocol.segments:
            raise InputError(NO_TRAJECTORY)
        points, warnings = computed_trajectory(measurement, overrides.segments)
    else:
        points = _with_three_axes(measurement.trajectory[:, :samples], imaging)
        # The trajectory says which way each readout runs.
        rows["reversed"] = False
    _check_complete(points, imaging)
    flat = not points[imaging][:, [0, -1], 2].any()
    stacked = flat and np.ptp(rows["partition"][imaging]) > 0
    if flat and not stacked and not still:
        raise StillOnlyError(f"this is a 2D radial scan. {NEEDED}")

    protocol = _with_image_grid(measurement.protocol, samples, flat=flat and not stacked)
    scale, about_unit = _to_cycles_per_voxel(points[imaging][:, [0, -1]], protocol)
    points = points * scale.astype(np.float32)
    if stacked:
        points[imaging, :, 2] = _partition_places(rows["partition"][imaging], protocol)[:, None]
    spokes = Spokes(points.swapaxes(0, 1), protocol.image_matrix)
    rows["line"], rows["partition"] = spokes.locations, 0
    rows["echo"][rows["samples"] == samples] = max(1, np.abs(spokes.along).argmin())
    table[~table["noise"]] = rows
    return replace(
        measurement,
        protocol=_on_matrix(protocol, overrides.matrix),
        acquisitions=replace(measurement.acquisitions, table=table),
        trajectory=points,
        warnings=(*measurement.warnings, *warnings, *about_unit),
    )


def placed_trajectory(points: np.ndarray, layout: Layout) -> np.ndarray:
    """`Scan.trajectory`: (readout, sample, 3) `points` where `layout` puts the samples."""
    placed = np.zeros((len(points), layout.size, 3), np.float32)
    placed[:, layout.placed] = points[:, layout.kept.start : layout.kept.stop]
    return placed


def _with_three_axes(stored: np.ndarray, imaging: np.ndarray) -> np.ndarray:
    """Without the density weights that some writers add as a last axis; z is 0 if it is absent."""
    points = np.zeros((*stored.shape[:2], 3), np.float32)
    points[..., : stored.shape[2]] = stored[..., :3]
    # Weights fall towards the echo and rise again, which no straight line does.
    third = np.median(points[imaging, :, 2], axis=0)
    if stored.shape[2] == 3 and 0 <= third[len(third) // 2] < min(third[0], third[-1]) / 2:
        points[..., 2] = 0
    return points


def _check_complete(points: np.ndarray, imaging: np.ndarray) -> None:
    checked_trajectory(points, *points.shape[:2])
    missing = imaging & ~points.any(axis=(1, 2))
    if missing.sum() > imaging.sum() / 2:
        raise InputError(NO_TRAJECTORY)
    if missing.any():
        raise InputError(
            f"{missing.sum():,} imaging readouts have no trajectory, the first being number "
            f"{missing.argmax():,}. Convert the scan again with all of it, or give --segments."
        )


def _with_image_grid(protocol: Protocol, samples: int, *, flat: bool) -> Protocol:
    """Sides that the header leaves out, or gives as 1 for a 3D scan, are as long as x."""
    nx = protocol.image_matrix[0] or samples // 2
    matrix = [size if size > 1 else nx for size in protocol.image_matrix]
    lengths = [
        length if size > 1 else protocol.image_field_of_view[0]
        for size, length in zip(protocol.image_matrix, protocol.image_field_of_view, strict=True)
    ]
    if flat:
        matrix[2], lengths[2] = 1, protocol.image_field_of_view[2]
    for size in matrix:
        check_count("voxels along a side", size, MAX_MATRIX)
    return replace(
        protocol,
        image_matrix=(matrix[0], matrix[1], matrix[2]),
        image_field_of_view=(lengths[0], lengths[1], lengths[2]),
    )


def _to_cycles_per_voxel(ends: np.ndarray, protocol: Protocol) -> tuple[np.ndarray, list[str]]:
    """Per axis, the factor of the unit in which (spoke, 2, 3) `ends` reach the edge of the grid."""
    reach, matrix = np.abs(ends).max(axis=(0, 1)), np.array(protocol.image_matrix)
    voxel_mm, ones = np.divide(protocol.image_field_of_view, matrix), np.ones(3)
    # Cycles per voxel; ±1; radians; steps of the grid and of an oversampled one.
    units = [ones, ones / 2, ones / (2 * np.pi), 1 / matrix, 1 / (2 * matrix)]
    if voxel_mm.all():
        # Cycles and radians, per metre and per mm.
        units += [voxel_mm / per / turn for per in (1000, 1) for turn in (1, 2 * np.pi)]
    reaches = np.array([(reach * unit).max() for unit in units])
    # A unit that fits nearly as well as a later one is the more usual.
    best = int(np.argmin(np.abs(np.log(2 * reaches)) + 0.005 * np.arange(len(units))))
    if _BELIEVABLE_REACH[0] < reaches[best] < _BELIEVABLE_REACH[1]:
        return units[best], []
    warning = (
        f"The trajectory reaches {reach.max():.4g}, which is the edge of this grid in no usual "
        "unit. It is scaled to the edge; check the voxel size against the anatomy."
    )
    return ones * 0.5 / reach.max(), [warning]


def _partition_places(partitions: np.ndarray, protocol: Protocol) -> np.ndarray:
    """kz in cycles per voxel, for a stack of stars whose trajectory leaves it to the counter."""
    count = max(protocol.matrix[2], int(partitions.max()) + 1)
    return (partitions - (protocol.centre[1] or count // 2)) / count


def _on_matrix(protocol: Protocol, matrix: tuple[int, int, int] | None) -> Protocol:
    """More or fewer voxels of the same size."""
    if matrix is None:
        return protocol
    lengths = np.multiply(protocol.image_field_of_view, matrix) / protocol.image_matrix
    return replace(protocol, image_matrix=matrix, image_field_of_view=triple(lengths))
