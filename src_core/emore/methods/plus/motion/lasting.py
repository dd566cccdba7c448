"""The poses that last long enough to be worth correcting."""

import numpy as np

from emore.preprocess.gating.poses import Poses
from emore.preprocess.gating.series import runs

# Below this share of the scan, the corrected data add less than 0.5 dB and double the time.
_SHARE_WORTH_CORRECTING = 0.27
# A shorter pose has too few readouts to be registered.
_SHORTEST_SECONDS = 2.0
# Only the longest poses are tried, since each costs a registration and a trial fit.
_MOST_POSES = 16
# A drift that lasts the whole scan is cut into this many poses. More are each closer to rigid, but
# have fewer readouts.
_DRIFT_PIECES = 8


def lasting_poses(poses: Poses, at_rest: np.ndarray, interval: float) -> list[np.ndarray]:
    """A mask over the self-gating lines for each pose to correct; none if that would not pay.

    Args:
        poses: The poses between sudden moves.
        at_rest: Per line, whether it is no pose to correct: it is at rest, or a deep breath.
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
