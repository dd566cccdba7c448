"""Where a reconstruction is computed."""

from dataclasses import dataclass

from emore.errors import InputError
from emore.prepare.model import Prepared
from emore.recon.backend import ArrayBackend
from emore.threads import available_threads


@dataclass(frozen=True)
class Device:
    """The CPU. `warnings` say why it stands in for a GPU, if it does."""

    threads: int
    warnings: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """A name for people."""
        return f"CPU, {self.threads} thread{'s' * (self.threads > 1)}"

    def backend(self, prepared: Prepared) -> ArrayBackend:
        """A back end that holds `prepared` on this device."""
        from emore.recon.cpu.backend import CpuBackend

        return CpuBackend(prepared, self.threads)


def available_devices() -> tuple[str, ...]:
    """The values that `device` can take on this computer."""
    return ("auto", "cpu")


def choose_device(name: str, threads: int | None = None) -> Device:
    """The device called "auto", "cpu" or "cuda"."""
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}: it should be at least 1.")
    if name not in available_devices():
        raise InputError(f"There is no device {name!r}. Choose auto or cpu.")
    return Device(threads or available_threads())
