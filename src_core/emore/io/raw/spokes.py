"""A radial measurement's trajectory, in whatever form it comes, as `Scan` takes it."""

from dataclasses import replace

import numpy as np

from emore.data.geometry import triple
from emore.data.overrides import Overrides
from emore.data.spokes import Spokes, checked_trajectory
from emore.io.raw.model import Measurement, Protocol, commonest, main_form
from emore.io.raw.radial_grid import (
    Grid,
    Kind,
    image_grid,
    partition_levels,
    unit_of,
    unit_of_stack,
)
from emore.io.raw.samples import Layout, centred_size
from emore.io.suitability import NEEDED, NO_TRAJECTORY
from emore.utils.errors import InputError, StillOnlyError

_RADIAL = ("radial", "goldenangle")
# Spokes that climb along z by less than this share of their length lie in the plane of x and y.
_IN_PLANE = 0.02
# Lengths that differ by less than this share count as equal.
_EQUALLY_LONG = 0.1


def is_radial(measurement: Measurement, overrides: Overrides) -> bool:
    """Whether the measurement is to be read as spokes."""
    stated = measurement.protocol.trajectory in _RADIAL
    return stated or measurement.trajectory is not None or overrides.segments is not None


def with_spokes(measurement: Measurement, overrides: Overrides, *, still: bool) -> Measurement:
    """`measurement` with a trajectory in cycles per voxel, and the whole grid in its protocol.

    Its line counter then numbers the distinct spokes, whatever the sequence used it for.

    Args:
        measurement: One that `is_radial`.
        overrides: Give the segments and the matrix.
        still: Accept a 2D scan.
    """
    inferred = measurement.trajectory is None or overrides.segments is not None
    if inferred:
        from emore.io.raw.inference.trajectory import with_inferred_trajectory

        measurement = with_inferred_trajectory(measurement, overrides.segments)
    assert measurement.trajectory is not None
    rows = measurement.acquisitions.readouts.copy()
    imaging = rows["imaging"] & (rows["samples"] == main_form(measurement.imaging)[1])
    first_echo = imaging & (rows["contrast"] == rows["contrast"][imaging].min())
    points = _kept_points(measurement.trajectory, rows, inferred)
    _check_complete(points, rows, imaging)
    if measurement.trajectory.shape[2] == 3 and _are_weights(points, rows, first_echo, measurement):
        points[..., 2] = 0
    if not inferred:
        rows["reversed"] = _backwards(points, rows)

    kind = _kind(_ends(points, rows)[:, first_echo], rows["partition"][first_echo])
    if kind == "2D" and not still:
        raise StillOnlyError(f"this is a 2D radial scan. {NEEDED}")
    protocol, warnings = measurement.protocol, list[str]()
    if not measurement.trajectory_is_scaled:
        protocol, warnings = _scale(points, rows, first_echo, protocol, kind, inferred)
    rows["line"] = Spokes(_ends(points, rows), protocol.image_matrix).locations
    rows["partition"] = 0
    return replace(
        measurement.with_readouts(rows),
        protocol=_on_matrix(protocol, overrides.matrix),
        trajectory=points,
        warnings=(*measurement.warnings, *warnings),
    )


def placed_spokes(
    points: np.ndarray, rows: np.ndarray, imaging: np.ndarray, navigators: np.ndarray
) -> tuple[Layout, np.ndarray]:
    """Where the chosen samples go, with the echo in the middle, and `Scan.trajectory`.

    Args:
        points: (readout, sample, 3) from `with_spokes`.
        rows: The `ACQUISITION` row of each readout.
        imaging, navigators: Masks of the readouts that were chosen as such.
    """
    chosen = rows[imaging].copy()
    chosen["echo"] = 0
    layout = Layout.of(chosen, 0)
    if layout.samples > points.shape[1]:
        raise InputError(f"the readouts of {layout.samples} samples have none: {NO_TRAJECTORY}")
    kept = points[:, layout.kept.start : layout.kept.stop]
    usable = imaging & layout.fits(rows)
    spokes = Spokes(kept[usable].swapaxes(0, 1), (1, 1, 1))
    echo = layout.kept.start + max(1, int(np.abs(spokes.along).argmin()))
    layout = replace(layout, echo=echo, size=centred_size(layout.kept, echo, layout.samples))
    placed = np.zeros((len(points), layout.size, 3), np.float32)
    placed[:, layout.placed] = kept
    # A scan's spokes share one spacing of samples, which another echo need not have.
    starts = (kept[:, 0] * Spokes(kept.swapaxes(0, 1), (1, 1, 1)).directions).sum(axis=1)
    other_echo = ~np.isin(rows["contrast"], chosen["contrast"]) & ~navigators
    placed[other_echo & (np.abs(starts - spokes.along[0]) > spokes.step / 4)] = 0
    return layout, placed


