"""The encoding of a radial scan on finufft, in plain NumPy or CuPy array code."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emore.backends.device import Device
from emore.engine.encoding import Encoding
from emore.engine.sampling import Sampling
from emore.engine.step_sizes import StepSizes
from emore.trajectories.radial.density import crowding
from emore.trajectories.radial.prepared import PreparedSpokes
from emore.utils.arrays import Array

# What finufft is asked for. A finer grid would take six times as long.
ACCURACY = 1e-3
# Of the NUFFT's grid. It is enough for that accuracy, at a quarter of the usual voxels in 3D.
_UPSAMPLING = 1.25
# Bins are compared on so many samples of a spoke, since all would cost tens of solver steps.
_COMPARED_SAMPLES = 14


@dataclass(frozen=True, eq=False)
class _Bin:
    """One bin's part of a `Sampling`.

    Attributes:
        entries: Which of its entries.
        readouts: For each of those, a readout on its spoke.
        gains: (sample, entry, 1): each sample's dual step, relative to the solver's.
    """

    entries: slice
    readouts: Array
    gains: Array


class RadialEncoding(Encoding):
    """A = F·S, with S the coil maps and F the Fourier sum at a spoke's samples.

    A bin's spokes crowd at the centre of k-space, hundreds to a cell, and ‖A‖² is as large. So
    each sample's dual takes a step that is shorter by its crowding. That changes the way to the
    minimum, and not the objective.
    """

    norm = 1.33

    def __init__(self, prepared: PreparedSpokes, device: Device) -> None:
        super().__init__(prepared, device, location_count=int(prepared.locations[-1]) + 1)
        self._spokes = prepared.spokes
        self._maps: Array = device.from_host(prepared.maps)
        self._points: Array = device.from_host(prepared.spokes.points)
        self._inverse_variance: Array = device.from_host(prepared.inverse_variance)
        stride = max(1, len(prepared.data) // _COMPARED_SAMPLES)
        self._few = slice(stride // 2, None, stride)
        self._laid_out: tuple[Sampling, list[_Bin]] | None = None

    def forward(self, volume: Array, readouts: Array | None = None) -> Array:
        return self._predicted(volume, self._points_of(readouts))

    def adjoint(self, values: Array, readouts: Array | None = None) -> Array:
        points = self._points_of(readouts)
        if not points.shape[1]:
            return self.device.zeros(self.image_shape[2:])
        xp = self.device.xp
        coil_images = self._transformed(1, points, values.reshape(-1, self.coils).T)
        coil_images = xp.moveaxis(coil_images.reshape(self.coils, *self.image_shape[2:]), 0, 3)
        return (coil_images * self._maps.conj()).sum(axis=-1) * self._spokes.scale

    def residuals(self, image: Array) -> Array:
        """As for any encoding, but with each sample weighted by its `inverse_variance`.

        Every sample against every bin would cost tens of solver steps. So the bins are compared
        on a few evenly spaced samples, and the best one's residual is then taken from them all.
        """
        xp = self.device.xp
        sums = xp.stack(self.device.each(self._compared, list(self._volumes(image))), axis=1)
        sums /= len(self._data[self._few]) * self.coils
        best = self.residuals_in(image, xp.arange(len(sums)), sums.argmin(axis=1))
        return sums - sums.min(axis=1, keepdims=True) + best[:, None]

    def residuals_in(self, image: Array, readouts: Array, bins: Array) -> Array:
        xp = self.device.xp
        residuals = self.device.zeros((len(readouts),), np.float32)

        def measure(task: tuple[int, Array]) -> None:
            index, volume = task
            here = xp.flatnonzero(bins == index)
            misfit = self.forward(volume, readouts[here]) - xp.take(self.data, readouts[here], 1)
            residuals[here] = self._sum(misfit, xp.take(self._inverse_variance, readouts[here], 1))

        self.device.each(measure, enumerate(self._volumes(image)))
        return residuals / self.readout_length

    def ascend(
        self, image: Array, sampling: Sampling, means: Array, dual: Array, sizes: StepSizes
    ) -> None:
        def ascend_bin(task: tuple[Array, _Bin]) -> None:
            volume, own = task
            steps = sizes.data * own.gains
            damping = sizes.relaxation / (1 + steps / (2 * sampling.totals[own.entries, None]))
            pull = self.forward(volume, own.readouts)
            pull -= means[:, own.entries]
            pull *= steps * damping
            values = dual[:, own.entries]
            values *= 1 - sizes.relaxation + damping
            values += pull

        self.device.each(ascend_bin, zip(self._volumes(image), self._bins(sampling), strict=True))

    def backproject(self, dual: Array, sampling: Sampling, out: Array) -> None:
        def backproject_bin(task: tuple[Array, _Bin]) -> None:
            volume, own = task
            volume[...] = self.adjoint(dual[:, own.entries], own.readouts)

        self.device.each(
            backproject_bin, zip(self._volumes(out), self._bins(sampling), strict=True)
        )

    def _compared(self, volume: Array) -> Array:
        """Per readout, its weighted squared distance from one bin, over the few samples."""
        misfit = self._predicted(volume, self._points[self._few]) - self.data[self._few]
        return self._sum(misfit, self._inverse_variance[self._few])

    def _sum(self, misfit: Array, inverse_variance: Array) -> Array:
        return ((misfit.real**2 + misfit.imag**2).sum(axis=2) * inverse_variance).sum(axis=0)

    def _predicted(self, volume: Array, points: Array) -> Array:
        """`forward`, at any (sample, spoke, 3) points."""
        if not points.shape[1]:
            return self.device.zeros((len(points), 0, self.coils))
        xp = self.device.xp
        coil_images = xp.moveaxis(volume[..., None] * self._maps * self._spokes.scale, 3, 0)
        values = self._transformed(2, points, coil_images).reshape(self.coils, *points.shape[:2])
        return xp.moveaxis(values, 0, 2)

    def _transformed(self, kind: int, points: Array, values: Array) -> Array:
        """finufft's type 1 (adjoint) or type 2 (forward) of (coil, ...) `values`."""
        xp = self.device.xp
        plan = self._plan(kind, n_trans=self.coils, eps=ACCURACY, upsampfac=_UPSAMPLING)
        radians = 2 * np.pi * points.reshape(-1, 3)
        plan.setpts(*(xp.ascontiguousarray(radians[:, axis]) for axis in range(3)))
        return plan.execute(xp.ascontiguousarray(values))

    def _plan(self, kind: int, **options: Any) -> Any:
        import finufft

        # The device runs several bins at once.
        return finufft.Plan(kind, self.image_shape[2:], dtype="complex64", nthreads=1, **options)

    def _points_of(self, readouts: Array | None) -> Array:
        return self._points if readouts is None else self.device.xp.take(self._points, readouts, 1)

    def _bins(self, sampling: Sampling) -> list[_Bin]:
        if self._laid_out is not None and self._laid_out[0] is sampling:
            return self._laid_out[1]
        device, spokes = self.device, self._spokes
        on_host = sampling.converted(device.to_host)
        borders = np.searchsorted(
            on_host.keys, np.arange(self.bin_count + 1) * self._location_count
        )

        def laid_out(index: int) -> _Bin:
            entries = slice(int(borders[index]), int(borders[index + 1]))
            readouts = on_host.members[on_host.starts[entries]]
            points = spokes.points.take(readouts, axis=1)
            gains = 1 / crowding(points, spokes.shape, spokes.oversampling)
            return _Bin(entries, device.from_host(readouts), device.from_host(gains[..., None]))

        self._laid_out = sampling, device.each(laid_out, range(self.bin_count))
        return self._laid_out[1]
