"""Which implementation of the encoding and of the regulariser each device gets.

The CPU's are imported when they are needed, because Numba is slow to load.
"""

import copy

from emore.prepare.model import Prepared
from emore.recon.cuda.cartesian import CudaCartesian
from emore.recon.cuda.gpu import Gpu
from emore.recon.cuda.variation import CudaVariation
from emore.recon.device import Device
from emore.recon.encoding import Encoding
from emore.recon.regulariser import Regulariser


def encoding_for(prepared: Prepared, device: Device) -> Encoding:
    """The fastest encoding of `prepared` on `device`."""
    if isinstance(device, Gpu):
        return CudaCartesian(prepared, device)
    from emore.recon.cpu.cartesian import CpuCartesian

    return CpuCartesian(prepared, device)


def regulariser_for(device: Device, own: Regulariser | None) -> Regulariser:
    """A regulariser that is yet to be started: a copy of the user's `own`, or total variation."""
    if own is not None:
        return copy.copy(own)
    if isinstance(device, Gpu):
        return CudaVariation()
    from emore.recon.cpu.variation import CpuVariation

    return CpuVariation()
