"""Letting the data choose among the known orders of spokes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emore.io.raw.inference.orderings import POLAR_ANGLES, STANDARD, Spiral, Star
from emore.trajectories.radial.moments import Misfit, Moments

# Spokes per interleave that are tried. A self-gating spoke that came more rarely would miss beats.
_MOST_SEGMENTS = 128
# So many interleaves on, a spoke has turned by less than 21° about z: they are Fibonacci numbers.
_NEIGHBOURING_INTERLEAVES = (8, 13, 21)
# Such neighbours differ by this share, at most, of what any two spokes differ by, in power.
_NEIGHBOURING = 0.5
# All candidates are sifted on so many spokes. At most so many, whose misfit is within this factor
# of the best one's, are then fitted with gradient delays.
_SIFTED_SPOKES = 800
_FINALISTS = 4
_CLOSE = 1.5
# Standard errors by which one candidate must fit better than another to count as better.
_CLEARLY = 3.0
# A scan that was stopped early is taken to have got at least this share of the way.
_SMALLEST_SHARE = 0.2
# In radians: how far the spokes furthest from the pole may be turned between two trials of the
# planned length.
_TRIAL_TURN = 0.5
_GOLDEN_TURN = (3 - np.sqrt(5)) / 2


@dataclass(frozen=True, eq=False)
class Candidate:
    """An order of spokes, and which of the ways to number the readouts it is for."""

    order: Spiral | Star
    numbering: int


@dataclass(frozen=True, eq=False)
class Choice:
    """The candidate that fits best, and a `rival` that differs but fits about as well."""

    best: Candidate
    misfit: Misfit
    rival: Candidate | None


class Chooser:
    """Compares candidates on some thousand spokes.

    Args:
        moments: Of those spokes.
        numberings: For each way to number the readouts, the numbers of the spokes that were kept.
    """

    def __init__(self, moments: Moments, numberings: Sequence[np.ndarray]) -> None:
        self._moments, self._numberings = moments, numberings
        self._sifted = np.random.default_rng(0).permutation(len(moments.kept))[:_SIFTED_SPOKES]

    def period(self, numbering: int) -> int | None:
        """The spokes per interleave at which the data show the neighbours of a phyllotaxis."""
        numbers, first = np.unique(self._numberings[numbering], return_index=True)
        values = self._moments.values[first]

        def change(lag: int) -> float:
            later = np.searchsorted(numbers, numbers + lag).clip(max=len(numbers) - 1)
            paired = numbers[later] == numbers + lag
            powers = np.sum(np.abs(values[later[paired]] - values[paired]) ** 2, axis=1)
            return float(powers.mean()) if len(powers) else np.inf

        periods = range(2, _MOST_SEGMENTS + 1)
        changes = [max(change(n * period) for n in _NEIGHBOURING_INTERLEAVES) for period in periods]
        usual = 2 * values.var(axis=0).sum()
        return periods[int(np.argmin(changes))] if min(changes) < _NEIGHBOURING * usual else None

    def choose(self, candidates: Sequence[Candidate]) -> Choice:
        """The first of the `candidates` that no other fits clearly better."""
        rough = np.array([self._rough(candidate) for candidate in candidates])
        finalists: list[Candidate] = []
        for index in np.argsort(rough, kind="stable"):
            close = rough[index] <= _CLOSE * rough.min() and len(finalists) < _FINALISTS
            if close and not any(self._same(candidates[index], other) for other in finalists):
                finalists.append(candidates[index])
        finalists.sort(key=candidates.index)
        misfits = [self._moments.misfit(self._directions(one)) for one in finalists]
        least = min(misfits, key=lambda misfit: misfit.by_spoke.mean())
        tied = [n for n, misfit in enumerate(misfits) if not _clearly_worse(misfit, least)]
        rival = finalists[tied[1]] if len(tied) > 1 else None
        return Choice(finalists[tied[0]], misfits[tied[0]], rival)

    def longer_spirals(self, acquired: Candidate) -> list[Candidate]:
        """Likely plans of a phyllotaxis that was stopped after the `acquired` interleaves.

        The planned number turns each segment against the one before, by that many golden angles.
        That turn is found first, and then the numbers that give it.
        """
        spiral = acquired.order
        assert isinstance(spiral, Spiral)
        counts = np.arange(spiral.interleaves + 1, int(spiral.interleaves / _SMALLEST_SHARE) + 1)
        trials = int(2 * np.pi * spiral.segments / _TRIAL_TURN)
        turns = (counts * _GOLDEN_TURN % 1 * trials).astype(int)

        def planned(count: int, kind: str, navigator: bool) -> Candidate:
            return replace(acquired, order=Spiral(kind, int(count), spiral.segments, navigator))

        shortest = counts[np.unique(turns, return_index=True)[1]]
        tried = [
            planned(count, kind, navigator)
            for count in shortest
            for kind in (STANDARD, "pole-to-pole", "continuous")
            for navigator in (True, False)
        ]
        found = min(tried, key=self._rough).order
        assert isinstance(found, Spiral)
        apart = (turns - turns[counts == found.interleaves] + 1) % trials
        return [
            planned(count, kind, found.navigator)
            for kind in POLAR_ANGLES
            for count in counts[apart <= 2]
        ]

    def _directions(self, candidate: Candidate) -> np.ndarray:
        return candidate.order.directions(self._numberings[candidate.numbering])

    def _rough(self, candidate: Candidate) -> float:
        numbers = self._numberings[candidate.numbering][self._sifted]
        return self._moments.rough_misfit(candidate.order.directions(numbers), self._sifted)

    def _same(self, one: Candidate, other: Candidate) -> bool:
        return np.allclose(self._directions(one), self._directions(other), atol=1e-3)


def _clearly_worse(misfit: Misfit, least: Misfit) -> bool:
    differences = misfit.by_spoke - least.by_spoke
    return bool(differences.mean() > _CLEARLY * differences.std() / np.sqrt(len(differences)))
