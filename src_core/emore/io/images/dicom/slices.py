"""From the frames of a series to its slices, each with the frames of one heartbeat."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from emore.io.images.dicom.frames import Frame

# Files round positions to about 0.01 mm.
SAME_PLACE_MM = 0.05
# Direction cosines that differ by less move the edge of an image by under 0.5 mm.
_SAME_DIRECTION = 2e-3
# Trigger times that span less do not tell the frames of a heartbeat apart, as in a perfusion scan.
# The shortest heartbeat, a mouse's, is 100 ms.
_SHORTEST_CINE_MS = 50.0
# The frames of one breath-hold are stamped within a heartbeat of each other.
_PAUSE_S = 3.0
# Every breath-hold starts at the R wave, to within this share of the time between frames.
_SAME_START = 0.4

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Slice:
    """One place, filmed in one breath-hold. Its `frames` are in the order of the heartbeat."""

    frames: tuple[Frame, ...]

    @property
    def first(self) -> Frame:
        """Stands for all of them in place, size and series."""
        return self.frames[0]

    @cached_property
    def times(self) -> np.ndarray:
        """(frame,) trigger times in ms."""
        return np.array([frame.trigger_ms for frame in self.frames])

    @cached_property
    def is_timed(self) -> bool:
        """Whether the trigger times spread over a heartbeat."""
        return bool(np.ptp(self.times) >= _SHORTEST_CINE_MS)

    @cached_property
    def step_ms(self) -> float:
        """The usual time from one frame to the next; 0 if unknown."""
        if not self.is_timed:
            return 0.0
        # The lower of two middle steps, since a missing frame only ever lengthens one.
        return float(np.quantile(np.diff(np.unique(self.times)), 0.5, method="lower"))

    @property
    def beat_ms(self) -> float:
        """The length of its heartbeat; 0 if unknown."""
        return self.first.beat_ms or (float(np.ptp(self.times)) + self.step_ms) * self.is_timed

    @property
    def acquired(self) -> tuple[int, float, int, tuple[int, int]]:
        """Sorts slices in the order in which they were acquired."""
        first = self.first
        return first.number, first.clock_s, first.acquisition[0], first.stored_order


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    """The items with equal keys, in the order in which the keys first occur."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def clustered(items: Iterable[Item], alike: Callable[[Item, Item], bool]) -> list[list[Item]]:
    """The items in groups, each of those that are `alike` its first."""
    groups: list[list[Item]] = []
    for item in items:
        group = next((group for group in groups if alike(group[0], item)), None)
        if group is None:
            groups.append([item])
        else:
            group.append(item)
    return groups


def same_grid(one: Frame, other: Frame) -> bool:
    """Whether two frames are parallel, with as many pixels of the same size."""
    return (
        one.shape == other.shape
        and np.abs(one.directions - other.directions).max() < _SAME_DIRECTION
        and np.allclose(one.spacing[:2], other.spacing[:2], rtol=_SAME_DIRECTION)
    )


def slices_of(frames: Iterable[Frame]) -> list[Slice]:
    """The slices among any frames, in the order of acquisition. A copied file counts once."""
    slices = []
    for series in grouped(frames, lambda frame: (frame.study, frame.series, frame.content)):
        # Most frames of a place have the very same numbers, which are quicker to compare.
        exact = grouped(series, lambda f: (*f.position, *f.directions.flat, f.shape, f.spacing))
        for near in clustered(exact, lambda one, other: _same_place(one[0], other[0])):
            place = [frame for frames in near for frame in frames]
            copies = grouped(place, lambda f: (f.instance, f.stored_order, f.trigger_ms))
            slices += _breath_holds([same[0] for same in copies])
    return sorted(slices, key=lambda one: one.acquired)


def _same_place(one: Frame, other: Frame) -> bool:
    return np.abs(one.position - other.position).max() < SAME_PLACE_MM and same_grid(one, other)


def _in_order(frames: list[Frame]) -> Slice:
    untimed = Slice(tuple(sorted(frames, key=lambda frame: frame.order)))
    if not untimed.is_timed:
        return untimed
    return Slice(tuple(sorted(untimed.frames, key=lambda frame: frame.trigger_ms)))


def _breath_holds(frames: list[Frame]) -> list[Slice]:
    """A series may have filmed one place several times. Vendors record that in different ways."""
    frames = sorted(frames, key=lambda frame: frame.stored_order)
    whole = _in_order(frames)
    if not whole.is_timed:
        phases = whole.first.phases
        if phases < 2 or len(frames) % phases:
            return [whole]
        return [_in_order(frames[n : n + phases]) for n in range(0, len(frames), phases)]
    for parts in _possible_splits(frames):
        slices = [_in_order(part) for part in parts]
        if len(slices) > 1 and _are_whole_beats(slices):
            return slices
    return [whole]


def _possible_splits(frames: list[Frame]) -> Iterator[list[list[Frame]]]:
    """Ways to split frames, given in stored order, from the best evidence to the weakest."""
    yield grouped(frames, lambda frame: frame.acquisition)
    by_clock = sorted(frames, key=lambda frame: frame.clock_s)
    yield _cut(by_clock, np.diff([frame.clock_s for frame in by_clock]) > _PAUSE_S)
    if len({frame.stored_order for frame in frames}) == len(frames):
        yield _cut(frames, np.diff([frame.trigger_ms for frame in frames]) < 0)
        # Numbered in turns: each trigger time's first image, then each one's second.
        moments = grouped(frames, lambda frame: frame.trigger_ms)
        if len({len(moment) for moment in moments}) == 1:
            yield [list(turn) for turn in zip(*moments, strict=True)]


def _cut(frames: list[Frame], cut_after: np.ndarray) -> list[list[Frame]]:
    edges = [0, *(np.flatnonzero(cut_after) + 1), len(frames)]
    return [frames[start:stop] for start, stop in pairwise(edges)]


def _are_whole_beats(slices: list[Slice]) -> bool:
    if not all(one.is_timed and np.diff(one.times).all() for one in slices):
        return False
    starts = [one.first.trigger_ms for one in slices]
    return bool(np.ptp(starts) < _SAME_START * min(one.step_ms for one in slices))
