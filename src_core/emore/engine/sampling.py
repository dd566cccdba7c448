"""Soft weights collapsed onto k-space, so that the M-step never sees single readouts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from emore.utils.arrays import Array

# Kept out even if `min_weight` is 0, so that 1 / W stays finite in single precision.
LEAST_WEIGHT = 1e-20


@dataclass(frozen=True, eq=False)
class Sampling:
    """The entries (bin, location) that have weight, and the readouts behind each.

    Σ w‖z − y‖² over an entry's readouts is W‖z − ȳ‖² plus a constant, with W = Σ w and
    ȳ = Σ w·y / W.

    Attributes:
        keys: Per entry, `bin * location_count + location`, ascending.
        totals: Per entry, W.
        starts: Entry e owns `members[starts[e]:starts[e + 1]]`.
        members, shares: Readout indices and their w / W.
    """

    keys: Array
    totals: Array
    starts: Array
    members: Array
    shares: Array

    @classmethod
    def of(
        cls, weights: Array, locations: Array, location_count: int, min_weight: float, xp: Any = np
    ) -> "Sampling":
        """The entries that some weights fall on.

        Args:
            weights: (readout, K).
            locations: Per readout, ascending and below `location_count`.
            location_count: How many locations the encoding has.
            min_weight: Smaller weights count as zero.
            xp: NumPy or CuPy.
        """
        count = len(weights)
        kept = xp.flatnonzero((weights >= max(min_weight, LEAST_WEIGHT)).T)
        bins, members = kept // count, kept % count
        keys = bins * location_count + locations[members]
        opens = xp.diff(keys, prepend=-1) > 0
        first = xp.flatnonzero(opens)
        entries = xp.cumsum(opens) - 1
        values = weights[members, bins]
        totals = xp.bincount(entries, values).astype(np.float32)
        starts = xp.append(first, len(keys))
        return cls(keys[first], totals, starts, members, values / totals[entries])

    def converted(self, convert: Callable[[Array], Array]) -> "Sampling":
        """A copy with every array converted, such as to main memory."""
        return Sampling(**{name: convert(array) for name, array in vars(self).items()})

    def positions_in(self, keys: Array, xp: Any = np) -> Array:
        """Per entry, its index among the ascending `keys`; -1 where it is not among them."""
        positions = xp.searchsorted(keys, self.keys)
        return xp.where(xp.append(keys, -1)[positions] == self.keys, positions, -1)
