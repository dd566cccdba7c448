"""Which implementation of the encoding and of the regulariser each device gets.

The CPU's are imported when they are needed, because Numba is slow to load.
"""

import copy
from typing import Literal

from emore.prepare.model import Prepared
from emore.prepare.radial_model import PreparedSpokes
from emore.recon.cuda.cartesian import CudaCartesian
from emore.recon.cuda.gpu import Gpu
from emore.recon.cuda.variation import CudaVariation
from emore.recon.device import Device
from emore.recon.encoding import Encoding
from emore.recon.low_rank import BLOCK, FLAT_BLOCK, LocallyLowRank
from emore.recon.regulariser import Regulariser


def encoding_for(prepared: Prepared, device: Device) -> Encoding:
    """The fastest encoding of `prepared` on `device`."""
    if isinstance(prepared, PreparedSpokes):
        from emore.recon.cpu.radial import CpuRadial
        from emore.recon.cuda.radial import CudaRadial

        return (CudaRadial if isinstance(device, Gpu) else CpuRadial)(prepared, device)
    if isinstance(device, Gpu):
        return CudaCartesian(prepared, device)
    from emore.recon.cpu.cartesian import CpuCartesian

    return CpuCartesian(prepared, device)


def regulariser_for(
    prepared: Prepared,
    device: Device,
    choice: Regulariser | Literal["tv", "low-rank"],
    signal: float,
) -> Regulariser:
    """A regulariser that is yet to be started.

    Args:
        prepared: What is fitted.
        device: Where it will compute.
        choice: One of ours by name, or the user's own, which is copied.
        signal: The root mean square of the method's whole image, in σ.
    """
    if isinstance(choice, Regulariser):
        return copy.copy(choice)
    if choice == "low-rank":
        block = BLOCK if prepared.plane_stride == 1 else FLAT_BLOCK
        return LocallyLowRank(regulariser_for(prepared, device, "tv", signal), block, signal)
    if isinstance(device, Gpu):
        return CudaVariation()
    from emore.recon.cpu.variation import CpuVariation

    return CpuVariation()
