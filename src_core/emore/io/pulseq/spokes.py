"""A radial sequence's trajectory, and the grid that it fills."""

from dataclasses import replace

import numpy as np

from emore.data.geometry import triple
from emore.io.limits import check_fits_memory
from emore.io.pulseq.lines import OFF_GRID, grid_of
from emore.io.pulseq.trajectory import Trajectory
from emore.io.raw.model import Measurement

# The sine of the angle by which spokes must differ, or leave a plane: about 1°.
_TURNED = 0.02
# With fewer voxels along an axis that spokes run along, the definition is a slice's thickness.
_FEWEST_VOXELS = 4


def are_spokes(adcs: Trajectory, imaging: np.ndarray) -> bool:
    """Whether the readouts run in many directions, or in a few through the centre of a plane."""
    travel = (adcs.last - adcs.first)[imaging]
    usual = np.sort(np.abs(travel).mean(axis=0))
    if usual[1] > usual[2] / 3:
        return True
    lengths = np.linalg.norm(travel, axis=1)
    directions = travel / lengths[:, None]
    turned = np.linalg.norm(np.cross(directions, directions[0]), axis=1).max() > _TURNED
    misses = np.linalg.norm(np.cross(adcs.first[imaging], directions), axis=1)
    return bool(turned and (misses < lengths / adcs.samples[imaging]).all())


def with_spokes(
    measurement: Measurement, adcs: Trajectory, imaging: np.ndarray, field_of_view: np.ndarray
) -> Measurement:
    """`measurement` with its trajectory. The arguments are those of `with_lines`."""
    samples = int(adcs.samples[imaging][0])
    check_fits_memory("the trajectory", 12 * len(imaging) * samples)
    points = np.zeros((len(imaging), samples, 3), np.float32)
    for index in np.flatnonzero(adcs.samples <= samples).tolist():
        points[index, : adcs.samples[index]] = adcs.points(index)
    # On the gradient's plateau, where the steps are longest.
    step = float(np.linalg.norm(np.diff(points[imaging.argmax()], axis=0), axis=1).max())
    reach = np.abs([adcs.first[imaging], adcs.last[imaging]]).max(axis=(0, 1))
    lengths = np.where(field_of_view > 0, field_of_view, 1 / step)

    travel = (adcs.last - adcs.first)[imaging]
    across = np.abs(travel) <= _TURNED * np.linalg.norm(travel, axis=1, keepdims=True)
    partitions = np.ones(3, int)
    for axis in range(3):
        if across[:, axis].mean() > 0.5:
            # A stack of stars is Cartesian along this axis. Its navigators may run along it.
            grid = grid_of(adcs.first[imaging, axis], across[:, axis], field_of_view[axis])
            if grid is not None:
                lengths[axis], partitions[axis] = grid[1] or lengths[axis], grid[2]
        elif 2 * reach[axis] * lengths[axis] < _FEWEST_VOXELS:
            lengths[axis] = lengths.max()
    # Even, since samples may lie half a step short of the edge.
    matrix = np.maximum(2 * np.ceil(reach * lengths - OFF_GRID).astype(int), partitions)
    points *= np.where(matrix > 1, lengths / matrix, 0).astype(np.float32)
    sizes, sides = (int(matrix[0]), int(matrix[1]), int(matrix[2])), triple(1e3 * lengths)
    protocol = replace(
        measurement.protocol,
        trajectory="radial",
        matrix=sizes,
        field_of_view=sides,
        image_matrix=sizes,
        image_field_of_view=sides,
    )
    rows = measurement.acquisitions.readouts.copy()
    # The trajectory says which way each readout runs, and in which partition.
    rows["reversed"], rows["partition"] = False, 0
    return replace(
        measurement.with_readouts(rows),
        protocol=protocol,
        trajectory=points,
        trajectory_is_scaled=True,
    )
