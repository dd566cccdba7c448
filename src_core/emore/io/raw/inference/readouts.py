"""What the samples show of a radial scan's readouts, before their directions are known."""

import numpy as np

from emore.io.raw.model import Acquisitions, commonest
from emore.io.raw.samples import kept_samples, read_as_stored

# Enough readouts for a mean profile or a median distance.
_PROBED = 128
_FEWEST_NAVIGATORS = 20
# A repeated spoke changes by this share, at most, of what any two spokes differ by.
_REPEATED = 0.4
# In samples. Gradient delays move the echo by less.
_ECHO_SHIFT = 4
# A spoke whose echo comes within this share of its samples starts at the centre of k-space.
_HALF_SPOKE_START = 1 / 8
# The echo is at least this many times stronger in a stack's central partition than in its outer
# ones. In 3D radial scans all spokes share it.
_CENTRAL_PARTITION = 1.5
_PROBED_PER_PARTITION = 3
_MOST_PARTITIONS = 512


def forwards(acquisitions: Acquisitions, rows: np.ndarray) -> np.ndarray:
    """(readout, coil, sample) of these `rows` of the table, with reversed ones turned round."""
    data = np.nan_to_num(read_as_stored(acquisitions, rows), posinf=0, neginf=0).astype(complex)
    data[rows["reversed"]] = data[rows["reversed"], :, ::-1]
    return data


def some_of(indices: np.ndarray, count: int = _PROBED) -> np.ndarray:
    """At most `count` of them, in order. At random, since a stride could keep to one segment."""
    return np.sort(np.random.default_rng(0).permutation(indices)[:count])


def marked_navigators(acquisitions: Acquisitions, spokes: np.ndarray) -> np.ndarray:
    """Which of the `spokes` repeat one direction under an echo or set counter of their own."""
    rows, found = acquisitions.readouts, np.zeros(len(spokes), bool)
    keys = np.unique(rows[["contrast", "set"]][spokes])
    groups = [spokes & (rows["contrast"] == echo) & (rows["set"] == set_) for echo, set_ in keys]
    largest = max(groups, key=np.count_nonzero)
    for group in groups:
        if _FEWEST_NAVIGATORS <= group.sum() <= largest.sum() / 2:
            changes = [_usual_change(acquisitions, one) for one in (group, largest)]
            found |= group & (changes[0] < _REPEATED * changes[1])
    return found


def _usual_change(acquisitions: Acquisitions, group: np.ndarray) -> float:
    data = forwards(acquisitions, acquisitions.readouts[some_of(np.flatnonzero(group))])
    return float(np.median(np.linalg.norm(np.diff(data, axis=0), axis=(1, 2))))


def central_partition(acquisitions: Acquisitions, spokes: np.ndarray) -> int | None:
    """The partition at the centre of k-space, if the `spokes` are a stack of stars."""
    rows = acquisitions.readouts[spokes]
    numbers = np.unique(rows["partition"])
    if not 1 < len(numbers) <= _MOST_PARTITIONS:
        return None
    peaks = []
    for number in numbers:
        probed = some_of(np.flatnonzero(rows["partition"] == number), _PROBED_PER_PARTITION)
        strengths = np.linalg.norm(forwards(acquisitions, rows[probed]), axis=1)
        peaks.append(np.median(strengths.max(axis=1)))
    if max(peaks) <= _CENTRAL_PARTITION * max(peaks[0], peaks[-1]):
        return None
    return int(numbers[np.argmax(peaks)])


def sample_positions(acquisitions: Acquisitions, spokes: np.ndarray, encoded: int) -> np.ndarray:
    """Per sample, its place along the `spokes` in cycles per voxel, if they are evenly spaced.

    Args:
        acquisitions: All that the file holds.
        spokes: A mask of the readouts of one echo.
        encoded: The header's samples across k-space, oversampling included; or 0.
    """
    rows = acquisitions.readouts[spokes]
    kept, echo = kept_samples(rows), int(commonest(rows["echo"]))
    data = forwards(acquisitions, rows[some_of(np.arange(len(rows)))])
    profile = np.median(np.linalg.norm(data, axis=1), axis=0)
    peak = kept.start + int(profile[kept].argmax())
    if not echo or abs(peak - echo) > max(_ECHO_SHIFT, len(kept) / 8):
        # The header's echo was never filled in.
        echo = kept.start + len(kept) // 2
        if peak - kept.start <= _HALF_SPOKE_START * len(kept):
            echo = kept.start
        elif abs(peak - echo) > _ECHO_SHIFT:
            echo = peak
    reach = max(echo - kept.start, kept.stop - echo)
    # Spokes reach the edge of k-space, but may stop short of it where samples are discarded.
    across = encoded if 0.9 * encoded / 2 <= reach <= encoded / 2 else 2 * reach
    return (np.arange(len(profile)) - echo) / across


def runs_backwards(acquisitions: Acquisitions, first: np.ndarray, later: np.ndarray) -> bool:
    """Whether a `later` echo is read in the opposite direction to the `first`, unmarked."""
    rows = acquisitions.readouts
    turns = some_of(np.arange(min(first.sum(), later.sum())))
    one, other = (forwards(acquisitions, rows[echo][turns]) for echo in (first, later))
    # Without what all spokes share, which is the same either way round.
    one, other = one - one.mean(axis=0), other - other.mean(axis=0)

    def likeness(turned: np.ndarray) -> float:
        shifts = range(-_ECHO_SHIFT, _ECHO_SHIFT + 1)
        return max(abs(np.vdot(one, np.roll(turned, shift, axis=2))) for shift in shifts)

    return likeness(other[..., ::-1]) > likeness(other)
