"""The checks that replace a GPU must be able to fail."""

import re

import numpy as np
import pytest

from emore.backends.cuda.gpu import open_gpu
from tests.engine.cuda import standin
from tests.engine.cuda.signatures import check_call, cufft_source


@pytest.mark.parametrize(
    "mistake",
    [
        lambda xp, values: values + np.ones(3),
        lambda xp, values: np.ones(3) * values,
        lambda xp, values: xp.exp(np.ones(3)),
        lambda xp, values: np.exp(values),
        lambda xp, values: np.asarray(values),
        lambda xp, values: float(values.sum()),
        lambda xp, values: bool(values[0] > 0),
        lambda xp, values: values[np.arange(2)],
        lambda xp, values: values.__setitem__(..., np.ones(3)),
    ],
)
def test_host_and_device_do_not_mix(machine, mistake):
    xp = open_gpu(0).xp
    with pytest.raises(TypeError):
        mistake(xp, xp.ones(3))


def test_an_array_needs_its_device(machine):
    values = open_gpu(1).from_host(np.ones(3))
    with pytest.raises(ValueError, match="device 1 is used on 0"):
        values + 1


def test_hidden_waits_are_counted(machine):
    xp = open_gpu(0).xp
    values, before = xp.ones(3), machine.waits
    values[values > 0], xp.flatnonzero(values)
    assert machine.waits == before + 2


def test_a_kernel_argument_of_the_wrong_type_is_refused(machine):
    gpu = open_gpu(0)
    values, positions = (
        gpu.from_host(np.ones(1, np.complex64)),
        gpu.from_host(np.zeros(1, np.float32)),
    )
    sizes = {"old_entries": 1, "nx": 1, "entries": 1, "coils": 1}
    with pytest.raises(TypeError, match="gather takes"):
        gpu.launch("gather", 1, values=values, positions=positions, gathered=values, **sizes)


@pytest.mark.parametrize(
    "call",
    [
        ("cupy.cumsum", 1, ("initial",)),
        ("cupy.exp", 1, ("where",)),
        ("cupy.ndarray.sum", 1, ("where",)),
        ("cupy.cuda.runtime.getDeviceProperties", 0, ()),
        ("cupy.cuda.cufft.PlanNd.fft", 2, ()),
        ("cupy.RawModule", 0, ("source",)),
        ("cupy.datetime_as_string", 1, ()),
    ],
)
def test_a_call_that_cupy_would_refuse_is_noticed(call):
    with pytest.raises((AssertionError, AttributeError)):
        check_call(pytest.importorskip("cupy"), *call)


def test_constants_and_errors_are_those_of_cupy():
    cupy = pytest.importorskip("cupy")
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    full = cupy.cuda.runtime.CUDARuntimeError(2)
    assert (isinstance(full, RuntimeError), full.status) == (True, 2)
    assert str(full).startswith("cudaErrorMemoryAllocation")
    source = cufft_source(cupy)
    assert re.search(r"\b2: 'CUFFT_ALLOC_FAILED'", source)
    for name in ("CUFFT_FORWARD", "CUFFT_INVERSE"):
        assert re.search(rf"{name} = {getattr(standin, name)}\b", source)
