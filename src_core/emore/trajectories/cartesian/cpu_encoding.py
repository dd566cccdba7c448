"""The Cartesian encoding as compiled kernels, on one x-plane at a time."""

import math
import threading
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import as_strided

from emore.backends.cpu import cartesian_kernels as kernels
from emore.backends.cpu import dft, pruned
from emore.backends.cpu.lanes import COILS, LANES, whole_groups
from emore.backends.device import Device
from emore.engine.sampling import Sampling
from emore.engine.step_sizes import StepSizes
from emore.trajectories.cartesian.encoding import CartesianEncoding
from emore.trajectories.cartesian.prepared import PreparedLines
from emore.utils.arrays import aligned_zeros, as_floats

# Partial sums over x per block of bins. Fixed, so that results do not depend on the thread count.
_SUMS_PER_BLOCK = 15
# Columns per task when an asymmetric echo is projected out, which bounds the temporary arrays.
_ECHO_COLUMNS = 2048


class CpuCartesian(CartesianEncoding):
    """No array of all coils, bins and locations ever exists: only planes, in each thread."""

    def __init__(self, prepared: PreparedLines, device: Device) -> None:
        super().__init__(prepared, device)
        self._data, self._maps = whole_groups(self._data), whole_groups(self._maps)
        self._groups = self._data.shape[2] // COILS
        self._forward = self._transform(inverse=False)
        self._inverse = self._transform(inverse=True)
        every_location = np.arange(self._location_count + 1)
        self._location_starts = np.searchsorted(self._locations, every_location)
        self._local = threading.local()
        self._laid_out: tuple[Sampling, kernels.Entries] | None = None

    def residuals(self, image: np.ndarray) -> np.ndarray:
        images, count = self._plane_stack(image), self._data.shape[1]
        planes = range(len(self._data))
        length = math.ceil(len(planes) / _SUMS_PER_BLOCK)
        slabs = [planes[first : first + length] for first in planes[::length]]
        residuals = np.empty((count, self.bin_count), np.float32)
        # A vector's lanes run over 16 bins.
        blocks = [slice(first, first + LANES) for first in range(0, self.bin_count, LANES)]
        tasks = [(images[block], slab) for block in blocks for slab in slabs]
        parts = self.device.in_turn(self._partial_residuals, tasks)
        for block in blocks:
            total = next(parts)
            for _ in slabs[1:]:
                total += next(parts)
            residuals[:, block] = total[:, : len(images[block])]
        if len(self._unmeasured):
            with self.device.single_threaded_algebra():
                missing = np.stack(self.device.each(self._unmeasured_energy, images), axis=1)
            residuals -= missing[self._locations]
            np.maximum(residuals, 0, out=residuals)
        residuals /= self.readout_length
        return residuals

    def entry_zeros(self, entries: int) -> np.ndarray:
        # With room for `gather` to work in place. Memory that is never written costs nothing.
        return super().entry_zeros(2 * entries + 1)[:, :entries]

    def collapse(self, sampling: Sampling) -> None:
        # `ascend` forms each mean from the readouts, which is as fast as reading a stored one.
        return None

    def gather(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        nx, entries, coils = values.shape
        if entries and len(positions) <= values.strides[0] // values.strides[1]:
            gathered = as_strided(values, (nx, len(positions), coils), values.strides)
        else:
            gathered = self.entry_zeros(len(positions))

        def gather_plane(x: int) -> None:
            old, new = as_floats(values[x]).copy(), as_floats(gathered[x])
            kernels.gather_plane(old, self._groups, positions, new)

        self.device.each(gather_plane, range(nx))
        return gathered

    def ascend(
        self,
        image: np.ndarray,
        sampling: Sampling,
        means: None,
        dual: np.ndarray,
        sizes: StepSizes,
    ) -> None:
        damping = sizes.relaxation / (1 + sizes.data / (2 * sampling.totals))
        keep, pull = 1 - sizes.relaxation + damping, sizes.data * damping
        images, entries = self._plane_stack(image), self._entries(sampling)

        def ascend_plane(task: tuple[int, int, int]) -> None:
            x, first_bin, end_bin = task
            plane, folded = self._scratch()
            kernels.ascend_plane(
                images=images,
                x=x,
                bins=(first_bin, end_bin),
                maps=as_floats(self._maps[x]),
                entries=entries,
                data=as_floats(self._data[x]),
                dual=as_floats(dual[x]),
                keep=keep,
                pull=pull,
                forward=self._forward,
                plane=plane,
                folded=folded,
            )

        self._each_plane(ascend_plane)
        self._drop_unmeasured(dual)

    def backproject(self, dual: np.ndarray, sampling: Sampling, out: np.ndarray) -> None:
        images, entries = self._plane_stack(out), self._entries(sampling)

        def adjoint_plane(task: tuple[int, int, int]) -> None:
            x, first_bin, end_bin = task
            plane, folded = self._scratch()
            kernels.adjoint_plane(
                images=images,
                x=x,
                bins=(first_bin, end_bin),
                maps=as_floats(self._maps[x]),
                entries=entries,
                values=as_floats(dual[x]),
                inverse=self._inverse,
                plane=plane,
                folded=folded,
            )

        self._each_plane(adjoint_plane)

    def _transform(self, *, inverse: bool) -> kernels.Transform:
        ny, nz = self.image_shape[3:]
        return kernels.Transform(
            ny=ny,
            nz=nz,
            groups=self._groups,
            along_y=dft.plan(ny, inverse=inverse),
            along_z=dft.plan(nz, inverse=inverse),
            pruned=pruned.pruned_plan(ny, inverse=inverse),
        )

    def _drop_unmeasured(self, values: np.ndarray) -> None:
        """Apply P in place. It couples the planes, so the tasks are blocks of columns."""
        if not len(self._unmeasured):
            return
        columns = values.reshape(len(values), -1)

        def drop(start: int) -> None:
            block = columns[:, start : start + _ECHO_COLUMNS]
            block -= self._unmeasured.conj().T @ (self._unmeasured @ block)

        with self.device.single_threaded_algebra():
            self.device.each(drop, range(0, columns.shape[1], _ECHO_COLUMNS))

    def _partial_residuals(self, task: tuple[np.ndarray, range]) -> np.ndarray:
        """(readout, 16) sums for up to 16 bins' images, over a few planes."""
        images, slab = task
        partial = aligned_zeros((self._data.shape[1], LANES), np.float32)
        planes, folded = self._scratch()
        for x in slab:
            kernels.add_residuals(
                images=images,
                x=x,
                maps=as_floats(self._maps[x]),
                data=as_floats(self._data[x]),
                location_starts=self._location_starts,
                forward=self._forward,
                planes=planes,
                folded=folded,
                residuals=as_floats(partial),
            )
        return partial

    def _unmeasured_energy(self, planes: np.ndarray) -> np.ndarray:
        """Per location, the energy that one bin predicts where the echo was not sampled."""
        spectrum = aligned_zeros((len(planes), self._location_count * COILS), np.complex64)
        energy = np.zeros(self._location_count, np.float32)
        _, folded = self._scratch()
        for group in range(self._groups):
            for plane, maps, out in zip(planes, self._maps, spectrum, strict=True):
                kernels.encode(plane, as_floats(maps), group, self._forward, as_floats(out), folded)
            missing = (self._unmeasured @ spectrum).view(np.float32)
            energy += np.einsum("mi,mi->i", missing, missing).reshape(-1, LANES).sum(axis=1)
        return energy

    def _scratch(self) -> tuple[np.ndarray, np.ndarray]:
        """This thread's space for 16 planes, and for folding or transposing."""
        if not hasattr(self._local, "scratch"):
            ny, nz = self.image_shape[3:]
            folded_vectors = max(dft.fold_vectors(ny, nz), 2 * LANES)
            self._local.scratch = (
                aligned_zeros((LANES * ny * nz * LANES,), np.float32),
                aligned_zeros((folded_vectors * LANES,), np.float32),
            )
        return self._local.scratch

    def _plane_stack(self, image: np.ndarray) -> np.ndarray:
        """A view of `image` as (bin, x, floats of a plane)."""
        return as_floats(image).reshape(self.bin_count, len(self._data), -1)

    def _entries(self, sampling: Sampling) -> kernels.Entries:
        if self._laid_out is None or self._laid_out[0] is not sampling:
            ny, nz = self.image_shape[3:]
            first_keys = np.arange(self.bin_count + 1) * self._location_count
            entries = kernels.Entries(
                bin_starts=np.searchsorted(sampling.keys, first_keys),
                locations=sampling.keys % self._location_count,
                columns=pruned.columns_of(sampling.keys, self.bin_count, ny, nz),
                starts=sampling.starts,
                members=sampling.members,
                shares=sampling.shares,
            )
            self._laid_out = sampling, entries
        return self._laid_out[1]

    def _each_plane(self, function: Callable[[tuple[int, int, int]], None]) -> None:
        self.device.each(function, self.device.plane_tasks(len(self._data), self.bin_count))
