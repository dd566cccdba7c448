"""The CPU as a device: its memory and its threads. `cuda.gpu.Gpu` is the other device."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import scipy.fft
from threadpoolctl import ThreadpoolController

from emore.utils.arrays import Array, aligned_zeros

# Readouts per task of the E-step, so that a task's weights stay in a core's cache.
_BLOCK_ROWS = 1024
# Several tasks per thread even out the load when there are few planes.
_TASKS_PER_THREAD = 4

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


class DeviceFullError(MemoryError):
    """A GPU, not the computer, has run out of memory."""


@dataclass(frozen=True, eq=False)
class Shared:
    """An array in main memory and on a device. Keep this object for as long as it is used."""

    source: np.ndarray
    array: Array


class Device:
    """Where arrays live. A device knows nothing of k-space or of penalties.

    Attributes:
        xp, fft: The modules that compute with this device's arrays.
        threads: CPU threads, which also prepare the data for a GPU.
        warnings: Why the CPU stands in for a GPU, if it does.
    """

    xp: Any = np
    fft: Any = scipy.fft

    def __init__(self, threads: int = 1, warnings: tuple[str, ...] = ()) -> None:
        self.threads = threads
        self.warnings = warnings
        self._pool: ThreadPoolExecutor | None = None

    @property
    def label(self) -> str:
        """A name for people."""
        return "CPU, 1 thread" if self.threads == 1 else f"CPU, {self.threads} threads"

    def cpu(self) -> "Device":
        """The CPU, with the same threads."""
        return self

    def active(self) -> AbstractContextManager[None]:
        """The context in which a thread may compute with this device's arrays."""
        return nullcontext()

    def single_threaded_algebra(self) -> AbstractContextManager[object]:
        """A context for tasks that call BLAS, whose own threads would compete with ours."""
        return _libraries().limit(limits=1, user_api="blas")

    def zeros(self, shape: tuple[int, ...], dtype: Any = np.complex64) -> Array:
        """A new array on the device."""
        return aligned_zeros(shape, dtype)

    def from_host(self, array: np.ndarray) -> Array:
        """`array` on the device; not necessarily a copy."""
        return array

    def shared(self, array: np.ndarray) -> Shared:
        """An array that is only read, which a GPU holds once however many methods use it."""
        return Shared(array, array)

    def to_host(self, array: Array) -> np.ndarray:
        """`array` in main memory; not necessarily a copy."""
        return array

    def assign(self, target: Array, values: np.ndarray) -> None:
        """Copy `values` from main memory into `target`, which on a GPU must be contiguous."""
        target[...] = values

    def each(self, function: Callable[[_Item], _Value], items: Iterable[_Item]) -> list[_Value]:
        """`function` of every item, in order. The calls may run at the same time."""
        return list(self.in_turn(function, items))

    def in_turn(
        self, function: Callable[[_Item], _Value], items: Iterable[_Item]
    ) -> Iterator[_Value]:
        """Like `each`, but a value can be used and dropped while later ones are computed."""
        if self.threads == 1:
            return map(function, items)
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="emore")
        return self._pool.map(function, items)

    def plane_tasks(self, planes: int, bins: int) -> list[tuple[int, int, int]]:
        """(x, first bin, end bin) that cover an image, in several tasks for every thread."""
        parts = min(bins, math.ceil(_TASKS_PER_THREAD * self.threads / planes))
        borders = [bins * part // parts for part in range(parts + 1)]
        return [(x, first, end) for x in range(planes) for first, end in pairwise(borders)]

    def blocks(self, count: int) -> list[slice]:
        """`count` rows in parts for `each`, small enough to stay in a core's cache."""
        return [slice(start, start + _BLOCK_ROWS) for start in range(0, count, _BLOCK_ROWS)]

    def relative_change(self, previous: Array, image: Array) -> float:
        """‖image − previous‖² / ‖previous‖² of two 5D images. Then `previous` becomes `image`."""

        def sums(index: tuple[int, ...]) -> tuple[float, float]:
            old, new = previous[index], image[index]
            energy = _energy(old)
            old -= new
            change = _energy(old)
            old[...] = new
            return change, energy

        change, energy = np.sum(self.each(sums, np.ndindex(image.shape[:2])), axis=0)
        return float(change / max(energy, 1e-30))

    def release(self) -> None:
        """Give back whatever is kept for reuse. The device can still be used afterwards."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


@cache
def _libraries() -> ThreadpoolController:
    """Made once, since finding the libraries takes milliseconds."""
    return ThreadpoolController()


def _energy(volume: np.ndarray) -> float:
    """‖volume‖², summed plane by plane so that single precision is enough."""
    planes = volume.view(np.float32).reshape(len(volume), -1)
    return float(np.einsum("xi,xi->x", planes, planes).sum(dtype=np.float64))
