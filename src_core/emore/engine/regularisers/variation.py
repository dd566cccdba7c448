"""Total variation along the five axes, in plain NumPy or CuPy array code."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emore.backends.device import Device
from emore.backends.fixed_point import TV_UNIT
from emore.data.params import Params
from emore.engine.regularisers.base import Regulariser, within_unit_disc
from emore.engine.step_sizes import StepSizes
from emore.preprocess.prepared import Prepared
from emore.utils.arrays import Array

CARDIAC_AXIS = 1
# From the parameters' λ to the solver's: λ_s = 0.02 is a penalty of 0.08 on Σ w‖Ax − y‖² / σ².
_NOISE_UNIT = 4.0
# The peak magnitude to which the method's authors scale k-space.
_AUTHORS_PEAK = 10.0
# The bound on ‖∇‖² along one axis.
_DIFFERENCE_NORM_SQUARED = 4.0


def penalties_for(params: Params, prepared: Prepared) -> tuple[float, ...]:
    """λ along (respiratory, cardiac, x, y, z) in the solver's units; 0 on an axis of length 1."""
    if params.scaling == "noise":
        unit = _NOISE_UNIT
    else:
        unit = prepared.readout_length * _AUTHORS_PEAK / prepared.peak
    # Planes that are not neighbours have no reason to be alike.
    along_x = params.lambda_s if prepared.plane_stride == 1 else 0.0
    weights = (params.lambda_r, params.lambda_c, along_x, params.lambda_s, params.lambda_s)
    return tuple(
        unit * weight if size > 1 else 0.0
        for weight, size in zip(weights, prepared.image_shape, strict=True)
    )


def difference(image: Array, axis: int, xp: Any = np) -> Array:
    """∇ along one axis: periodic over the cardiac cycle, and zero at the end of other axes.

    Args:
        image: (respiratory, cardiac, x, y, z).
        axis: From 0 to 4.
        xp: NumPy or CuPy.
    """
    result = xp.roll(image, -1, axis) - image
    if axis != CARDIAC_AXIS:
        xp.moveaxis(result, axis, 0)[-1] = 0
    return result


def difference_adjoint(dual: Array, axis: int, xp: Any = np) -> Array:
    """∇ᴴ along one axis, for a `dual` that is zero where differences are."""
    return xp.roll(dual, 1, axis) - dual


class TotalVariation(Regulariser):
    """R(x) = Σ λ‖∇x‖₁ over the axes. The fused subclasses are tested against this one.

    Attributes:
        penalties: λ of each axis.
        dual: p, int16 (axis, *image shape, 2): real and imaginary part in units of 1 / `TV_UNIT`.
    """

    def start(self, device: Device, shape: tuple[int, ...]) -> None:
        super().start(device, shape)
        self.dual = device.zeros((len(shape), *shape, 2), np.int16)
        self.set_penalties((0.0,) * len(shape))

    def state(self) -> Mapping[str, Array]:
        return {"tv_dual": self.dual}

    def set_penalties(self, penalties: tuple[float, ...]) -> None:
        self.penalties = penalties
        self.strength = sum(penalties)

    def add_gradient(self, gradient: Array) -> None:
        for axis, penalty in enumerate(self.penalties):
            gradient += penalty * difference_adjoint(self._decoded(axis), axis, self.xp)

    def ascend(self, image: Array, sizes: StepSizes) -> None:
        xp = self.xp
        for axis, gain in enumerate(self.gains(sizes)):
            dual = self._decoded(axis)
            target = within_unit_disc(dual + gain * difference(image, axis, xp), self.device)
            dual += sizes.relaxation * (target - dual)
            self.dual[axis] = xp.rint(xp.stack([dual.real, dual.imag], axis=-1) * TV_UNIT)

    def gains(self, sizes: StepSizes) -> tuple[float, ...]:
        """Per axis, the step of its dual over its λ.

        Each axis gets a part of the budget in proportion to its λ, so all gains are equal.
        """
        return tuple(
            sizes.budget / (_DIFFERENCE_NORM_SQUARED * self.strength) if penalty else 0.0
            for penalty in self.penalties
        )

    def _decoded(self, axis: int) -> Array:
        return (self.dual[axis].astype(np.float32) / TV_UNIT).view(np.complex64)[..., 0]
