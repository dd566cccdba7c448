"""The solver's operations on a GPU: as plain CuPy, and as fused kernels around cuFFT."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from emore.arrays import Array
from emore.prepare.model import Prepared
from emore.recon.backend import ArrayBackend
from emore.recon.cuda.gpu import Gpu
from emore.recon.cuda.kernels import ECHO_ROWS
from emore.recon.cuda.workspace import Workspace, batch_size
from emore.recon.sampling import LEAST_WEIGHT, Sampling
from emore.recon.steps import Steps

_PARTIAL_SUMS = 2**17


class CupyBackend(ArrayBackend):
    """The reference's array code on a GPU."""

    def __init__(self, prepared: Prepared, gpu: Gpu) -> None:
        self.gpu, self.xp, self.fft = gpu, gpu.cupy, gpu.cupy.fft
        super().__init__(prepared)

    def active(self) -> AbstractContextManager[None]:
        return self.gpu.active()

    def from_host(self, array: np.ndarray) -> Array:
        return self.gpu.upload(array)

    def to_host(self, array: Array) -> np.ndarray:
        with self.active():
            return array.get()

    def assign(self, target: Array, values: np.ndarray) -> None:
        with self.active():
            target.set(np.ascontiguousarray(values, target.dtype))

    def close(self) -> None:
        self.data = self.maps = self.locations = self.unmeasured = None
        self.gpu.release()


