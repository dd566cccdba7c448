"""Finding the poses that are worth correcting, and bringing their readouts to rest."""

from dataclasses import dataclass

import numpy as np

from emore.gating.poses import Poses
from emore.gating.series import runs
from emore.motion.registration import Alignment
from emore.motion.transport import Transport
from emore.prepare.model import Prepared
from emore.work import Work

# Below this share of the scan, the corrected data add less than 0.5 dB and double the time.
_SHARE_WORTH_CORRECTING = 0.27
_SHORTEST_SECONDS = 2.0
_MOST_POSES = 16
_DRIFT_PIECES = 8
# Rigid poses leave up to about 2 mm, and a body that bends by 8 mm leaves over 5.
_MOST_UNEXPLAINED_MM = 3.5
_PASSES = 2
_LEAST_CONTRAST = 0.025


@dataclass(frozen=True, eq=False)
class Corrected:
    """Readouts as the resting body would have given them.

    Attributes:
        data: (x, readout, coil), like `Prepared.data`.
        alignments: One for each pose that was offered; `None` if no rigid motion explains it.
    """

    data: np.ndarray
    alignments: list[Alignment | None]


def lasting_poses(poses: Poses, at_rest: np.ndarray, interval: float) -> list[np.ndarray]:
    """A mask over the self-gating lines for each pose to correct; none if that would not pay.

    Args:
        poses: The poses between sudden moves.
        at_rest: Per line, whether it is used as it is.
        interval: Seconds from one line to the next.
    """
    others = np.unique(poses.labels[~poses.at_rest & (poses.labels >= 0)])
    masks = [(poses.labels == label) & ~at_rest for label in others]
    # A slow drift never jumps, so it is cut into pieces that are each nearly one pose.
    for start, stop in runs(poses.at_rest & ~at_rest):
        pieces = int(np.ceil(_DRIFT_PIECES * (stop - start) / len(at_rest)))
        for lines in np.array_split(np.arange(start, stop), pieces):
            masks.append(np.isin(np.arange(len(at_rest)), lines))
    masks = [mask for mask in masks if mask.sum() * interval >= _SHORTEST_SECONDS]
    masks = sorted(masks, key=np.sum, reverse=True)[:_MOST_POSES]
    return masks if np.sum(masks) >= _SHARE_WORTH_CORRECTING * len(at_rest) else []


def correcting(
    prepared: Prepared, resting: np.ndarray, poses: list[np.ndarray], threads: int
) -> Work[Corrected]:
    """Estimate each pose's motion against the resting pose, and undo it.

    Args:
        prepared: With breathing gated within each pose.
        resting: Per readout, whether it is sound and of the resting pose.
        poses: For each, the indices of its sound readouts.
        threads: CPU threads to use.
    """
    depth = _depth(prepared, resting)
    transport = Transport(prepared, depth, prepared.data, resting, threads)
    alignments: list[Alignment | None] = []
    for readouts in poses:
        alignment = transport.align(readouts)
        alignments.append(alignment if alignment.unexplained < _MOST_UNEXPLAINED_MM else None)
        yield len(alignments) / len(poses) / (1 + _PASSES)
    rigid = [(rows, one) for rows, one in zip(poses, alignments, strict=True) if one is not None]
    if not rigid:
        return Corrected(prepared.data, alignments)

    data, trusted = prepared.data.copy(), resting.copy()
    trusted[np.concatenate([readouts for readouts, _ in rigid])] = True
    for done in range(_PASSES):
        if done:
            # The corrected readouts fill the gaps in what is known of the resting body.
            transport = Transport(prepared, depth, data, trusted, threads)
        for readouts, alignment in rigid:
            data[:, readouts] = transport.at_rest(readouts, alignment)
            yield (1 + done) / (1 + _PASSES)
    contrast = sum(len(readouts) * one.contrast for readouts, one in rigid) / int(trusted.sum())
    if prepared.params.correct_fading and abs(contrast) > _LEAST_CONTRAST:
        # Every pose now has the contrast of the resting time. This restores the scan's mean.
        for plane, blood in zip(data, transport.blood(), strict=True):
            plane += contrast * blood[prepared.locations]
    return Corrected(data, alignments)


def _depth(prepared: Prepared, resting: np.ndarray) -> np.ndarray:
    """Per readout, the depth of breathing, with mean 0 and deviation 1 at rest."""
    gating = prepared.gating
    signal, depth = gating.respiratory, gating.respiratory_bin[prepared.rows].astype(float)
    if len(gating.respiratory_thresholds):
        depth = np.interp(gating.times[prepared.rows], signal.times, signal.values)
    return (depth - depth[resting].mean()) / max(depth[resting].std(), 1e-12)