def _kept_points(stored: np.ndarray, rows: np.ndarray, inferred: bool) -> np.ndarray:
    """float32 (readout, sample, 3), with zeros for a missing z and for discarded samples."""
    points = np.zeros((*stored.shape[:2], 3), np.float32)
    points[..., : stored.shape[2]] = stored[..., :3]
    if not inferred:
        # What is stored for them may be anything.
        first, last = _kept_range(rows, points.shape[1])
        samples = np.arange(points.shape[1])
        points[(samples < first[:, None]) | (samples > last[:, None])] = 0
    return points


def _kept_range(rows: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Per readout, its first and last sample that is not discarded."""
    last = np.minimum(rows["samples"], width) - 1 - rows["discard_after"]
    return rows["discard_before"].clip(0, width - 1), last.clip(0)


def _ends(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(2, readout, 3): where each readout starts and ends."""
    return points[np.arange(len(rows)), np.array(_kept_range(rows, points.shape[1]))]


def _check_complete(points: np.ndarray, rows: np.ndarray, imaging: np.ndarray) -> None:
    checked_trajectory(points, *points.shape[:2])
    missing = imaging & ~_ends(points, rows).any(axis=(0, 2))
    if missing.sum() > imaging.sum() / 2:
        raise InputError(NO_TRAJECTORY)
    if missing.any():
        raise InputError(
            f"{missing.sum():,} imaging readouts have no trajectory, the first being number "
            f"{missing.argmax():,}. Convert the scan again with all of it, or give --segments."
        )


def _are_weights(
    points: np.ndarray, rows: np.ndarray, spokes: np.ndarray, measurement: Measurement
) -> bool:
    """Whether the third axis holds density weights, as Gadgetron has it, and not kz."""
    first, last = (int(commonest(end[spokes])) for end in _kept_range(rows, points.shape[1]))
    third = points[spokes, first : last + 1, 2]
    if third.min(initial=0) < 0 or not third.any():
        return False
    profile = np.median(third, axis=0)
    if np.ptp(profile) <= _IN_PLANE * profile.max():
        # One value for each spoke is a stack's kz, unless the scan has only one partition.
        return measurement.protocol.matrix[2] <= 1 and not np.ptp(rows["partition"][spokes])
    # Weights fall towards the echo and rise again, which no straight line does. Half spokes only
    # rise, but those that do so along z are the shorter for it in the plane.
    dips = profile.min() < (1 - _EQUALLY_LONG) * min(profile[0], profile[-1])
    lengths = np.linalg.norm(points[spokes, last, :2] - points[spokes, first, :2], axis=1)
    short, long = np.quantile(lengths, [0.25, 0.9])
    return bool(dips or short > (1 - _EQUALLY_LONG) * long)


def _backwards(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Which readouts are to be turned round, although they have a stored trajectory.

    That says which way they run, unless a reversed echo merely has a copy of the one before.
    """
    ends = _ends(points, rows)
    copied = (ends == np.roll(ends, 1, axis=1)).all(axis=(0, 2)) & ~np.roll(rows["reversed"], 1)
    marked = rows["reversed"]
    return marked & (marked.any() and copied[marked].mean() > 0.5)


def _kind(ends: np.ndarray, partitions: np.ndarray) -> Kind:
    """By the (2, spoke, 3) `ends` and the partition counters of the imaging spokes."""
    travel = np.abs(ends[1] - ends[0])
    in_plane = travel[:, 2] <= _IN_PLANE * travel[:, :2].max(axis=1)
    # A stack may have navigators along z, but few spokes that lie in between.
    slanted = ~in_plane & travel[:, :2].any(axis=1)
    if in_plane.mean() < 0.5 or slanted.mean() > 0.1:
        return "3D"
    # Rounding errors in kz are far smaller than any step between partitions.
    spread = np.ptp(ends[0, in_plane, 2]) > 1e-4 * travel.max()
    return "stack" if spread or np.ptp(partitions[in_plane]) else "2D"


def _scale(
    points: np.ndarray,
    rows: np.ndarray,
    spokes: np.ndarray,
    protocol: Protocol,
    kind: Kind,
    inferred: bool,
) -> tuple[Protocol, list[str]]:
    """Bring `points` to cycles per voxel. Returns the protocol with their grid, and warnings."""
    ends = _ends(points, rows)
    start, end = np.median(np.linalg.norm(ends[:, spokes, :2], axis=2), axis=1)
    symmetric = min(start, end) > (1 - 2 * _EQUALLY_LONG) * max(start, end)
    grid, warnings = image_grid(
        protocol, rows[spokes], kind, symmetric=bool(symmetric), isotropic=inferred
    )
    unit = np.ones(3)
    if not inferred:
        reach = np.abs(ends[:, spokes]).max(axis=(0, 1))
        unit, about_unit = unit_of(reach, grid, protocol, 3 if kind == "3D" else 2)
        warnings += about_unit
    points[..., :2] *= unit[:2].astype(np.float32)
    if kind == "stack":
        grid, about_kz = _scale_stack(points, rows, spokes, protocol, grid, unit[2])
        warnings += about_kz
    else:
        points[..., 2] *= unit[2] if kind == "3D" else 0
    return grid.written_into(protocol), warnings


def _scale_stack(
    points: np.ndarray,
    rows: np.ndarray,
    spokes: np.ndarray,
    protocol: Protocol,
    grid: Grid,
    unit: float,
) -> tuple[Grid, list[str]]:
    """Bring kz in `points` to cycles per voxel. Returns the grid that holds it, and warnings."""
    ends = _ends(points, rows)
    in_plane = (ends[1, :, :2] != ends[0, :, :2]).any(axis=1)
    kz, counter = ends[0, :, 2].astype(float), rows["partition"]
    levels, warnings = partition_levels(kz[in_plane & spokes]), list[str]()
    counted = np.ptp(counter[in_plane & spokes]) > 0
    if not counted and grid.matrix[2] < len(levels):
        # Neither the header nor the counters know of the partitions.
        matrix = np.append(grid.matrix[:2], len(levels))
        unit *= grid.matrix[2] / len(levels)
        grid = replace(grid, matrix=matrix, voxel=grid.voxel * grid.matrix / matrix)
    count = int(grid.matrix[2])
    if counted and (len(levels) == 1 or levels[0] >= 0):
        kz = (counter - (protocol.centre[1] or count // 2)) / count
    else:
        if levels[0] >= 0:
            # Counted from the first partition.
            kz -= levels[min(protocol.centre[1] or len(levels) // 2, len(levels) - 1)]
        factor, warnings = unit_of_stack(kz[in_plane & spokes], unit, grid)
        kz *= factor
    # Navigators along z serve only for gating, which does not depend on their length.
    longest = np.abs(points[~in_plane, :, 2]).max(initial=0)
    if longest:
        points[~in_plane, :, 2] *= min(unit, 0.5 / longest)
    points[in_plane, :, 2] = kz[in_plane, None]
    return grid, warnings


def _on_matrix(protocol: Protocol, matrix: tuple[int, int, int] | None) -> Protocol:
    """More or fewer voxels of the same size."""
    if matrix is None:
        return protocol
    lengths = np.multiply(protocol.image_field_of_view, matrix) / protocol.image_matrix
    return replace(protocol, image_matrix=matrix, image_field_of_view=triple(lengths))
