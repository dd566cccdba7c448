"""Which slices of a study make up one cine.

Parallel slices with one name belong together, whether they are one series or have a series each.
If most of their places were filmed twice, they are two stacks, such as two levels of stress. If
only a few were, those breath-holds were repeated.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emore.io.images.dicom.slices import SAME_PLACE_MM, Slice, clustered, grouped, same_grid

# Numbers and words by which the series of one stack's slices differ, as in "sax_b3_rpt".
_SLICE_WORDS = re.compile(
    r"\d+|(?<![a-z])(rep|repeat|repeated|rpt|redo|wdh|base|basal|mid|apex|apical)(?![a-z])|[\W_]"
)
# Slices closer than this share of their thickness show the same place. It is under a half, because
# the slices of an interpolated slab overlap by half.
_SAME_PLACE_SHARE = 0.45
# A series with this many places is a stack in itself. A breath-hold films at most two.
PLACES_OF_A_STACK = 3
# Heartbeats that differ by more than this share are of different levels of stress.
_SAME_BEAT_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Stack:
    """For each place along the normal, its slices in the order in which they were acquired."""

    places: tuple[tuple[Slice, ...], ...]

    @property
    def slices(self) -> list[Slice]:
        """Those that are shown: the last of each place, since a bad breath-hold is repeated."""
        return [place[-1] for place in self.places]


def heights(slices: list[Slice]) -> np.ndarray:
    """(slice,) mm along the first one's normal."""
    return np.array([one.first.position for one in slices]) @ slices[0].first.normal


def stacks_of(slices: list[Slice]) -> list[Stack]:
    """The stacks among a study's slices, which are given in the order of acquisition."""
    moving = {one.first.series for one in slices if len(one.frames) > 1}

    def kind(one: Slice) -> tuple[object, ...]:
        first = one.first
        name = _SLICE_WORDS.sub("", first.description.lower())
        return first.study, first.space, first.content, name, first.series in moving

    stacks: list[Stack] = []
    for alike in grouped(slices, kind):
        for parallel in clustered(alike, lambda one, other: same_grid(one.first, other.first)):
            for part in _split_by_name(parallel):
                stacks += _split_by_repetition(part)
    return stacks


def _places(slices: list[Slice]) -> list[list[Slice]]:
    """The slices of each place along the normal, in the order in which they were given."""
    # A few programs record the thickness of the slab. Then a series' own spacing is the smaller.
    sizes = [one.first.spacing[2] for one in slices]
    for series in grouped(slices, lambda one: one.first.series):
        gaps = np.diff(np.sort(heights(series)))
        if (gaps > SAME_PLACE_MM).sum() + 1 >= PLACES_OF_A_STACK:
            sizes.append(gaps.max())
    height = heights(slices)
    order = np.argsort(height)
    starts = np.flatnonzero(np.diff(height[order]) > _SAME_PLACE_SHARE * min(sizes)) + 1
    return [[slices[index] for index in sorted(place)] for place in np.split(order, starts)]


def _split_by_name(slices: list[Slice]) -> list[list[Slice]]:
    """Part stacks that cover the same ground under their own name or as their own series.

    So three slices under stress are not taken for repeats of three of the ten at rest.
    """
    whole_series = {
        series[0].first.series
        for series in grouped(slices, lambda one: one.first.series)
        if len(_places(series)) >= PLACES_OF_A_STACK
    }

    def name(one: Slice) -> tuple[str, str]:
        return one.first.description, one.first.series if one.first.series in whole_series else ""

    parts: list[list[Slice]] = [[]]
    named_stacks: list[list[Slice]] = []
    for named in grouped(slices, name):
        if len(_places(named)) > 1:
            if any(_overlap(named, earlier) for earlier in named_stacks):
                parts.append([])
                named_stacks.clear()
            named_stacks.append(named)
        parts[-1] += named
    return [sorted(part, key=lambda one: one.acquired) for part in parts]


def _overlap(one: list[Slice], other: list[Slice]) -> bool:
    """Whether two sets of slices share a place, or are two stacks that reach into each other."""
    counts = len(_places(one)), len(_places(other))
    if len(_places(one + other)) < sum(counts):
        return True
    first, second = np.split(heights(one + other), [len(one)])
    reach_in = first.min() < second.max() and second.min() < first.max()
    return bool(reach_in and min(counts) >= PLACES_OF_A_STACK)


def _split_by_repetition(slices: list[Slice]) -> Iterator[Stack]:
    """As many stacks as the times that most places were filmed."""
    places = _places(slices)
    count = sorted(len(place) for place in places)[(len(places) - 1) // 2]
    # Fewer places make a stack too, if they were filmed again at another heart rate.
    if sum(len(place) == count + 1 and _other_beat(place[0], place[-1]) for place in places) > 1:
        count += 1
    regular = [place for place in places if len(place) == count]
    turn = {one: number for number, one in enumerate(slices)}

    names_count_slices = len({one.first.description for one in slices}) > count

    def unlikeness(one: Slice, other: Slice) -> tuple[bool, bool, int]:
        other_name = one.first.description != other.first.description and not names_count_slices
        return other_name, _other_beat(one, other), abs(turn[one] - turn[other])

    def stack_of(one: Slice, place: list[Slice]) -> int:
        if len(place) == count:
            return place.index(one)
        # At a place with more or fewer slices, each joins the stack with the slice most like it.
        return min(range(count), key=lambda n: min(unlikeness(one, own[n]) for own in regular))

    for number in range(count):
        own = (tuple(one for one in place if stack_of(one, place) == number) for place in places)
        yield Stack(tuple(filter(None, own)))


def _other_beat(one: Slice, other: Slice) -> bool:
    return abs(one.beat_ms - other.beat_ms) > _SAME_BEAT_SHARE * max(one.beat_ms, other.beat_ms)
