"""Where in k-space, and when, each ADC of a sequence samples.

pypulseq's `calculate_kspace` keeps every sample of the scan in memory, and takes minutes for a
five-minute sequence. Such a sequence repeats few distinct blocks, so each is integrated once here.
"""

from dataclasses import dataclass, fields, replace
from functools import cache
from pathlib import Path

import numpy as np

from emore.io.pulseq.blocks import integrated_blocks
from emore.io.pulseq.file import read_sequence
from emore.utils.errors import InputError

# Values of the ONCE label.
_FIRST_RUN_ONLY, _LAST_RUN_ONLY = 1, 2


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One entry per ADC. k is in 1/m along the sequence's x, y and z.

    Attributes:
        times: Of the middle of each ADC, in seconds from the sequence's start.
        samples: How many each takes.
        first, last: (ADC, 3) k at its first and last sample.
        paths: Objects: (sample, 3) k from the first sample on, or `None` if the steps are even.
        bend: How far, in steps between samples, it strays from a straight line.
        excitation: The number of the excitation that it follows.
        slice_offset: That pulse's, in Hz.
        noise: Whether it is labelled as a noise scan, or comes before any excitation.
        block, run: Its place in the file, and which time that is played; from 0.
    """

    times: np.ndarray
    samples: np.ndarray
    first: np.ndarray
    last: np.ndarray
    paths: np.ndarray
    bend: np.ndarray
    excitation: np.ndarray
    slice_offset: np.ndarray
    noise: np.ndarray
    block: np.ndarray
    run: np.ndarray

    def chosen(self, which: np.ndarray | slice) -> "Trajectory":
        """Only these ADCs."""
        return Trajectory(*(getattr(self, field.name)[which] for field in fields(self)))

    def points(self, index: int) -> np.ndarray:
        """(sample, 3) k of one ADC."""
        if self.paths[index] is None:
            return np.linspace(self.first[index], self.last[index], self.samples[index])
        return self.first[index] + self.paths[index]


class Player:
    """Follows the sequence in `path` block by block, as the scanner's interpreter does."""

    def __init__(self, path: Path) -> None:
        self.file = read_sequence(path)
        self._blocks = integrated_blocks(self.file)
        self._run = cache(self._following)
        if not any(block.adc for block in self._blocks) or self.played(1).noise.all():
            raise InputError("this sequence acquires no signal. Give the one that the scan ran.")

    def played(self, runs: int) -> Trajectory:
        """The ADCs of so many runs, one straight after the other."""
        parts, start, excitations = [], 0.0, 0
        for run in range(runs):
            adcs, duration = self._run(run == 0, run == runs - 1)
            shifted = {"times": adcs.times + start, "excitation": adcs.excitation + excitations}
            parts.append(replace(adcs, **shifted, run=adcs.run + run))
            start += duration
            excitations += adcs.excitation.max(initial=0) + 1
        names = (field.name for field in fields(Trajectory))
        return Trajectory(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))

    def _following(self, first_run: bool, last_run: bool) -> tuple[Trajectory, float]:
        """One run, and its duration in seconds."""
        file = self.file
        skipped = (file.once == _FIRST_RUN_ONLY) & (not first_run)
        skipped |= (file.once == _LAST_RUN_ONLY) & (not last_run)
        numbers = np.flatnonzero(~skipped)
        count = sum(self._blocks[n].adc is not None for n in file.distinct[numbers].tolist())
        adcs = _blank(count)
        k, now, excitation, slice_offset, index = np.zeros(3), 0.0, 0, 0.0, 0
        for number in numbers.tolist():
            block = self._blocks[file.distinct[number]]
            rotation = None if file.rotations is None else file.rotations[number]
            if block.use == "excitation":
                k, excitation = -_turned(block.to_pulse, rotation), excitation + 1
                slice_offset = block.slice_offset
            elif block.use == "refocusing":
                k = -k - 2 * _turned(block.to_pulse, rotation)
            if (adc := block.adc) is not None:
                adcs.first[index], adcs.last[index] = k + _turned(adc.ends, rotation)
                if adc.path is not None:
                    adcs.paths[index] = _turned(adc.path, rotation)
                adcs.times[index], adcs.samples[index] = now + adc.middle, adc.samples
                adcs.bend[index], adcs.block[index] = adc.bend, number
                adcs.excitation[index], adcs.slice_offset[index] = excitation, slice_offset
                index += 1
            k, now = k + _turned(block.area, rotation), now + block.duration
        return replace(adcs, noise=(adcs.excitation == 0) | file.noise[adcs.block]), now


def _blank(count: int) -> Trajectory:
    return Trajectory(
        times=np.zeros(count),
        samples=np.zeros(count, int),
        first=np.zeros((count, 3)),
        last=np.zeros((count, 3)),
        paths=np.full(count, None),
        bend=np.zeros(count),
        excitation=np.zeros(count, int),
        slice_offset=np.zeros(count),
        noise=np.zeros(count, bool),
        block=np.zeros(count, int),
        run=np.zeros(count, int),
    )


def _turned(k: np.ndarray, rotation: np.ndarray | None) -> np.ndarray:
    return k if rotation is None else (k @ rotation.T).astype(k.dtype)


def read_trajectory(path: Path) -> Trajectory:
    """The ADCs of one run of the sequence in `path`, without its noise scans."""
    adcs = Player(path).played(1)
    return adcs.chosen(~adcs.noise)
