"""The encoding operator A, which takes an image to the readouts that it would give."""

from abc import ABC, abstractmethod

import numpy as np

from emore.backends.device import Device
from emore.engine.sampling import Sampling
from emore.engine.step_sizes import StepSizes
from emore.preprocess.prepared import Prepared
from emore.utils.arrays import Array


class Encoding(ABC):
    """The n fitted readouts of one scan, and the operator that predicts them.

    Everything is in units of the noise level σ. A volume is complex64 (x, y, z); an image is one
    volume per bin, (respiratory, cardiac, x, y, z). Readouts are complex64 (sample, readout,
    coil). Those of a Cartesian scan are already transformed along x, so a sample is a position.

    A subclass needs only `forward` and `adjoint`. The rest is written in terms of them, and is
    the reference that the fused kernels of faster subclasses are tested against.

    Attributes:
        image_shape: (respiratory, cardiac, x, y, z).
        bin_count: K, the number of volumes in an image.
        readout_length: L, the measured samples of one readout over all coils.
        norm: A bound on ‖A‖ when each location is read once, after any preconditioner. It sets
            the solver's steps.
    """

    norm = 1.0

    def __init__(self, prepared: Prepared, device: Device, location_count: int) -> None:
        self.device = device
        self.image_shape = prepared.image_shape
        self.bin_count = prepared.gating.bin_count
        self.readout_length = prepared.readout_length
        self.coils = prepared.data.shape[2]
        # Readouts that share a location share their rows of A.
        self._location_count = location_count
        self._locations: Array = device.from_host(prepared.locations.astype(np.int64))
        self._shared_data = device.shared(prepared.data)
        self._data: Array = self._shared_data.array

    @property
    def data(self) -> Array:
        """y: the measured readouts, (sample, n, coil)."""
        return self._data[..., : self.coils]

    @abstractmethod
    def forward(self, volume: Array, readouts: Array | None = None) -> Array:
        """A·volume: the (sample, readout, coil) values that an (x, y, z) volume would give.

        Args:
            volume: One bin's image.
            readouts: Indices of the readouts to predict; all n by default.
        """

    @abstractmethod
    def adjoint(self, values: Array, readouts: Array | None = None) -> Array:
        """Aᴴ·values, an (x, y, z) volume.

        Args:
            values: (sample, readout, coil).
            readouts: Indices of the readouts that `values` belong to; all n by default.
        """

    def residuals(self, image: Array) -> Array:
        """float32 (n, K): ‖A·x[k] − y[n]‖² / L of every readout against every bin."""
        residuals = self.device.zeros((len(self._locations), self.bin_count), np.float32)
        for index, volume in enumerate(self._volumes(image)):
            misfit = self.forward(volume) - self.data
            residuals[:, index] = (self.device.xp.abs(misfit) ** 2).sum(axis=(0, 2))
        return residuals / self.readout_length

    def residuals_in(self, image: Array, readouts: Array, bins: Array) -> Array:
        """Internal: the `residuals` of these `readouts`, each against its one of `bins`."""
        return self.residuals(image)[readouts, bins]

    def sample(self, weights: Array, min_weight: float) -> Sampling:
        """Internal: the entries that (n, K) weights of at least `min_weight` fall on."""
        xp = self.device.xp
        return Sampling.of(weights, self._locations, self._location_count, min_weight, xp)

    def entry_zeros(self, entries: int) -> Array:
        """Internal: a new (sample, entry, coil) array. It may have spare coils, which stay 0."""
        samples, _, coils = self._data.shape
        return self.device.zeros((samples, entries, coils))

    def collapse(self, sampling: Sampling) -> Array:
        """Internal: what `ascend` needs for ȳ, the weighted mean readout of every entry."""
        means = self.entry_zeros(len(sampling.keys))
        for sample, values in enumerate(self._data):
            terms = values[sampling.members] * sampling.shares[:, None]
            means[sample] = self._sums(terms, sampling.starts[:-1], axis=0)
        return means

    def gather(self, values: Array, positions: Array) -> Array:
        """Internal: the entries of `values` at `positions`, and zero where those are -1.

        `values` must not be used afterwards.
        """
        gathered = self.entry_zeros(len(positions))
        gathered[:, positions >= 0] = values[:, positions[positions >= 0]]
        return gathered

    def ascend(
        self, image: Array, sampling: Sampling, means: Array, dual: Array, sizes: StepSizes
    ) -> None:
        """Internal: u += ρ·((u + s·(A·image − ȳ)) / (1 + s / 2W) − u), on every entry.

        Args:
            image: The extrapolated image.
            sampling: The entries, with their total weights W.
            means: ȳ, from `collapse`.
            dual: u, of the same shape; changed in place.
            sizes: s and ρ.
        """
        damping = 1 / (1 + sizes.data / (2 * sampling.totals[:, None]))
        for index, volume in enumerate(self._volumes(image)):
            entries, readouts = self._entries_of_bin(sampling, index)
            misfit = self.forward(volume, readouts) - means[:, entries]
            target = (dual[:, entries] + sizes.data * misfit) * damping[entries]
            dual[:, entries] += sizes.relaxation * (target - dual[:, entries])

    def backproject(self, dual: Array, sampling: Sampling, out: Array) -> None:
        """Internal: write Aᴴ·u of every bin into the image `out`, for a u that `ascend` made.

        Args:
            dual: u, (sample, entry, coil).
            sampling: Its entries.
            out: (respiratory, cardiac, x, y, z).
        """
        for index, volume in enumerate(self._volumes(out)):
            entries, readouts = self._entries_of_bin(sampling, index)
            volume[...] = self.adjoint(dual[:, entries], readouts)

    def reserve(self) -> None:  # noqa: B027
        """Internal: allocate what a solver step needs, so that none runs out of memory halfway."""

    def shrink(self) -> bool:
        """Internal: get by with less of the device's memory; false if that is impossible."""
        return False

    def _volumes(self, image: Array) -> Array:
        return image.reshape(self.bin_count, *self.image_shape[2:])

    def _entries_of_bin(self, sampling: Sampling, bin_index: int) -> tuple[Array, Array]:
        """The bin's entries, and for each a readout at its location."""
        entries = self.device.xp.flatnonzero(sampling.keys // self._location_count == bin_index)
        return entries, sampling.members[sampling.starts[entries]]

    def _sums(self, terms: Array, starts: Array, axis: int) -> Array:
        """The sums of the runs of `terms` that begin at `starts`."""
        # CuPy takes differences of a running sum, which would cancel in single precision.
        return self.device.xp.add.reduceat(terms, starts, axis, np.complex128)
