"""The kind of scan that can be reconstructed."""

import numpy as np

from emore.utils.errors import InputError, StillOnlyError

NEEDED = (
    "EMORe needs the raw readouts of a free-running 3D Cartesian or radial scan with self-gating "
    "lines."
)
TRAJECTORY_SOURCES = (
    "Give it in a file (--trajectory), or for spiral phyllotaxis give the spokes per interleave "
    "(--segments), or for a Pulseq scan its sequence (--sequence FILE.seq)."
)
NO_TRAJECTORY = f"this radial scan stores no trajectory. {TRAJECTORY_SOURCES}"
# A line that is read fewer times is an average, and no self-gating line.
_FEWEST_REPEATS = 10
# No 2D Cartesian scan has more lines, so a counter that goes further numbers spokes.
_MOST_LINES = 1024


def check_volume(ky: np.ndarray, kz: np.ndarray, *, still: bool = False) -> None:
    """Decline imaging readouts that do not encode both y and z, or for a `still` image either.

    Args:
        ky, kz: Per imaging readout.
        still: Whether it is meant for a still image.
    """
    if np.ptp(ky) and np.ptp(kz):
        return
    repeats = np.unique(ky if np.ptp(ky) else kz, return_counts=True)[1]
    if len(repeats) == 1:
        raise InputError(
            "all readouts carry the same line and partition number: the scan is not "
            "phase-encoded, or its counters were not recorded. For a Pulseq scan, give its "
            f"sequence file (--sequence FILE.seq), and for a phyllotaxis --segments. {NEEDED}"
        )
    if not still:
        ungated = ", with no self-gating lines" if repeats.max() < _FEWEST_REPEATS else ""
        hint = " If they are spokes, give --segments." if len(repeats) > _MOST_LINES else ""
        raise StillOnlyError(
            f"this is a 2D scan of {len(repeats):,} lines{ungated}.{hint} {NEEDED}"
        )
