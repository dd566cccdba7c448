"""The solver's operations as compiled kernels, one task per x-plane."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from emore.arrays import aligned_zeros
from emore.prepare.model import Prepared
from emore.recon.backend import ArrayBackend
from emore.recon.cpu import dft, encoding, pruned, variation
from emore.recon.cpu.lanes import COILS, LANES
from emore.recon.sampling import Sampling
from emore.recon.steps import Steps

# Fixed, so that sums and thus results do not depend on the number of threads.
_PLANES_PER_SUM = 18
_ECHO_COLUMNS = 2048


def _floats(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1).view(np.float32)


def _whole_groups(array: np.ndarray) -> np.ndarray:
    """`array` with zero coils added up to a multiple of the vector's eight."""
    coils = array.shape[-1]
    if coils % COILS == 0:
        return np.ascontiguousarray(array)
    padded = aligned_zeros((*array.shape[:-1], coils + -coils % COILS), array.dtype)
    padded[..., :coils] = array
    return padded


class CpuBackend(ArrayBackend):
    """No array of all coils, bins and locations ever exists: only planes, in each thread."""

    def __init__(self, prepared: Prepared, threads: int) -> None:
        super().__init__(prepared)
        self.data, self.maps = _whole_groups(self.data), _whole_groups(self.maps)
        self._groups = self.data.shape[2] // COILS
        ny, nz = self.image_shape[3:]
        self._forward, self._inverse = (
            encoding.Encoding(
                ny,
                nz,
                self._groups,
                dft.plan(ny, inverse=inverse),
                dft.plan(nz, inverse=inverse),
                pruned.pruned_plan(ny, inverse=inverse),
            )
            for inverse in (False, True)
        )
        self._location_starts = np.searchsorted(self.locations, np.arange(self.plane_size + 1))
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="emore")
        self._local = threading.local()
        self._laid_out: tuple[Sampling, Any] | None = None

    def zeros(self, shape: tuple[int, ...], dtype: Any = np.complex64) -> np.ndarray:
        return aligned_zeros(shape, dtype)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def collapse(self, sampling: Sampling) -> np.ndarray:
        means = self.entry_zeros(len(sampling.keys))
        members = (self._groups, sampling.starts, sampling.members, sampling.shares)
        self._planes(
            lambda x: encoding.collapse_plane(_floats(self.data[x]), *members, _floats(means[x]))
        )
        return means

    def gather(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        gathered = self.entry_zeros(len(positions))
        self._planes(
            lambda x: encoding.gather_plane(
                _floats(values[x]), self._groups, positions, _floats(gathered[x])
            )
        )
        return gathered

    def drop_unmeasured(self, values: np.ndarray) -> None:
        if len(self.unmeasured):
            columns = values.reshape(len(values), -1)
            drop = super().drop_unmeasured
            starts = range(0, columns.shape[1], _ECHO_COLUMNS)
            with threadpool_limits(1, "blas"):
                self._each(lambda start: drop(columns[:, start : start + _ECHO_COLUMNS]), starts)

    def ascend_data(
        self,
        image: np.ndarray,
        sampling: Sampling,
        means: np.ndarray,
        dual: np.ndarray,
        steps: Steps,
    ) -> None:
        damping = steps.relaxation / (1 + steps.data / (2 * sampling.totals))
        keep, pull = 1 - steps.relaxation + damping, steps.data * damping
        images, entries = self._plane_stack(image), self._layout(sampling)

        def ascend(x: int) -> None:
            maps, arrays = _floats(self.maps[x]), (_floats(means[x]), _floats(dual[x]), keep, pull)
            encoding.ascend_plane(
                images, x, maps, *entries, *arrays, self._forward, *self._scratch()
            )

        self._planes(ascend)

    def adjoint(self, values: np.ndarray, sampling: Sampling, out: np.ndarray) -> None:
        images, entries = self._plane_stack(out), self._layout(sampling)

        def combine(x: int) -> None:
            maps, plane_values = _floats(self.maps[x]), _floats(values[x])
            encoding.adjoint_plane(
                images, x, maps, *entries, plane_values, self._inverse, *self._scratch()
            )

        self._planes(combine)

    def descend(
        self, image: np.ndarray, work: np.ndarray, tv_dual: np.ndarray, steps: Steps
    ) -> None:
        arrays = (_floats(image), _floats(work), tv_dual.reshape(-1), self.image_shape)
        sizes = (np.array(steps.penalties, float), steps.primal, steps.relaxation)
        self._planes(lambda x: variation.descend_plane(*arrays, x, *sizes))

    def ascend_tv(self, image: np.ndarray, tv_dual: np.ndarray, steps: Steps) -> None:
        arrays = (_floats(image), tv_dual.reshape(-1), self.image_shape)
        gains = np.array(steps.tv_gains, float)
        self._planes(lambda x: variation.ascend_tv_plane(*arrays, x, gains, steps.relaxation))

    def residuals(self, image: np.ndarray) -> np.ndarray:
        images, count = self._plane_stack(image), self.data.shape[1]
        tasks = [
            (first_bin, first_plane)
            for first_bin in range(0, self.bin_count, LANES)
            for first_plane in range(0, len(self.data), _PLANES_PER_SUM)
        ]
        totals = np.zeros((-(-self.bin_count // LANES), count, LANES), np.float32)
        sums = self._pool.map(lambda task: self._partial_residuals(images, *task), tasks)
        for (first_bin, _), partial in zip(tasks, sums, strict=True):
            totals[first_bin // LANES] += partial
        residuals = np.ascontiguousarray(np.hstack(list(totals))[:, : self.bin_count])
        if len(self.unmeasured):
            with threadpool_limits(1, "blas"):
                missing = np.stack(self._each(self._unmeasured_energy, images), axis=1)
            residuals -= missing[self.locations]
            np.maximum(residuals, 0, out=residuals)
        residuals /= self.readout_length
        return residuals

    def catch_up(self, previous: np.ndarray, image: np.ndarray) -> float:
        pairs = zip(self._volumes(previous), self._volumes(image), strict=True)
        sums = self._each(lambda pair: variation.catch_up(*map(_floats, pair)), pairs)
        change, energy = np.sum(sums, axis=0)
        return float(change / max(energy, 1e-30))

    def magnitude(self, image: np.ndarray, gain: np.ndarray) -> np.ndarray:
        magnitude = np.empty(image.shape, np.float32)
        pairs = zip(self._volumes(image), self._volumes(magnitude), strict=True)
        self._each(lambda pair: np.multiply(np.abs(pair[0]), gain, out=pair[1]), pairs)
        return magnitude

    def scaled(self, image: np.ndarray, gain: np.ndarray, *, in_place: bool) -> np.ndarray:
        scaled, gain = image if in_place else np.empty_like(image), gain.astype(image.dtype)
        pairs = zip(self._volumes(image), self._volumes(scaled), strict=True)
        self._each(lambda pair: np.multiply(pair[0], gain, out=pair[1]), pairs)
        return scaled

    def _partial_residuals(
        self, images: np.ndarray, first_bin: int, first_plane: int
    ) -> np.ndarray:
        partial = aligned_zeros((self.data.shape[1], LANES), np.float32)
        for x in range(first_plane, min(first_plane + _PLANES_PER_SUM, len(self.data))):
            encoding.add_residuals(
                images[first_bin : first_bin + LANES],
                x,
                _floats(self.maps[x]),
                _floats(self.data[x]),
                self._location_starts,
                self._forward,
                *self._scratch(),
                _floats(partial),
            )
        return partial

    def _unmeasured_energy(self, planes: np.ndarray) -> np.ndarray:
        """Per location, the energy that one bin predicts where the echo was not sampled."""
        spectrum = aligned_zeros((len(planes), self.plane_size * COILS), np.complex64)
        energy = np.zeros(self.plane_size, np.float32)
        for group in range(self._groups):
            for plane, maps, out in zip(planes, self.maps, spectrum, strict=True):
                folded = self._scratch()[1]
                encoding.encode(plane, _floats(maps), group, self._forward, _floats(out), folded)
            missing = (self.unmeasured @ spectrum).view(np.float32)
            energy += np.einsum("mi,mi->i", missing, missing).reshape(-1, LANES).sum(axis=1)
        return energy

    def _scratch(self) -> tuple[np.ndarray, np.ndarray]:
        """This thread's space for 16 planes, and for folding or transposing."""
        if not hasattr(self._local, "scratch"):
            folded = max(dft.fold_vectors(*self.image_shape[3:]), 2 * LANES)
            self._local.scratch = tuple(
                aligned_zeros((vectors * LANES,), np.float32)
                for vectors in (LANES * self.plane_size, folded)
            )
        return self._local.scratch

    def _plane_stack(self, image: np.ndarray) -> np.ndarray:
        return _floats(image).reshape(self.bin_count, len(self.data), -1)

    def _layout(self, sampling: Sampling) -> tuple[np.ndarray, np.ndarray, pruned.Columns]:
        """Where each bin's entries start, their locations, and the same by column."""
        if self._laid_out is None or self._laid_out[0] is not sampling:
            keys, firsts = sampling.keys, np.arange(self.bin_count + 1) * self.plane_size
            columns = pruned.columns_of(keys, self.bin_count, *self.image_shape[3:])
            layout = np.searchsorted(keys, firsts), keys % self.plane_size, columns
            self._laid_out = sampling, layout
        return self._laid_out[1]

    def _each(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return list(self._pool.map(function, items))

    def _planes(self, function: Callable[[int], None]) -> None:
        self._each(function, range(len(self.data)))
