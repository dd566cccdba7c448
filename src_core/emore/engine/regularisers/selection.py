"""Which implementation of the encoding and of the regulariser each device gets.

The CPU's are imported when they are needed, because Numba is slow to load.
"""

import copy
from typing import Literal

from emore.backends.cuda.gpu import Gpu
from emore.backends.device import Device
from emore.engine.encoding import Encoding
from emore.engine.regularisers.base import Regulariser
from emore.engine.regularisers.cuda_variation import CudaVariation
from emore.engine.regularisers.low_rank import BLOCK, FLAT_BLOCK, LocallyLowRank
from emore.preprocess.prepared import Prepared
from emore.trajectories.cartesian.cuda_encoding import CudaCartesian
from emore.trajectories.radial.prepared import PreparedSpokes


def encoding_for(prepared: Prepared, device: Device) -> Encoding:
    """The fastest encoding of `prepared` on `device`."""
    if isinstance(prepared, PreparedSpokes):
        from emore.trajectories.radial.cpu_encoding import CpuRadial
        from emore.trajectories.radial.cuda_encoding import CudaRadial

        return (CudaRadial if isinstance(device, Gpu) else CpuRadial)(prepared, device)
    if isinstance(device, Gpu):
        return CudaCartesian(prepared, device)
    from emore.trajectories.cartesian.cpu_encoding import CpuCartesian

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
    from emore.engine.regularisers.cpu_variation import CpuVariation

    return CpuVariation()
