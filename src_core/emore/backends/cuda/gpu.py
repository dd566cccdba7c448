"""One CUDA device: finding it, proving that it works, and managing its memory."""

import ctypes
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from emore.backends.cuda.kernels import Kernels
from emore.backends.device import Device, DeviceFullError, Shared
from emore.utils.arrays import Array

_INSTALL_HINT = 'Install it with: pip install "emore-napari[cuda12]" (or cuda13)'

# The code for a failed allocation, in CUDA's runtime and driver (`status`) and cuFFT (`result`).
_OUT_OF_MEMORY = 2
# cuFFT's "internal error", which is also what it reports when it lacks memory.
_CUFFT_INTERNAL_ERROR = 5
# Characters of a CUDA error that are quoted, so that the message stays readable.
_LONGEST_REASON = 300
# Threads that each sum a part of the image. A fixed number keeps the result repeatable.
_PARTIAL_SUMS = 2**17

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


class NoGpuError(Exception):
    """Why a GPU cannot be used, as a clause without a full stop."""


def cupy_installed() -> bool:
    """Whether CuPy is there, without importing it."""
    return find_spec("cupy") is not None


def driver_installed() -> bool:
    """Whether NVIDIA's driver is there, which is far quicker to ask than to import CuPy."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def gpu_count() -> int:
    """The number of CUDA devices, at least one; otherwise a `NoGpuError`."""
    if not cupy_installed():
        raise NoGpuError(f"CuPy is not installed. {_INSTALL_HINT}")
    if not driver_installed():
        raise NoGpuError("CuPy is installed, but there is no NVIDIA driver")
    with _explained("CuPy cannot start CUDA"):
        import cupy

        count = cupy.cuda.runtime.getDeviceCount()
    if not count:
        raise NoGpuError("CUDA finds no device")
    return count


def open_gpu(index: int, threads: int = 1) -> "Gpu":
    """Device `index`, once a kernel and an FFT have given the right answer on it."""
    count = gpu_count()
    if index >= count:
        raise NoGpuError(f"there is no cuda:{index}, and the last device is cuda:{count - 1}")
    with _explained(f"a trial on cuda:{index} failed"):
        gpu = Gpu(index, threads)
        try:
            _probe(gpu)
        finally:
            gpu.release()
    return gpu


def require_cufinufft() -> None:
    """Raise a `NoGpuError` unless the library for radial scans loads."""
    with _explained("a radial scan needs cufinufft, from the extra cuda12"):
        import_module("cufinufft")


class Gpu(Device):
    """A device with the kernels loaded. Whatever computes or allocates needs `active`.

    Attributes:
        most_bins_per_batch: A limit on the bins that are transformed at once, for trials.
    """

    def __init__(self, index: int, threads: int) -> None:
        import cupy
        from cupyx.scipy.fftpack import get_fft_plan

        super().__init__(threads)
        self.xp, self.fft, self._get_fft_plan = cupy, cupy.fft, get_fft_plan
        self.index = index
        self.most_bins_per_batch: int | None = None
        self._shared: WeakValueDictionary[int, Shared] = WeakValueDictionary()
        self.name: str = cupy.cuda.runtime.getDeviceProperties(index)["name"].decode()
        with self.active():
            self.launch = Kernels(cupy).launch

    @property
    def label(self) -> str:
        return f"{self.name} (cuda:{self.index})"

    def cpu(self) -> Device:
        return Device(self.threads)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Make this the calling thread's device, and call every lack of its memory by one name."""
        try:
            with self.xp.cuda.Device(self.index):
                yield
        except self.xp.cuda.memory.OutOfMemoryError as error:
            raise DeviceFullError(str(error)) from error
        except RuntimeError as error:
            of_cuda, of_cufft = getattr(error, "status", None), getattr(error, "result", None)
            if of_cuda == _OUT_OF_MEMORY or of_cufft in (_OUT_OF_MEMORY, _CUFFT_INTERNAL_ERROR):
                raise DeviceFullError(str(error)) from error
            raise

    def zeros(self, shape: tuple[int, ...], dtype: Any = np.complex64) -> Array:
        return self.xp.zeros(shape, dtype)

    def from_host(self, array: np.ndarray) -> Array:
        with self.active():
            # `asarray` would stage the copy in pinned main memory of the same size, and keep that.
            copy = self.xp.empty(array.shape, array.dtype)
            copy.set(np.ascontiguousarray(array))
            return copy

    def to_host(self, array: Array) -> np.ndarray:
        with self.active():
            return array.get()

    def assign(self, target: Array, values: np.ndarray) -> None:
        with self.active():
            target.set(np.ascontiguousarray(values, target.dtype))

    def shared(self, array: np.ndarray) -> Shared:
        found = self._shared.get(id(array))
        if found is None:
            found = self._shared[id(array)] = Shared(array, self.from_host(array))
        return found

    def in_turn(
        self, function: Callable[[_Item], _Value], items: Iterable[_Item]
    ) -> Iterator[_Value]:
        # On this thread, whose device is the active one.
        return map(function, items)

    def blocks(self, count: int) -> list[slice]:
        return [slice(0, count)]

    def relative_change(self, previous: Array, image: Array) -> float:
        parts = min(_PARTIAL_SUMS, image.size)
        sums = self.xp.empty((2, parts), np.float64)
        self.launch(
            "sum_change",
            parts,
            previous=previous,
            image=image,
            voxels=image.size,
            sums=sums,
            parts=parts,
        )
        change, energy = self.to_host(sums.sum(axis=1))
        previous[...] = image
        return float(change / max(energy, 1e-30))

    def plan(self, planes: Array) -> Any:
        """A new cuFFT plan, with its work area, for the last two axes of `planes`."""
        return self._get_fft_plan(planes, axes=(planes.ndim - 2, planes.ndim - 1))

    def transform(self, plan: Any, planes: Array, *, inverse: bool = False) -> None:
        """The DFT of `planes` in place, neither centred nor scaled."""
        cufft = self.xp.cuda.cufft
        plan.fft(planes, planes, cufft.CUFFT_INVERSE if inverse else cufft.CUFFT_FORWARD)

    def memory(self) -> tuple[int, int]:
        """Bytes that this process can still allocate, and bytes in all."""
        with self.active():
            free, total = self.xp.cuda.runtime.memGetInfo()
            return free + self.xp.get_default_memory_pool().free_bytes(), total

    def description(self) -> str:
        """Name, memory and CUDA versions, for people."""
        runtime, (free, total) = self.xp.cuda.runtime, self.memory()
        driver, library = (
            f"{version // 1000}.{version % 1000 // 10}"
            for version in (runtime.driverGetVersion(), runtime.runtimeGetVersion())
        )
        memory = f"{free / 1e9:.1f} of {total / 1e9:.1f} GB free"
        return f"{self.name}, {memory}, CUDA {library}, driver for CUDA {driver}"

    def trim(self) -> None:
        """Hand the pool's unused blocks back to the driver."""
        self.xp.get_default_memory_pool().free_all_blocks()

    def release(self) -> None:
        """Hand back to the driver whatever CuPy keeps for reuse."""
        with self.active():
            self.xp.fft.config.get_plan_cache().clear()
            self.trim()
            self.xp.get_default_pinned_memory_pool().free_all_blocks()


def _probe(gpu: Gpu) -> None:
    """One of our kernels, cuFFT and one of CuPy's kernels: each needs other libraries."""
    values = np.exp(1j * np.arange(42).reshape(2, 3, 7) ** 2).astype(np.complex64)
    positions = np.array([2, 0, 1], np.int64)
    with gpu.active():
        planes = gpu.xp.empty(values.shape, np.complex64)
        gpu.launch(
            "gather",
            values.size,
            values=gpu.from_host(values),
            old_entries=3,
            positions=gpu.from_host(positions),
            gathered=planes,
            nx=2,
            entries=3,
            coils=7,
        )
        plan = gpu.plan(planes)
        gpu.transform(plan, planes)
        found = (2 * planes).get()
    if not np.allclose(found, 2 * np.fft.fft2(values[:, positions]), atol=1e-3):
        raise ArithmeticError("the result is wrong")


@contextmanager
def _explained(what: str) -> Iterator[None]:
    # A broken CUDA installation raises nearly every type there is.
    try:
        yield
    except Exception as error:
        detail = " ".join(str(error).replace("==", "").split()) or type(error).__name__
        raise NoGpuError(f"{what} ({detail[:_LONGEST_REASON]})") from error
