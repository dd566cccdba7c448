"""A stand-in for the modules of CuPy, on strict arrays and with kernels run on the host."""

from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import finufft
import numpy as np
import scipy.fft

from tests.engine.cuda import host
from tests.engine.cuda.strict import DeviceArray, OutOfMemoryError

CUFFT_FORWARD, CUFFT_INVERSE = -1, 1


class Api:
    """A module, class or function of CuPy that notes its calls.

    What is not among `members` is taken from `like`, its counterpart in NumPy or SciPy.
    """

    def __init__(self, machine, name, members=(), like=None):
        self._machine, self._name, self._members, self._like = machine, name, dict(members), like

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        machine, path = self._machine, f"{self._name}.{name}"
        if name not in self._members:
            found = getattr(self._like, name)
            return found if isinstance(found, type | float) else Api(machine, path, like=found)
        member = self._members[name]
        if isinstance(member, dict):
            return Api(machine, path, member)
        if isinstance(member, Api | type | int | str):
            return member
        return partial(_noted, machine, path, member)

    def __call__(self, *arguments, **options):
        return self._machine.call(self._name, self._like, *arguments, **options)


def modules(machine):
    """Entries for `sys.modules`."""
    api = partial(Api, machine)
    pool = {
        "free_bytes": lambda: machine.pooled,
        "total_bytes": lambda: machine.used + machine.pooled,
        "free_all_blocks": machine.pool.free_all_blocks,
    }
    pinned = api("cupy.cuda.PinnedMemoryPool", {"free_all_blocks": lambda: None}, None)
    cache = api("cupy.fft._cache.PlanCache", {"clear": lambda: None}, None)
    runtime = {
        "getDeviceCount": lambda: machine.devices,
        "getDeviceProperties": lambda index: {"name": b"Stand-in"},
        "memGetInfo": lambda: (machine.capacity - machine.used - machine.pooled, machine.capacity),
        "driverGetVersion": lambda: 12040,
        "runtimeGetVersion": lambda: 12090,
    }
    members = {
        "ndarray": DeviceArray,
        "empty": partial(_empty, machine),
        "asarray": partial(_asarray, machine),
        "asnumpy": lambda array: array.get(),
        "RawModule": partial(_raw_module, machine),
        "get_default_memory_pool": lambda: api("cupy.cuda.MemoryPool", pool),
        "get_default_pinned_memory_pool": lambda: pinned,
        "fft": api("cupy.fft", {"config": {"get_plan_cache": lambda: cache}}, scipy.fft),
        "cuda": {
            "Device": partial(_device, machine),
            "runtime": runtime,
            "memory": {"OutOfMemoryError": OutOfMemoryError},
            "cufft": {"CUFFT_FORWARD": CUFFT_FORWARD, "CUFFT_INVERSE": CUFFT_INVERSE},
        },
    }
    fftpack = api("cupyx.scipy.fftpack", {"get_fft_plan": partial(_plan, machine)})
    return {
        "cupy": api("cupy", members, np),
        "cupyx.scipy.fftpack": SimpleNamespace(get_fft_plan=fftpack.get_fft_plan),
        "cufinufft": SimpleNamespace(Plan=partial(_NufftPlan, machine)),
    }


class _NufftPlan:
    """finufft on device arrays, with the signature and the demands of cufinufft 2.5."""

    def __init__(
        self, machine, nufft_type, n_modes, n_trans=1, eps=1e-6, dtype="complex64", **more
    ):
        assert more.pop("gpu_device_id") == machine.current and set(more) <= {"upsampfac"}
        self._machine = machine
        self._plan = finufft.Plan(
            nufft_type, n_modes, n_trans, eps, dtype=dtype, nthreads=1, **more
        )
        try:
            self._grid = machine.adopt(np.empty((2, n_trans, *n_modes), dtype))
        except OutOfMemoryError:
            raise RuntimeError("Error creating plan.") from None

    def setpts(self, x, y, z):
        self._plan.setpts(*(self._checked(axis, np.float32) for axis in (x, y, z)))

    def execute(self, data):
        return self._machine.adopt(self._plan.execute(self._checked(data, np.complex64)))

    def _checked(self, array, dtype):
        values = self._machine.unwrap(array)
        assert values.dtype == dtype and values.flags.c_contiguous and values.size
        return values


def _noted(machine, path, function, *arguments, **options):
    machine.note(path, arguments, options)
    return function(*arguments, **options)


@contextmanager
def _device(machine, index):
    assert 0 <= index < machine.devices
    earlier, machine.current = machine.current, index
    try:
        yield
    finally:
        machine.current = earlier


def _empty(machine, shape, dtype=float):
    """Filled with NaN or -1, so that reading what nobody wrote shows."""
    values = np.empty(shape, dtype)
    values.reshape(-1).view(np.uint8)[:] = 255
    return machine.adopt(values)


def _asarray(machine, values, dtype=None):
    if isinstance(values, DeviceArray):
        return machine.adopt(np.asarray(machine.unwrap(values), dtype))
    copy = np.array(values, dtype)
    machine.uploaded += copy.nbytes
    return machine.adopt(copy)


def _raw_module(machine, *, code, options):
    library = host.compiled(code, options)

    def launch(name, grid, block, arguments):
        machine.note("cupy.RawKernel.__call__", (grid, block, arguments))
        (blocks,), (threads,) = grid, block
        assert 0 < blocks < 2**31 and 0 < threads <= 1024 and isinstance(arguments, tuple)
        # Fewer threads than asked for, so that each has to loop as it does for a large image.
        host.launch(library, name, min(blocks, 3), threads, machine.unwrap(arguments))

    return Api(machine, "cupy.RawModule", {"get_function": lambda name: partial(launch, name)})


def _plan(machine, array, *, axes):
    shape = machine.unwrap(array).shape
    assert axes == (len(shape) - 2, len(shape) - 1), "cuFFT batches over leading axes only"
    work_area = machine.adopt(np.empty(shape, np.complex64))
    machine.plans += 1

    def fft(source, target, direction):
        source, target, _ = machine.unwrap((source, target, work_area))
        for values in (source, target):
            assert (values.shape, values.dtype) == (shape, np.complex64)
            assert values.flags.c_contiguous
        if direction == CUFFT_FORWARD:
            target[...] = scipy.fft.fft2(source)
        else:
            target[...] = scipy.fft.ifft2(source, norm="forward")

    return Api(machine, "cupy.cuda.cufft.PlanNd", {"fft": fft})
