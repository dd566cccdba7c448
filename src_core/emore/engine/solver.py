"""The M-step: min Σ w‖Ax − y‖² + R(x) by over-relaxed primal-dual splitting."""

import copy
from collections.abc import Mapping

import numpy as np

from emore.engine.encoding import Encoding
from emore.engine.regularisers.base import Regulariser
from emore.engine.step_sizes import StepSizes, step_sizes
from emore.utils.arrays import Array


class Solver:
    """An image with the dual variables that let it continue when weights or λ change.

    A step costs one forward and one adjoint transform. The weights enter only a pointwise
    closed form, so their range of many orders of magnitude does not shorten the steps.

    Args:
        encoding: A and y.
        regulariser: R, which is started here on the encoding's device.
        start: The first image, or one volume for all bins, in main memory.
        weights: w, (readout, K) on the device.
        min_weight: Smaller weights count as zero.
        watched: The x-planes in which `change` is measured. A sample saves an image's memory.

    Attributes:
        image: x, complex64 (respiratory, cardiac, x, y, z).
        midway: Whether a step has begun to change the state and has not ended.
    """

    def __init__(
        self,
        encoding: Encoding,
        regulariser: Regulariser,
        start: np.ndarray,
        weights: Array,
        min_weight: float,
        watched: slice = slice(None),
    ) -> None:
        self._watched = watched
        self._allocate(encoding, regulariser)
        self.image[...] = encoding.device.from_host(start)
        self._previous[...] = self.image[:, :, watched]
        self._sampling = encoding.sample(weights, min_weight)
        self._means = encoding.collapse(self._sampling)
        self._dual = encoding.entry_zeros(len(self._sampling.keys))

    def step(self, age: int, brightness: float = 1.0) -> None:
        """One iteration, with the step sizes for a solver that has taken `age` steps.

        Args:
            age: Sets the place in the schedule of step sizes.
            brightness: How many times the usual signal the image has. λ counts relative to it.
        """
        regulariser, norm = self.regulariser, self.encoding.norm
        strength, lengthening = regulariser.strength / brightness, regulariser.allows_longer_steps
        self.step_by(step_sizes(age, strength, norm, regulariser.relaxation, lengthening))

    def step_by(self, sizes: StepSizes) -> None:
        """One iteration with the step sizes t and s.

        With u the dual of the data and p that of the regulariser, and before relaxation:

            x⁺ = prox(x − t·(Aᴴu + λ·Kᴴp))
            p⁺ = projection of p + s/λ·K(2x⁺ − x) onto the unit disc
            u⁺ = (u + s·(A(2x⁺ − x) − ȳ)) / (1 + s / 2W)
        """
        encoding, regulariser = self.encoding, self.regulariser
        encoding.reserve()
        self.midway = True
        regulariser.descend(self.image, self._work, sizes)
        regulariser.ascend(self._work, sizes)
        encoding.ascend(self._work, self._sampling, self._means, self._dual, sizes)
        encoding.backproject(self._dual, self._sampling, out=self._work)
        self.midway = False

    def reweight(self, weights: Array, min_weight: float) -> None:
        """Take new (readout, K) weights, keeping the dual of every entry that stays."""
        encoding = self.encoding
        sampling = encoding.sample(weights, min_weight)
        positions = sampling.positions_in(self._sampling.keys, encoding.device.xp)
        # Dropped first, so that no more than two arrays of this size exist at a time.
        self._means = None
        self._dual = encoding.gather(self._dual, positions)
        self._sampling = sampling
        self._means = encoding.collapse(sampling)

    def change(self) -> float:
        """The squared relative change of the image since the last call."""
        device = self.encoding.device
        watched = device.xp.ascontiguousarray(self.image[:, :, self._watched])
        return device.relative_change(self._previous, watched)

    def state(self) -> Mapping[str, Array]:
        """The live arrays that, with the weights, determine every later step."""
        return {
            "image": self.image,
            "previous": self._previous,
            "work": self._work,
            # Without any spare coils, so that every device has the same shape.
            "data_dual": self._dual[..., : self.encoding.coils],
            **self.regulariser.state(),
        }

    def moved_to(self, encoding: Encoding, regulariser: Regulariser) -> "Solver":
        """A copy on the CPU, also after a `step` or `reweight` that did not complete."""
        to_host, moved = self.encoding.device.to_host, copy.copy(self)
        moved._allocate(encoding, regulariser)
        moved._sampling = self._sampling.converted(to_host)
        moved._means = encoding.collapse(moved._sampling)
        moved._dual = encoding.entry_zeros(len(moved._sampling.keys))
        for name, target in moved.state().items():
            source = self.state()[name]
            # A part at a time, since each download is one more copy.
            for index in range(len(target)):
                target[index] = to_host(source[index])
        if self.midway:
            # The iteration converges from any image and duals, provided that `work` is Aᴴu.
            encoding.backproject(moved._dual, moved._sampling, out=moved._work)
        return moved

    def _allocate(self, encoding: Encoding, regulariser: Regulariser) -> None:
        device, shape = encoding.device, encoding.image_shape
        self.encoding, self.regulariser = encoding, regulariser
        self.image = device.zeros(shape)
        self._previous = device.zeros(self.image[:, :, self._watched].shape)
        # Aᴴu between steps, and the extrapolated image during one.
        self._work = device.zeros(shape)
        regulariser.start(device, shape)
        self.midway = False
