"""The Cartesian encoding on a GPU, as fused kernels around cuFFT."""

import math
from typing import Any

import numpy as np

from emore.backends.cuda.gpu import Gpu
from emore.backends.cuda.kernels import ECHO_ROWS
from emore.backends.cuda.workspace import Workspace, batch_size
from emore.engine.sampling import LEAST_WEIGHT, Sampling
from emore.engine.step_sizes import StepSizes
from emore.preprocess.prepared import Prepared
from emore.trajectories.cartesian.encoding import CartesianEncoding
from emore.utils.arrays import Array


class CudaCartesian(CartesianEncoding):
    """After `reserve`, a solver step only queues kernels: it neither allocates nor waits."""

    device: Gpu

    def __init__(self, prepared: Prepared, device: Gpu) -> None:
        super().__init__(prepared, device)
        visits = np.searchsorted(prepared.locations, np.arange(self._location_count + 1))
        self._visits = device.from_host(visits.astype(np.int64))
        self._most_bins = device.most_bins_per_batch or self.bin_count
        self._workspace: Workspace | None = None

    def residuals(self, image: Array) -> Array:
        count = self._data.shape[1]
        residuals = self.device.xp.empty((count, self.bin_count), np.float32)
        for first_bin in self._batches():
            self._predict_batch(image, first_bin)
            self._drop_unmeasured(self._reserved().planes)
            self._launch_on_batch(
                "sum_residuals",
                residuals.size,
                first_bin=first_bin,
                data=self._data,
                locations=self._locations,
                readouts=count,
                length=float(self.readout_length),
                residuals=residuals,
                bin_count=self.bin_count,
            )
        return residuals

    def sample(self, weights: Array, min_weight: float) -> Sampling:
        xp, cells = self.device.xp, self.bin_count * self._location_count
        inputs = {
            "weights": xp.ascontiguousarray(weights),
            "visits": self._visits,
            "bins": self.bin_count,
            "plane": self._location_count,
            "least": float(max(min_weight, LEAST_WEIGHT)),
        }
        counts = xp.empty(cells, np.int64)
        self.device.launch("count_members", cells, **inputs, counts=counts)
        member_ends, entry_ends = xp.cumsum(counts), xp.cumsum(xp.minimum(counts, 1))
        # An E-step's only wait: the host must know these two sizes to allocate.
        sizes = xp.concatenate([member_ends[-1:], entry_ends[-1:]])
        members, entries = self.device.to_host(sizes).tolist()
        sampling = Sampling(
            keys=xp.empty(entries, np.int64),
            totals=xp.empty(entries, np.float32),
            starts=xp.zeros(entries + 1, np.int64),
            members=xp.empty(members, np.int64),
            shares=xp.empty(members, np.float32),
        )
        self.device.launch(
            "list_members",
            cells,
            **inputs,
            member_ends=member_ends,
            entry_ends=entry_ends,
            keys=sampling.keys,
            totals=sampling.totals,
            starts=sampling.starts,
            members=sampling.members,
            shares=sampling.shares,
        )
        return sampling

    def entry_zeros(self, entries: int) -> Array:
        # Every E-step needs slightly larger arrays, so the pool could never reuse the last ones.
        self.device.trim()
        return super().entry_zeros(entries)

    def collapse(self, sampling: Sampling) -> Array:
        means = self.entry_zeros(len(sampling.keys))
        self.device.launch(
            "collapse",
            means.size,
            data=self._data,
            readouts=self._data.shape[1],
            starts=sampling.starts,
            members=sampling.members,
            shares=sampling.shares,
            means=means,
            nx=len(means),
            entries=len(sampling.keys),
            coils=self.coils,
        )
        return means

    def gather(self, values: Array, positions: Array) -> Array:
        gathered = self.entry_zeros(len(positions))
        self.device.launch(
            "gather",
            gathered.size,
            values=values,
            old_entries=values.shape[1],
            positions=positions,
            gathered=gathered,
            nx=len(values),
            entries=len(positions),
            coils=self.coils,
        )
        return gathered

    def ascend(
        self, image: Array, sampling: Sampling, means: Array, dual: Array, sizes: StepSizes
    ) -> None:
        for first_bin in self._batches():
            self._predict_batch(image, first_bin)
            self._launch_on_batch(
                "ascend_data",
                dual.size,
                first_bin=first_bin,
                keys=sampling.keys,
                total=len(sampling.keys),
                totals=sampling.totals,
                means=means,
                dual=dual,
                step=sizes.data,
                relaxation=sizes.relaxation,
            )
        self._drop_unmeasured(dual)

    def backproject(self, dual: Array, sampling: Sampling, out: Array) -> None:
        space = self._reserved()
        for first_bin in self._batches():
            space.planes.fill(0)
            self._launch_on_batch(
                "scatter_entries",
                dual.size,
                first_bin=first_bin,
                keys=sampling.keys,
                total=len(sampling.keys),
                values=dual,
            )
            self.device.transform(space.plan, space.planes, inverse=True)
            self._launch_on_batch(
                "combine_coils", out.size, first_bin=first_bin, image=out, maps=self._maps
            )

    def reserve(self) -> None:
        self._reserved()

    def shrink(self) -> bool:
        can_shrink = self._most_bins > 1
        self._most_bins = max(1, self._most_bins // 2)
        self._workspace = None
        self.device.release()
        return can_shrink

    def _drop_unmeasured(self, values: Array) -> None:
        """Apply P in place, to an array whose first axis is x."""
        rows, nx = self._unmeasured.shape
        if not rows:
            return
        missing, columns = self._reserved().missing, values.size // nx
        for first in range(0, columns, missing.shape[1]):
            width = min(missing.shape[1], columns - first)
            for kernel, outputs in (("find_unmeasured", rows), ("remove_unmeasured", nx)):
                self.device.launch(
                    kernel,
                    math.ceil(outputs / ECHO_ROWS) * width,
                    values=values,
                    nx=nx,
                    columns=columns,
                    first=first,
                    width=width,
                    unmeasured=self._unmeasured,
                    m=rows,
                    missing=missing,
                )

    def _reserved(self) -> Workspace:
        """Made on first use, when the solver's state has taken its part of the memory."""
        if self._workspace is None:
            nx, ny, nz, coils = self._maps.shape
            free, _ = self.device.memory()
            self._most_bins = batch_size(self.bin_count, self._maps.nbytes, free, self._most_bins)
            shape = (nx, self._most_bins, coils, ny, nz)
            self._workspace = Workspace(self.device, shape, len(self._unmeasured))
        return self._workspace

    def _batches(self) -> range:
        """The first bin of each batch."""
        return range(0, self.bin_count, self._reserved().bins)

    def _launch_on_batch(self, kernel: str, items_in_all_batches: int, **arguments: Any) -> None:
        space, threads = self._reserved(), math.ceil(items_in_all_batches / len(self._batches()))
        self.device.launch(kernel, threads, planes=space.planes, shape=space.shape, **arguments)

    def _predict_batch(self, image: Array, first_bin: int) -> None:
        """Fill the workspace's planes with F·S of a batch of bins."""
        space = self._reserved()
        self._launch_on_batch(
            "split_coils", image.size, first_bin=first_bin, image=image, maps=self._maps
        )
        self.device.transform(space.plan, space.planes)
