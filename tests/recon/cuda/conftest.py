import gc
import sys
from importlib import import_module
from importlib.util import find_spec

import pytest

from emore.recon import devices
from emore.recon.cuda import gpu as gpu_module
from tests.recon.cuda import host, standin
from tests.recon.cuda.signatures import check_call
from tests.recon.cuda.strict import Machine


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


@pytest.fixture(params=["stand-in", "real"])
def gpu(request):
    """A test with this fixture runs on the stand-in, and on a real GPU if there is one."""
    if request.param == "stand-in":
        request.getfixturevalue("machine")
        return gpu_module.open_gpu(1)
    try:
        gpu_module.gpu_count()
    except gpu_module.NoGpuError as reason:
        pytest.skip(f"no GPU: {reason}")
    return gpu_module.open_gpu(0)
