"""EMORe+'s use of motion correction: gate within each lasting pose, then bring it to rest."""

from dataclasses import replace

import numpy as np

from emore.gating.series import runs
from emore.geometry import Geometry
from emore.motion.correction import correcting, lasting_poses
from emore.motion.rigid import Rigid
from emore.plus.regating import Lines
from emore.prepare.model import Prepared
from emore.work import Work

_FEWEST_READOUTS = 100


def at_rest(
    prepared: Prepared, lines: Lines, spiked: np.ndarray, threads: int
) -> Work[tuple[Prepared, Lines, np.ndarray]]:
    """The readouts and the lines with the lasting poses corrected, and a table of those.

    Args:
        prepared: What all methods share.
        lines: Of the same scan.
        spiked: Per readout, whether it is hit by a spike.
        threads: CPU threads to use.

    Returns:
        The table is `Reconstruction.corrected`. If it is empty, nothing has changed.
    """
    series, times = lines.motion.series, prepared.gating.times[prepared.rows]

    def sound_readouts(mask: np.ndarray) -> np.ndarray:
        return (np.interp(times, series.times, mask) == 1) & ~spiked

    masks = lasting_poses(lines.poses, lines.at_rest, series.interval)
    # Most of a pose may lie in a span that the user has excluded.
    masks = [mask for mask in masks if sound_readouts(mask).sum() >= _FEWEST_READOUTS]
    resting = sound_readouts(lines.at_rest)
    if not masks or resting.sum() < _FEWEST_READOUTS:
        return prepared, lines, np.empty((0, 8))
    gated = replace(prepared, gating=lines.with_poses_at_rest(masks).regated(prepared.gating))
    poses = [np.flatnonzero(sound_readouts(mask)) for mask in masks]
    corrected = yield from correcting(gated, resting, poses, threads)

    rigid, table = [], []
    for mask, alignment in zip(masks, corrected.alignments, strict=True):
        if alignment is not None:
            rigid.append(mask)
            pose = _in_the_patient(alignment.motion, prepared.geometry)
            table += [(*series.times[[start, stop - 1]], *pose) for start, stop in runs(mask)]
    if not rigid:
        return prepared, lines, np.empty((0, 8))
    prepared = replace(prepared, data=corrected.data)
    return prepared, lines.with_poses_at_rest(rigid), np.array(sorted(table))


def _in_the_patient(motion: Rigid, geometry: Geometry) -> np.ndarray:
    """(6,) shift in mm and rotation vector in degrees, along L, P and S if those are known."""
    axes = np.array(geometry.directions or np.eye(3))
    shift = motion.shift @ axes if geometry.voxel_mm else np.full(3, np.nan)
    # A rotation vector changes its sign in a mirrored frame.
    turn = motion.rotation.as_rotvec(degrees=True) @ axes * np.sign(np.linalg.det(axes))
    return np.concatenate([shift, turn])