class CudaBackend(CupyBackend):
    """After `reserve`, a solver step only queues kernels: it neither allocates nor waits."""

    def __init__(self, prepared: Prepared, gpu: Gpu) -> None:
        super().__init__(prepared, gpu)
        self._launch = gpu.launch
        self.locations = self.from_host(prepared.locations.astype(np.int64))
        visits = np.searchsorted(prepared.locations, np.arange(self.plane_size + 1))
        self._visits = self.from_host(visits.astype(np.int64))
        self._shape = self.from_host(np.array(self.image_shape, np.int64))
        self._most_bins = self.bin_count
        self._workspace: Workspace | None = None

    def reserve(self) -> None:
        self._reserved()

    def shrink(self) -> bool:
        gains = self._most_bins > 1
        self._most_bins, self._workspace = max(1, self._most_bins // 2), None
        self.gpu.release()
        return gains

    def close(self) -> None:
        self._workspace = self._visits = self._shape = None
        super().close()

    def sample(self, weights: Array, min_weight: float) -> Sampling:
        xp, cells = self.xp, self.bin_count * self.plane_size
        least = float(max(min_weight, LEAST_WEIGHT))
        inputs = xp.ascontiguousarray(weights), self._visits, self.bin_count, self.plane_size, least
        counts = xp.empty(cells, np.int64)
        self._launch("count_members", cells, *inputs, counts)
        ends = xp.cumsum(counts), xp.cumsum(xp.minimum(counts, 1))
        # An E-step's only wait: the host must know these two sizes to allocate.
        members, entries = self.to_host(xp.concatenate([end[-1:] for end in ends])).tolist()
        keys, totals = xp.empty(entries, np.int64), xp.empty(entries, np.float32)
        lists = xp.empty(members, np.int64), xp.empty(members, np.float32)
        arrays = keys, totals, xp.zeros(entries + 1, np.int64), *lists
        self._launch("list_members", cells, *inputs, *ends, *arrays)
        return Sampling(*arrays)

    def collapse(self, sampling: Sampling) -> Array:
        means = self.entry_zeros(len(sampling.keys))
        inputs = self.data, self.data.shape[1], sampling.starts, sampling.members, sampling.shares
        self._launch("collapse", means.size, *inputs, means, *means.shape)
        return means

    def gather(self, values: Array, positions: Array) -> Array:
        new = self.entry_zeros(len(positions))
        self._launch("gather", new.size, values, values.shape[1], positions, new, *new.shape)
        return new

    def drop_unmeasured(self, values: Array) -> None:
        rows, nx = self.unmeasured.shape
        if not rows:
            return
        missing, columns = self._reserved().missing, values.size // nx
        for first in range(0, columns, missing.shape[1]):
            width = min(missing.shape[1], columns - first)
            arguments = values, nx, columns, first, width, self.unmeasured, rows, missing
            self._launch("find_unmeasured", -(-rows // ECHO_ROWS) * width, *arguments)
            self._launch("remove_unmeasured", -(-nx // ECHO_ROWS) * width, *arguments)

    def ascend_data(
        self, image: Array, sampling: Sampling, means: Array, dual: Array, steps: Steps
    ) -> None:
        entries = sampling.keys, len(sampling.keys), sampling.totals, means, dual
        sizes = float(steps.data), float(steps.relaxation)
        for first in self._batches():
            self._predict_batch(image, first)
            self._on_batch("ascend_data", self._per_batch(dual), first, *entries, *sizes)

    def adjoint(self, values: Array, sampling: Sampling, out: Array) -> None:
        space, entries = self._reserved(), (sampling.keys, len(sampling.keys), values)
        for first in self._batches():
            space.planes.fill(0)
            self._on_batch("scatter_entries", self._per_batch(values), first, *entries)
            self.gpu.transform(space.plan, space.planes, inverse=True)
            self._on_batch("combine_coils", self._per_batch(out), first, out, self.maps)

    def descend(self, image: Array, work: Array, tv_dual: Array, steps: Steps) -> None:
        sizes = map(float, (*steps.penalties, steps.primal, steps.relaxation))
        self._launch("descend", image.size, image, work, tv_dual, self._shape, *sizes)

    def ascend_tv(self, image: Array, tv_dual: Array, steps: Steps) -> None:
        sizes = map(float, (*steps.tv_gains, steps.relaxation))
        self._launch("ascend_tv", image.size, image, tv_dual, self._shape, *sizes)

    def residuals(self, image: Array) -> Array:
        count = self.data.shape[1]
        residuals = self.xp.empty((count, self.bin_count), np.float32)
        readouts = self.data, self.locations, count, float(self.readout_length)
        for first in self._batches():
            self._predict_batch(image, first)
            self.drop_unmeasured(self._reserved().planes)
            threads = self._per_batch(residuals)
            self._on_batch("sum_residuals", threads, first, *readouts, residuals, self.bin_count)
        return residuals

    def catch_up(self, previous: Array, image: Array) -> float:
        parts = min(_PARTIAL_SUMS, image.size)
        sums = self.xp.empty((2, parts), np.float64)
        self._launch("sum_change", parts, previous, image, image.size, sums, parts)
        change, energy = self.to_host(sums.sum(axis=1))
        previous[...] = image
        return float(change / max(energy, 1e-30))

    def magnitude(self, image: Array, gain: np.ndarray) -> np.ndarray:
        magnitude, gain = np.empty(image.shape, np.float32), self.from_host(gain)
        # One respiratory state at a time, to need little of the device's memory.
        for state, out in enumerate(magnitude):
            part = self.xp.abs(image[state])
            part *= gain
            part.get(out=out)
        return magnitude

    def _reserved(self) -> Workspace:
        """Made on first use, when the solver's state has taken its part of the memory."""
        if self._workspace is None:
            nx, ny, nz, coils = self.maps.shape
            free, _ = self.gpu.memory()
            self._most_bins = batch_size(self.bin_count, self.maps.nbytes, free, self._most_bins)
            shape = (nx, self._most_bins, coils, ny, nz)
            self._workspace = Workspace(self.gpu, shape, len(self.unmeasured))
        return self._workspace

    def _batches(self) -> range:
        """The first bin of each batch."""
        return range(0, self.bin_count, self._reserved().bins)

    def _per_batch(self, array: Array) -> int:
        return -(-array.size // len(self._batches()))

    def _on_batch(self, kernel: str, threads: int, first_bin: int, *arguments: Any) -> None:
        space = self._reserved()
        self._launch(kernel, threads, space.planes, space.shape, first_bin, *arguments)

    def _predict_batch(self, image: Array, first_bin: int) -> None:
        space = self._reserved()
        self._on_batch("split_coils", self._per_batch(image), first_bin, image, self.maps)
        self.gpu.transform(space.plan, space.planes)
