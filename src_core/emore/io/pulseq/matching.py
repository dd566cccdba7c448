"""Pairing a scan's readouts with the ADCs of a sequence, which may have run several times."""

from dataclasses import replace

import numpy as np

from emore.io.pulseq.trajectory import Player, Trajectory
from emore.io.raw.model import Acquisitions, Measurement
from emore.io.raw.samples import read_as_stored
from emore.io.raw.timing import SIEMENS_TICK
from emore.utils.errors import InputError

# Readouts of two runs that are compared: enough for a median.
_PROBED = 128
# The same readout of two runs differs by this share, at most, of what any two readouts differ by.
_REPEATED = 0.6
# In ticks. A longer wait between runs than the sequence's own is a pause, and not rounding.
_PAUSE_TICKS = 2


def matched(measurement: Measurement, player: Player) -> tuple[Measurement, Trajectory]:
    """`measurement` with the sequence's times and noise scans, and the ADC of each readout."""
    table = measurement.acquisitions.table.copy()
    slots = np.flatnonzero(~table["noise"])
    adcs = _played(player, len(slots), noise_is_marked=bool(table["noise"].any()))
    if adcs.run[-1] and not _repeats(measurement.acquisitions, adcs):
        raise _other_length(len(slots), player)
    table["noise"][slots[adcs.noise]] = True
    for name in ("imaging", "calibration"):
        table[name] &= ~table["noise"]
    slots, adcs = slots[~adcs.noise], adcs.chosen(~adcs.noise)
    differing = np.flatnonzero(table["samples"][slots] != adcs.samples)
    if len(differing):
        first = differing[0]
        raise InputError(
            f"readout {first:,} has {table['samples'][slots[first]]} samples, but "
            f"{adcs.samples[first]} in the sequence. Give the sequence file that the scan ran."
        )

    times = adcs.times - adcs.times[0]
    if measurement.protocol.siemens:
        waits = np.diff(table["ticks"][slots]) * SIEMENS_TICK - np.diff(times)
        paused = (np.diff(adcs.run) > 0) & (waits > _PAUSE_TICKS * SIEMENS_TICK)
        times[1:] += np.cumsum(waits * paused)
    warnings = measurement.warnings
    if adcs.run[-1]:
        warnings += (f"The sequence ran {adcs.run[-1] + 1} times. All runs make one scan.",)
    acquisitions = replace(measurement.acquisitions, table=table)
    return replace(measurement, acquisitions=acquisitions, times=times, warnings=warnings), adcs


def _played(player: Player, readouts: int, *, noise_is_marked: bool) -> Trajectory:
    """As many ADCs as there are `readouts`. The file may have set the noise scans apart or not."""

    def played(runs: int, with_noise: bool) -> Trajectory:
        adcs = player.played(runs)
        return adcs if with_noise else adcs.chosen(~adcs.noise)

    options: list[tuple[bool, int, int, bool]] = []
    for with_noise in (not noise_is_marked, noise_is_marked):
        one, two = (len(played(runs, with_noise).times) for runs in (1, 2))
        if readouts == one:
            return played(1, with_noise)
        if readouts > one and two > one:
            further, missing = divmod(one - readouts, two - one)
            options.append((missing > 0, len(options), 1 - further, with_noise))
    if not options:
        raise _other_length(readouts, player)
    # The last run may have been stopped early.
    *_, runs, with_noise = min(options)
    return played(runs, with_noise).chosen(slice(readouts))


def _other_length(readouts: int, player: Player) -> InputError:
    count = np.sum(~player.played(1).noise)
    return InputError(
        f"the scan has {readouts:,} readouts, but the sequence {count:,}, and they are not several "
        "runs of it. Give the sequence file that the scan ran, to its end."
    )


def _repeats(acquisitions: Acquisitions, adcs: Trajectory) -> bool:
    """Whether the counters or the samples bear out that the second run repeats the first."""
    rows = acquisitions.readouts
    if np.array_equal(np.diff(rows["repetition"]) != 0, np.diff(adcs.run) != 0):
        return True
    longest = ~adcs.noise & (rows["samples"] == rows["samples"][~adcs.noise].max())
    first, second = (np.flatnonzero(longest & (adcs.run == run)) for run in (0, 1))
    _, in_first, in_second = np.intersect1d(adcs.block[first], adcs.block[second], True, True)
    pairs = np.random.default_rng(0).permutation(len(in_first))[:_PROBED]
    if len(pairs) < 2:
        return False
    one, other = (
        np.nan_to_num(read_as_stored(acquisitions, rows[run[pairs]])).astype(complex)
        for run in (first[in_first], second[in_second])
    )
    same, different = (
        np.median(np.linalg.norm(one - partner, axis=(1, 2)))
        for partner in (other, np.roll(other, 1, axis=0))
    )
    return bool(same < _REPEATED * different)
