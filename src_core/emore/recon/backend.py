"""The operations that the solver is made of, in plain NumPy or CuPy array code.

This is the reference: tuned back ends override its methods and are tested against it.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import scipy.fft

from emore.arrays import Array, to_image, to_kspace
from emore.prepare.model import Prepared
from emore.recon.sampling import Sampling
from emore.recon.steps import TV_UNIT, Steps

CARDIAC_AXIS = 1


class DeviceFullError(MemoryError):
    """A GPU, not the computer, has run out of memory."""


def difference(image: Array, axis: int, xp: Any = np) -> Array:
    """Forward difference: periodic over the cardiac cycle, zero at the end of other axes."""
    result = xp.roll(image, -1, axis) - image
    if axis != CARDIAC_AXIS:
        xp.moveaxis(result, axis, 0)[-1] = 0
    return result


def difference_adjoint(dual: Array, axis: int, xp: Any = np) -> Array:
    """The adjoint of `difference`, for a `dual` that is zero where differences are."""
    return xp.roll(dual, 1, axis) - dual


class ArrayBackend:
    """Holds one scan's data and maps on a device and computes with them.

    Images are complex64 (respiratory, cardiac, x, y, z). Values per entry of a `Sampling` are
    complex64 (x, entry, coil). The TV dual is int16 (axis, *image shape, 2), real and imaginary
    part in units of λ / `TV_UNIT`.
    """

    xp: Any = np
    fft: Any = scipy.fft

    def __init__(self, prepared: Prepared) -> None:
        self.image_shape = prepared.image_shape
        self.bin_count = prepared.gating.bin_count
        self.plane_size = prepared.average[0].size
        self.readout_length = prepared.readout_length
        self.data: Array = self.from_host(prepared.data)
        self.maps: Array = self.from_host(prepared.maps)
        self.locations = self.from_host(prepared.locations)
        self.unmeasured = self.from_host(prepared.unmeasured)

    def active(self) -> AbstractContextManager[None]:
        """The context in which a thread may compute with this device's arrays."""
        return nullcontext()

    def from_host(self, array: np.ndarray) -> Array:
        """`array` on the device; not necessarily a copy."""
        return array

    def to_host(self, array: Array) -> np.ndarray:
        """`array` in main memory; not necessarily a copy."""
        return array

    def assign(self, target: Array, values: np.ndarray) -> None:
        """Copy `values` into `target`, which on a GPU must be contiguous."""
        target[...] = values

    def zeros(self, shape: tuple[int, ...], dtype: Any = np.complex64) -> Array:
        """A new array on the device."""
        return self.xp.zeros(shape, dtype)

    def entry_zeros(self, entries: int) -> Array:
        """A new array of values per entry."""
        return self.zeros((len(self.data), entries, self.data.shape[2]))

    def reserve(self) -> None:
        """Allocate what a solver step needs, so that none runs out of memory halfway."""

    def shrink(self) -> bool:
        """Get by with less of the device's memory from now on; false if that is impossible."""
        return False

    def close(self) -> None:
        """Give back the device's memory and threads."""

    def sample(self, weights: Array, min_weight: float) -> Sampling:
        """The entries that (readout, K) weights of at least `min_weight` fall on."""
        return Sampling.of(weights, self.locations, self.plane_size, min_weight, self.xp)

    def collapse(self, sampling: Sampling) -> Array:
        """ȳ, the weighted mean readout of every entry."""
        means = self.entry_zeros(len(sampling.keys))
        for x, plane in enumerate(self.data):
            terms = plane[sampling.members] * sampling.shares[:, None]
            # CuPy takes differences of a running sum, which would cancel in single precision.
            means[x] = self.xp.add.reduceat(terms, sampling.starts[:-1], 0, np.complex128)
        return means

    def gather(self, values: Array, positions: Array) -> Array:
        """The entries of `values` at `positions`, and zero where those are -1."""
        gathered = self.entry_zeros(len(positions))
        gathered[:, positions >= 0] = values[:, positions[positions >= 0]]
        return gathered

    def predict(self, volume: Array) -> Array:
        """F·S of one bin's (x, y, z) image: (x, location, coil)."""
        spectrum = to_kspace(volume[..., None] * self.maps, (1, 2), self.fft)
        return spectrum.reshape(len(volume), self.plane_size, -1)

    def drop_unmeasured(self, values: Array) -> None:
        """Remove, in place, the part of (x, ...) values that an asymmetric echo never sampled."""
        if len(self.unmeasured):
            missing = self.xp.tensordot(self.unmeasured, values, 1)
            values -= self.xp.tensordot(self.unmeasured.conj().T, missing, 1)

    def ascend_data(
        self, image: Array, sampling: Sampling, means: Array, dual: Array, steps: Steps
    ) -> None:
        """u += ρ·((u + s·(F·S·image − ȳ)) / (1 + s / 2W) − u), on every entry."""
        damping = 1 / (1 + steps.data / (2 * sampling.totals[:, None]))
        for index, volume in enumerate(self._volumes(image)):
            entries, locations = self._entries(sampling, index)
            misfit = self.predict(volume)[:, locations] - means[:, entries]
            target = (dual[:, entries] + steps.data * misfit) * damping[entries]
            dual[:, entries] += steps.relaxation * (target - dual[:, entries])

    def adjoint(self, values: Array, sampling: Sampling, out: Array) -> None:
        """Write Sᴴ·Fᴴ of the values per entry into the image `out`."""
        for index, volume in enumerate(self._volumes(out)):
            entries, locations = self._entries(sampling, index)
            spectrum = self.entry_zeros(self.plane_size)
            spectrum[:, locations] = values[:, entries]
            coil_images = to_image(spectrum.reshape(self.maps.shape), (1, 2), self.fft)
            volume[...] = (coil_images * self.maps.conj()).sum(axis=-1)

    def descend(self, image: Array, work: Array, tv_dual: Array, steps: Steps) -> None:
        """With d = −t·(work + Σ λ·∇ᴴp): work = image + 2d, then image += ρ·d."""
        for axis, penalty in enumerate(steps.penalties):
            work += penalty * difference_adjoint(self._decoded(tv_dual[axis]), axis, self.xp)
        move = -steps.primal * work
        work[...] = image + 2 * move
        image += steps.relaxation * move

    def ascend_tv(self, image: Array, tv_dual: Array, steps: Steps) -> None:
        """p += ρ·(projection of p + s/λ·∇image onto the unit disc − p), along every axis."""
        xp = self.xp
        for axis, gain in enumerate(steps.tv_gains):
            dual = self._decoded(tv_dual[axis])
            target = dual + gain * difference(image, axis, xp)
            dual += steps.relaxation * (target / xp.maximum(xp.abs(target), 1) - dual)
            tv_dual[axis] = xp.rint(xp.stack([dual.real, dual.imag], axis=-1) * TV_UNIT)

    def residuals(self, image: Array) -> Array:
        """float32 (readout, K): ‖Ax − y‖² / L of every readout against every bin."""
        residuals = self.zeros((self.data.shape[1], self.bin_count), np.float32)
        for index, volume in enumerate(self._volumes(image)):
            prediction = self.predict(volume)
            self.drop_unmeasured(prediction)
            misfit = prediction[:, self.locations] - self.data
            residuals[:, index] = (self.xp.abs(misfit) ** 2).sum(axis=(0, 2))
        return residuals / self.readout_length

    def catch_up(self, previous: Array, image: Array) -> float:
        """‖image − previous‖² / ‖previous‖², after which `previous` is set to `image`."""
        norm = self.xp.linalg.norm
        change = (norm(image - previous) / self.xp.maximum(norm(previous), 1e-15)) ** 2
        previous[...] = image
        return float(self.to_host(change))

    def magnitude(self, image: Array, gain: np.ndarray) -> np.ndarray:
        """|image| times the (x, y, z) `gain`, as a new float32 array in main memory."""
        magnitude = self.xp.abs(image)
        magnitude *= self.from_host(gain)
        return self.to_host(magnitude)

    def scaled(self, image: Array, gain: np.ndarray, *, in_place: bool) -> np.ndarray:
        """`image` times the (x, y, z) `gain` in main memory; `in_place` may overwrite `image`."""
        image = self.to_host(image)
        return np.multiply(image, gain, out=image if in_place else None)

    def _volumes(self, image: Array) -> Array:
        return image.reshape(self.bin_count, *self.image_shape[2:])

    def _entries(self, sampling: Sampling, bin_index: int) -> tuple[Array, Array]:
        entries = self.xp.flatnonzero(sampling.keys // self.plane_size == bin_index)
        return entries, sampling.keys[entries] % self.plane_size

    @staticmethod
    def _decoded(dual: Array) -> Array:
        return (dual.astype(np.float32) / TV_UNIT).view(np.complex64)[..., 0]
