"""What each distinct block of a sequence does in k-space."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pypulseq

from emore.io.limits import check_count
from emore.io.pulseq.file import SequenceFile, decoding

_AXES = ("gx", "gy", "gz")
# In degrees. A stronger pulse of unstated use refocuses, if the sequence has weaker ones too.
_LARGEST_EXCITATION = 95.0
# In steps between samples. A readout that strays less from even steps needs only its two ends.
_EVEN = 0.01
# A whole EPI train in one ADC has some ten thousand.
_MOST_SAMPLES = 2**20


@dataclass(frozen=True, eq=False)
class Adc:
    """The samples of a block. k is the gradients' area from the block's start, in 1/m.

    Attributes:
        middle: In seconds from the block's start.
        ends: (2, 3) k at the first and the last sample.
        path: (sample, 3) k from the first sample on; `None` if the steps are even.
        bend: How far, in steps between samples, it strays from a straight line.
    """

    samples: int
    middle: float
    ends: np.ndarray
    path: np.ndarray | None
    bend: float


@dataclass(frozen=True, eq=False)
class Block:
    """Gradient areas from the block's start, as (3,) in 1/m: in all, and up to the pulse's centre.

    Attributes:
        duration: In seconds.
        use: Of its pulse: "excitation", "refocusing", another of Pulseq's, or empty for none.
        flip_angle: In degrees.
        slice_offset: The pulse's frequency offset in Hz, if a gradient makes it select a slice.
    """

    duration: float
    area: np.ndarray
    adc: Adc | None
    use: str
    flip_angle: float
    to_pulse: np.ndarray
    slice_offset: float


def integrated_blocks(sequence: SequenceFile) -> list[Block]:
    """The sequence's distinct blocks, in the order of `SequenceFile.distinct`."""
    decoder, version = sequence.decoder, sequence.version
    with decoding("its events or shapes"):
        blocks = [_integrated(decoder.get_block(n), version) for n in decoder.block_events]
    # Before format 1.5, and often since, files do not say what a pulse is for.
    weakest = min((block.flip_angle for block in blocks if block.use), default=0.0)
    for index, block in enumerate(blocks):
        if block.use == "undefined":
            refocuses = block.flip_angle > _LARGEST_EXCITATION >= weakest
            blocks[index] = replace(block, use="refocusing" if refocuses else "excitation")
    return blocks


def _integrated(block: Any, version: tuple[int, int]) -> Block:
    corners = [_corners(getattr(block, axis), has_edges=version >= (1, 5)) for axis in _AXES]

    def areas(times: np.ndarray) -> np.ndarray:
        silent = np.zeros(len(times))
        return np.column_stack([_area(*axis, times) if axis else silent for axis in corners])

    use, flip_angle, to_pulse, slice_offset = "", 0.0, np.zeros(3), 0.0
    if block.rf is not None:
        pulse, use = block.rf, block.rf.use
        centre = pulse.delay + pypulseq.calc_rf_center(pulse)[0]
        mean = (pulse.signal[1:] + pulse.signal[:-1]) / 2
        flip_angle = 360 * float(abs(mean @ np.diff(pulse.t)))
        to_pulse = areas(np.array([centre]))[0]
        if any(np.interp(centre, *axis, left=0, right=0) for axis in corners if axis):
            slice_offset = float(pulse.freq_offset)
    adc = None
    if block.adc is not None:
        count = int(block.adc.num_samples)
        check_count("samples per readout", count, _MOST_SAMPLES)
        times = block.adc.delay + (np.arange(count) + 0.5) * block.adc.dwell
        adc = _adc(areas(times), float(times.mean()))
    whole = areas(np.array([np.inf]))[0]
    # Before format 1.4, a block lasts as long as its longest event.
    duration = block.block_duration if version >= (1, 4) else pypulseq.calc_duration(block)
    return Block(duration, whole, adc, use, flip_angle, to_pulse, slice_offset)


def _adc(k: np.ndarray, middle: float) -> Adc:
    path, count = k - k[0], len(k)
    # By the distance covered, since a spiral or an EPI train may end near its start.
    step = np.linalg.norm(np.diff(k, axis=0), axis=1).sum() / max(count - 1, 1)
    even = np.arange(count)[:, None] * path[-1] / max(count - 1, 1)
    if np.abs(path - even).max() <= _EVEN * step + 1e-9:
        return Adc(count, middle, k[[0, -1]], None, 0.0)
    length = max(float(np.linalg.norm(path[-1])), 1e-30)
    nearest = (path @ path[-1] / length**2).clip(0, 1)[:, None] * path[-1]
    bend = float(np.linalg.norm(path - nearest, axis=1).max() / step)
    return Adc(count, middle, k[[0, -1]], path.astype(np.float32), bend)


def _corners(gradient: Any, *, has_edges: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """The times and values between which a gradient is linear."""
    if gradient is None:
        return None
    if gradient.type == "trap":
        times = np.cumsum([0, gradient.rise_time, gradient.flat_time, gradient.fall_time])
        return times + gradient.delay, np.array([0, gradient.amplitude, gradient.amplitude, 0])
    # Samples in the middle of the raster's steps leave half a step at either end.
    waveform, edges = gradient.waveform, (gradient.first, gradient.last)
    if not has_edges:
        # pypulseq would take them from the block before, which its file no longer has.
        edges = 1.5 * waveform[[0, -1]] - 0.5 * waveform[[1, -2]]
    times = np.concatenate([[0], gradient.tt, [max(gradient.shape_dur, gradient.tt[-1])]])
    values = np.concatenate([[edges[0]], waveform, [edges[1]]])
    # A shape with times of its own starts at the first of those.
    start = int(gradient.time_id > 0)
    return times[start:] + gradient.delay, values[start:]


def _area(knots: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The integral of a piecewise linear gradient from its block's start to `times`."""
    totals = np.append(0, np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2))
    times = times.clip(knots[0], knots[-1])
    before = np.searchsorted(knots, times, side="right") - 1
    mean = (values[before] + np.interp(times, knots, values)) / 2
    return totals[before] + mean * (times - knots[before])
