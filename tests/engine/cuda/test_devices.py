import subprocess
import sys

import pytest

from emore import InputError
from emore.backends.cuda import gpu as gpu_module
from emore.backends.selection import available_devices, choose_device
from tests.engine.cuda import standin


def assert_falls_back(reason):
    device = choose_device("auto")
    assert device.label.startswith("CPU")
    (warning,) = device.warnings
    assert reason in warning
    with pytest.raises(InputError, match=reason):
        choose_device("cuda")
    assert choose_device("cpu").warnings == ()


def test_without_cupy_auto_is_the_cpu_and_silent(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    device = choose_device("auto", 3)
    assert (device.label, device.warnings) == ("CPU, 3 threads", ())
    assert available_devices() == ("auto", "cpu")
    with pytest.raises(InputError, match=r"CuPy is not installed.*emore-napari\[cuda12\]"):
        choose_device("cuda")


def test_without_a_driver_cupy_is_not_even_imported():
    pytest.importorskip("cupy")
    if gpu_module.driver_installed():
        pytest.skip("this computer has an NVIDIA driver")
    assert_falls_back("no NVIDIA driver")
    script = (
        "import sys, emore.backends.selection as d; d.choose_device('auto'); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "emore.backends.cuda.gpu" in loaded
    assert "cupy" not in loaded


def test_the_installed_cupy_gives_its_reason(monkeypatch):
    pytest.importorskip("cupy")
    if gpu_module.driver_installed():
        pytest.skip("this computer has an NVIDIA driver")
    monkeypatch.setattr(gpu_module, "driver_installed", lambda: True)
    assert_falls_back("cudaErrorInsufficientDriver")


def test_auto_takes_a_gpu_that_works(machine):
    device = choose_device("auto")
    assert (device.label, device.warnings) == ("Stand-in (cuda:0)", ())
    assert (machine.plans, machine.used, machine.pooled) == (1, 0, 0)


def test_a_wrong_transform_is_noticed(machine, monkeypatch):
    monkeypatch.setattr(standin, "CUFFT_FORWARD", standin.CUFFT_INVERSE)
    assert_falls_back("the result is wrong")


def test_a_kernel_that_does_nothing_is_noticed(machine, monkeypatch):
    monkeypatch.setattr(standin.host, "launch", lambda *arguments: None)
    assert_falls_back("the result is wrong")


def test_a_missing_library_is_named(machine, monkeypatch):
    def plan(*arguments):
        raise ImportError("libcufft.so.11: cannot open\n  shared object file")

    monkeypatch.setattr(gpu_module.Gpu, "plan", plan)
    assert_falls_back("libcufft.so.11: cannot open shared object file")


def test_a_full_gpu_is_passed_over(machine):
    machine.capacity = 10
    assert_falls_back("Out of memory")


@pytest.mark.parametrize(("count", "names"), [(0, ()), (1, ("cuda",)), (2, ("cuda:0", "cuda:1"))])
def test_the_devices_on_offer(machine, count, names):
    machine.devices = count
    assert available_devices() == ("auto", "cpu", *names)
    with pytest.raises(InputError, match=r"no device|last device"):
        choose_device(f"cuda:{count}")


@pytest.mark.parametrize("name", ["gpu", "cuda:", "cuda:-1", "cuda:x", "cpu:0", ""])
def test_an_unknown_name_is_refused(name):
    with pytest.raises(InputError, match="Choose auto, cpu, cuda or cuda:N"):
        choose_device(name)
