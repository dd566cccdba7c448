"""The trajectory of a spiral phyllotaxis scan whose file stores none."""

import numpy as np

from emore.data.spokes import phyllotaxis
from emore.io.raw.model import Measurement, commonest
from emore.io.raw.samples import read_as_stored
from emore.utils.errors import InputError

_MOST_SEGMENTS = 128
_PROBED = 1536
_FEWEST_INTERLEAVES = 8
# A repeated spoke changes by this share, at most, of what any two spokes differ by.
_REPEATED = 0.4

NO_TRAJECTORY = (
    "this radial scan stores no trajectory. Give it in a file (--trajectory), or for spiral "
    "phyllotaxis give the spokes per interleave (--segments), or for a Pulseq scan its sequence "
    "(--sequence FILE.seq)."
)


def computed_trajectory(
    measurement: Measurement, segments: int | None
) -> tuple[np.ndarray, list[str]]:
    """`Measurement.trajectory` in cycles per voxel, and warnings.

    Headers count interleaves in several ways, so the data's own period has the last word.
    """
    rows, protocol = measurement.acquisitions.readouts, measurement.protocol
    samples, echo = (int(commonest(measurement.imaging[name])) for name in ("samples", "echo"))
    spoke = (rows["imaging"] | (rows["navigator"] > 0)) & (rows["samples"] == samples)
    echoes = [np.flatnonzero(spoke & (rows["contrast"] == n)) for n in np.unique(rows["contrast"])]
    first = max(echoes, key=len)
    found, warnings = _period(measurement, first), []
    if found is None and segments is None:
        raise InputError(f"no spoke is repeated, as a phyllotaxis would, and {NO_TRAJECTORY}")
    if segments is not None and found not in (None, segments):
        raise InputError(
            f"--segments is {segments}, but the data repeat a spoke every {found} readouts. "
            f"Give --segments {found}."
        )
    if segments is None and found not in protocol.segments:
        warnings.append(
            f"The header does not say so, but the data repeat a spoke every {found} readouts. A "
            f"spiral phyllotaxis of {found} segments is assumed."
        )
    segments = segments or found or 1
    # A scan that was stopped early still follows the spiral that was planned.
    planned = protocol.views if protocol.views % segments == 0 else 0
    points = phyllotaxis(-(-max(len(first), planned) // segments), segments, samples)
    if 0 < echo < samples // 2 - 1:
        # An asymmetric echo starts late.
        points = phyllotaxis(len(points) // segments, segments, 2 * (samples - echo))[:, -samples:]
    trajectory = np.zeros((len(rows), samples, 3), np.float32)
    for members in echoes:
        trajectory[members] = points[: len(members)]
    return trajectory, warnings


def _period(measurement: Measurement, spokes: np.ndarray) -> int | None:
    """After how many of the readouts `spokes` the first one's direction comes again, if it does."""
    acquisitions = measurement.acquisitions
    # From the middle: at the start, the spiral's own spokes lie next to the repeated one.
    first = max(0, (len(spokes) - _PROBED) // 2)
    data = read_as_stored(acquisitions, acquisitions.readouts[spokes[first : first + _PROBED]])
    data = np.nan_to_num(data).astype(complex)
    # Each sample counts by its signal, but not so much that the centre, which all share, decides.
    data /= np.sqrt(np.linalg.norm(data, axis=(0, 1)) + 1e-30)
    flat = data.reshape(len(data), -1)
    shuffled = np.random.default_rng(0).permutation(flat)
    usual = np.median(np.linalg.norm(flat - shuffled, axis=1))
    for period in range(2, min(_MOST_SEGMENTS, len(flat) // _FEWEST_INTERLEAVES) + 1):
        changes = np.linalg.norm(np.diff(flat[-first % period :: period], axis=0), axis=1)
        if np.quantile(changes, 0.75) < _REPEATED * usual:
            return period
    return None
