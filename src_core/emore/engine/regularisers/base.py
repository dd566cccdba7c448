"""What the solver asks of a penalty, and two ways to bring one's own."""

from collections.abc import Callable, Mapping

import numpy as np

from emore.backends.device import Device
from emore.engine.step_sizes import StepSizes
from emore.utils.arrays import Array
from emore.utils.errors import InputError


class Regulariser:
    """The penalty R in min Σ w‖Ax − y‖² + R(x). This base class is R = 0.

    Images are complex64 (respiratory, cardiac, x, y, z), in units of the noise level σ. They are
    CuPy arrays on a GPU and NumPy arrays otherwise; `self.xp` is the module to use.

    A penalty with a known proximal operator overrides `proximal` alone. For the ℓ1 norm of a
    linear transform, use `L1Penalty`. Each method works with its own shallow copy, so arrays that
    change belong in `start`.

    Attributes:
        strength: Internal: the sum of the λ that are handled by duals.
        relaxation: The solver's ρ. Set it to 1 if `proximal` is not that of a convex function.
        allows_longer_steps: Internal: whether the solver may lengthen its steps as it goes.
    """

    strength = 0.0
    # Over-relaxation converges faster than ρ = 1, and must stay below 2.
    relaxation = 1.4
    allows_longer_steps = True

    def start(self, device: Device, shape: tuple[int, ...]) -> None:
        """Called before the first step, for images of this `shape`. An override calls this too."""
        self.device, self.xp, self.shape = device, device.xp, shape

    def proximal(self, image: Array, step: float) -> Array:
        """argmin over z of step·R(z) + ‖z − image‖² / 2. It may overwrite `image`."""
        return image

    def state(self) -> Mapping[str, Array]:
        """Internal: the arrays that change from step to step, by the names they are stored as."""
        return {}

    def set_penalties(self, penalties: tuple[float, ...]) -> None:
        """Internal: the λ that the parameters give each axis. A user's own penalty ignores them."""

    def add_gradient(self, gradient: Array) -> None:
        """Internal: add λ·Kᴴp, for a penalty λ‖Kx‖₁ with the dual p."""

    def ascend(self, image: Array, sizes: StepSizes) -> None:
        """Internal: update the duals from the extrapolated image."""

    def descend(self, image: Array, work: Array, sizes: StepSizes) -> None:
        """Internal: with z = prox(x − t·(Aᴴu + λ·Kᴴp)), set work = 2z − x and x += ρ·(z − x).

        Args:
            image: x; changed in place.
            work: Aᴴu on entry, and the extrapolated image on return.
            sizes: t and ρ.
        """
        self.add_gradient(work)
        move = self.proximal(image - sizes.primal * work, sizes.primal) - image
        work[...] = image + 2 * move
        image += sizes.relaxation * move


class Denoiser(Regulariser):
    """Plug-and-play: a denoiser, such as a trained network, in place of a proximal operator.

    Convergence is up to the denoiser: it is assured if that is the proximal operator of a
    convex function.

    Args:
        denoise: Called once per solver step as `denoise(image, step)`, and returns an image of
            the same shape. `image` is always a NumPy array, complex64 (respiratory, cardiac, x,
            y, z) in units of σ. It should be smoothed in proportion to `step`, which is 1.5 to 3.
    """

    relaxation = 1.0

    def __init__(self, denoise: Callable[[np.ndarray, float], np.ndarray]) -> None:
        self._denoise = denoise

    def proximal(self, image: Array, step: float) -> Array:
        denoised = np.asarray(self._denoise(self.device.to_host(image), step), np.complex64)
        if denoised.shape != image.shape:
            raise InputError(
                f"The denoiser returned the shape {denoised.shape} for an image of {image.shape}. "
                "Return the shape that it is given."
            )
        if not np.isfinite(denoised).all():
            raise InputError("The denoiser returned NaN or infinite values.")
        return self.device.from_host(denoised)


class L1Penalty(Regulariser):
    """R(x) = weight·‖K·x‖₁ for any linear transform K, such as wavelets or differences.

    Args:
        transform: K, from an image to a complex array of any shape.
        adjoint: Kᴴ, from such an array to an image.
        weight: λ, for images in units of σ. The default total variation has 0.08 to 0.4 per axis.
        norm: A bound on ‖K‖: 1 for a unitary transform, 2 for differences along one axis.
    """

    def __init__(
        self,
        transform: Callable[[Array], Array],
        adjoint: Callable[[Array], Array],
        weight: float,
        norm: float = 1.0,
    ) -> None:
        if not (0 < weight < np.inf and 0 < norm < np.inf):
            raise InputError(f"weight is {weight} and norm is {norm}: both should be above 0.")
        self._transform, self._adjoint, self._norm = transform, adjoint, norm
        self.strength = float(weight)

    def start(self, device: Device, shape: tuple[int, ...]) -> None:
        super().start(device, shape)
        self._dual = device.zeros(self._transform(device.zeros(shape)).shape)

    def state(self) -> Mapping[str, Array]:
        return {"l1_dual": self._dual}

    def add_gradient(self, gradient: Array) -> None:
        gradient += self.strength * self._adjoint(self._dual)

    def ascend(self, image: Array, sizes: StepSizes) -> None:
        gain = sizes.budget / (self.strength * self._norm**2)
        target = within_unit_disc(self._dual + gain * self._transform(image), self.device)
        self._dual += sizes.relaxation * (target - self._dual)


def within_unit_disc(values: Array, device: Device) -> Array:
    """Each complex value, moved to the nearest point of the unit disc."""
    return values / device.xp.maximum(device.xp.abs(values), 1)
