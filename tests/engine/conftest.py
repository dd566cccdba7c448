import gc
import sys
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec

import pytest

from emore.backends import selection as devices
from emore.backends.cuda import gpu as gpu_module
from emore.engine.regularisers.cuda_variation import CudaVariation
from emore.trajectories.cartesian.cuda_encoding import CudaCartesian
from emore.trajectories.radial.cuda_encoding import CudaRadial
from tests.engine.cuda import host, standin
from tests.engine.cuda.signatures import check_call
from tests.engine.cuda.strict import Machine
from tests.engine.problems import KERNELS, REFERENCE, Implementation


@pytest.fixture
def machine():
    """A computer with two stand-in GPUs. Afterwards, every call is checked against CuPy."""
    if host.COMPILER is None:
        pytest.skip("running the kernels on the host needs g++ or clang++")
    cupy = import_module("cupy") if find_spec("cupy") else None
    machine = Machine()
    with pytest.MonkeyPatch.context() as patch:
        for name, module in standin.modules(machine).items():
            patch.setitem(sys.modules, name, module)
        for module in (gpu_module, devices):
            patch.setattr(module, "cupy_installed", lambda: True)
        patch.setattr(gpu_module, "driver_installed", lambda: True)
        # Memory must be given back at once, not whenever a cycle is collected.
        gc.disable()
        yield machine
        gc.enable()
    for call in machine.calls if cupy else ():
        check_call(cupy, *call)


def _open_gpu(request, kind):
    if kind == "stand-in":
        request.getfixturevalue("machine")
        return gpu_module.open_gpu(1)
    try:
        gpu_module.gpu_count()
    except gpu_module.NoGpuError as reason:
        pytest.skip(f"no GPU: {reason}")
    try:
        return gpu_module.open_gpu(0)
    except gpu_module.NoGpuError as reason:
        if "libcufft" not in str(reason):
            raise
        pytest.skip(f"install the extra cuda12 to test on this GPU: {reason}")


@pytest.fixture(params=["stand-in", "real"])
def gpu(request):
    """A test with this fixture runs on the stand-in, and on a real GPU if there is one."""
    return _open_gpu(request, request.param)


@pytest.fixture(
    params=[
        "cpu plain",
        "cpu fused",
        "stand-in plain",
        "stand-in fused",
        "real plain",
        "real fused",
    ]
)
def implementation(request):
    """Every implementation of the operators in turn, with its device active."""
    where, how = request.param.split()
    if where == "cpu":
        chosen = REFERENCE if how == "plain" else KERNELS
    elif how == "plain":
        chosen = replace(REFERENCE, device=_open_gpu(request, where), radial_class=CudaRadial)
    else:
        chosen = Implementation(_open_gpu(request, where), CudaCartesian, CudaVariation, CudaRadial)
    if where == "real" and ("radial" in request.node.name or "spokes" in request.node.name):
        pytest.importorskip("cufinufft")
    with chosen.device.active():
        yield chosen
