"""Locally low rank: within a small block, all bins are mixtures of a few patterns.

Total variation across bins takes any motion for change, and so blurs it. A moving edge is a
change too, but one that the block's voxels share, so a few time courses describe it.
"""

import math
from collections.abc import Mapping
from itertools import pairwise, product

import numpy as np

from emore.backends.device import Device
from emore.engine.regularisers.base import Regulariser
from emore.engine.step_sizes import StepSizes
from emore.utils.arrays import Array

# In voxels. Larger blocks have more voxels to find patterns in, but mix more kinds of motion.
BLOCK = (8, 8, 8)
# For the proxy's planes, which are not neighbours.
FLAT_BLOCK = (1, 16, 16)
# Where the blocks begin, in shares of their size. It moves, so that their borders do not show.
_OFFSETS = (0.0, 0.5)
# Solver steps from one shrinkage to the next, since each inverts a matrix per block.
_STEPS_APART = 2
# In noise, weak patterns cannot be told from it, and total variation does better. So the
# threshold per λ_c, and the share of λ_c and λ_r that total variation keeps, go from the first
# value to the second as the image's root mean square goes from 0 to 40 σ.
_SIGNALS = (0.0, 40.0)
_THRESHOLDS_PER_LAMBDA = (1.0, 3.0)
_VARIATION_SHARES = (1.15, 0.3)
# So does the share of λ_s. Where the bins inform each other, more only flattens real texture.
_SPATIAL_SHARES = (1.0, 0.5)


class LocallyLowRank(Regulariser):
    """Total variation with less weight, and a shrinkage of each block's rank.

    Args:
        variation: Total variation for the device, not yet started.
        block: Its size along x, y and z.
        signal: The image's root mean square, in σ.
    """

    # The shrinkage grows with the square of the step, so a longer one would blur more.
    allows_longer_steps = False

    def __init__(self, variation: Regulariser, block: tuple[int, int, int], signal: float) -> None:
        self._variation, self._block = variation, block
        self._threshold_per_lambda = float(np.interp(signal, _SIGNALS, _THRESHOLDS_PER_LAMBDA))
        self._variation_share = float(np.interp(signal, _SIGNALS, _VARIATION_SHARES))
        self._spatial_share = float(np.interp(signal, _SIGNALS, _SPATIAL_SHARES))
        self._weight = 0.0

    def start(self, device: Device, shape: tuple[int, ...]) -> None:
        super().start(device, shape)
        self._variation.start(device, shape)

    def state(self) -> Mapping[str, Array]:
        return self._variation.state()

    def set_penalties(self, penalties: tuple[float, ...]) -> None:
        respiratory, cardiac, *spatial = penalties
        self._weight = self._threshold_per_lambda * (cardiac or respiratory)
        across_bins = (self._variation_share * penalty for penalty in (respiratory, cardiac))
        in_space = (self._spatial_share * penalty for penalty in spatial)
        self._variation.set_penalties((*across_bins, *in_space))
        self.strength = self._variation.strength

    def ascend(self, image: Array, sizes: StepSizes) -> None:
        self._variation.ascend(image, sizes)

    def descend(self, image: Array, work: Array, sizes: StepSizes) -> None:
        self._variation.descend(image, work, sizes)
        turn, pause = divmod(sizes.age + 1, _STEPS_APART)
        if pause or not self._weight:
            return
        offset = _OFFSETS[turn % len(_OFFSETS)]
        along_x, along_y = (
            _borders(size, block, offset)
            for size, block in zip(self.shape[2:4], self._block, strict=False)
        )

        def shrink_row(row: tuple[slice, slice]) -> None:
            moved, ahead = image[:, :, row[0], row[1]], work[:, :, row[0], row[1]]
            # The fused step left x + ρ·d and x + 2d, and the shrinkage acts on x + d.
            proposal = ahead - (ahead - moved) / (2 - sizes.relaxation)
            change = self._change(proposal, sizes.primal * self._weight, offset)
            ahead += 2 * change
            moved += sizes.relaxation * change

        with self.device.single_threaded_algebra():
            self.device.each(shrink_row, product(along_x, along_y))

    def _change(self, row: Array, strength: float, offset: float) -> Array:
        """What the shrinkage adds to a (respiratory, cardiac, x, y, z) row of blocks along z."""
        xp, length = self.xp, self._block[2]
        bins, across, nz = row.shape[0] * row.shape[1], row.shape[2] * row.shape[3], row.shape[4]
        first = int(offset * length)
        count = math.ceil((first + nz) / length)
        padded = xp.zeros((bins, across, count * length), np.complex64)
        padded[..., first : first + nz] = row.reshape(bins, across, nz)
        # What all bins share is not penalised.
        padded -= padded.mean(axis=0)
        blocks = padded.reshape(bins, across, count, length).transpose(2, 0, 1, 3)
        blocks = blocks.reshape(count, bins, across * length)
        # The largest singular value of a block of noise grows in this way with its sides.
        threshold = strength * (np.sqrt(across * length) + np.sqrt(bins))
        change = shrinkage(blocks, float(threshold), self.device) @ blocks
        change = change.reshape(count, bins, across, length).transpose(1, 2, 0, 3)
        return change.reshape(bins, across, -1)[..., first : first + nz].reshape(row.shape)


def shrinkage(blocks: Array, threshold: float, device: Device) -> Array:
    """(block, bin, bin) matrices that give what is added to each (bin, voxel) block.

    A singular value s becomes s · s² / (s² + threshold²). Weak patterns vanish, and strong ones
    are hardly touched, unlike under the nuclear norm, which would flatten the heartbeat. It
    takes one inverse and no decomposition.

    Args:
        blocks: complex64 (block, bin, voxel).
        threshold: The singular value that is halved.
        device: Holds the arrays.
    """
    xp = device.xp
    gram = blocks @ blocks.conj().transpose(0, 2, 1) / threshold**2
    return -xp.linalg.inv(gram + xp.eye(blocks.shape[1], dtype=np.float32))


def _borders(size: int, block: int, offset: float) -> list[slice]:
    starts = range(block - int(offset * block), size, block)
    return [slice(start, stop) for start, stop in pairwise([0, *starts, size])]
