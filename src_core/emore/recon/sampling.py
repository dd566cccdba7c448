"""Soft weights collapsed onto k-space, so that the M-step never sees single readouts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emore.arrays import Array

# Kept out even if `min_weight` is 0, so that 1 / W stays finite in single precision.
LEAST_WEIGHT = 1e-20


@dataclass(frozen=True, eq=False)
class Sampling:
    """The entries (bin, ky, kz) that have weight, and the readouts behind each.

    Σ w‖z − y‖² over an entry's readouts is W‖z − ȳ‖² plus a constant, with W = Σ w and
    ȳ = Σ w·y / W.

    Attributes:
        keys: Per entry, `bin * plane_size + location`, ascending.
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
        cls, weights: Array, locations: Array, plane_size: int, min_weight: float, xp: Any = np
    ) -> "Sampling":
        """From (readout, K) weights of readouts whose `locations` ascend."""
        count = len(weights)
        kept = xp.flatnonzero((weights >= max(min_weight, LEAST_WEIGHT)).T)
        bins, members = kept // count, kept % count
        keys = bins * plane_size + locations[members]
        opens = xp.diff(keys, prepend=-1) > 0
        first = xp.flatnonzero(opens)
        entries = xp.cumsum(opens) - 1
        values = weights[members, bins]
        totals = xp.bincount(entries, values).astype(np.float32)
        starts = xp.append(first, len(keys))
        return cls(keys[first], totals, starts, members, values / totals[entries])

    def positions_in(self, keys: Array, xp: Any = np) -> Array:
        """Per entry, its index among the ascending `keys`; -1 where it is not among them."""
        positions = xp.searchsorted(keys, self.keys)
        return xp.where(xp.append(keys, -1)[positions] == self.keys, positions, -1)
