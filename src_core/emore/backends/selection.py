"""Choosing where a reconstruction is computed."""

import re

from emore.backends.cuda.gpu import (
    NoGpuError,
    cupy_installed,
    gpu_count,
    open_gpu,
    require_cufinufft,
)
from emore.backends.device import Device
from emore.utils.errors import InputError
from emore.utils.threads import available_threads

_NAME = re.compile(r"auto|cpu|cuda(?::([0-9]{1,4}))?")


def available_devices() -> tuple[str, ...]:
    """The values of `device` worth offering on this computer. No GPU is tried yet."""
    try:
        count = gpu_count()
    except NoGpuError:
        count = 0
    gpus = ["cuda"] if count == 1 else [f"cuda:{index}" for index in range(count)]
    return ("auto", "cpu", *gpus)


def choose_device(name: str, threads: int | None = None, *, radial: bool = False) -> Device:
    """The device to compute on.

    Args:
        name: "cpu", "cuda", "cuda:N" or "auto", which is "cuda" if that works.
        threads: CPU threads; all cores by default.
        radial: Whether it is for a radial scan, for which a GPU needs cufinufft.
    """
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}: it should be at least 1.")
    match = _NAME.fullmatch(name)
    if match is None:
        raise InputError(f"There is no device {name!r}. Choose auto, cpu, cuda or cuda:N.")
    threads = threads or available_threads()
    if name == "cpu" or (name == "auto" and not cupy_installed()):
        return Device(threads)
    try:
        gpu = open_gpu(int(match[1] or 0), threads)
        if radial:
            require_cufinufft()
        return gpu
    except NoGpuError as reason:
        if name == "auto":
            return Device(threads, (f"The GPU is not used: {reason}. The CPU computes instead.",))
        raise InputError(
            f"The device {name} cannot be used: {reason}. Choose the device cpu instead, or run "
            "`emore doctor` for details."
        ) from reason
