"""The image grid of a radial scan, and the unit of its trajectory.

The encoded space gives the size of a voxel, since the spokes reach the edge of its k-space. The
reconstruction space only says how much of the body is wanted: it may be interpolated.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from emore.data.geometry import triple
from emore.io.limits import MAX_MATRIX, check_count
from emore.io.raw.model import Protocol
from emore.io.raw.samples import centred_size

# In cycles per voxel: where the last sample of a spoke lies if the unit is right.
_BELIEVABLE_REACH = (0.4, 0.55)
# Sizes in a header that differ by less than this share are the same, rounded.
_SAME_SIZE = 0.02
# Voxels of a 3D radial scan are never this many times longer along one axis than along another.
_MOST_ANISOTROPY = 4.0
# Values of kz that are closer than this share of their range belong to one partition.
_SAME_PARTITION = 1e-3

Kind = Literal["3D", "stack", "2D"]


@dataclass(frozen=True, eq=False)
class Grid:
    """An image grid.

    Attributes:
        matrix: Whole numbers of voxels along x, y and z.
        voxel: (3,) in mm, or in proportion only along axes that are not `known`.
        known: Per axis, whether the header gives a size.
    """

    matrix: np.ndarray
    voxel: np.ndarray
    known: np.ndarray

    def written_into(self, protocol: Protocol) -> Protocol:
        """`protocol` with this as its image grid."""
        for size in self.matrix:
            check_count("voxels along a side", int(size), MAX_MATRIX)
        nx, ny, nz = map(int, self.matrix)
        lengths = triple(self.matrix * self.voxel * self.known)
        return replace(protocol, image_matrix=(nx, ny, nz), image_field_of_view=lengths)


def image_grid(
    protocol: Protocol, rows: np.ndarray, kind: Kind, *, symmetric: bool, isotropic: bool
) -> tuple[Grid, list[str]]:
    """The grid that the header describes, and warnings.

    Args:
        protocol: As parsed.
        rows: `ACQUISITION` rows of the imaging spokes of one echo, with their own counters.
        kind: How the spokes fill k-space.
        symmetric: Whether the echo is in the middle of the samples.
        isotropic: Whether the spokes are known to be equally long in every direction.
    """
    encoded = _voxels(protocol.matrix, protocol.field_of_view)
    wanted = _voxels(protocol.image_matrix, protocol.image_field_of_view)
    # In many headers, y and z count spokes and interleaves, and not voxels.
    for axis, name in ((1, "line"), (2, "partition")):
        counts = (np.ptp(rows[name]) + 1, rows[name].max() + 1, len(rows))
        if protocol.matrix[axis] in counts and not _same(encoded[axis], encoded[0]):
            encoded[axis] = np.nan
    size, warnings = _voxel_along_x(protocol, rows[0], encoded, wanted, symmetric)
    side = protocol.image_field_of_view[0]
    if not side > 0:
        side = min((length for length in protocol.field_of_view[:2] if length > 0), default=0.0)
    count = protocol.image_matrix[0] or max(1, int(rows["samples"][0]) // 2)
    known = np.full(3, side > 0)
    if not size > 0:
        size = side / count if side > 0 else 1.0

    voxel, matrix = np.full(3, size), np.zeros(3)
    for axis in range(3 if kind == "3D" else 2):
        if axis and not isotropic:
            voxel[axis], about_axis = _voxel_across(protocol, axis, size, encoded, wanted)
            warnings += about_axis
        # Sides that the header leaves out, or gives as one voxel, are as long as x.
        stated = protocol.image_matrix[axis] > 1
        if known[axis]:
            length = protocol.image_field_of_view[axis] if stated else 0.0
            matrix[axis] = (length if length > 0 else side) / voxel[axis]
        else:
            matrix[axis] = protocol.image_matrix[axis] if stated else count
    if kind != "3D":
        # Like a Cartesian scan, a stack keeps all its partitions and its slice oversampling.
        matrix[2] = _partition_count(protocol, rows["partition"]) if kind == "stack" else 1
        slab = protocol.field_of_view[2] or protocol.image_field_of_view[2]
        known[2] = slab > 0
        voxel[2] = slab / matrix[2] if slab > 0 else size
    return Grid(np.rint(matrix).clip(1), voxel, known), warnings


def _voxels(matrix: tuple[int, int, int], lengths: tuple[float, float, float]) -> np.ndarray:
    """Per axis in mm; NaN where the header does not say."""
    pairs = zip(matrix, lengths, strict=True)
    return np.array(
        [length / size if size > 1 and length > 0 else np.nan for size, length in pairs]
    )


def _same(one: float, other: float) -> bool:
    return bool(abs(one - other) <= _SAME_SIZE * abs(other))


def _voxel_along_x(
    protocol: Protocol, row: np.void, encoded: np.ndarray, wanted: np.ndarray, symmetric: bool
) -> tuple[float, list[str]]:
    """In mm, or NaN; and warnings."""
    if np.isnan(encoded[0]) or _same(encoded[0], wanted[0]):
        return float(wanted[0]), []
    # The encoded x may be just the number of samples. That is no matrix if the echo is asymmetric,
    # if samples are discarded, or if the field of view leaves the oversampling out.
    discarded = int(row["discard_before"] + row["discard_after"])
    counts_samples = protocol.matrix[0] in (row["samples"], row["samples"] - discarded)
    oversampled = _same(2 * encoded[0], wanted[0]) and _same(
        protocol.field_of_view[0], protocol.image_field_of_view[0]
    )
    with_discards = discarded > 0 and protocol.matrix[0] == row["samples"]
    misleading = oversampled or with_discards or not symmetric
    if not (counts_samples and misleading) or np.isnan(wanted[0]):
        return float(encoded[0]), []
    if _same(encoded[1], wanted[0]):
        return float(wanted[0]), []
    if _same(encoded[1], encoded[0]) and not oversampled:
        return float(encoded[0]), []
    return float(wanted[0]), [
        f"The header's encoded space has voxels of {encoded[0]:.3g} mm, but seems to count the "
        f"readout's samples. The reconstruction space's {wanted[0]:.3g} mm are used; check the "
        "size of the anatomy, and set voxel_mm (--voxel-mm) if it is wrong."
    ]


def _voxel_across(
    protocol: Protocol, axis: int, along_x: float, encoded: np.ndarray, wanted: np.ndarray
) -> tuple[float, list[str]]:
    """In mm along y (`axis` 1) or z (2), which spokes run along too; and warnings."""
    ratio = encoded[axis] / along_x
    plausible = 1 / _MOST_ANISOTROPY <= ratio <= _MOST_ANISOTROPY
    if not plausible or _same(ratio, 1) or _same(encoded[axis], encoded[0]):
        return along_x, []
    if _same(ratio, wanted[axis] / wanted[0]):
        return float(encoded[axis]), []
    # Spokes are equally long within the plane, and Siemens' header keeps stale Cartesian sizes.
    if axis == 1 or protocol.siemens:
        return along_x, []
    return float(encoded[axis]), [
        f"The header's encoded space has voxels of {along_x:.3g} mm along x and "
        f"{encoded[axis]:.3g} mm along z, unlike its reconstruction space. The encoded ones are "
        "used; check the proportions against the anatomy."
    ]


def _partition_count(protocol: Protocol, partitions: np.ndarray) -> int:
    count = max(protocol.matrix[2], int(partitions.max()) + 1)
    span = range(int(partitions.min()), int(partitions.max()) + 1)
    return (
        centred_size(span, protocol.centre[1], count) if protocol.centre[1] in span[1:] else count
    )


def unit_of(
    reach: np.ndarray, grid: Grid, protocol: Protocol, axes: int
) -> tuple[np.ndarray, list[str]]:
    """Per axis, the factor that gives cycles per voxel; and warnings.

    Args:
        reach: (3,) the trajectory's largest absolute values.
        grid: From `image_grid`.
        protocol: As parsed.
        axes: How many of x, y and z the spokes run along.
    """
    voxel, sides = grid.voxel, grid.matrix * grid.voxel
    encoded = np.where(grid.known, protocol.field_of_view, protocol.matrix)
    interpolated = _voxels(protocol.image_matrix, protocol.image_field_of_view)
    # Each unit is one cycle over some length: a voxel (±0.5, ±1, radians), the field of view with
    # or without its oversampling, or a voxel of the reconstruction space.
    lengths = [voxel, 2 * voxel, 2 * np.pi * voxel, sides, 2 * sides, encoded, interpolated]
    lengths += [np.full(3, length[0]) for length in lengths]
    if grid.known[0]:
        # Cycles and radians, per metre and per mm.
        lengths += [np.full(3, per * turn) for per in (1000, 1) for turn in (1, 2 * np.pi)]
    units = [voxel / np.where(n > 0, n, n[0]) for n in lengths if n[0] > 0]
    reaches = (np.array(units) * reach)[:, :axes].clip(1e-9)
    misses = np.abs(np.log(2 * reaches.max(axis=1))) + 0.3 * np.abs(np.log(2 * reaches)).mean(
        axis=1
    )
    # Of units that fit about equally well, the earlier is the more usual.
    best = int(np.argmin(misses + 0.002 * np.arange(len(units))))
    if _BELIEVABLE_REACH[0] < reaches[best].max() < _BELIEVABLE_REACH[1]:
        return units[best], []
    warning = (
        f"The trajectory reaches {reach[:axes].max():.4g}, which is the edge of this grid in no "
        "usual unit. It is scaled to the edge; check the voxel size against the anatomy."
    )
    isotropic = voxel / voxel[0]
    return isotropic * 0.5 / (isotropic * reach)[:axes].max(), [warning]


def partition_levels(kz: np.ndarray) -> np.ndarray:
    """The distinct values of a stack's `kz`, in order."""
    values = np.unique(kz).astype(float)
    return values[np.diff(values, prepend=-np.inf) > _SAME_PARTITION * np.ptp(values)]


