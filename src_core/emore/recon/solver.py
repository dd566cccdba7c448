"""The M-step: min Σ w‖Ax − y‖² + Σ λ‖∇x‖₁ by over-relaxed primal-dual splitting."""

import copy
from collections.abc import Mapping

import numpy as np

from emore.arrays import Array
from emore.recon.backend import ArrayBackend
from emore.recon.sampling import Sampling
from emore.recon.steps import Steps


class Solver:
    """An image with the dual variables that let it continue when weights or λ change.

    A step costs one forward and one adjoint transform. The weights enter only a pointwise
    closed form, so their range of many orders of magnitude does not shorten the steps.

    Attributes:
        midway: Whether a step has begun to change the state and has not ended.
    """

    def __init__(
        self, backend: ArrayBackend, start: np.ndarray, weights: Array, min_weight: float
    ) -> None:
        self.backend = backend
        shape = backend.image_shape
        self.image = backend.zeros(shape)
        self.image[...] = backend.from_host(start)
        self._previous = backend.zeros(shape)
        self._previous[...] = self.image
        # Aᴴu between steps, and the extrapolated image during one.
        self._work = backend.zeros(shape)
        self._tv_dual = backend.zeros((len(shape), *shape, 2), np.int16)
        self._sampling = backend.sample(weights, min_weight)
        self._means = backend.collapse(self._sampling)
        self._dual = backend.entry_zeros(len(self._sampling.keys))
        self.midway = False

    def reweight(self, weights: Array, min_weight: float) -> None:
        """Take new (readout, K) weights, keeping the dual of every entry that stays."""
        sampling = self.backend.sample(weights, min_weight)
        # Dropped first, so that no more than two arrays of this size exist at a time.
        self._means = None
        positions = sampling.positions_in(self._sampling.keys, self.backend.xp)
        self._dual, self._sampling = self.backend.gather(self._dual, positions), sampling
        self._means = self.backend.collapse(sampling)

    def step(self, steps: Steps) -> None:
        """One primal-dual iteration."""
        backend = self.backend
        backend.reserve()
        self.midway = True
        backend.descend(self.image, self._work, self._tv_dual, steps)
        backend.ascend_tv(self._work, self._tv_dual, steps)
        backend.ascend_data(self._work, self._sampling, self._means, self._dual, steps)
        backend.drop_unmeasured(self._dual)
        backend.adjoint(self._dual, self._sampling, self._work)
        self.midway = False

    def change(self) -> float:
        """Squared relative change of the image since the last call."""
        return self.backend.catch_up(self._previous, self.image)

    def state(self) -> Mapping[str, Array]:
        """The live arrays that, with the weights, determine every later step."""
        return {
            "image": self.image,
            "previous": self._previous,
            "work": self._work,
            "tv_dual": self._tv_dual,
            "data_dual": self._dual,
        }

    def moved_to(self, backend: ArrayBackend) -> "Solver":
        """A copy on a CPU back end, also after a `step` or `reweight` that did not complete."""
        to_host, moved = self.backend.to_host, copy.copy(self)

        def carried(array: Array, target: np.ndarray) -> np.ndarray:
            for index, part in enumerate(target):
                # The target may have more coils, as padding.
                part[..., : array.shape[-1]] = to_host(array[index])
            return target

        moved.backend = backend
        moved.image, moved._previous, moved._work, moved._tv_dual = (
            carried(array, backend.zeros(array.shape, array.dtype))
            for array in (self.image, self._previous, self._work, self._tv_dual)
        )
        moved._dual = carried(self._dual, backend.entry_zeros(self._dual.shape[1]))
        moved._sampling = Sampling(*map(to_host, vars(self._sampling).values()))
        moved._means = backend.collapse(moved._sampling)
        if self.midway:
            # The iteration converges from any image and duals, provided that `work` is Aᴴu.
            backend.adjoint(moved._dual, moved._sampling, moved._work)
            moved.midway = False
        return moved
