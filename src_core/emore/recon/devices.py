"""Where a reconstruction is computed."""

import re
from dataclasses import dataclass, replace

from emore.errors import InputError
from emore.prepare.model import Prepared
from emore.recon.backend import ArrayBackend
from emore.recon.cuda.backend import CudaBackend
from emore.recon.cuda.gpu import Gpu, NoGpuError, cupy_installed, gpu_count, open_gpu
from emore.threads import available_threads

_NAME = re.compile(r"auto|cpu|cuda(?::([0-9]{1,4}))?")


@dataclass(frozen=True)
class Device:
    """A GPU or the CPU.

    Attributes:
        threads: CPU threads, which also prepare the data for a GPU.
        warnings: Why the CPU stands in for a GPU, if it does.
    """

    threads: int
    warnings: tuple[str, ...] = ()
    gpu: Gpu | None = None

    @property
    def label(self) -> str:
        """A name for people."""
        if self.gpu:
            return f"{self.gpu.name} (cuda:{self.gpu.index})"
        return f"CPU, {self.threads} thread{'s' * (self.threads > 1)}"

    def backend(self, prepared: Prepared) -> ArrayBackend:
        """A back end that holds `prepared` on this device."""
        if self.gpu:
            return CudaBackend(prepared, self.gpu)
        from emore.recon.cpu.backend import CpuBackend

        return CpuBackend(prepared, self.threads)

    def cpu(self) -> "Device":
        """The CPU, with the same threads."""
        return replace(self, gpu=None)

    def release(self) -> None:
        """Give back the memory of a back end that could not be completed."""
        if self.gpu:
            self.gpu.release()


def available_devices() -> tuple[str, ...]:
    """The values of `device` worth offering on this computer. No GPU is tried yet."""
    try:
        count = gpu_count()
    except NoGpuError:
        count = 0
    gpus = ["cuda"] if count == 1 else [f"cuda:{index}" for index in range(count)]
    return ("auto", "cpu", *gpus)


def choose_device(name: str, threads: int | None = None) -> Device:
    """The device called "cpu", "cuda", "cuda:N" or "auto", which is "cuda" if that works."""
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}: it should be at least 1.")
    match = _NAME.fullmatch(name)
    if match is None:
        raise InputError(f"There is no device {name!r}. Choose auto, cpu, cuda or cuda:N.")
    threads = threads or available_threads()
    if name == "cpu" or (name == "auto" and not cupy_installed()):
        return Device(threads)
    try:
        return Device(threads, gpu=open_gpu(int(match[1] or 0)))
    except NoGpuError as reason:
        if name == "auto":
            return Device(threads, (f"The GPU is not used: {reason}. The CPU computes instead.",))
        raise InputError(
            f"The device {name} cannot be used: {reason}. Choose the device cpu instead, or run "
            "`emore doctor` for details."
        ) from reason
