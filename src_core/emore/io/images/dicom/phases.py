"""Giving every slice of a stack the same cardiac phases."""

from collections import Counter

import numpy as np

from emore.io.images.dicom.slices import Slice
from emore.utils.errors import InputError

# Trigger times within this share of a step of an even sequence belong to that sequence.
_ON_TIME_STEPS = 0.25
# Frames are interpolated across two missing ones, or across this share of the beat if that is more.
_LONGEST_GAP_FRAMES = 3
_LONGEST_GAP_SHARE = 0.15
# A slice with under this share of the others' frames has lost files, or is of another protocol.
_FEWEST_SHARE = 0.6


def phase_count(slices: list[Slice]) -> int:
    """How many phases most slices have, counting those that are missing between two frames."""
    counts = Counter(int(_frame_numbers(one)[-1]) + 1 for one in slices)
    return max(counts, key=lambda count: (counts[count], count))


def phase_weights(slices: list[Slice]) -> tuple[list[np.ndarray], list[str]]:
    """For each slice, (phase, frame) weights that make the common phases; and warnings."""
    count = phase_count(slices)
    usual = min(
        (one for one in slices if _frame_numbers(one)[-1] + 1 == count),
        key=lambda one: (-len(one.frames), one.first.trigger_ms),
    )
    weights, warnings = [], []
    for number, one in enumerate(slices, start=1):
        frames = len(one.frames)
        if one.is_timed and not np.diff(one.times).all():
            raise InputError(
                f"slice {number} has several images per trigger time, and nothing tells them "
                "apart. Export the magnitudes of one acquisition alone."
            )
        phases = _own_phases(one, usual, count)
        longest_gap = np.diff(phases, append=phases[0] + count).max()
        too_long = longest_gap > max(_LONGEST_GAP_FRAMES, _LONGEST_GAP_SHARE * count)
        if too_long or frames < _FEWEST_SHARE * count:
            raise InputError(
                f"slice {number} has {frames} of {count} frames, so files are missing. "
                "Copy the series again."
            )
        # The heartbeat is a loop, so the last frame is followed by the first.
        shares = [np.interp(np.arange(count), phases, own, period=count) for own in np.eye(frames)]
        weights.append(np.transpose(shares))
        if frames != count:
            warnings.append(
                f"Slice {number} has {frames} frames, and is interpolated in time to {count}."
            )
    if count < usual.first.phases:
        warnings.append(
            f"The headers count {usual.first.phases} frames per slice, but there are {count}. "
            "Files may be missing."
        )
    return weights, warnings


def _frame_numbers(one: Slice) -> np.ndarray:
    """(frame,) each frame's number from 0, with a gap where the trigger times show one."""
    in_turn = np.arange(len(one.frames))
    if not one.is_timed:
        return in_turn
    steps = np.diff(one.times) / one.step_ms
    whole = np.rint(steps)
    regular = (np.abs(steps - whole) < _ON_TIME_STEPS).all() and whole.min() > 0
    return np.cumsum([0, *whole]).astype(int) if regular else in_turn


def _own_phases(one: Slice, usual: Slice, count: int) -> np.ndarray:
    """(frame,) where a slice's frames lie among `count` phases, like those of the `usual` slice."""
    numbers = _frame_numbers(one)
    if len(numbers) == count:
        return np.arange(count)
    if numbers[-1] + 1 < count and one.is_timed and usual.is_timed:
        # With the usual step, or the usual count in its header, it lacks its first or last frames.
        drift = abs(one.step_ms / usual.step_ms - 1) * count
        late = round((one.first.trigger_ms - usual.first.trigger_ms) / one.step_ms)
        same_phases = drift < _ON_TIME_STEPS or one.first.phases == count
        if same_phases and 0 <= late < count - numbers[-1]:
            return numbers + late
    # Otherwise its frames divide its own heartbeat evenly.
    return numbers * count / (numbers[-1] + 1)
