"""Losing nothing when a GPU runs out of memory: smaller batches first, and at last the CPU."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from emore.backends.device import Device, DeviceFullError
from emore.engine.fit import Fit

FELL_BACK = (
    "The GPU ran out of memory, so this method went on with the CPU; nothing was lost. To stay "
    "on the GPU, crop the readout, lower the resolution or close other programs that use it."
)

_Value = TypeVar("_Value")


def start_with_fallback(make_fit: Callable[[Device], Fit], device: Device) -> Fit:
    """The fit on `device`, or on the CPU if it is too large for that."""
    with suppress(DeviceFullError):
        return make_fit(device)
    device.release()
    fit = make_fit(device.cpu())
    fit.fell_back = True
    return fit


def with_fallback(fit: Fit, work: Callable[[], _Value]) -> _Value:
    """Do `work` on the fit's device, and repeat it with more room whenever memory runs out."""
    while True:
        with suppress(DeviceFullError), fit.device.active():
            return work()
        # Out here the traceback is gone, and with it the arrays of the failed attempt.
        if fit.solver.midway or not fit.solver.encoding.shrink():
            fit.move_to_cpu()