def unit_of_stack(kz: np.ndarray, unit: float, grid: Grid) -> tuple[float, list[str]]:
    """The factor that gives a stack's stored `kz` in cycles per voxel, and warnings.

    Args:
        kz: Per spoke, with the centre of k-space at 0.
        unit: That factor, if kz has the same unit as kx and ky.
        grid: With one voxel along z for each partition.
    """
    levels, count = partition_levels(kz), grid.matrix[2]
    gap, reach = np.diff(levels).min(), np.abs(levels).max()
    # The outermost partition may lie a whole step short of the edge.
    shortest = min(_BELIEVABLE_REACH[0], 0.49 - 0.5 / count)
    if _same(gap * unit * count, 1) or shortest < reach * unit < _BELIEVABLE_REACH[1]:
        return unit, []
    # Otherwise it is counted in partitions, or in a unit of its own.
    counted = np.allclose(2 * levels, np.rint(2 * levels)) and gap >= 1 and reach <= count / 2 + 1
    factor = 1 / count if counted else 1 / (gap * count)
    if counted or shortest < reach * factor < _BELIEVABLE_REACH[1]:
        return float(factor), []
    warning = (
        f"The trajectory's kz reaches {reach:.4g}, which fits the header's {count:.0f} partitions "
        "in no usual unit. Check the proportions of the image against the anatomy."
    )
    return float(min(factor, 0.5 / reach)), [warning]
