"""Where in k-space, and when, each ADC of a sequence samples.

pypulseq's `calculate_kspace` keeps every sample of the scan in memory, and takes minutes for a
five-minute sequence. Such a sequence repeats few distinct blocks, so each is integrated once here.
"""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pypulseq

from emore.io.source import damaged, open_bytes
from emore.utils.errors import InputError

_AXES = ("gx", "gy", "gz")


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One entry per ADC that follows an excitation. k is in 1/m along the sequence's x, y and z.

    Attributes:
        times: Of the middle of each ADC, in seconds from the sequence's start.
        samples: How many each takes.
        first, last: (ADC, 3) k at its first and last sample.
        bend: How far, in steps between samples, it strays from an even, straight line.
        turn: How many ADCs came before it since the excitation.
        excited: Per ADC of the whole sequence, whether it is one of these and not a noise scan.
        field_of_view: From the definitions, in m; zeros if it is not given.
    """

    times: np.ndarray
    samples: np.ndarray
    first: np.ndarray
    last: np.ndarray
    bend: np.ndarray
    turn: np.ndarray
    excited: np.ndarray
    field_of_view: np.ndarray


@dataclass(frozen=True, eq=False)
class _Block:
    """Gradient areas from the block's start, as (3,) in 1/m: in all, and up to each event.

    Attributes:
        pulse: "excitation", "refocusing", or empty for none and for pulses that do neither.
    """

    area: np.ndarray
    pulse: str
    to_pulse: np.ndarray
    samples: int = 0
    adc_middle: float = 0.0
    to_samples: tuple[np.ndarray, ...] = ()
    bend: float = 0.0


def read_trajectory(path: Path) -> Trajectory:
    """Follow the sequence in `path` block by block."""
    sequence = _read(path)
    blocks: dict[bytes, _Block] = {}
    k, now, turn, started = np.zeros(3), 0.0, 0, False
    found, excited = [], []
    for number, events in sequence.block_events.items():
        # RF, three gradients and ADC; the rest are delays and labels.
        key = np.asarray(events[1:6]).tobytes()
        if key not in blocks:
            try:
                blocks[key] = _integrated(sequence.get_block(number))
            except (LookupError, ValueError, TypeError) as error:
                raise damaged(f"block {number} refers to events that are missing") from error
        block = blocks[key]
        if block.pulse == "excitation":
            k, turn, started = -block.to_pulse, 0, True
        elif block.pulse == "refocusing":
            k = -k - 2 * block.to_pulse
        if block.samples:
            excited.append(started)
        if block.samples and started:
            first, last = (k + area for area in block.to_samples)
            found.append((now + block.adc_middle, block.samples, first, last, block.bend, turn))
            turn += 1
        k, now = k + block.area, now + sequence.block_durations[number]
    if not found:
        raise InputError("this sequence acquires nothing. Give the one that the scan ran.")
    times, samples, first, last, bend, turns = map(np.array, zip(*found, strict=True))
    return Trajectory(
        times, samples, first, last, bend, turns, np.array(excited), _field_of_view(sequence)
    )


def _read(path: Path) -> Any:
    with open_bytes(path) as file:
        if b"[VERSION]" not in file.read(2**16):
            raise InputError("this is not a Pulseq sequence. Give the .seq file that the scan ran.")
        file.seek(0)
        text = file.read()
    sequence = pypulseq.Sequence(use_block_cache=False)
    with tempfile.TemporaryDirectory(prefix="emore-") as folder, warnings.catch_warnings():
        # They concern playing the sequence on a scanner, or the file that a failure leaves open.
        warnings.simplefilter("ignore")
        try:
            # pypulseq 1.5 never returns from a file that ends in a shape without a blank line.
            padded = Path(folder, "sequence.seq")
            padded.write_bytes(text + b"\n\n")
            sequence.read(str(padded), detect_rf_use=True, remove_duplicates=False)
            return sequence
        except Exception as error:  # pypulseq raises whatever its parser runs into
            cause = str(error)
    raise InputError(
        f"pypulseq cannot read this sequence ({cause}). Copy it again, or write it in a version "
        "of the format that pypulseq reads."
    )


def _field_of_view(sequence: Any) -> np.ndarray:
    try:
        lengths = np.array(sequence.definitions.get("FOV", ()), float).ravel()
    except ValueError:
        return np.zeros(3)
    if len(lengths) != 3:
        return np.zeros(3)
    # Older files give it in mm.
    return lengths / 1e3 if lengths.max() > 2 else lengths


def _integrated(block: Any) -> _Block:
    def areas(times: np.ndarray) -> np.ndarray:
        return np.column_stack([_area(getattr(block, axis, None), times) for axis in _AXES])

    pulse, to_pulse = "", np.zeros(3)
    if block.rf is not None:
        use = getattr(block.rf, "use", "undefined")
        pulse = "excitation" if use == "undefined" else use
        to_pulse = areas(np.array([block.rf.delay + pypulseq.calc_rf_center(block.rf)[0]]))[0]
    whole = areas(np.array([np.inf]))[0]
    if block.adc is None:
        return _Block(whole, pulse, to_pulse)
    count = int(block.adc.num_samples)
    times = block.adc.delay + (np.arange(count) + 0.5) * block.adc.dwell
    path = areas(times)
    step = np.linalg.norm(path[-1] - path[0]) / max(count - 1, 1)
    strayed = np.linalg.norm(path - np.linspace(path[0], path[-1], count), axis=1).max()
    bend = float(strayed / step) if step else 0.0
    return _Block(whole, pulse, to_pulse, count, float(times.mean()), (path[0], path[-1]), bend)


def _area(gradient: Any, times: np.ndarray) -> np.ndarray:
    """The integral of a piecewise linear gradient from its block's start to `times`."""
    if gradient is None:
        return np.zeros(len(times))
    if gradient.type == "trap":
        knots = np.cumsum([0, gradient.rise_time, gradient.flat_time, gradient.fall_time])
        values = np.array([0, gradient.amplitude, gradient.amplitude, 0])
    else:
        # Samples in the middle of the raster's steps leave half a step at either end.
        knots = np.concatenate([[0], gradient.tt, [max(gradient.shape_dur, gradient.tt[-1])]])
        values = np.concatenate([[gradient.first], gradient.waveform, [gradient.last]])
    knots = knots + gradient.delay
    totals = np.append(0, np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2))
    times = times.clip(knots[0], knots[-1])
    before = np.searchsorted(knots, times, side="right") - 1
    mean = (values[before] + np.interp(times, knots, values)) / 2
    return totals[before] + mean * (times - knots[before])
